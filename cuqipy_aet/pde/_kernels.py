"""Compiled passes over the cells, in any dimension. They check no shapes; callers do.

`corners` has a row of nodes for each corner. Blocks are contiguous, with one number per lane for
each cell or node.
"""

from .._compile import compiled
from .._linalg import Lanes, add_scaled, load, store
from .._types import Array


@compiled
def gather(corners: Array, nodal: Array, step: int, out: Array, lanes: Lanes) -> None:
    """Write the differences from each cell's first corner to its others.

    Of the rows of `nodal`, every `step`-th belongs to a node.
    """
    cells = corners.shape[1]
    for a in range(len(corners) - 1):
        for c in range(cells):
            first, other = corners[0, c] * step, corners[a + 1, c] * step
            rise = add_scaled(load(nodal, other, lanes), -1.0, load(nodal, first, lanes))
            store(out, a * cells + c, rise)


@compiled
def scatter(corners: Array, flux: Array, nodal: Array, step: int, lanes: Lanes) -> None:
    """Add the transpose of `gather`."""
    cells = corners.shape[1]
    for a in range(len(corners) - 1):
        for c in range(cells):
            first, other = corners[0, c] * step, corners[a + 1, c] * step
            value = load(flux, a * cells + c, lanes)
            store(nodal, other, add_scaled(load(nodal, other, lanes), 1.0, value))
            store(nodal, first, add_scaled(load(nodal, first, lanes), -1.0, value))


@compiled
def combine(weights: Array, blocks: Array, out: Array, lanes: Lanes) -> None:
    """Add Σ_a weights[a] · blocks[a], cell by cell."""
    cells = weights.shape[1]
    for a in range(len(weights)):
        for c in range(cells):
            term = load(blocks, a * cells + c, lanes)
            store(out, c, add_scaled(load(out, c, lanes), weights[a, c], term))


@compiled
def spread(weights: Array, block: Array, out: Array, lanes: Lanes) -> None:
    """Add the transpose of `combine`."""
    cells = weights.shape[1]
    for a in range(len(weights)):
        for c in range(cells):
            row = a * cells + c
            store(out, row, add_scaled(load(out, row, lanes), weights[a, c], load(block, c, lanes)))
