"""Compiled passes over the cells, in any dimension. They check no shapes; callers do.

`corners` has a row of nodes for each corner. Blocks are contiguous, with one number per lane for
each cell or node.
"""

from .._compile import compiled
from .._linalg import Lanes, add_scaled, load, store
from .._types import Array

Terms = tuple[tuple[int, int], ...]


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
def add_rises(
    corners: tuple[Array, ...], nodal: Array, step: int, weights: Array, out: Array, lanes: Lanes
) -> None:
    """`gather` and then `combine`, without storing the differences. A tuple unrolls the loop."""
    for c in range(len(corners[0])):
        first, total = load(nodal, corners[0][c] * step, lanes), load(out, c, lanes)
        for a in range(len(corners) - 1):
            rise = add_scaled(load(nodal, corners[a + 1][c] * step, lanes), -1.0, first)
            total = add_scaled(total, weights[a, c], rise)
        store(out, c, total)


@compiled
def add_loads(
    corners: Array,
    weights: Array,
    blocks: Array,
    terms: Terms,
    nodal: Array,
    step: int,
    lanes: Lanes,
) -> None:
    """Add the transpose of `add_rises`; a term (i, k) pairs ``weights[i]`` with ``blocks[k]``."""
    cells = corners.shape[1]
    for a in range(len(corners) - 1):
        for c in range(cells):
            flux = add_scaled(None, 0.0, load(blocks, terms[0][1] * cells + c, lanes))
            for i, k in terms:
                flux = add_scaled(flux, weights[i, a, c], load(blocks, k * cells + c, lanes))
            first, other = corners[0, c] * step, corners[a + 1, c] * step
            store(nodal, other, add_scaled(load(nodal, other, lanes), 1.0, flux))
            store(nodal, first, add_scaled(load(nodal, first, lanes), -1.0, flux))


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
    """Write the transpose of `combine`."""
    cells = weights.shape[1]
    for a in range(len(weights)):
        for c in range(cells):
            store(out, a * cells + c, add_scaled(None, weights[a, c], load(block, c, lanes)))
