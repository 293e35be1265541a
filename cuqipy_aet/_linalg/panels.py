"""Compiled loops over a Cholesky factor L that is stored as dense panels. They check no shapes.

Panel s holds the columns ``firsts[s]:firsts[s + 1]`` of L, one after the other from
``values[offsets[s]]`` on. Its rows are ``rows[starts[s]:starts[s + 1]]``, its own columns first.
The diagonal holds the reciprocals of L's. Indices are unsigned, which spares Numba its check for
negative ones and lets it vectorise.
"""

from typing import NamedTuple

import numpy as np

from .._util.compile import compiled
from .._util.types import Array
from .lanes import Lanes, add_scaled, load, load_from, store

_ZERO, _ONE, _TWO, _THREE, _FOUR, _EIGHT = map(np.uint64, (0, 1, 2, 3, 4, 8))
_TILE = (0,) * 8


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
        """The indices among the stored values of the entries of L at these rows and columns."""
        firsts, starts, offsets = (each.astype(np.int64) for each in self[:3])
        numbers, heights = np.arange(len(firsts) - 1), np.diff(starts)
        panel = np.repeat(numbers, np.diff(firsts))[columns]
        codes = np.repeat(numbers, heights) * self.size + self.rows
        within = np.searchsorted(codes, panel * self.size + rows) - starts[panel]
        return offsets[panel] + (columns - firsts[panel]) * heights[panel] + within

    def places(self, owners: Array) -> Array:
        """Where each panel's rows lie among those of each later panel that it updates.

        The result is flat, in the order in which `factorize` needs it.
        """
        starts, rows, size = self.starts.astype(np.int64), self.rows, self.size
        panel = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        target = owners[rows]
        begins = np.flatnonzero((target != panel) & (np.diff(target, prepend=-1) != 0))
        lengths = starts[panel[begins] + 1] - begins
        shifts = begins - np.cumsum(lengths) + lengths
        sources = np.repeat(shifts, lengths) + np.arange(lengths.sum())
        target = np.repeat(target[begins], lengths)
        found = np.searchsorted(panel * size + rows, target * size + rows[sources])
        return (found - starts[target]).astype(np.uint32)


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
    """Find the pattern of L, row by row, from the CSR pattern of the matrix.

    Row i of L has entries in the panels on the elimination tree's paths from the matrix's entries
    in that row up to i. Each advances its panel's `ends`, and is listed at that position of `out`
    unless `out` is empty. The tree is written to `parents`.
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


@compiled
def factorize(
    firsts: Array,
    starts: Array,
    offsets: Array,
    rows: Array,
    owners: Array,
    places: Array,
    positions: Array,
    entries: Array,
    values: Array,
    packed: Array,
    update: Array,
) -> bool:
    """Write L to `values`, for a matrix with `entries` at `positions`.

    Return False unless it is positive definite. `values` needs eight spare numbers at its end.
    """
    for p in range(len(values)):
        values[p] = 0.0
    for p in range(len(entries)):
        values[positions[p]] = entries[p]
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
        # Subtract B Bᵀ from later panels, where B is the block below the panel's own rows. It is
        # packed in tiles of eight rows, and gives four columns of the product at a time.
        count, own = height - width, starts[s] + width
        tiles = (count + _EIGHT - _ONE) // _EIGHT
        for m in range(width):
            p0 = base + m * height + width
            for t in range(tiles):  # the last tile takes some values beyond, which stay unused
                store(packed, t * width + m, load_from(values, p0 + t * _EIGHT, _TILE))
        target, index, origin, stride = np.uint64(s), _ZERO, _ZERO, _ZERO
        for i in range(count):
            if i % _FOUR == 0:
                for t in range(i // _EIGHT, tiles):
                    p0 = i // _EIGHT * width * _EIGHT + i % _EIGHT
                    tile = load(packed, t * width, _TILE)
                    u0 = add_scaled(None, packed[p0], tile)
                    u1 = add_scaled(None, packed[p0 + _ONE], tile)
                    u2 = add_scaled(None, packed[p0 + _TWO], tile)
                    u3 = add_scaled(None, packed[p0 + _THREE], tile)
                    for m in range(_ONE, width):
                        p0, tile = p0 + _EIGHT, load(packed, t * width + m, _TILE)
                        u0 = add_scaled(u0, packed[p0], tile)
                        u1 = add_scaled(u1, packed[p0 + _ONE], tile)
                        u2 = add_scaled(u2, packed[p0 + _TWO], tile)
                        u3 = add_scaled(u3, packed[p0 + _THREE], tile)
                    store(update, t, u0)
                    store(update, tiles + t, u1)
                    store(update, _TWO * tiles + t, u2)
                    store(update, _THREE * tiles + t, u3)
            if owners[rows[own + i]] != target:
                target, index, q = np.uint64(owners[rows[own + i]]), q - i, q + count - i
                stride = starts[target + _ONE] - starts[target]
                origin = offsets[target] - firsts[target] * stride
            column, line = origin + rows[own + i] * stride, i % _FOUR * tiles * _EIGHT
            for r in range(i, count):
                values[column + places[index + r]] -= update[line + r]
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
