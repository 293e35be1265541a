"""What noisy power densities tell of their own noise."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.stats import chi2

from .._types import Array
from ..geometry import PowerDensityField, as_field

_PATCH, _DEGREE = 24, 3  # points and polynomial degree of each local fit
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
        Flat; NaN marks a missing value.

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
    if not np.isnan(pairs).any():
        return _estimate(geometry.points, pairs)
    masks = ~np.isnan(pairs)
    return np.concatenate(
        [_estimate(geometry.points[m], p[None, m]) for p, m in zip(pairs, masks, strict=True)]
    )


def _estimate(points: Array, pairs: Array) -> Array:
    if len(points) < _PATCH:
        raise ValueError(
            f"Estimating the noise needs {_PATCH} values of each pair, but one has "
            f"{len(points)}. Give the noise's standard deviation."
        )
    centres = points[np.linspace(0, len(points) - 1, min(len(points), _MAX_PATCHES)).astype(int)]
    distances, patches = cKDTree(points).query(centres, _PATCH)
    reach = np.maximum(distances[:, -1], np.finfo(float).tiny)
    x, y = (points[patches] - centres[:, None]).transpose(2, 0, 1) / reach[:, None]
    monomials = [x ** (n - k) * y**k for n in range(_DEGREE + 1) for k in range(n + 1)]
    basis = np.linalg.qr(np.stack(monomials, axis=2))[0]
    estimates = []
    for values in pairs:
        fit = np.einsum("npk,np->nk", basis, values[patches])
        squares = np.square(values[patches] - np.einsum("npk,nk->np", basis, fit)).sum(axis=1)
        # A fit and its residual are independent, so choosing by the fit adds no bias.
        variation = np.square(fit[:, 1:]).sum(axis=1)
        calm = variation <= np.quantile(variation, _CALM_SHARE)
        variance = np.median(squares[calm]) / chi2.median(_PATCH - len(monomials))
        # Rounding is noise too, even where it leaves a whole patch at one value.
        estimates.append(np.sqrt(max(variance, rounding_step(values) ** 2 / 12)))
    return np.maximum(estimates, 1e-9 * np.abs(pairs).max(axis=1))


def rounding_step(values: Array) -> float:
    """The least gap between distinct values: tiny, unless they were rounded."""
    gaps = np.diff(np.unique(values))
    return float(gaps.min()) if gaps.size > 4 else 0.0
