"""Noise that grows with the signal, or is correlated between neighbours.

The data's own roughness bounds white noise from above, since fine anatomy adds to it. The residual
of a fit is free of that anatomy. Only there can correlated noise be told from the body's structure.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist, squareform

from .._util.types import Array
from ..geometry import PowerDensityField, pair_sizes
from ..mesh import Grid
from ._estimate import Patches, calm_variance, measured_together, patch_size, rounding_step

_QUIET = 0.1  # the share of a residual from which white noise is estimated
_ABSORBED = 1.2  # the noise over that in the residual, at most: a fit absorbs some
_BINS = 5  # bins of the signal's size, in each of which the noise is found
_LEAST_GROWTH = 0.02  # less is within the error that is allowed for the mesh
_LEAST_RISE = 2.0  # the least ratio of the variances at the largest and the smallest signals
_CORRELATED = 0.35  # the least correlation of neighbours; the mesh's error gives up to 0.25
_LENGTHS = np.geomspace(0.5, 4.5, 24)  # in spacings
_LONGEST = 0.08  # in radii; anything longer is the body, or a wrong model
_DISTANT = 0.1  # the greatest correlation at four times that length; noise gives up to 0.06
_FAINT = 0.003  # a correlated residual below this share of the signal is the mesh's error
_CENTRES, _NEIGHBOURS = 2000, 200  # of the sample from which correlations are found


class NoiseStructure(NamedTuple):
    """The noise of h_ij has the variance ``std**2 + growth**2 * h_ii * h_jj``."""

    std: Array  # for each pair or each datum
    growth: float = 0.0
    length: float = 0.0  # the deviation of the Gaussian filter that would give the correlation
    # White noise that is so much larger has the same power at long wavelengths.
    inflation: Array | float = 1.0
    white: Array | float = 0.0  # the deviation of the part of correlated noise that is independent

    def over(self, gain: float) -> "NoiseStructure":
        """The noise of the data after they are divided by a gain."""
        return self._replace(std=self.std / gain, white=self.white / gain)


class Residual(NamedTuple):
    """What a fit leaves of the data, as flat arrays with a value for each datum."""

    values: Array  # the data less a fit's prediction
    sizes: Array  # √(h_ii h_jj) of that prediction
    errors: Array  # its expected error


class _Spread(NamedTuple):
    """How the noise varies with the signal, with a row for each pair.

    `std` is its deviation overall. `sizes` and `variances` have a column for each bin of the
    signal's size.
    """

    std: Array
    sizes: Array
    variances: Array


class NoiseEstimator:
    """Estimates the noise of one set of data. A `given` deviation for each pair is kept."""

    def __init__(self, field: PowerDensityField, data: Array, given: Array | None = None) -> None:
        self._field, self._data, self.given = field, field.split(data), given
        self.measured = ~np.isnan(self._data).all(axis=1)
        counts = (~np.isnan(self._data)).sum(axis=1)[self.measured]
        self._few = counts.min() < 4 * patch_size(field.mesh.dimension)  # to tell the noise's kind

    def _completed(self, std: Array) -> Array:
        """The deviations to use: any given ones, never zero, and set for unmeasured pairs too."""
        std = std if self.given is None else self.given
        std = np.maximum(std, 1e-9 * np.abs(np.nan_to_num(self._data)).max(axis=1))
        return np.where(self.measured & (std > 0), std, std[self.measured].max())

    @cached_property
    def _roughness(self) -> _Spread:
        """The spread of the data about cubics, in the patches where they are calm."""
        sizes = self._field.split(pair_sizes(self._field, self._data))
        sizes = np.where(np.isnan(sizes), np.abs(self._data), sizes)
        found = _Spread(np.zeros(len(sizes)), *np.zeros((2, len(sizes), _BINS)))
        for rows, mask in measured_together(self._data):
            patches = Patches(self._field.points[mask])
            for row in rows:
                misfits, variations = patches.fit(self._data[row, mask])
                size = np.median(sizes[row, mask][patches.members], axis=1)
                parts = [slice(None), *np.array_split(np.argsort(size), _BINS)]
                calm = [calm_variance(misfits[k], variations[k], patches.freedom) for k in parts]
                variances = np.maximum(calm, self._rounding[row] ** 2)
                found.std[row], found.variances[row] = np.sqrt(variances[0]), variances[1:]
                found.sizes[row] = [np.quantile(size[k], 0.25) for k in parts[1:]]
        return found

    def _spread(self, residual: Residual, share: float) -> _Spread:
        """The spread of a residual, in the `share` of values with least mesh error."""
        found = _Spread(np.zeros(len(self._data)), *np.zeros((2, len(self._data), _BINS)))
        for row in np.flatnonzero(self.measured):
            present = ~np.isnan(self._data[row])
            values, sizes, errors = (self._field.split(each)[row, present] for each in residual)
            found.std[row] = _deviation(values[errors <= np.quantile(errors, share)])
            for k, part in enumerate(np.array_split(np.argsort(sizes), _BINS)):
                relative = errors[part] / (sizes[part] + 1e-300)
                calm = part[relative <= np.median(relative)]
                found.sizes[row, k] = np.median(sizes[calm])
                found.variances[row, k] = _deviation(values[calm]) ** 2
        return found

    def _with_growth(self, spread: _Spread) -> NoiseStructure:
        """Fit a floor that rises with the signal, and keep it if the rise is clear."""
        std, sizes, variances = spread
        rows = np.flatnonzero(self.measured & (variances.min(axis=1) > 0))
        if self._few or not rows.size:
            return NoiseStructure(self._completed(std))
        terms = np.stack([np.ones_like(sizes), sizes**2], axis=-1)[rows] / variances[rows, :, None]
        norms = np.linalg.norm(terms, axis=1, keepdims=True) + np.finfo(float).tiny
        fits = [nnls(each, np.ones(_BINS))[0] for each in terms / norms] / norms[:, 0]
        growth = float(np.sqrt(np.median(fits[:, 1])))
        rise = np.median(variances[rows, -1] / variances[rows, 0])
        if growth < _LEAST_GROWTH or rise < _LEAST_RISE:
            return NoiseStructure(self._completed(std))
        std = std.copy()
        std[rows] = np.sqrt(np.maximum(fits[:, 0], 0.1 * variances[rows, 0]))
        return NoiseStructure(self._completed(std), growth)

    def white(self, residual: Residual | None = None) -> NoiseStructure:
        """Independent noise, from the data's roughness or, where that is less, from a residual.

        Fine anatomy and a mesh's texture are rough in proportion to the signal too. So growth must
        exceed the mesh's error, in the data and in the residual.
        """
        if self._few and self.given is not None:
            return NoiseStructure(self._completed(self.given))
        noise = NoiseStructure(self._completed(self._roughness.std))
        if residual is None or self._few:
            return noise
        strong = residual.sizes >= max(np.median(residual.sizes), 1e-300)
        expected = np.hypot(residual.errors, np.repeat(noise.std, self._data.shape[1]))
        mesh = np.median(residual.errors[strong] / residual.sizes[strong])
        grown = self._with_growth(self._roughness)
        if grown.growth > mesh and _deviation(residual.values[strong] / expected[strong]) > 1:
            noise = grown
        left = self._spread(residual, _QUIET)
        std = np.minimum(noise.std, np.maximum(_ABSORBED * left.std, self._rounding))
        return noise._replace(std=self._completed(std))

    @cached_property
    def _rounding(self) -> Array:
        """The deviation of each pair's rounding error."""
        return np.array([rounding_step(row[~np.isnan(row)]) for row in self._data]) / np.sqrt(12)

    @cached_property
    def _neighbours(self) -> tuple[Array, Array, float]:
        """For a sample of the points: their neighbours, the distances to those, and the spacing.

        Each point is its own first neighbour.
        """
        points = self._field.points
        centres = points[np.linspace(0, len(points) - 1, min(len(points), _CENTRES)).astype(int)]
        distances, members = cKDTree(points).query(centres, min(len(points), _NEIGHBOURS))
        spacing = float(np.median(distances[:, 1 : 1 + points.shape[1]]))
        return members, distances, spacing

    def correlated(self, residual: Residual) -> NoiseStructure:
        """Noise that is as large and as smooth as the residual."""
        length = self._correlation(residual)[0]
        noise = self._with_growth(self._spread(residual, 0.5))
        white = np.minimum(self._roughness.std, noise.std)
        volume = self._field.mesh.areas.sum() / len(self._field.points)
        total = max((4 * np.pi * length**2) ** (self._field.mesh.dimension / 2) / volume, 1)
        inflation = np.sqrt(1 + (1 - (white / noise.std) ** 2) * (total - 1))
        return noise._replace(length=length, inflation=inflation, white=white)

    def is_correlated(self, residual: Residual) -> bool:
        """Whether neighbours' residuals go together, but not as far as a wrong model's."""
        if self._few or not self._neighbours[2] > 0:
            return False
        left, rows = self._spread(residual, 0.5), self.measured
        if np.median(left.std[rows] / (left.sizes[rows, 0] + 1e-300)) < _FAINT:
            return False
        length, nearest = self._correlation(residual)
        longest = min(_LENGTHS[-1] * self._neighbours[2], _LONGEST * self._field.mesh.radius)
        local = length < longest and self._distant_correlation(residual) < _DISTANT
        return nearest > _CORRELATED and local

    def _distant_correlation(self, residual: Residual) -> float:
        """The residual's correlation over distances at which even the longest noise has none.

        A wrong model leaves whole regions of one sign. The agreement of signs gives the correlation
        by the arcsine law, whatever the values' sizes.
        """
        centres = self._neighbours[0][:, 0]
        distances = squareform(pdist(self._field.points[centres]))
        distant = np.abs(distances / (_LONGEST * self._field.mesh.radius) - 4) < 1
        signs = np.nan_to_num(np.sign(self._field.split(residual.values)[:, centres]))
        agreement, count = (np.vdot(each, each @ distant) for each in (signs, np.abs(signs)))
        return float(np.sin(np.pi / 2 * agreement / max(count, 1)))

    def _correlation(self, residual: Residual) -> tuple[float, float]:
        """The length of the filter that fits best, and the correlation of nearest neighbours."""
        members, distances, spacing = self._neighbours
        lags = np.minimum(np.rint(2 * distances / max(spacing, 1e-300)), 40).astype(int)
        sums = np.zeros((2, lags.max() + 1))
        for row in np.flatnonzero(self.measured):
            values, _, error = (self._field.split(each)[row] for each in residual)
            quiet = error[members[:, 0]] <= np.median(error[members[:, 0]])
            local, lag = values[members[quiet]], lags[quiet]
            local = np.clip(local / (_deviation(local[:, 0]) + 1e-300), -3, 3)
            both = ~np.isnan(local * local[:, :1])
            first = np.broadcast_to(local[:, :1], local.shape)[both]
            terms = first * local[both], (first**2 + local[both] ** 2) / 2
            sums += [np.bincount(lag[both], each, sums.shape[1]) for each in terms]
        lag = np.flatnonzero(sums[1] > 0)
        lag = lag[lag > 0]
        if not lag.size:
            return _LENGTHS[0] * spacing, 0.0
        found, weights = sums[0, lag] / sums[1, lag], sums[1, lag] / lag**2
        shapes = np.exp(-((lag / 2 / _LENGTHS[:, None]) ** 2) / 4)
        heights = np.clip((shapes * weights) @ found / (shapes**2 @ weights), 0, 1)
        best = ((heights[:, None] * shapes - found) ** 2 @ weights).argmin()
        near = lag <= max(2, lag[0])
        products, squares = sums[:, lag[near]].sum(axis=1)
        return float(_LENGTHS[best] * spacing), float(products / squares)


def _deviation(values: Array) -> float:
    """The standard deviation of normal values about zero, from their median size."""
    values = values[~np.isnan(values)]
    return 1.4826 * float(np.median(np.abs(values))) if values.size else 0.0


def bumps(points: Array, length: float) -> sp.csr_matrix:
    """B, such that B z is white noise under a Gaussian filter of this deviation, of variance 1."""
    spacing = np.full(points.shape[1], 1.15 * length)  # closer costs more, and wider leaves ripples
    grid, tree = Grid.around(points, spacing, points[0]), cKDTree(points)
    nodes = grid.origin + grid.spacing * (np.argwhere(np.ones(np.add(grid.shape, 2))) - 1)
    nodes = nodes[tree.query(nodes, distance_upper_bound=2 * length)[0] < np.inf]
    near = tree.sparse_distance_matrix(cKDTree(nodes), 3 * length, output_type="ndarray")
    heights = np.exp(-((near["v"] / length) ** 2) / 2)
    heights /= np.sqrt(np.bincount(near["i"], heights**2))[near["i"]]
    return sp.csr_matrix((heights, (near["i"], near["j"])), shape=(len(points), len(nodes)))
