"""The voltages on the electrodes."""

from functools import cache

import cuqi
import numpy as np

from .._linalg import Linearization
from .._util.types import Array, Field
from ..boundary import Drive, require_inputs
from ._derived import DerivedModel
from ._power_density import PowerDensityModel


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
