"""Closed polygons in the plane: their geometry, where they touch, and their smoothing.

A loop is an array of its points as complex numbers, of which the last is joined to the first. Its
"marks" are the distances along it from its first point, to each point and back to the first.
"""

from bisect import bisect
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..._util.types import Array

_PAIRS = 500_000  # pairs of edges that are compared at a time

_FEWEST_EDGES = 12  # around a loop, however small: with fewer, a round hole loses its area
_FINER = 8  # points of a curve for each edge of the mesh
_CORNER = np.radians(40)  # a sharper turn within a cell or two is a corner, not noise
_KINK = np.radians(15)  # in a drawn outline, a sharper turn at a single point is a corner
_FEW = 100  # an outline is drawn, not traced, if it has no more points than this or the mesh
_ALONE = 0.8  # a point with this share of all the turning near it is a corner at any angle
_SAME = 0.01  # corners and ends within this share of an edge merge, so that no cell is tiny
_ROUND_UP = 0.6001  # keeps edges below 1.4 times the size, and avoids ties at round lengths
_WINDOW = (np.arange(32) + 0.5) / 16 - 1  # samples from -1 to 1


class Contact(NamedTuple):
    """Where two edges cross or touch, and the loops that they belong to."""

    place: complex
    loops: tuple[int, int]


def as_xy(points: Array) -> Array:
    """Return complex numbers as rows of x and y."""
    return np.column_stack([points.real, points.imag])


def area(loop: Array) -> float:
    """The enclosed area, negative if the loop runs clockwise."""
    near = loop - loop[0]
    return float((near.conj() * np.roll(near, -1)).imag.sum() / 2)


def pixel_steps(loop: Array) -> Array:
    """The vector from each point to the next."""
    return np.roll(loop, -1) - loop


def encloses(loop: Array, point: complex) -> bool:
    """Whether the loop winds around a point that is not on it."""
    rays = loop - point
    return bool(abs(np.angle(np.roll(rays, -1) * rays.conj()).sum()) > np.pi)


def nearest_share(starts: Array, spans: Array, points: Array | complex) -> Array:
    """Return the share of the way along each edge, from 0 to 1, that is nearest to a point."""
    return np.clip(((points - starts) / spans).real, 0, 1)


