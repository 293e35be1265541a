"""What noisy power densities tell of their own noise."""

import numpy as np
from scipy.stats import chi2

from .._types import Array
from ..geometry import PowerDensityField, as_field
from ._patches import Patches, measured_together, patch_size

_MAX_PATCHES = 4000
_CALM_SHARE = 0.25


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
    if len(points) < (needed := patch_size(points.shape[1])):
        raise ValueError(
            f"Estimating the noise needs {needed} values of each pair, but one has "
            f"{len(points)}. Give the noise's standard deviation."
        )
    patches, estimates = Patches(points, _MAX_PATCHES), []
    for values in pairs:
        squares, variation = patches.fit(values)
        # A fit and its residual are independent, so choosing by the fit adds no bias.
        calm = variation <= np.quantile(variation, _CALM_SHARE)
        variance = np.median(squares[calm]) / chi2.median(patches.freedom)
        # Rounding is noise too, even where it leaves a whole patch at one value.
        estimates.append(np.sqrt(max(variance, rounding_step(values) ** 2 / 12)))
    return np.maximum(estimates, 1e-9 * np.abs(pairs).max(axis=1))


def rounding_step(values: Array) -> float:
    """The least gap between distinct values: tiny, unless they were rounded."""
    gaps = np.diff(np.unique(values))
    return float(gaps.min()) if gaps.size > 4 else 0.0
