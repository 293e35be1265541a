"""Compiled passes over the cells, in any dimension. They check no shapes; callers do.

`corners` has a row of nodes for each corner. Blocks are contiguous, with one number per lane for
each cell or node.
"""

import numpy as np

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
def add_rises(
    corners: tuple[Array, ...],
    nodal: Array,
    step: int,
    weights: Array,
    other: Array | None,
    other_step: int,
    other_weights: Array | None,
    out: Array,
    lanes: Lanes,
) -> None:
    """`gather` and then `combine`, for one or two potentials. A tuple unrolls the loop."""
    for c in range(len(corners[0])):
        first, total = load(nodal, corners[0][c] * step, lanes), load(out, c, lanes)
        for a in range(len(corners) - 1):
            rise = add_scaled(load(nodal, corners[a + 1][c] * step, lanes), -1.0, first)
            total = add_scaled(total, weights[a, c], rise)
        if other is not None and other_weights is not None:
            first = load(other, corners[0][c] * other_step, lanes)
            for a in range(len(corners) - 1):
                rise = add_scaled(load(other, corners[a + 1][c] * other_step, lanes), -1.0, first)
                total = add_scaled(total, other_weights[a, c], rise)
        store(out, c, total)


@compiled
def add_loads(
    corners: tuple[Array, ...],
    weights: Array,
    blocks: Array,
    terms: Array,
    nodal: Array,
    step: int,
    lanes: Lanes,
) -> None:
    """Add the transpose of `add_rises`; a term (i, k) pairs ``weights[i]`` with ``blocks[k]``."""
    cells = len(corners[0])
    for c in range(cells):
        first = corners[0][c] * step
        rest = load(nodal, first, lanes)
        for a in range(len(corners) - 1):
            flux = add_scaled(None, 0.0, load(blocks, terms[0, 1] * cells + c, lanes))
            for t in range(len(terms)):
                i, k = np.uint64(terms[t, 0]), terms[t, 1]
                flux = add_scaled(flux, weights[i, a, c], load(blocks, k * cells + c, lanes))
            other = corners[a + 1][c] * step
            store(nodal, other, add_scaled(load(nodal, other, lanes), 1.0, flux))
            rest = add_scaled(rest, -1.0, flux)
        store(nodal, first, rest)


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
