"""How large the mesh's error in power densities is likely to be, from place to place."""

import numpy as np
from scipy.spatial import cKDTree

from .._util.types import Array
from ._power_density import PowerDensityField


def local_size(geometry: PowerDensityField, data: Array) -> Array:
    """What the mesh's error is proportional to near each value, flat.

    For h_ii it combines the mean of 12 neighbouring values with their change over 10 cells,
    since linear elements err most where the field is steep. For h_ij it is the geometric mean.
    """
    mesh, sizes = geometry.mesh, {}
    width = mesh.widths[cKDTree(mesh.centroids).query(geometry.points)[1]]
    rows = zip(geometry.pairs, geometry.split(data), strict=True)
    measured = {pair: values for pair, values in rows if not np.isnan(values).all()}
    for (i, j), values in measured.items():
        if i == j or all(k != m for k, m in measured):  # cross terms serve if they are alone
            points, values = geometry.points[~np.isnan(values)], values[~np.isnan(values)]
            count = list(range(1, min(12, len(values)) + 1))
            nearest = cKDTree(points).query(geometry.points, count)[1]
            offsets = points[nearest] / width[:, None, None]
            offsets -= offsets.mean(axis=1, keepdims=True)
            moments = np.einsum("nkd,nke->nde", offsets, offsets) + 0.1 * np.eye(mesh.dimension)
            trend = np.einsum("nkd,nk->nd", offsets, values[nearest])
            change = np.linalg.norm(np.linalg.solve(moments, trend[..., None]), axis=(1, 2))
            sizes[i, j] = np.hypot(values[nearest].mean(axis=1), 10 * change)
    other = np.mean([*sizes.values()] or [0 * width], axis=0)  # for an unmeasured h_ii
    roots = [np.sqrt(sizes.get((i, i), other)) for i in range(geometry.num_inputs)]
    return np.concatenate([roots[i] * roots[j] for i, j in geometry.pairs])
