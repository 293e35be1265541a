"""A function from its gradient and some of its values."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._util.types import Array
from ...mesh import Mesh, gradient_matrix, stiffness_matrix
from ._fit import solve_positive

_RIGID = 1e12  # times the largest weight, a penalty that fixes a value to rounding


class Known(NamedTuple):
    """Values at ``mesh.boundary_vertices``, with weights from 0 (unknown) to infinity (exact)."""

    values: Array
    weights: Array

    def only(self, index: int) -> "Known":
        """One of the values, taken as exact."""
        return Known(self.values, np.where(np.arange(len(self.values)) == index, np.inf, 0))


def integrate(mesh: Mesh, gradient: Array, weights: Array, known: Known) -> Array:
    """The vertex values x that minimise ∫ w |∇x − gradient|² and the misfit to `known`.

    With w = 1 and exact values on the whole boundary, this is the paper's Poisson problem.
    With one exact value, x is a weighted mean of the line integrals along all paths from it.
    """
    penalty, values = np.zeros((2, mesh.num_vertices))
    penalty[mesh.boundary_vertices] = np.minimum(known.weights, _RIGID * weights.max())
    values[mesh.boundary_vertices] = np.where(known.weights > 0, known.values, 0)
    flux = weights * mesh.areas * gradient
    load = gradient_matrix(mesh).T @ np.append(flux.real, flux.imag) + penalty * values
    return solve_positive(stiffness_matrix(mesh, weights) + sp.diags(penalty), load[None])[0]


def angle_on_cells(mesh: Mesh, angle: Array) -> tuple[Array, Array]:
    """The mean and the gradient on each cell of vertex angles that are known modulo 2π."""
    corners = np.unwrap(angle[mesh.cells], axis=1)
    return corners.mean(axis=1), ((mesh.gradients @ [1, 1j]) * corners).sum(axis=1)


def wrap(angle: Array) -> Array:
    """The same angles, between -π and π."""
    return np.angle(np.exp(1j * angle))