def repeats(counts: Array) -> tuple[Array, Array]:
    """Repeat each index as often as its count, and number its repeats 0, 1, ...

    The counts [2, 0, 1] give [0, 0, 2] and [0, 1, 0].
    """
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def find_contact(
    loops: Sequence[Array], gap: float, marks: Sequence[Array] | None = None
) -> Contact | None:
    """Find a place where edges come within `gap` of each other, other than at a common corner.

    If each loop's `marks` are given, two of its edges may cross if they span less than 1 along it.
    """
    starts, spans = np.concatenate(loops), np.concatenate([pixel_steps(loop) for loop in loops])
    sizes = np.array([len(loop) for loop in loops])
    owners, places = repeats(sizes)
    # Long edges are looked up by pieces, so that one radius suits the whole search.
    piece = 1.5 * np.abs(spans).mean()
    counts = np.ceil(np.abs(spans) / piece).astype(int)
    edges, parts = repeats(counts)
    middles = as_xy(starts[edges] + spans[edges] * (parts + 0.5) / counts[edges])
    tree, first, count = cKDTree(middles), 0, 4
    if marks is not None:
        before = np.concatenate([each[:-1] for each in marks])
        after = np.concatenate([each[1:] for each in marks])
        whole = np.array([each[-1] for each in marks])[owners]
    while first < len(edges):
        some = cKDTree(middles[first : first + count])
        pairs = some.sparse_distance_matrix(tree, piece + gap, output_type="ndarray")
        a, b = edges[first + pairs["i"]], edges[pairs["j"]]
        first, count = first + count, int(np.clip(_PAIRS * count // len(a), 1, 4 * count))
        a, b = a[a < b], b[a < b]
        same = owners[a] == owners[b]
        excused = same & ((b - a == 1) | (places[b] - places[a] == sizes[owners[a]] - 1))
        if marks is not None:
            way = np.minimum(after[b] - before[a], whole[a] + after[a] - before[b])
            excused |= same & (way < 1)
        a, b = a[~excused], b[~excused]
        distances, where = _approach(starts[a], spans[a], starts[b], spans[b])
        if (hits := np.flatnonzero(distances <= gap)).size:
            hit = hits[np.lexsort((b[hits], a[hits]))[0]]
            return Contact(complex(where[hit]), (int(owners[a[hit]]), int(owners[b[hit]])))
    return None


def _approach(p: Array, u: Array, q: Array, v: Array) -> tuple[Array, Array]:
    """Return the distance between the edges p → p + u and q → q + v, and where it is least."""
    tips = np.array([p, p + u, q, q + v])
    starts, spans = np.array([q, q, p, p]), np.array([v, v, u, u])
    distances = np.abs(starts + nearest_share(starts, spans, tips) * spans - tips)
    sides = ((tips - starts) / spans).imag
    slanted = np.abs((u / v).imag) > 1e-9 * np.abs(u / v)  # in line, the sides are rounding errors
    crossed = slanted & (sides[0] * sides[1] < 0) & (sides[2] * sides[3] < 0)
    crossing = p + u * sides[0] / np.where(crossed, sides[0] - sides[1], 1)
    closest = tips[distances.argmin(axis=0), np.arange(len(p))]
    return np.where(crossed, 0, distances.min(axis=0)), np.where(crossed, crossing, closest)


class Curve(NamedTuple):
    """A smoothed loop, with its corners and the length of the mesh's edges that will follow it."""

    points: Array
    corners: Array  # indices of points
    size: float

    @property
    def marks(self) -> Array:
        """The distance along the curve to each point, and back to the first."""
        return np.append(0, np.abs(pixel_steps(self.points)).cumsum())

    def at(self, marks: Array) -> Array:
        """The points at these marks."""
        return _at(self.points, self.marks, marks)

    def nearest(self, point: complex) -> tuple[float, float]:
        """Return the distance to a point, and the mark of the curve's nearest point."""
        spans = pixel_steps(self.points)
        shares = nearest_share(self.points, spans, point)
        distances = np.abs(self.points + shares * spans - point)
        best = distances.argmin()
        return distances[best], self.marks[best] + shares[best] * abs(spans[best])

    def divided(self, ends: Array) -> Array:
        """Return evenly spaced vertices that include the corners and the points at marks `ends`."""
        marks = self.marks
        fixed = _apart(ends, marks[-1], _SAME * self.size, marks[self.corners])
        return self.at(_between(fixed, marks[-1], self.size)[0])


def noiseless_marks(loop: Array, size: float) -> Array:
    """Return a loop's marks, without the detours of noise that is finer than `size`."""
    points, anchors = [*loop.tolist(), loop[0]], [0]
    for index, point in enumerate(points):
        if abs(point - points[anchors[-1]]) >= size / 2 or index == len(loop):
            anchors.append(index)
    walked = np.append(0, np.abs(pixel_steps(loop)).cumsum())
    strides = np.maximum(np.abs(np.diff(np.array(points)[anchors])), 1e-3 * size)
    return np.interp(walked, walked[anchors], np.append(0, strides.cumsum()))


def loop_size(loop: Array, size: float) -> float:
    """Return the length of the edges along a loop: `size`, or less around a small loop."""
    around = np.pi * max(np.ptp(loop.real), np.ptp(loop.imag))
    return float(min(size, around / _FEWEST_EDGES))


def smoothed(loop: Array, size: float, kept: Array) -> Curve:
    """Average out a loop's noise, but keep its corners and the points where `kept` is true."""
    size = loop_size(loop, size)
    marks = noiseless_marks(loop, size)
    chosen = np.append(marks[:-1][kept], _corners(loop, marks, size))
    width = 2 * abs(area(loop)) / marks[-1]  # a thin strip keeps both corners of each end
    corners = _apart(chosen, marks[-1], min(_SAME * size, width / 2))
    places, room = _between(corners, marks[-1], size / _FINER)
    reach = np.minimum(room, size) if chosen.size else np.full(len(places), size)
    wide, narrow = (_mean(loop, marks, places, width) for width in (reach, reach / 2))
    points = (4 * narrow - wide) / 3  # unlike either mean, this does not shrink a bend
    fixed = np.flatnonzero(reach == 0)
    points[fixed] = _at(loop, marks, places[fixed])
    return Curve(points, fixed, size)


def _corners(loop: Array, marks: Array, size: float) -> Array:
    """Return the marks of the loop's corners, at which the mesh must have vertices."""
    here, whole, spans = marks[:-1], marks[-1], pixel_steps(loop)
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
    """Return, sorted, the `given` marks and the `places` that are over `gap` from those before."""
    taken = sorted(given)
    for place in (places % whole).tolist():
        after = bisect(taken, place)
        beside = (taken[after - 1], taken[after % len(taken)]) if taken else ()
        if all(abs((other - place + whole / 2) % whole - whole / 2) > gap for other in beside):
            taken.insert(after, place)
    return np.array(taken)


def _between(fixed: Array, whole: float, size: float) -> tuple[Array, Array]:
    """Fill the stretches between `fixed` marks with marks about `size` apart.

    Returns all the marks, and the distance from each to the nearest fixed one.
    """
    fixed = fixed if fixed.size else np.zeros(1)
    lengths = np.diff(fixed, append=fixed[0] + whole)
    counts = np.maximum(1, np.floor(lengths / size + _ROUND_UP)).astype(int)
    stretches, parts = repeats(counts)
    step = (lengths / counts)[stretches]
    return fixed[stretches] + parts * step, np.minimum(parts, counts[stretches] - parts) * step
