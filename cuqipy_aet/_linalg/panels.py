"""Compiled loops over a Cholesky factor L that is stored as dense panels. They check no shapes.

Panel s holds the columns ``firsts[s]:firsts[s + 1]`` of L, one after the other from
``values[offsets[s]]`` on. Its rows are ``rows[starts[s]:starts[s + 1]]``, its own columns first.
The diagonal holds the reciprocals of L's. Indices are unsigned, which spares Numba its check for
negative ones and lets it vectorise.
"""

from typing import NamedTuple

import numpy as np

from .._compile import compiled
from .._types import Array
from .lanes import Lanes, add_scaled, load, store

_ZERO, _ONE, _TWO, _THREE, _FOUR = (np.uint64(k) for k in range(5))
_SMALL = np.uint64(700)  # entries of a block, up to which a call of BLAS costs more than it saves


class Layout(NamedTuple):
    """Where the entries of L lie."""

    firsts: Array
    starts: Array
    offsets: Array
    rows: Array

    @property
    def size(self) -> int:
        return int(self.firsts[-1])

    def positions(self, rows: Array, columns: Array) -> Array:
        """Those of some entries among the values."""
        firsts, starts, offsets = (each.astype(np.int64) for each in self[:3])
        numbers, heights = np.arange(len(firsts) - 1), np.diff(starts)
        panel = np.repeat(numbers, np.diff(firsts))[columns]
        codes = np.repeat(numbers, heights) * self.size + self.rows
        within = np.searchsorted(codes, panel * self.size + rows) - starts[panel]
        return offsets[panel] + (columns - firsts[panel]) * heights[panel] + within


@compiled
def follow_rows(
    starts: Array,
    columns: Array,
    owners: Array,
    parents: Array,
    seen: Array,
    ends: Array,
    out: Array,
) -> None:
    """Find the pattern of L: row i has entries in the panels on the paths from the matrix's to it.

    Each entry advances its panel's `ends`, and is listed there in `out` unless that is empty.
    """
    for i in range(len(owners)):
        for p in range(starts[i], starts[i + 1]):
            s = owners[columns[p]]
            while s < owners[i] and seen[s] != i:
                if parents[s] < 0:
                    parents[s] = owners[i]
                if len(out):
                    out[ends[s]] = i
                seen[s], ends[s], s = i, ends[s] + 1, parents[s]


