"""The paper's noise: its generator, and the bounds between its norm and its single values."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import eigsh

from .._linalg import Inverse
from .._util.checks import choice, positive
from .._util.guard import record
from .._util.types import Array, Seed
from ..geometry import PowerDensityField, as_field


@record
class NoisyData(NamedTuple):
    """What `add_noise` returns.

    Attributes
    ----------
    data : ndarray
        The noisy values, flat.
    scale : ndarray
        For each pair, the standard deviation τ of the noise on each value.
    """

    data: Array
    scale: Array


def add_noise(
    geometry: PowerDensityField, values: Array, level: float, *, norm: str = "L2", seed: Seed = None
) -> NoisyData:
    """Add τe to each pair, with e standard normal per value and τ = level ‖h‖ / ‖e‖.

    Parameters
    ----------
    geometry : PowerDensityField
        Where the values lie: ``model.range_geometry``, or the model itself.
    values : ndarray
        The exact power densities h.
    level : float
        The relative size of the noise, such as 0.01 for 1%.
    norm : {"L2", "L1"}
        The function norm in which it is measured. With "L2", τ is close to `level` times the
        root mean square of h.
    seed : int or Generator, optional

    Examples
    --------
    >>> geometry = aet.geometry.PowerDensityField(aet.mesh.unit_disc(4))
    >>> data, tau = aet.noise.add_noise(geometry, np.ones(96), 0.01, norm="L1", seed=0)
    >>> (geometry.norm(data - 1, 1) / geometry.norm(np.ones(96), 1)).round(6)
    array([0.01])
    """
    geometry = as_field(geometry)
    order = int(choice(norm, "norm", ("L1", "L2"))[1])
    exact = geometry.split(values)
    level = positive(level, "The noise level", or_zero=True)
    draw = np.where(
        np.isnan(exact), np.nan, np.random.default_rng(seed).standard_normal(exact.shape)
    )
    scale = level * geometry.norm(exact, order) / geometry.norm(draw, order)
    return NoisyData((exact + scale[:, None] * draw).ravel(), scale)


def nodal_bound(geometry: PowerDensityField, size: float, *, norm: str = "L2") -> Array:
    """The most that each value of a noise function of a given norm can be.

    With M the mass matrix, the factor is ``√(M⁻¹)_ii`` for L2 and ``Σ_j |(M⁻¹)_ji|`` for L1.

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

    That is ``√λ_max(M)`` times the values' Euclidean norm for L2, and ``Σ |e_n| ∫ψ_n`` for L1.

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
