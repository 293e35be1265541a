"""Compiled passes over the cells, in any dimension. They check no shapes; callers do.

`corners` has a row of nodes for each corner. Blocks hold k numbers in a row for each cell or node,
with k given as `width`. None stands for 1, which is then compiled in and lets the loops vectorise.
"""

import numpy as np

from .._compile import compiled
from .._types import Array


@compiled
def gather(corners: Array, nodal: Array, out: Array, width: int | None) -> None:
    """Write the differences from each cell's first corner to its others."""
    k = np.uint64(1 if width is None else width)
    for a in range(len(out)):
        for c in range(np.uint64(corners.shape[1])):
            first, other = corners[0, c] * k, corners[a + 1, c] * k
            for j in range(k):
                out[a, c * k + j] = nodal[other + j] - nodal[first + j]


@compiled
def scatter(corners: Array, flux: Array, nodal: Array, width: int | None) -> None:
    """Add the transpose of `gather`."""
    k = np.uint64(1 if width is None else width)
    for a in range(len(flux)):
        for c in range(np.uint64(corners.shape[1])):
            first, other = corners[0, c] * k, corners[a + 1, c] * k
            for j in range(k):
                nodal[other + j] += flux[a, c * k + j]
            for j in range(k):
                nodal[first + j] -= flux[a, c * k + j]


@compiled
def combine(weights: Array, blocks: Array, out: Array, width: int | None) -> None:
    """Add Σ_a weights[a] · blocks[a], cell by cell."""
    k = np.uint64(1 if width is None else width)
    for a in range(len(weights)):
        for c in range(np.uint64(weights.shape[1])):
            weight = weights[a, c]
            for j in range(k):
                out[c * k + j] += weight * blocks[a, c * k + j]


@compiled
def spread(weights: Array, block: Array, out: Array, width: int | None) -> None:
    """Add the transpose of `combine`."""
    k = np.uint64(1 if width is None else width)
    for a in range(len(weights)):
        for c in range(np.uint64(weights.shape[1])):
            weight = weights[a, c]
            for j in range(k):
                out[a, c * k + j] += weight * block[c * k + j]
