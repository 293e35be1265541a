"""Compiled loops: the sparse Cholesky factorisation L Lᵀ, and products with a float32 matrix.

L is stored by columns (`starts`, `rows`, `values`), each with its diagonal first. A supernode is
a run of columns that share their rows below the run. Treating it as a dense block makes the
factorisation about four times faster than QDLDL's, which goes column by column.
Indices are unsigned, which spares Numba its check for negative ones and lets it vectorise.
"""

import numpy as np

from .._compile import compiled
from .._types import Array
from .lanes import Lanes, add_scaled, load, store

_ZERO, _ONE, _TWO, _THREE, _FOUR = (np.uint64(k) for k in range(5))


@compiled
def find_targets(starts: Array, rows: Array, supernodes: Array, targets: Array) -> None:
    """List where in `values` each entry of each supernode's update belongs."""
    count = 0
    for s in range(len(supernodes) - 1):
        below, end = starts[supernodes[s + 1] - _ONE] + _ONE, starts[supernodes[s + 1]]
        for i in range(below, end):
            p = starts[rows[i]]
            for r in range(i, end):
                while rows[p] != rows[r]:
                    p += _ONE
                targets[count] = p
                count += 1


@compiled
def factorize(starts: Array, values: Array, supernodes: Array, targets: Array, work: Array) -> bool:
    """Overwrite the lower triangle in `values` by L; False if it is not positive definite."""
    q = _ZERO
    for s in range(len(supernodes) - 1):
        first, last = supernodes[s], supernodes[s + 1]
        for j in range(first, last):  # factorise the supernode's own columns
            top = starts[j]
            length = starts[j + _ONE] - top
            k = first
            while k + _FOUR <= j:
                p0, p1 = starts[k + _ONE] - length, starts[k + _TWO] - length
                p2, p3 = starts[k + _THREE] - length, starts[k + _FOUR] - length
                a0, a1, a2, a3 = values[p0], values[p1], values[p2], values[p3]
                for r in range(length):
                    half = a0 * values[p0 + r] + a1 * values[p1 + r]
                    values[top + r] -= half + a2 * values[p2 + r] + a3 * values[p3 + r]
                k += _FOUR
            while k < j:
                k += _ONE
                p0 = starts[k] - length
                a0 = values[p0]
                for r in range(length):
                    values[top + r] -= a0 * values[p0 + r]
            if not 0 < values[top] < np.inf:
                return False
            scale = 1 / np.sqrt(values[top])
            for r in range(length):
                values[top + r] *= scale
        # Subtract B Bᵀ from later columns, where B is the block below the supernode.
        width, height = last - first, starts[last] - starts[last - _ONE] - _ONE
        p0, p2 = starts[first + _ONE] - height, starts[last] - height
        if width == _ONE:
            for i in range(height):
                a0 = values[p0 + i]
                for r in range(i, height):
                    values[targets[q]] -= a0 * values[p0 + r]
                    q += _ONE
        elif width <= _THREE:
            p1 = starts[first + _TWO] - height
            for i in range(height):
                a0, a1 = values[p0 + i], values[p1 + i]
                a2 = values[p2 + i] if width == _THREE else 0.0
                for r in range(i, height):
                    half = a0 * values[p0 + r] + a1 * values[p1 + r]
                    values[targets[q]] -= half + a2 * values[p2 + r]
                    q += _ONE
        elif height:
            block = work[0, : width * height].reshape((np.int64(width), np.int64(height)))
            product = work[1, : height * height].reshape((np.int64(height), np.int64(height)))
            for k in range(width):
                p0 = starts[first + k + _ONE] - height
                for r in range(height):
                    block[k, r] = values[p0 + r]
            np.dot(block.T, block, product)
            for i in range(height):
                for r in range(i, height):
                    values[targets[q]] -= product[i, r]
                    q += _ONE
    return True


@compiled
def solve(starts: Array, rows: Array, values: Array, x: Array, lanes: Lanes) -> None:
    """Overwrite each of the columns of x by the solution of L Lᵀ y = x."""
    for j in range(len(starts) - 1):
        pivot = add_scaled(None, 1 / values[starts[j]], load(x, j, lanes))
        store(x, j, pivot)
        for p in range(starts[j] + _ONE, starts[j + 1]):
            store(x, rows[p], add_scaled(load(x, rows[p], lanes), -values[p], pivot))
    for j in range(len(starts) - 2, -1, -1):
        # Two sums, so that neither waits for the other; the newest rows come last.
        even, p = load(x, j, lanes), starts[j + 1] - _ONE
        odd = add_scaled(None, 0.0, even)
        while p > starts[j] + _ONE:
            even = add_scaled(even, -values[p], load(x, rows[p], lanes))
            odd = add_scaled(odd, -values[p - _ONE], load(x, rows[p - _ONE], lanes))
            p -= _TWO
        if p > starts[j]:
            even = add_scaled(even, -values[p], load(x, rows[p], lanes))
        store(x, j, add_scaled(None, 1 / values[starts[j]], add_scaled(even, 1.0, odd)))


@compiled
def narrow_product(
    starts: Array, columns: Array, values: Array, x: Array, out: Array, lanes: Lanes
) -> None:
    """`sparse_product`, for as many columns as lanes."""
    for i in range(len(out)):
        total = load(out, i, lanes)
        for p in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            total = add_scaled(total, values[p], load(x, columns[p], lanes))
        store(out, i, total)


@compiled
def spring_forces(
    starts: Array, columns: Array, values: Array, stiffness: Array, x: Array, out: Array, lanes: Lanes
) -> None:
    """Add Dᵀ diag(stiffness) D x to `out`, for a CSR matrix D."""
    zero = add_scaled(None, 0.0, load(x, 0, lanes))
    for i in range(len(stiffness)):
        stretch, first, last = zero, np.uint64(starts[i]), np.uint64(starts[i + 1])
        for p in range(first, last):
            stretch = add_scaled(stretch, values[p], load(x, columns[p], lanes))
        force = add_scaled(None, stiffness[i], stretch)
        for p in range(first, last):
            store(out, columns[p], add_scaled(load(out, columns[p], lanes), values[p], force))


@compiled
def scale_rows(factors: Array, x: Array, out: Array, lanes: Lanes) -> None:
    for i in range(len(factors)):
        store(out, i, add_scaled(None, factors[i], load(x, i, lanes)))


@compiled
def sparse_product(starts: Array, columns: Array, values: Array, x: Array, out: Array) -> None:
    """Add the product of a CSR matrix and the C-ordered matrix x to `out`."""
    for i in range(out.shape[0]):
        for p in range(starts[i], starts[i + 1]):
            row, value = columns[p], values[p]
            for c in range(out.shape[1]):
                out[i, c] += value * x[row, c]


@compiled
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


@compiled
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
    """Copy a matrix into blocks of its columns, or back, going through its rows but once."""
    width = blocks.shape[2]
    for i in range(wide.shape[0]):
        for b in range(len(blocks)):
            for j in range(min(width, wide.shape[1] - b * width)):
                column = np.uint64(b * width + j)
                if split:
                    blocks[b, i, j] = wide[i, column]
                else:
                    wide[i, column] = blocks[b, i, j]
