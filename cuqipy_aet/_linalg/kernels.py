"""Compiled products with sparse or tall matrices. They check no shapes; `products` does."""

import numpy as np

from .._util.compile import compiled
from .._util.types import Array
from .lanes import Lanes, add_scaled, blank, load, store


@compiled
def narrow_product(
    starts: Array, columns: Array, values: Array, x: Array, out: Array, add: bool, lanes: Lanes
) -> None:
    """Write a CSR matrix times x to `out`, or `add` it. x has as many columns as lanes."""
    for i in range(len(starts) - 1):
        total = load(out, i, lanes) if add else blank(lanes)
        for p in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            total = add_scaled(total, values[p], load(x, columns[p], lanes))
        store(out, i, total)


@compiled
def spring_forces(
    starts: Array,
    columns: Array,
    values: Array,
    stiffness: Array,
    x: Array,
    out: Array,
    lanes: Lanes,
) -> None:
    """Add Dᵀ diag(stiffness) D x to `out`, for a CSR matrix D."""
    for i in range(len(stiffness)):
        stretch, first, last = blank(lanes), np.uint64(starts[i]), np.uint64(starts[i + 1])
        for p in range(first, last):
            stretch = add_scaled(stretch, values[p], load(x, columns[p], lanes))
        force = add_scaled(None, stiffness[i], stretch)
        for p in range(first, last):
            store(out, columns[p], add_scaled(load(out, columns[p], lanes), values[p], force))


@compiled
def listed_product(rows: Array, columns: Array, values: Array, x: Array, out: Array) -> None:
    """Add the product of a COO matrix and each row of x to that row of `out`.

    Unlike a loop over CSR rows, this has no short inner loop whose end the processor mispredicts.
    """
    for k in range(0, len(x) - 2, 3):
        for p in range(len(values)):
            row, column, value = rows[p], np.uint64(columns[p]), values[p]
            out[k, row] += value * x[k, column]
            out[np.uint64(k + 1), row] += value * x[np.uint64(k + 1), column]
            out[np.uint64(k + 2), row] += value * x[np.uint64(k + 2), column]
    for k in range(len(x) - len(x) % 3, len(x)):
        for p in range(len(values)):
            out[k, rows[p]] += values[p] * x[k, np.uint64(columns[p])]


@compiled
def spread(weights: Array, block: Array, out: Array, lanes: Lanes) -> None:
    count = weights.shape[1]
    for k in range(len(weights)):
        for i in range(count):
            store(out, k * count + i, add_scaled(None, weights[k, i], load(block, i, lanes)))


@compiled
def combine(weights: Array, blocks: Array, out: Array, lanes: Lanes) -> None:
    count = weights.shape[1]
    for i in range(count):
        store(out, i, add_scaled(None, weights[0, i], load(blocks, i, lanes)))
    for k in range(1, len(weights)):
        for i in range(count):
            term = load(blocks, k * count + i, lanes)
            store(out, i, add_scaled(load(out, i, lanes), weights[k, i], term))


@compiled
def add_product(rows: Array, factors: Array, out: Array, lanes: Lanes) -> None:
    """Add ``rows.T @ factors``, for a few hundred rows of `out` at a time."""
    for start in range(0, rows.shape[1], 256):
        for k in range(len(rows)):
            factor = load(factors, k, lanes)
            for i in range(np.uint64(start), np.uint64(min(start + 256, rows.shape[1]))):
                store(out, i, add_scaled(load(out, i, lanes), rows[k, i], factor))


@compiled
def sparse_product(starts: Array, columns: Array, values: Array, x: Array, out: Array) -> None:
    """Add the product of a CSR matrix and the C-ordered matrix x to `out`."""
    for i in range(out.shape[0]):
        for p in range(starts[i], starts[i + 1]):
            row, value = columns[p], values[p]
            for c in range(out.shape[1]):
                out[i, c] += value * x[row, c]


@compiled(allocates=True)
def combine_rows(matrix: Array, weights: Array) -> Array:
    """``weights @ matrix`` in double precision.

    The time goes into reading the matrix, which is fastest with several rows under way at once.
    """
    count, size = matrix.shape
    out = np.zeros(size)
    for k in range(0, count - 9, 10):
        rows, own = matrix[k : k + 10], weights[k : k + 10]
        for i in range(size):
            total = 0.0
            for j in range(10):
                total += own[j] * rows[j, i]
            out[i] += total
    for k in range(count - count % 10, count):
        for i in range(size):
            out[i] += weights[k] * matrix[k, i]
    return out


@compiled(allocates=True)
def dot_rows(matrix: Array, vector: Array) -> Array:
    """``matrix @ vector`` in double precision.

    It starts at the last rows, which `combine_rows` has most likely left in the cache.
    """
    count, size = matrix.shape
    out = np.zeros(count)
    for k in range(count - 8, -1, -8):
        a0 = a1 = a2 = a3 = a4 = a5 = a6 = a7 = 0.0
        rows = matrix[k : k + 8]
        for i in range(size):
            v = vector[i]
            a0, a1 = a0 + rows[0, i] * v, a1 + rows[1, i] * v
            a2, a3 = a2 + rows[2, i] * v, a3 + rows[3, i] * v
            a4, a5 = a4 + rows[4, i] * v, a5 + rows[5, i] * v
            a6, a7 = a6 + rows[6, i] * v, a7 + rows[7, i] * v
        out[k : k + 8] = (a0, a1, a2, a3, a4, a5, a6, a7)
    for k in range(count % 8):
        for i in range(size):
            out[k] += matrix[k, i] * vector[i]
    return out


@compiled
def exchange(wide: Array, blocks: Array, split: bool) -> None:
    """Copy `wide` into `blocks` of its columns if `split`, or else back, in one pass."""
    width = blocks.shape[2]
    for i in range(wide.shape[0]):
        for b in range(len(blocks)):
            for j in range(min(width, wide.shape[1] - b * width)):
                column = np.uint64(b * width + j)
                if split:
                    blocks[b, i, j] = wide[i, column]
                else:
                    wide[i, column] = blocks[b, i, j]
