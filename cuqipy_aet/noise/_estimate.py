"""What noisy power densities tell of their own noise."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy.spatial import cKDTree
from scipy.stats import chi2

from .._util.types import Array
from ..geometry import PowerDensityField, as_field

_MAX_PATCHES = 4000
_CALM_SHARE = 0.25
_DEGREE = 3
_POINTS_PER_TERM = 2.4  # more give a steadier misfit, but fewer patches that no edge crosses


def estimate_std(geometry: PowerDensityField, data: Array) -> Array:
    """Estimate, for each pair, the standard deviation of noise that is independent per value.

    Cubics are fitted to small patches of the data. The estimate is the median misfit in the
    quarter of the patches where the fit varies least, so edges and steep flanks do not count.
    Noise below the data's own roughness is overestimated.

    Parameters
    ----------
    geometry : PowerDensityField
    data : ndarray
        Flat; NaN marks a missing value. A pair without any value gets NaN.

    Examples
    --------
    >>> geometry = aet.geometry.PowerDensityField(aet.mesh.unit_disc(30))
    >>> exact = np.exp(geometry.points[:, 0])
    >>> data = exact + 0.1 * np.random.default_rng(0).standard_normal(len(exact))
    >>> aet.noise.estimate_std(geometry, data).round(2)
    array([0.1])
    """
    geometry = as_field(geometry)
    pairs = geometry.split(data)
    std = np.full(len(pairs), np.nan)
    for rows, mask in measured_together(pairs):
        std[rows] = _estimate(geometry.points[mask], pairs[rows][:, mask])
    return std


def _estimate(points: Array, pairs: Array) -> Array:
    patches, estimates = Patches(points), []
    for values in pairs:
        variance = calm_variance(*patches.fit(values), patches.freedom)
        # Rounding is noise too, even where it leaves a whole patch at one value.
        estimates.append(np.sqrt(max(variance, rounding_step(values) ** 2 / 12)))
    return np.maximum(estimates, 1e-9 * np.abs(pairs).max(axis=1))


def calm_variance(misfits: Array, variations: Array, freedom: int) -> float:
    """The noise's variance, from the misfits of the patches whose cubics vary least.

    A fit and its residual are independent, so choosing patches by the fit adds no bias.
    """
    calm = variations <= np.quantile(variations, _CALM_SHARE)
    return float(np.median(misfits[calm]) / chi2.median(freedom))


def rounding_step(values: Array) -> float:
    """The least gap between distinct values: tiny, unless they were rounded."""
    gaps = np.diff(np.unique(values))
    return float(gaps.min()) if gaps.size > 4 else 0.0


def find_spikes(points: Array, values: Array, std: float) -> Array:
    """Lone values far outside the range of their neighbours, which a mean would smear about."""
    present, spikes = np.flatnonzero(~np.isnan(values)), np.zeros(len(values), dtype=bool)
    if len(present) < 13:
        return spikes
    tree = cKDTree(points[present])
    for rows in np.array_split(present, 1 + len(present) // 100_000):
        nearby = np.sort(values[present[tree.query(points[rows], 13)[1]]], axis=1)
        low, high = nearby[:, 2], nearby[:, -3]
        margin = 3 * (high - low) + 3 * std + np.maximum(-low, high)
        spikes[rows] = (values[rows] > high + margin) | (values[rows] < low - margin)
    return spikes


def patch_size(dimension: int) -> int:
    """The number of points in a patch: 24 in the plane."""
    return round(_POINTS_PER_TERM * comb(_DEGREE + dimension, dimension))


def measured_together(pairs: Array) -> Iterator[tuple[list[int], Array]]:
    """Groups of pairs that lack the same values, each with the mask of those it has."""
    masks, groups = ~np.isnan(pairs), dict[bytes, list[int]]()
    for row in np.flatnonzero(masks.any(axis=1)):
        groups.setdefault(masks[row].tobytes(), []).append(int(row))
    return ((rows, masks[rows[0]]) for rows in groups.values())


class Patches:
    """The nearest neighbours of a sample of the points.

    Attributes
    ----------
    members : ndarray, shape (patches, size)
        Indices of points.
    basis : ndarray, shape (patches, size, terms)
        Orthonormal cubics, the constant first.
    freedom : int
        The degrees of freedom of a misfit.
    """

    def __init__(self, points: Array) -> None:
        if len(points) < (needed := patch_size(points.shape[1])):
            raise ValueError(
                f"Estimating the noise needs {needed} values of each pair, but one has "
                f"{len(points)}. Give the noise's standard deviation."
            )
        count = min(len(points), _MAX_PATCHES)
        centres = points[np.linspace(0, len(points) - 1, count).astype(int)]
        distances, self.members = cKDTree(points).query(centres, patch_size(points.shape[1]))
        reach = np.maximum(distances[:, -1], np.finfo(float).tiny)
        offsets = (points[self.members] - centres[:, None]).transpose(2, 0, 1) / reach[:, None]
        monomials: dict[tuple[int, ...], Array] = {(): np.ones(self.members.shape)}
        for degree in range(1, _DEGREE + 1):
            for axes in combinations_with_replacement(range(len(offsets)), degree):
                monomials[axes] = monomials[axes[:-1]] * offsets[axes[-1]]
        self.basis = np.linalg.qr(np.stack(list(monomials.values()), axis=2))[0]
        self.freedom = self.members.shape[1] - len(monomials)

    def fit(self, values: Array) -> tuple[Array, Array]:
        """For each patch, the sums of squares of the misfit and of the cubic about its mean."""
        local = values[self.members]
        terms = np.einsum("npk,np->nk", self.basis, local)
        residual = local - np.einsum("npk,nk->np", self.basis, terms)
        return np.square(residual).sum(axis=1), np.square(terms[:, 1:]).sum(axis=1)
