"""Correlated noise, as a sum of overlapping bumps with independent amplitudes."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import cKDTree

from .._types import Array
from ..mesh import Grid

_SPACING = 1.15  # of the bumps, in their deviations: closer costs more, and wider leaves ripples
_REACH = 3.0


def bumps(points: Array, length: float) -> sp.csr_matrix:
    """B, such that B z is white noise under a Gaussian filter of this deviation, of variance 1."""
    grid, tree = (
        Grid.around(points, np.full(points.shape[1], _SPACING * length), points[0]),
        cKDTree(points),
    )
    nodes = grid.origin + grid.spacing * (np.argwhere(np.ones(np.add(grid.shape, 2))) - 1)
    nodes = nodes[tree.query(nodes, distance_upper_bound=2 * length)[0] < np.inf]
    near = tree.sparse_distance_matrix(cKDTree(nodes), _REACH * length, output_type="ndarray")
    heights = np.exp(-((near["v"] / length) ** 2) / 2)
    heights /= np.sqrt(np.bincount(near["i"], heights**2))[near["i"]]
    return sp.csr_matrix((heights, (near["i"], near["j"])), shape=(len(points), len(nodes)))
