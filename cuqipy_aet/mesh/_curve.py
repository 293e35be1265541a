"""An outline as cells of one size see it: its corners, and smooth stretches between them."""

from bisect import bisect
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._util.types import Array
from ._loops import area, counted, nearest_share, steps

_FEWEST_EDGES = 12  # around a loop, however small: with fewer, a round hole loses its area
_FINER = 8  # points of a curve for each edge of the mesh
_CORNER = np.radians(40)  # a sharper turn within a cell or two is no noise, and is kept
_KINK = np.radians(15)  # the same for the turn at one point of an outline of few points
_FEW = 100  # points: so few, or no more than the mesh would have, were drawn and not traced
_ALONE = 0.8  # a point with this share of all the turning near it is a corner at any angle
_SAME = 0.01  # of the size: closer corners and ends are one, so that no cell is tiny
_ROUND_UP = 0.6001  # so that no edge exceeds 1.4 sizes, and round lengths are no ties
_WINDOW = (np.arange(32) + 0.5) / 16 - 1  # samples from -1 to 1


class Curve(NamedTuple):
    """A closed line through many points, with the length of the edges that will follow it."""

    points: Array
    corners: Array  # indices of points
    size: float

    @property
    def marks(self) -> Array:
        """The distance along the curve to each point, and back to the first."""
        return np.append(0, np.abs(steps(self.points)).cumsum())

    def at(self, marks: Array) -> Array:
        """The points at these marks."""
        return _at(self.points, self.marks, marks)

    def nearest(self, point: complex) -> tuple[float, float]:
        """The distance to a point, and the mark at which it is least."""
        spans = steps(self.points)
        shares = nearest_share(self.points, spans, point)
        distances = np.abs(self.points + shares * spans - point)
        best = distances.argmin()
        return distances[best], self.marks[best] + shares[best] * abs(spans[best])

    def divided(self, ends: Array) -> Array:
        """Evenly spaced vertices, among them the corners and those at the marks `ends`."""
        marks = self.marks
        fixed = _apart(ends, marks[-1], _SAME * self.size, marks[self.corners])
        return self.at(_between(fixed, marks[-1], self.size)[0])


def way_along(loop: Array, size: float) -> Array:
    """The distance to each point and back to the first, without the detours of finer noise."""
    points, anchors = [*loop.tolist(), loop[0]], [0]
    for index, point in enumerate(points):
        if abs(point - points[anchors[-1]]) >= size / 2 or index == len(loop):
            anchors.append(index)
    walked = np.append(0, np.abs(steps(loop)).cumsum())
    strides = np.maximum(np.abs(np.diff(np.array(points)[anchors])), 1e-3 * size)
    return np.interp(walked, walked[anchors], np.append(0, strides.cumsum()))


def loop_size(loop: Array, size: float) -> float:
    """The length of the edges along a loop, which is less than `size` around a small one."""
    around = np.pi * max(np.ptp(loop.real), np.ptp(loop.imag))
    return float(min(size, around / _FEWEST_EDGES))


def smoothed(loop: Array, size: float, kept: Array) -> Curve:
    """A loop without its noise, through its corners and through the points that `kept` marks."""
    size = loop_size(loop, size)
    marks = way_along(loop, size)
    chosen = np.append(marks[:-1][kept], _corners(loop, marks, size))
    width = 2 * abs(area(loop)) / marks[-1]  # of a strip, whose ends must keep both corners
    corners = _apart(chosen, marks[-1], min(_SAME * size, width / 2))
    places, room = _between(corners, marks[-1], size / _FINER)
    reach = np.minimum(room, size) if chosen.size else np.full(len(places), size)
    wide, narrow = (_mean(loop, marks, places, width) for width in (reach, reach / 2))
    points = (4 * narrow - wide) / 3  # unlike either mean, this does not shrink a bend
    fixed = np.flatnonzero(reach == 0)
    points[fixed] = _at(loop, marks, places[fixed])
    return Curve(points, fixed, size)


def _corners(loop: Array, marks: Array, size: float) -> Array:
    """The marks of the points that the mesh must keep."""
    here, whole, spans = marks[:-1], marks[-1], steps(loop)
    turns = np.abs(np.angle(spans / np.roll(spans, 1)))
    around, total = np.concatenate([here - whole, here, here + whole]), np.tile(turns, 3).cumsum()
    first, last = (np.searchsorted(around, here + side * size) - 1 for side in (-0.75, 0.75))
    found = (turns > 1e-6) & (turns > _ALONE * (total[last] - total[first]))
    if np.count_nonzero(turns > 1e-6) <= max(whole / size, _FEW):
        found |= turns > _KINK
    # Among noise or on a tight bend, a corner shows in the mean directions before and after it.
    tried = np.flatnonzero(~found & (turns > _KINK / 3))
    arms = [
        _mean(loop, marks, here[tried] + side * size, np.full(len(tried), 0.4 * size))
        for side in (-1.2, -0.4, 0.4, 1.2)
    ]
    bends = np.abs(np.angle((arms[3] - arms[2]) * (arms[1] - arms[0]).conj()))
    tips = np.abs(np.angle((arms[3] - loop[tried]) * (loop[tried] - arms[0]).conj()))
    tried = tried[bends > _CORNER][np.argsort(-tips[bends > _CORNER].round(6), kind="stable")]
    return _apart(here[tried], whole, 0.9 * size, here[found])


def _at(loop: Array, marks: Array, places: Array) -> Array:
    return np.interp(places % marks[-1], marks, np.append(loop, loop[0]))


def _mean(loop: Array, marks: Array, places: Array, reach: Array) -> Array:
    """The loop's mean position within `reach` of each place."""
    return sum(_at(loop - loop[0], marks, places + t * reach) for t in _WINDOW) / 32 + loop[0]


def _apart(places: Array, whole: float, gap: float, given: Iterable[float] = ()) -> Array:
    """In order, the `given` places and those that are not within `gap` of an earlier one."""
    taken = sorted(given)
    for place in (places % whole).tolist():
        after = bisect(taken, place)
        beside = (taken[after - 1], taken[after % len(taken)]) if taken else ()
        if all(abs((other - place + whole / 2) % whole - whole / 2) > gap for other in beside):
            taken.insert(after, place)
    return np.array(taken)


def _between(fixed: Array, whole: float, size: float) -> tuple[Array, Array]:
    """Places about `size` apart that include the fixed ones, and the distance to those."""
    fixed = fixed if fixed.size else np.zeros(1)
    lengths = np.diff(fixed, append=fixed[0] + whole)
    counts = np.maximum(1, np.floor(lengths / size + _ROUND_UP)).astype(int)
    stretches, parts = counted(counts)
    step = (lengths / counts)[stretches]
    return fixed[stretches] + parts * step, np.minimum(parts, counts[stretches] - parts) * step
