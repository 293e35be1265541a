"""The formulas of the two steps (Monard and Bal, 2012), in complex numbers.

Vectors are complex numbers and D = ∂/∂x − i ∂/∂y. For T = H^(-1/2), the fields s_i = √σ ∇u_i of
a positively oriented pair are s_1 = α(1 + ν) and s_2 = iα(1 − ν), with α = a exp(iθ). The size a
and the distortion ν, of modulus below 1, are functions of the data matrix H. The equations
div(√σ s_i) = 0 and curl(s_i / √σ) = 0 then read

    Dθ = i D log a − i conj(ν) Dν / (1 − |ν|²),    ∇log σ = −2 exp(2iθ) Dν / (1 − |ν|²),

which are the paper's f and, once corrected, its g.
"""

from collections.abc import Callable

import numpy as np

from ..._util.types import Array
from ...mesh import Mesh

_MAX_CONDITION = 1e10


def eigenvalues(matrix: Array) -> tuple[Array, Array]:
    """The smaller and the larger eigenvalue, from the rows h11, h12 and h22."""
    h11, h12, h22 = matrix
    mean, spread = (h11 + h22) / 2, np.hypot((h11 - h22) / 2, h12)
    return mean - spread, mean + spread


def matrix_function(function: Callable[[Array], Array], matrix: Array) -> Array:
    """The matrix with the same eigenvectors and with `function` applied to the eigenvalues."""
    small, large = map(function, eigenvalues(matrix))
    mean, spread = (large + small) / 2, (large - small) / 2 * _axis(matrix)
    return np.array([mean + spread.real, spread.imag, mean - spread.real])


def _axis(matrix: Array) -> Array:
    """exp(2iφ), for the direction φ of the larger eigenvalue."""
    return np.exp(1j * np.arctan2(2 * matrix[1], matrix[0] - matrix[2]))


def _offsets(nu: Array, centre: Array) -> Array:
    """(ν − centre) / (1 − |centre|²) to first order, measured in the hyperbolic disc.

    Across an edge in σ, ν moves along a geodesic of that disc, so large jumps keep their size.
    """
    moved = (nu - centre) / (1 - centre.conj() * nu)
    radius = np.clip(np.abs(moved), 1e-12, 1 - 1e-12)
    return moved * np.arctanh(radius) / radius


class Frame:
    """What the data matrix at the vertices says of s_1 and s_2: all but the angle θ.

    Eigenvalues below `floor` are raised to it.

    Attributes
    ----------
    small, large, floored, size, distortion : ndarray
        At the vertices: the eigenvalues, where the floor acted, a and ν.
    angle_gradient : ndarray
        ∇θ on the cells.
    """

    def __init__(self, mesh: Mesh, matrix: Array, floor: Array | float) -> None:
        small, large = eigenvalues(matrix)
        self.large = np.maximum(large, floor)
        self.small = np.maximum(small, np.maximum(floor, self.large / _MAX_CONDITION))
        self.floored = small < self.small
        self.size = (np.sqrt(self.large) + np.sqrt(self.small)) / 2
        self.distortion = _axis(matrix) * (1 - np.sqrt(self.small) / self.size)

        derivative = mesh.gradients @ [1, -1j]
        corners = self.distortion[mesh.cells]
        centre = corners.mean(axis=1)
        self._slope = (derivative * _offsets(corners, centre[:, None])).sum(axis=1)
        growth = (derivative * np.log(self.size)[mesh.cells]).sum(axis=1)
        self.angle_gradient = np.conj(1j * (growth - centre.conj() * self._slope))

    def log_gradient(self, angle: Array | float) -> Array:
        """∇log σ on the cells, given θ there."""
        return -2 * np.exp(2j * angle) * self._slope