def find_places(firsts: Array, starts: Array, offsets: Array, rows: Array, owners: Array) -> Array:
    """For each panel and each later one that it updates, the places of its rows among that one's."""
    starts, size = starts.astype(np.int64), len(owners)
    panel = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    target = owners[rows].astype(np.int64)
    begins = np.flatnonzero((target != panel) & (np.diff(target, prepend=-1) != 0))
    lengths = starts[panel[begins] + 1] - begins
    sources = np.repeat(begins - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
    target = np.repeat(target[begins], lengths)
    found = np.searchsorted(panel * size + rows, target * size + rows[sources])
    return (found - starts[target]).astype(np.uint32)


@compiled
def factorize(
    firsts: Array,
    starts: Array,
    offsets: Array,
    rows: Array,
    owners: Array,
    places: Array,
    values: Array,
    below: Array,
    update: Array,
) -> bool:
    """Overwrite the lower triangle in `values` by L; False if it is not positive definite."""
    q = _ZERO
    for s in range(len(firsts) - 1):
        width, height, base = firsts[s + 1] - firsts[s], starts[s + 1] - starts[s], offsets[s]
        for j in range(width):  # factorise the panel's own columns
            top, length, k = base + j * height + j, height - j, _ZERO
            while k + _FOUR <= j:
                p0 = base + k * height + j
                p1, p2, p3 = p0 + height, p0 + _TWO * height, p0 + _THREE * height
                a0, a1, a2, a3 = values[p0], values[p1], values[p2], values[p3]
                for r in range(length):
                    half = a0 * values[p0 + r] + a1 * values[p1 + r]
                    values[top + r] -= half + a2 * values[p2 + r] + a3 * values[p3 + r]
                k += _FOUR
            while k < j:
                p0 = base + k * height + j
                a0 = values[p0]
                for r in range(length):
                    values[top + r] -= a0 * values[p0 + r]
                k += _ONE
            if not 0 < values[top] < np.inf:
                return False
            values[top] = scale = 1 / np.sqrt(values[top])
            for r in range(_ONE, length):
                values[top + r] *= scale
        # Subtract B Bᵀ from later panels, where B is the block below the panel's own rows.
        count, own, i = height - width, starts[s] + width, _ZERO
        dense = width > _FOUR and count * width > _SMALL
        if dense:
            for k in range(width):
                for r in range(count):
                    below[r * width + k] = values[base + k * height + width + r]
        while i < count:  # the rows from i to before `end` are columns of one target
            target, index, end = owners[rows[own + i]], q - i, i
            while end < count and owners[rows[own + end]] == target:
                end += _ONE
            stride, left, q = starts[target + _ONE] - starts[target], count - i, q + count - i
            origin = offsets[target] - firsts[target] * stride
            if dense:
                block = below[i * width : count * width].reshape((np.int64(left), np.int64(width)))
                product = update[: (end - i) * left].reshape((np.int64(end - i), np.int64(left)))
                np.dot(block[: end - i], block.T, product)
                for c in range(i, end):
                    column, line = origin + rows[own + c] * stride, (c - i) * left - i
                    for r in range(c, count):
                        values[column + places[index + r]] -= update[line + r]
            k = width if dense else _ZERO
            while k < width:  # four columns of B at a time, with a factor of 0 on any past its end
                p0, more = base + k * height + width, width - k - _ONE
                p1, p2 = p0 + min(_ONE, more) * height, p0 + min(_TWO, more) * height
                p3 = p0 + min(_THREE, more) * height
                for c in range(i, end):
                    column = origin + rows[own + c] * stride
                    a0, a1 = values[p0 + c], values[p1 + c] * (more > _ZERO)
                    a2, a3 = values[p2 + c] * (more > _ONE), values[p3 + c] * (more > _TWO)
                    for r in range(c, count):
                        half = a0 * values[p0 + r] + a1 * values[p1 + r]
                        rest = a2 * values[p2 + r] + a3 * values[p3 + r]
                        values[column + places[index + r]] -= half + rest
                k += _FOUR
            i = end
    return True


@compiled
def solve(
    firsts: Array, starts: Array, offsets: Array, rows: Array, values: Array, x: Array, lanes: Lanes
) -> None:
    """Overwrite each of the columns of x by the solution of L Lᵀ y = x.

    The time goes into reading L and x, so each half takes four columns of L at a time.
    """
    for s in range(len(firsts) - 1):
        first, top, height = firsts[s], starts[s], starts[s + 1] - starts[s]
        width, j = firsts[s + 1] - first, _ZERO
        while j < width:
            p0, c = offsets[s] + j * height, first + j
            x0 = add_scaled(None, values[p0 + j], load(x, c, lanes))
            store(x, c, x0)
            if j + _FOUR > width:
                j += _ONE
                for r in range(j, height):
                    row = rows[top + r]
                    store(x, row, add_scaled(load(x, row, lanes), -values[p0 + r], x0))
                continue
            p1, p2, p3 = p0 + height, p0 + _TWO * height, p0 + _THREE * height
            x1 = add_scaled(load(x, c + _ONE, lanes), -values[p0 + j + _ONE], x0)
            x2 = add_scaled(load(x, c + _TWO, lanes), -values[p0 + j + _TWO], x0)
            x3 = add_scaled(load(x, c + _THREE, lanes), -values[p0 + j + _THREE], x0)
            x1 = add_scaled(None, values[p1 + j + _ONE], x1)
            x2 = add_scaled(x2, -values[p1 + j + _TWO], x1)
            x3 = add_scaled(x3, -values[p1 + j + _THREE], x1)
            x2 = add_scaled(None, values[p2 + j + _TWO], x2)
            x3 = add_scaled(x3, -values[p2 + j + _THREE], x2)
            x3 = add_scaled(None, values[p3 + j + _THREE], x3)
            store(x, c + _ONE, x1)
            store(x, c + _TWO, x2)
            store(x, c + _THREE, x3)
            j += _FOUR
            for r in range(j, height):
                row = rows[top + r]
                total = add_scaled(load(x, row, lanes), -values[p0 + r], x0)
                total = add_scaled(total, -values[p1 + r], x1)
                total = add_scaled(total, -values[p2 + r], x2)
                store(x, row, add_scaled(total, -values[p3 + r], x3))
    for s in range(len(firsts) - 2, -1, -1):
        first, top, height = firsts[s], starts[s], starts[s + 1] - starts[s]
        end = firsts[s + 1] - first
        while end:
            j = end - (_ONE if end % _FOUR else _FOUR)
            p0, c = offsets[s] + j * height, first + j
            x0 = load(x, c, lanes)
            if end % _FOUR:
                for back in range(height - end):  # the newest rows come last
                    r = height - _ONE - back
                    x0 = add_scaled(x0, -values[p0 + r], load(x, rows[top + r], lanes))
            else:
                p1, p2, p3 = p0 + height, p0 + _TWO * height, p0 + _THREE * height
                x1, x2 = load(x, c + _ONE, lanes), load(x, c + _TWO, lanes)
                x3 = load(x, c + _THREE, lanes)
                for back in range(height - end):
                    r = height - _ONE - back
                    known = load(x, rows[top + r], lanes)
                    x0 = add_scaled(x0, -values[p0 + r], known)
                    x1 = add_scaled(x1, -values[p1 + r], known)
                    x2 = add_scaled(x2, -values[p2 + r], known)
                    x3 = add_scaled(x3, -values[p3 + r], known)
                x3 = add_scaled(None, values[p3 + j + _THREE], x3)
                x2 = add_scaled(x2, -values[p2 + j + _THREE], x3)
                x1 = add_scaled(x1, -values[p1 + j + _THREE], x3)
                x0 = add_scaled(x0, -values[p0 + j + _THREE], x3)
                x2 = add_scaled(None, values[p2 + j + _TWO], x2)
                x1 = add_scaled(x1, -values[p1 + j + _TWO], x2)
                x0 = add_scaled(x0, -values[p0 + j + _TWO], x2)
                x1 = add_scaled(None, values[p1 + j + _ONE], x1)
                x0 = add_scaled(x0, -values[p0 + j + _ONE], x1)
                store(x, c + _ONE, x1)
                store(x, c + _TWO, x2)
                store(x, c + _THREE, x3)
            store(x, c, add_scaled(None, values[p0 + j], x0))
            end = j
