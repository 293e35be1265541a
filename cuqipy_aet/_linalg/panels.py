"""Solves with a Cholesky factor that is stored as one dense panel per supernode.

Panel s holds the columns ``firsts[s]:firsts[s + 1]`` of L, one after the other from
``values[offsets[s]]`` on. Its rows are ``rows[starts[s]:starts[s + 1]]``, its own columns first.
The time goes into reading L, so each half of a solve reads it once, four columns at a time.
"""

from typing import NamedTuple

import numpy as np

from .._compile import compiled
from .._types import Array
from .lanes import Lanes, add_scaled, aligned_zeros, in_lanes, load, store

_ZERO, _ONE, _TWO, _THREE, _FOUR = (np.uint64(k) for k in range(5))


class Panels(NamedTuple):
    """Where the entries of L lie. All four arrays are unsigned."""

    firsts: Array
    starts: Array
    offsets: Array
    rows: Array

    def diagonal(self) -> Array:
        """The positions of L's diagonal among the values."""
        firsts, starts, offsets = (each.astype(np.int64) for each in self[:3])
        panel = np.repeat(np.arange(len(firsts) - 1), np.diff(firsts))
        return offsets[panel] + (np.arange(len(panel)) - firsts[panel]) * (
            np.diff(starts)[panel] + 1
        )


class PanelFactor(NamedTuple):
    """A `Factor` that holds only arrays, so it pickles and threads can share it."""

    panels: Panels
    values: Array

    def solve(self, right: Array) -> None:
        height = int(np.diff(self.panels.starts).max())

        def solve_block(block: Array, lanes: Lanes) -> None:
            work = aligned_zeros(height, len(lanes))
            _forward(*self.panels, self.values, block, work, lanes)
            _backward(*self.panels, self.values, block, work, lanes)

        in_lanes(solve_block, right, int(self.panels.firsts[-1]))

    def log_determinant(self) -> float:
        return 2 * float(np.log(self.values[self.panels.diagonal()]).sum())


@compiled
def _forward(
    firsts: Array,
    starts: Array,
    offsets: Array,
    rows: Array,
    values: Array,
    x: Array,
    work: Array,
    lanes: Lanes,
) -> None:
    """Overwrite x by the solution of L y = x."""
    for s in range(len(firsts) - 1):
        top, width, height = starts[s], firsts[s + 1] - firsts[s], starts[s + 1] - starts[s]
        for r in range(height):
            store(work, r, load(x, rows[top + r], lanes))
        j = _ZERO
        while j < width:
            four = j + _FOUR <= width
            end = j + _FOUR if four else width
            for k in range(j, end):
                p = offsets[s] + k * height
                pivot = add_scaled(None, 1 / values[p + k], load(work, k, lanes))
                store(work, k, pivot)
                for r in range(k + _ONE, end if four else height):
                    store(work, r, add_scaled(load(work, r, lanes), -values[p + r], pivot))
            if four:
                p0 = offsets[s] + j * height
                p1, p2, p3 = p0 + height, p0 + _TWO * height, p0 + _THREE * height
                x0 = add_scaled(None, -1.0, load(work, j, lanes))
                x1 = add_scaled(None, -1.0, load(work, j + _ONE, lanes))
                x2 = add_scaled(None, -1.0, load(work, j + _TWO, lanes))
                x3 = add_scaled(None, -1.0, load(work, j + _THREE, lanes))
                for r in range(end, height):
                    total = add_scaled(load(work, r, lanes), values[p0 + r], x0)
                    total = add_scaled(total, values[p1 + r], x1)
                    total = add_scaled(total, values[p2 + r], x2)
                    store(work, r, add_scaled(total, values[p3 + r], x3))
            j = end
        for r in range(height):
            store(x, rows[top + r], load(work, r, lanes))


@compiled
def _backward(
    firsts: Array,
    starts: Array,
    offsets: Array,
    rows: Array,
    values: Array,
    x: Array,
    work: Array,
    lanes: Lanes,
) -> None:
    """Overwrite x by the solution of Lᵀ y = x."""
    for s in range(len(firsts) - 2, -1, -1):
        top, width, height = starts[s], firsts[s + 1] - firsts[s], starts[s + 1] - starts[s]
        for r in range(height):
            store(work, r, load(x, rows[top + r], lanes))
        end = width
        while end:
            four = end >= _FOUR
            j = end - _FOUR if four else _ZERO
            if four:
                p0 = offsets[s] + j * height
                p1, p2, p3 = p0 + height, p0 + _TWO * height, p0 + _THREE * height
                x0, x1 = load(work, j, lanes), load(work, j + _ONE, lanes)
                x2, x3 = load(work, j + _TWO, lanes), load(work, j + _THREE, lanes)
                for r in range(end, height):
                    known = add_scaled(None, -1.0, load(work, r, lanes))
                    x0 = add_scaled(x0, values[p0 + r], known)
                    x1 = add_scaled(x1, values[p1 + r], known)
                    x2 = add_scaled(x2, values[p2 + r], known)
                    x3 = add_scaled(x3, values[p3 + r], known)
                store(work, j, x0)
                store(work, j + _ONE, x1)
                store(work, j + _TWO, x2)
                store(work, j + _THREE, x3)
            for back in range(end - j):
                k = end - _ONE - back
                p, total = offsets[s] + k * height, load(work, k, lanes)
                for r in range(k + _ONE, end if four else height):
                    total = add_scaled(total, -values[p + r], load(work, r, lanes))
                store(work, k, add_scaled(None, 1 / values[p + k], total))
            end = j
        for r in range(width):
            store(x, firsts[s] + r, load(work, r, lanes))
