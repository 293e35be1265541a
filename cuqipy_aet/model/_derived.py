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
    """Base of the models that compute `size` flat values from a `PowerDensityModel`'s solutions.

    They take their equation, inputs and domain geometry from that model.
    """

    def __init__(self, inner: PowerDensityModel, size: int) -> None:
        self._inner, self._size = inner, size
        values = cuqi.geometry.Continuous1D(size)
        super().__init__(self.predict, values, inner.domain_geometry, gradient=self._by_cell)

    @property
    def power_density_model(self) -> PowerDensityModel:
        """The `PowerDensityModel` whose solutions this model uses."""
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
        """The voltages or currents on the boundary."""
        return self._inner.inputs

    @property
    def cell_geometry(self) -> MeshGeometry:  # type: ignore[override]
        """`domain_geometry`, wrapped if necessary so that it gives one value per cell."""
        return self._inner.cell_geometry

    @property
    def domain_geometry(self) -> cuqi.geometry.Geometry:
        """The geometry that turns parameters into the conductivity. Another may be assigned."""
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
        """Return a copy in which each electrode's contact conductance is multiplied by a factor."""
        model = copy(self)
        model.power_density_model = self._inner.adjusted(factors)
        return model

    def _by_cell(self, direction: Array, conductivity: Array) -> Array:
        return self.linearize_cells(conductivity).vjp(direction)


class VoltageModel(DerivedModel):
    """The voltages on the electrodes, by the complete electrode model.

    The result is one flat vector, input after input. Each input's voltages have a mean of zero.

    Parameters
    ----------
    domain_geometry : Geometry
        Turns parameters into the conductivity, as for `PowerDensityModel`.
    inputs : Currents
        The currents, through electrodes of known contact impedance.
    backend : {"sparse", "fenics"}
        What solves the equation. "fenics" needs dolfin.
    degree : int
        The degree of the potentials' Lagrange elements. Above 1 it needs ``backend="fenics"``.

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
        size = _num_voltages(require_inputs(inputs))
        super().__init__(
            PowerDensityModel(domain_geometry, inputs, backend=backend, degree=degree), size
        )

    @classmethod
    def beside(cls, model: PowerDensityModel) -> "VoltageModel":
        """Build a voltage model that shares the solutions of `model`, and so adds no solve."""
        self = cls.__new__(cls)
        DerivedModel.__init__(self, model, _num_voltages(model.inputs))
        return self

    def predict(self, conductivity: Field) -> Array:
        """Return the flat voltages for a conductivity: cell values, a number or a function."""
        return _centred(self._inner.pde.solution(conductivity).terminals)

    def linearize_cells(self, conductivity: Array) -> Linearization:
        """Evaluate `predict` and its derivative by the conductivity on each cell."""
        solution = self._inner.pde.solution(conductivity)
        matrix = cache(lambda: _centred(solution.terminals_by_cell()))
        return Linearization(
            _centred(solution.terminals), lambda v: matrix() @ v, lambda w: matrix().T @ w, matrix
        )

    def by_contacts(self, conductivity: Array) -> Array:
        """Return the derivative of the voltages by the logarithm of each contact's conductance."""
        return _centred(self._inner.pde.by_contacts(conductivity)[1])


def _num_voltages(inputs: Drive) -> int:
    if not (electrodes := len(inputs.conductances())):
        raise ValueError(
            f"{inputs} has no electrodes, and so no voltages to measure. Use aet.boundary.Currents."
        )
    return len(inputs) * electrodes


def _centred(values: Array) -> Array:
    """Subtract the mean over the electrodes, and merge the axes of inputs and electrodes."""
    return np.reshape(values - values.mean(axis=1, keepdims=True), (-1, *values.shape[2:]))
