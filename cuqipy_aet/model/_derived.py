"""Models that reuse the solutions of a `PowerDensityModel`: their base, and the voltages."""

from copy import copy
from functools import cache
from typing import TypeVar

import cuqi
import numpy as np

from .._linalg import Linearization
from .._util.types import Array, Field
from .._util.upstream import is_identity_geometry
from ..boundary import Drive, require_inputs
from ..geometry import MeshGeometry
from ._base import ConductivityModel
from ._power_density import PowerDensityModel

_Model = TypeVar("_Model", bound="DerivedModel")


class DerivedModel(ConductivityModel):
    """Gives `size` flat values."""

    def __init__(self, inner: PowerDensityModel, size: int) -> None:
        self._inner, self._size = inner, size
        values = cuqi.geometry.Continuous1D(size)
        super().__init__(self.predict, values, inner.domain_geometry, gradient=self._by_cell)

    @property
    def power_density_model(self) -> PowerDensityModel:
        """The model of the power densities."""
        return self._inner

    @power_density_model.setter
    def power_density_model(self, model: PowerDensityModel) -> None:
        alike = getattr(model, "range_geometry", None) == self._inner.range_geometry
        if not alike or len(model.inputs.conductances()) != len(self.inputs.conductances()):
            kind = type(self).__name__
            raise ValueError(f"That model has another mesh or other pairs. Build a new {kind}.")
        self._inner = model

    @property
    def inputs(self) -> Drive:  # type: ignore[override]
        """The inputs."""
        return self._inner.inputs

    @property
    def cell_geometry(self) -> MeshGeometry:  # type: ignore[override]
        """`domain_geometry`, as one that gives a value per cell."""
        return self._inner.cell_geometry

    @property
    def domain_geometry(self) -> cuqi.geometry.Geometry:
        """What turns parameters into the conductivity."""
        return self._inner.domain_geometry

    @domain_geometry.setter
    def domain_geometry(self, geometry: cuqi.geometry.Geometry) -> None:
        if geometry is not self._inner.domain_geometry:
            self._inner = self._inner.with_geometry(geometry)

    @cuqi.model.Model.range_geometry.setter
    def range_geometry(self, geometry: cuqi.geometry.Geometry) -> None:
        if not is_identity_geometry(geometry) or geometry.fun_shape != (self._size,):
            raise ValueError(f"This model gives {self._size} flat values. Use a Continuous1D.")
        self._range_geometry = geometry

    def adjusted(self: _Model, factors: Array) -> _Model:
        """The model with each contact's conductance times a factor, at no set-up cost."""
        model = copy(self)
        model.power_density_model = self._inner.adjusted(factors)
        return model

    def _by_cell(self, direction: Array, conductivity: Array) -> Array:
        return self.linearize_cells(conductivity).vjp(direction)


class VoltageModel(DerivedModel):
    """The electrodes' voltages, flat: input after input, each with a mean of zero.

    Parameters
    ----------
    domain_geometry : Geometry
        As for `PowerDensityModel`.
    inputs : Currents
        Through electrodes of known contact impedance.
    backend, degree
        As for `PowerDensityModel`.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(8)
    >>> inputs = aet.boundary.opposite(aet.boundary.belt(mesh, 4, contact_impedance=0.05), 1)
    >>> model = aet.model.VoltageModel(aet.geometry.CellField(mesh), inputs)
    >>> np.sign(model(np.ones(mesh.num_cells)).round(6))[[0, 2]]
    array([ 1., -1.])
    """

    def __init__(
        self,
        domain_geometry: cuqi.geometry.Geometry,
        inputs: Drive,
        *,
        backend: str = "sparse",
        degree: int = 1,
    ) -> None:
        size = _count(require_inputs(inputs))
        super().__init__(
            PowerDensityModel(domain_geometry, inputs, backend=backend, degree=degree), size
        )

    @classmethod
    def beside(cls, model: PowerDensityModel) -> "VoltageModel":
        """The voltages of another model's solutions, at no further solve."""
        self = cls.__new__(cls)
        DerivedModel.__init__(self, model, _count(model.inputs))
        return self

    def predict(self, conductivity: Field) -> Array:
        """The voltages for a conductivity."""
        return _centred(self._inner.pde.solution(conductivity).terminals)

    def linearize_cells(self, conductivity: Array) -> Linearization:
        """`predict`, with its derivative by the conductivity on each cell."""
        solution = self._inner.pde.solution(conductivity)
        matrix = cache(lambda: _centred(solution.terminals_by_cell()))
        return Linearization(
            _centred(solution.terminals), lambda v: matrix() @ v, lambda w: matrix().T @ w, matrix
        )

    def by_contacts(self, conductivity: Array) -> Array:
        """The derivative by the logarithm of each contact's conductance."""
        return _centred(self._inner.pde.by_contacts(conductivity)[1])


def _count(inputs: Drive) -> int:
    if not (electrodes := len(inputs.conductances())):
        raise ValueError(
            f"{inputs} has no electrodes, and so no voltages to measure. Use aet.boundary.Currents."
        )
    return len(inputs) * electrodes


def _centred(values: Array) -> Array:
    """Less the mean over the electrodes, and with inputs and electrodes on one axis."""
    return np.reshape(values - values.mean(axis=1, keepdims=True), (-1, *values.shape[2:]))
