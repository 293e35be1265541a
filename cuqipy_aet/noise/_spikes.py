"""Single values that are plainly wrong."""

import numpy as np
from scipy.spatial import cKDTree

from .._types import Array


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
