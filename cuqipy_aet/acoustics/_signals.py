"""The boundary signals that ultrasound causes."""

from typing import Any

import numpy as np

from .._checks import number
from .._types import Array
from ..boundary._inputs import Inputs, require_inputs
from ..mesh._mesh import Mesh, as_mesh
from ..mesh._operators import gradient_matrix
from ..pde import ConductivityError, ConductivityPDE
from ._arguments import as_pressure


def cross_correlation(
    mesh: Mesh,
    conductivity: Any,
    inputs: Inputs,
    pressure: Any,
    coupling: float = 1e-3,
    *,
    linearized: bool = False,
) -> Array:
    """The signals I_ij = ∫ (f_j s_i,p − f_i s_j) ds of each pair of inputs and pressure field.

    Here s_j is the boundary current that input f_j drives through σ, and s_i,p the one that f_i
    drives through σ(1 + ηp). To first order in η, I_ij = η ∫ p h_ij dx.

    Parameters
    ----------
    mesh : Mesh
    conductivity : array_like, float or callable
        σ at rest: one value per cell, or a function of (x, y).
    inputs : Inputs
    pressure : array_like of shape (fields, cells), or Waves
        One field per source and time.
    coupling : float
        η, in the inverse unit of the pressure.
    linearized : bool
        Return the first-order signals, which take one solve in all instead of one per field.

    Returns
    -------
    ndarray, shape (pairs, fields)

    Examples
    --------
    A uniform pressure raises the power drawn by the share ηp.

    >>> mesh = aet.mesh.unit_disc(4)
    >>> inputs = aet.boundary.from_functions(mesh, lambda x, y: x)
    >>> signals = aet.acoustics.cross_correlation(mesh, 4, inputs, np.ones((1, 96)), coupling=0.01)
    >>> (signals / (4 * mesh.areas.sum())).round(6)
    array([[0.01]])
    """
    mesh = as_mesh(mesh)
    inputs, coupling = require_inputs(inputs, mesh), number(coupling, "coupling")
    fields = as_pressure(mesh, pressure)
    lowest = min(coupling * fields.min(), coupling * fields.max())
    if lowest <= -1 and not linearized:
        raise ConductivityError(
            f"coupling × pressure falls to {lowest:.3g}, so the conductivity σ(1 + ηp) is not "
            "positive. Give the coupling in the inverse unit of the pressure, or lower either."
        )
    body = _ModulatedPDE(inputs, conductivity)
    if linearized:
        h = body.observation.split(body.power_density(conductivity))
        return coupling * (h * mesh.areas) @ fields.T
    voltages = inputs.vertex_values()[:, mesh.boundary_vertices]
    i, j = np.transpose(inputs.pairs)
    # By reciprocity ∫ f_i s_j = ∫ f_j s_i, so a signal is f_j against the change of s_i.
    return np.column_stack(
        [(body.current_changes(coupling * field) @ voltages.T)[i, j] for field in fields]
    )


class _ModulatedPDE(ConductivityPDE):
    """Solves for the change of the potentials, so that a faint modulation loses no digits."""

    def __init__(self, inputs: Inputs, conductivity: Any) -> None:
        super().__init__(inputs)
        self._rest = self._state(conductivity)
        self._divergence = self._gradient.T.tocsr()
        self._outflow = gradient_matrix(self.mesh)[:, self.mesh.boundary_vertices].T.tocsr()

    def current_changes(self, modulation: Array) -> Array:
        """How σ → σ(1 + modulation) changes each input's current at each boundary vertex."""
        change = self._rest.conductivity * modulation
        modulated = self._rest.conductivity + change
        factor = self._cholesky.factorize(self._positions, self._stiffness_entries(modulated))
        currents = []
        for field in self._rest.fields:
            flux = self.mesh.areas * change * field
            potential = self._cholesky.solve(factor, -(self._divergence @ flux.ravel()))
            flux += self.mesh.areas * modulated * (self._gradient @ potential).reshape(2, -1)
            currents.append(self._outflow @ flux.ravel())
        return np.array(currents)
