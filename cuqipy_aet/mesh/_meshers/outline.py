"""Check an outline and its holes, and mesh the body within them."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..._util.checks import coordinates, real_array
from ..._util.errors import TooLarge
from ..._util.types import Array
from .._mesh import Mesh
from .cells import MAX_HOLES, checked_size, size_for
from .loops import (
    Contact,
    area,
    as_xy,
    encloses,
    find_contact,
    loop_size,
    noiseless_marks,
    pixel_steps,
)
from .triangles import TOUCHING, Ends, mesh_loops

_CELLS = 15_000  # by default, as in the paper's mesh: a reconstruction takes some ten seconds
_MAX_POINTS = 200_000
_REPEATED = 1e-7  # points within this share of a loop's extent differ only by rounding
_NOISE = 2.0  # a curl shorter than this many edges is a digitiser's jitter, not a crossing


def from_outline(
    points: ArrayLike,
    size: float | None = None,
    *,
    holes: Iterable[ArrayLike] | None = None,
    ends: Ends = None,
) -> Mesh:
    """Mesh the body within an outline with triangles.

    Corners are kept, and noise that is finer than the cells is averaged out. The cells' angles
    exceed about 25°, except in sharper corners. The mesh's groups are "outline", "hole1", "hole2",
    and so on.

    Parameters
    ----------
    points : array_like, shape (n, 2)
        Points in order along the outline, in either direction. The last is joined to the first.
    size : float, optional
        The length of the cells' edges, in the unit of `points`. By default there are about 15,000
        cells. They are smaller where the body is narrow.
    holes : sequence of array_like, optional
        The outline of each hole.
    ends : array_like of shape (k, 2), or mapping of str to two points, optional
        Points such as the ends of electrodes. The boundary gets a vertex where it is nearest to
        each. A mapping also makes a group of each stretch, counter-clockwise from its first point
        to its second.

    Returns
    -------
    Mesh

    Examples
    --------
    >>> plate = [[0, 0], [2, 0], [2, 1], [0, 1]]
    >>> pads = {"in": [(0.2, 0), (0.55, 0)], "out": [(2, 0.9), (1.8, 1)]}
    >>> mesh = aet.mesh.from_outline(plate, size=0.1, ends=pads)
    >>> aet.boundary.Electrodes(mesh, ["in", "out"]).sizes.round(6)
    array([0.35, 0.3 ])
    """
    given = [points, *_each_hole(holes)]
    loops = [_loop(each, _name(k)) for k, each in enumerate(given)]
    if (count := sum(map(len, loops))) > _MAX_POINTS or len(loops) > MAX_HOLES + 1:
        raise TooLarge(
            f"The outline has {count:,} points and {len(loops) - 1:,} holes; the limits are "
            f"{_MAX_POINTS:,} and {MAX_HOLES:,}. Keep every tenth point, or the larger holes."
        )
    # The areas of a loop that crosses itself, or of misplaced holes, can cancel.
    extent = np.ptp(as_xy(loops[0]), axis=0).max()
    measure = max(area(loops[0]) - sum(map(area, loops[1:])), 1e-4 * extent**2)
    usual = size_for(measure, _CELLS, 2)
    perimeter = sum(noiseless_marks(loop, loop_size(loop, usual))[-1] for loop in loops)
    size = max(usual, perimeter / _CELLS) if size is None else size
    size = min(checked_size(size, measure, 2, perimeter), extent)
    _require_apart(loops, size)
    return mesh_loops(loops, [np.zeros(len(loop), dtype=bool) for loop in loops], size, ends)


def _name(index: int) -> str:
    return f"hole {index}" if index else "the outline"


def _each_hole(holes: Iterable[ArrayLike] | None) -> list[ArrayLike]:
    each = [] if holes is None else list(holes)
    if each and real_array(each[0], "holes").ndim < 2:
        raise ValueError("holes must list the outline of each hole. For one, give holes=[points].")
    return each


def _loop(given: ArrayLike, name: str) -> Array:
    """Check a loop, and return its distinct points counter-clockwise from the easternmost one."""
    array = real_array(given, f"The points of {name}")
    if array.ndim == 2 and len(array) == 2 < array.shape[1]:
        raise ValueError(
            f"The points of {name} have shape {array.shape}. Give a row of x, y for each of at "
            "least 3 points, as np.column_stack([x, y]) does."
        )
    loop = coordinates(array, 2, f"The points of {name}") @ [1, 1j]
    extent = np.ptp(array, axis=0).max()
    loop = loop[np.abs(loop - np.roll(loop, 1)) > _REPEATED * extent]
    if len(loop) < 3:
        raise ValueError(
            f"{name.capitalize()} has {max(len(loop), 1)} distinct point(s). Give at least 3, in "
            "order around it."
        )
    widths = np.linalg.svd(as_xy(loop - loop.mean()), compute_uv=False)
    if widths[1] <= 1e-6 * widths[0]:
        raise ValueError(
            f"The points of {name} lie on one line, so they enclose nothing. Give x and y in the "
            "same unit, and points all around it."
        )
    if extent < 1e-9 * np.abs(loop).max() or not 1e-30 < extent < 1e30:
        raise ValueError(
            f"{name.capitalize()} is {extent:.3g} wide and {np.abs(loop).max():.3g} from the "
            "origin, which is beyond the precision of numbers. Shift or scale it."
        )
    loop = loop if area(loop) > 0 else loop[::-1]
    return np.roll(loop, -np.lexsort((loop.imag, loop.real))[-1])


def _require_apart(loops: list[Array], size: float) -> None:
    """Refuse loops that cross or touch, and holes that lie outside the body or in another hole."""
    sizes = [loop_size(loop, size) for loop in loops]
    marks = [noiseless_marks(loop, s) / (_NOISE * s) for loop, s in zip(loops, sizes, strict=True)]
    if contact := find_contact(loops, TOUCHING * min(sizes), marks) or _doubling_back(loops, size):
        first, second = contact.loops
        place = f"({contact.place.real:.6g}, {contact.place.imag:.6g})"
        if first == second:
            raise ValueError(
                f"{_name(first).capitalize()} crosses or touches itself at {place}. List its "
                "points in order, once around, and give each hole as a loop of its own."
            )
        remedy = "Join them into one hole" if first else "Make it a notch in the outline"
        raise ValueError(
            f"Hole {second} crosses or touches {_name(first)} at {place}. {remedy}, or move it."
        )
    low, high = (np.array([end(as_xy(loop), axis=0) for loop in loops]) for end in (np.min, np.max))
    for k, hole in enumerate(loops[1:], 1):
        place = f"Hole {k}, at ({hole[0].real:.6g}, {hole[0].imag:.6g}),"
        if not encloses(loops[0], hole[0]):
            raise ValueError(
                f"{place} is not within the outline. Give the outer boundary first, and all in "
                "one unit of length; mesh separate bodies one by one."
            )
        for other in np.flatnonzero(((low < low[k]) & (high > high[k])).all(axis=1)):
            if other and encloses(loops[other], hole[0]):
                raise ValueError(f"{place} lies within hole {other}. Remove one of them.")


def _doubling_back(loops: list[Array], size: float) -> Contact | None:
    """Find a point at which a long edge is followed by one that runs back along it."""
    for k, loop in enumerate(loops):
        ahead, behind = pixel_steps(loop), np.roll(pixel_steps(loop), 1)
        long = np.minimum(np.abs(ahead), np.abs(behind)) > size
        if (back := np.flatnonzero(long & (np.abs(np.angle(-ahead / behind)) < TOUCHING))).size:
            return Contact(complex(loop[back[0]]), (k, k))
    return None
