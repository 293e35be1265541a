"""What noisy power densities tell of their own noise and size."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.stats import chi2

from .._types import Array
from ..geometry import PowerDensityField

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
        estimates.append(np.sqrt(np.median(squares[calm]) / chi2.median(_PATCH - len(monomials))))
    return np.maximum(estimates, 1e-9 * np.abs(pairs).max(axis=1))


def local_size(geometry: PowerDensityField, data: Array) -> Array:
    """What the mesh's error is proportional to near each value, flat.

    For h_ii it combines the mean of 12 neighbouring values with their change over 10 cells,
    since linear elements err most where the field is steep. For h_ij it is the geometric mean.
    """
    mesh, sizes = geometry.mesh, {}
    width = np.sqrt(2 * mesh.areas[cKDTree(mesh.centroids).query(geometry.points)[1]])
    for (i, j), values in zip(geometry.pairs, geometry.split(data), strict=True):
        if i == j:
            points, values = geometry.points[~np.isnan(values)], values[~np.isnan(values)]
            count = list(range(1, min(12, len(values)) + 1))
            nearest = cKDTree(points).query(geometry.points, count)[1]
            offsets = points[nearest] / width[:, None, None]
            offsets -= offsets.mean(axis=1, keepdims=True)
            moments = np.einsum("nkd,nke->nde", offsets, offsets) + 0.1 * np.eye(2)
            trend = np.einsum("nkd,nk->nd", offsets, values[nearest])
            change = np.linalg.norm(np.linalg.solve(moments, trend[..., None]), axis=(1, 2))
            sizes[i] = np.hypot(values[nearest].mean(axis=1), 10 * change)
    return np.concatenate([np.sqrt(sizes[i]) * np.sqrt(sizes[j]) for i, j in geometry.pairs])
