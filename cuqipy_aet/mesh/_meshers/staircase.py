"""Trace smooth loops around the pixels of a mask.

The body's boundary must pass between the centre of each pixel inside and that of its neighbour
outside. The line between two such centres is a "gate". The staircase of the pixels' edges is
smoothed as widely as the gates allow.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from ..._util.errors import TooLarge
from ..._util.types import Array
from .cells import MAX_HOLES
from .loops import area, find_contact

_SIDE = 3  # pixels: two straight runs this long meet in a corner, which no smooth curve gives
_WIDTHS = (1.5, 3, 6, 12, 24)  # of the filters, in pixel edges
_TOLERANCE = 0.2  # pixels: a filter that misses a gate by more has erased a feature
_MARGIN = 0.03  # pixels, from the centres: it leaves room for the mesh's straight edges
_RETREATS = (3, 3, 3, 6, 6, 6, 12, 12, np.inf)  # pixels left unsmoothed around each next contact


class Loop(NamedTuple):
    points: Array  # complex, with the centre of pixel [i, j] at i + 1j * j
    corners: Array  # true at the points that are corners


def smooth_loops(inside: Array) -> list[Loop]:
    """Return the outline of a connected mask and then its holes, all counter-clockwise."""
    stairs = sorted(_staircases(inside), key=lambda stair: -area(stair.points))
    if len(stairs) > MAX_HOLES + 1:
        raise TooLarge(
            f"The mask has {len(stairs) - 1:,} holes; the limit is {MAX_HOLES:,}. If they are "
            "noise, fill them, as scipy.ndimage.binary_fill_holes does."
        )
    loops = [_smooth(stair) for stair in stairs]
    # Where loops touch, they return to the middles of the pixels' edges, which never do.
    for reach in _RETREATS:
        if (contact := find_contact([loop.points for loop in loops], _MARGIN)) is None:
            break
        for k in range(len(loops)):
            near = np.abs(loops[k].points - contact.place) < reach
            loops[k].points[near] = stairs[k].points[near]
    return [loops[0], *(Loop(hole.points[::-1], hole.corners[::-1]) for hole in loops[1:])]


def _staircases(inside: Array) -> list[Loop]:
    """Trace loops through the middles of the pixels' outer edges, with the body on the left."""
    padded = np.pad(inside, 1)
    leaving: dict[tuple[complex, complex], None] = {}  # each edge's start and heading, in order
    for heading in (1 + 0j, 1j, -1 + 0j, -1j):
        out = -1j * heading
        beyond = np.roll(padded, (-int(out.real), -int(out.imag)), (0, 1))
        starts = (np.argwhere(padded & ~beyond) - 1) @ [1, 1j] + (out - heading) / 2
        leaving |= dict.fromkeys((start, heading) for start in starts.tolist())
    loops, edges = [], set(leaving)
    pinches = {start for start, heading in leaving if (start, -heading) in edges}
    for edge in leaving:
        path = []
        while edge in edges:
            edges.remove(edge)
            path.append(edge)
            start, heading = edge
            # Turning left first keeps pixels apart that share only a corner.
            turns = ((start + heading, turn * heading) for turn in (1j, 1, -1j))
            edge = next(each for each in turns if each in leaving)
        if path:
            loops.append(_with_corners(*np.array(path).T, pinches=pinches))
    return loops


def _with_corners(starts: Array, headings: Array, *, pinches: set[complex]) -> Loop:
    """Make a loop of pixel edges' middles, and insert the corners between long straight runs.

    No corner is kept at `pinches`, where two pixels touch diagonally.
    """
    turns = np.flatnonzero(headings != np.roll(headings, 1))
    runs = np.diff(turns, append=turns[0] + len(starts))
    corners = turns[(np.minimum(runs, np.roll(runs, 1)) >= _SIDE) | (len(turns) == 4)]
    corners = corners[np.array([each not in pinches for each in starts[corners]], dtype=bool)]
    points = np.insert(starts + headings / 2, corners, starts[corners])
    return Loop(points, np.insert(np.zeros(len(starts), dtype=bool), corners, True))


def _smooth(stair: Loop) -> Loop:
    """Filter a staircase as widely as its gates allow, and then pull it through them."""
    middles, corners = stair.points, np.flatnonzero(stair.corners)
    across = np.where(middles.real % 1, 1, 1j)  # the direction of each gate

    def filtered(values: Array, width: float) -> Array:
        once = _gaussian(values, corners, width)
        return once + _gaussian(values - once, corners, width)  # undoes the shrinking of bends

    def missed(points: Array) -> Array:
        """The shortest step from each point that takes the curve through its gate."""
        normals = 1j * np.exp(1j * np.angle(np.roll(points, -1) - np.roll(points, 1)))
        offsets = ((middles - points) / normals).real
        room = (0.5 - _MARGIN) * np.abs((across / normals).real)
        return np.where(stair.corners, 0, normals * (offsets - np.clip(offsets, -room, room)))

    points = filtered(middles, _WIDTHS[0] / 2)
    for width in _WIDTHS:
        wider = filtered(middles, width)
        spoilt = np.abs(missed(wider)) > _TOLERANCE
        spoilt = maximum_filter1d(1.0 * spoilt, int(4 * width) + 1, mode="wrap")
        points += (1 - gaussian_filter1d(spoilt, width / 2, mode="wrap")) * (wider - points)
    for width in np.repeat([8, 4, 2, 1], 8):
        points += 2 * _gaussian(missed(points), corners, width)
    points[corners] = middles[corners]
    return Loop(points, stair.corners)


def _gaussian(values: Array, corners: Array, width: float) -> Array:
    """Filter along a loop, leaving its corners and the straight lines between them as they are."""
    if not corners.size:
        return gaussian_filter1d(values, width, mode="wrap")
    result, reach = values.copy(), int(4 * width + 1)
    for first, last in zip(corners, np.append(corners[1:], corners[0] + len(values)), strict=True):
        stretch = np.arange(first, last + 1) % len(values)
        padded = np.pad(values[stretch], reach, mode="reflect", reflect_type="odd")
        result[stretch] = gaussian_filter1d(padded, width)[reach:-reach]
    return result
