"""The paper's bounds between noise in a function norm and noise on single values."""

import numpy as np
from scipy.sparse.linalg import eigsh

from .._linalg import Inverse
from .._util.checks import choice, positive
from .._util.types import Array
from ..geometry import PowerDensityField, as_field


def nodal_bound(geometry: PowerDensityField, size: float, *, norm: str = "L2") -> Array:
    """The most that each value of a noise function of a given norm can be.

    With M the mass matrix, the factor is √(M⁻¹)_ii for L2 and Σ_j |(M⁻¹)_ji| for L1.

    Parameters
    ----------
    geometry : PowerDensityField
    size : float
        The function norm of one pair's noise.
    norm : {"L2", "L1"}

    Returns
    -------
    ndarray
        One bound for each of ``geometry.points``.

    Examples
    --------
    >>> geometry = aet.geometry.PowerDensityField(aet.mesh.unit_disc(1))
    >>> np.allclose(aet.noise.nodal_bound(geometry, 1.0, norm="L1"), 1 / geometry.mesh.areas)
    True
    """
    geometry = as_field(geometry)
    squared = choice(norm, "norm", ("L1", "L2")) == "L2"
    size = positive(size, "size", or_zero=True)
    if geometry.location != "vertices":
        return size * geometry.weights ** (-0.5 if squared else -1.0)
    solve, count = Inverse(geometry.mass), len(geometry.points)
    bounds = np.empty(count)
    for start in range(0, count, 64):
        inverse = solve(np.eye(count, min(64, count - start), -start))
        part = np.sqrt(inverse.diagonal(-start)) if squared else np.abs(inverse).sum(axis=0)
        bounds[start : start + 64] = part
    return size * bounds


def functional_bound(geometry: PowerDensityField, noise: Array, *, norm: str = "L2") -> Array:
    """The most that the function norm of noise with these values can be, for each pair.

    That is √λ_max(M) times the values' Euclidean norm for L2, and Σ |e_n| ∫ψ_n for L1.

    Parameters
    ----------
    geometry : PowerDensityField
    noise : ndarray
        The noise on each value, flat.
    norm : {"L2", "L1"}

    Examples
    --------
    >>> geometry = aet.geometry.PowerDensityField(aet.mesh.unit_disc(3), points="vertices")
    >>> noise = np.cos(np.arange(37))
    >>> aet.noise.functional_bound(geometry, noise) >= geometry.norm(noise)
    array([ True])
    """
    geometry = as_field(geometry)
    if choice(norm, "norm", ("L1", "L2")) == "L1":
        return geometry.norm(noise, 1)
    largest = geometry.weights.max()
    if geometry.location == "vertices":
        largest = eigsh(geometry.mass, 1, v0=geometry.weights, return_eigenvectors=False)[0]
    return np.sqrt(largest) * np.linalg.norm(geometry.split(noise), axis=1)
