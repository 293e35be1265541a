"""The boundary signals that ultrasound causes."""

import numpy as np

from .._util.checks import number
from .._util.types import Array, Field
from ..boundary import Drive, require_inputs
from ..mesh import Mesh, as_mesh, gradient_matrix
from ..pde import ConductivityError, ConductivityPDE
from ._arguments import Pressure, as_pressure


def cross_correlation(
    mesh: Mesh,
    conductivity: Field,
    inputs: Drive,
    pressure: Pressure,
    coupling: float = 1e-3,
    *,
    linearized: bool = False,
) -> Array:
    """The signals I_ij = ∫ (f_j s_i,p − f_i s_j) ds of each pair of inputs and pressure field.

    Here s_j is the boundary current that input f_j drives through σ, and s_i,p the one that f_i
    drives through σ(1 + ηp). To first order in η, I_ij = η ∫ p h_ij dx.

    Under given currents the signal is the change in the voltages instead: Σ_l I_j,l ΔU_i,l over the
    electrodes, or that integral for a current density. It has the opposite sign.

    Parameters
    ----------
    mesh : Mesh
    conductivity : array_like, float or callable
        σ at rest: one value per cell, or a function of position.
    inputs : Inputs, Currents or CurrentDensity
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
    pde, gradient = ConductivityPDE(inputs), gradient_matrix(mesh)
    rest = pde.solution(conductivity)
    if linearized:
        return inputs.power_sign() * coupling * (rest.power * mesh.areas) @ fields.T
    # By Green's identity the signal is η ∫ p σ ∇u_i,p·∇u_j exactly. Unlike the difference of the
    # boundary currents, that loses no digits to a faint modulation.
    currents = (
        np.tile(rest.conductivity * mesh.areas, mesh.dimension) * (gradient @ pde.potentials().T).T
    )
    signals = []
    for modulation in (coupling * field for field in fields):
        modulated = gradient @ pde.potentials(rest.conductivity * (1 + modulation)).T
        products = (np.tile(modulation, mesh.dimension) * currents) @ modulated
        signals.append([products[j, i] for i, j in inputs.pairs])
    return inputs.power_sign() * np.transpose(signals)
