"""Fill valid loops with triangles, with vertices at given places and with named stretches.

A lattice of regular triangles fills the interior, and the constrained Delaunay triangulation of the
CDT library joins it to the boundary.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from ..._util.arrays import frozen
from ..._util.checks import coordinates, real_array
from ..._util.errors import Message, TooLarge
from ..._util.types import Array
from .._mesh import Mesh
from .cells import SIZE, moved, neighbour_means
from .loops import Curve, as_xy, encloses, find_contact, pixel_steps, repeats, smoothed

Ends = ArrayLike | Mapping[str, ArrayLike] | None
TOUCHING = 1e-4  # a gap below this share of an edge is too narrow for cells
_ASTRAY = 0.1  # an end is a mistake if it misses the outline by this share of its extent
_GAP_ATTEMPTS = 12  # to keep the sides of narrow gaps apart

_ROW = np.sqrt(3) / 2  # the height of a triangle with sides of 1
_CLEARANCE = 0.55  # in edges, from the lattice to the boundary; less crowds the first cells
_ANGLE = np.radians(28)  # the least angle that is asked for; above 30°, refinement need not end
_LARGEST = 0.85  # the largest area of a cell, in squared edges: twice that in the lattice
_SHORTEST = 2e-3  # edges below this share of the size are not split, so refining a cusp ends
_MAX_ADDED = 100_000  # vertices for narrow parts, which bounds the time
_ROUNDS = 3  # of smoothing; more hardly change the angles


def mesh_loops(loops: Sequence[Array], kept: Sequence[Array], size: float, ends: Ends) -> Mesh:
    """Mesh an outline and its holes, which all run counter-clockwise.

    Smoothing leaves in place the points at which `kept` is true. `ends` is as for `from_outline`.
    """
    points, names = _read_ends(ends)
    kept = [each.copy() for each in kept]
    for attempt in range(_GAP_ATTEMPTS):
        curves = [smoothed(loop, size, each) for loop, each in zip(loops, kept, strict=True)]
        owners, marks = _snapped(curves, points, size)
        rims = [curve.divided(marks[owners == k]) for k, curve in enumerate(curves)]
        contact = find_contact(rims, TOUCHING * size / 2)
        strays = [rim[0] for rim in rims[1:] if not encloses(rims[0], rim[0])]
        if contact is None and not strays:
            break
        # Edges have cut across a narrow gap, so there they must follow the given points.
        place = strays[0] if contact is None else contact.place
        for loop, each in zip(loops, kept, strict=True):
            each |= np.abs(loop - place) < size * 2.0 ** (attempt - 1)
    else:
        cause = (
            f"The boundary nearly touches itself at ({place.real:.6g}, {place.imag:.6g}). "
            "Widen or close the gap there, or give a smaller "
        )
        raise ValueError(Message(cause, SIZE, "."))
    mesh = Mesh(*_triangulate(rims, size))
    firsts = mesh.vertex_map[np.cumsum([0, *map(len, rims[:-1])])]
    starting = {vertex: loop for loop in mesh.boundary_loops for vertex in loop.tolist()}
    paths = [starting[first][:: -1 if k else 1] for k, first in enumerate(firsts.tolist())]
    for k, path in enumerate(paths):
        mesh.groups[f"hole{k}" if k else "outline"] = _edges(np.append(path, path[0]))
    for k, name in enumerate(names):
        if owners[2 * k] != owners[2 * k + 1]:
            raise ValueError(
                f"The ends of {name!r} lie on different boundaries. Put both on the outline, or "
                "both on one hole."
            )
        pair = curves[owners[2 * k]].at(marks[2 * k : 2 * k + 2])
        mesh.groups[name] = _stretch(mesh, paths[owners[2 * k]], pair, name)
    return mesh


def _read_ends(ends: Ends) -> tuple[Array, list[str]]:
    """Return the ends as complex numbers and, if they were a mapping, the name of each pair."""
    names = []
    if isinstance(ends, Mapping):
        names, pairs = list(map(str, ends)), [real_array(each, "ends") for each in ends.values()]
        for name, pair in zip(names, pairs, strict=True):
            if pair.shape != (2, 2):
                raise ValueError(
                    f"The ends of {name!r} must be two points, ((x, y), (x, y)), where it starts "
                    f"and stops counter-clockwise, not an array of shape {pair.shape}."
                )
        ends = np.array(pairs)
    points = real_array([] if ends is None else ends, "ends")
    if points.size == 0:
        return np.empty(0, dtype=complex), []
    points = points.reshape(-1, 2) if points.shape[-1:] == (2,) else points
    return coordinates(points, 2, "ends") @ [1, 1j], names


def _snapped(curves: Sequence[Curve], points: Array, size: float) -> tuple[Array, Array]:
    """Return the number of the curve that is nearest to each point, and the mark on that curve."""
    found = np.array([[curve.nearest(point) for curve in curves] for point in points])
    found = found.reshape(len(points), len(curves), 2)
    owners = found[..., 0].argmin(axis=1)
    distances, marks = found[np.arange(len(points)), owners].T
    reach = max(size, _ASTRAY * np.ptp(as_xy(curves[0].points), axis=0).max())
    if (far := np.flatnonzero(distances > reach)).size:
        point = points[far[0]]
        raise ValueError(
            f"The end ({point.real:.6g}, {point.imag:.6g}) lies {distances[far[0]]:.3g} from the "
            "boundary. Give points on it, in the same unit of length."
        )
    return owners, marks


def _stretch(mesh: Mesh, path: Array, pair: Array, name: str) -> Array:
    """Return the edges of a closed path between its vertices nearest to a pair of points."""
    first, last = np.abs(mesh.vertices[path] @ [1, 1j] - pair[:, None]).argmin(axis=1)
    if first == last:
        raise ValueError(f"{name!r} starts where it stops. Move its ends apart.")
    return _edges(np.roll(path, -first)[: (last - first) % len(path) + 1])


def _edges(path: Array) -> Array:
    return frozen(np.column_stack([path[:-1], path[1:]]))


def _triangulate(loops: Sequence[Array], size: float) -> tuple[Array, Array]:
    """Return vertices and cells that fill loops that do not touch. The loops' points come first."""
    rim = np.concatenate(loops)
    origin = complex(rim.real.min(), rim.imag.min())
    scaled = [(loop - origin) / size for loop in loops]
    firsts = np.cumsum([0, *map(len, loops)])
    following = np.concatenate([np.roll(np.arange(a, b), -1) for a, b in pairwise(firsts)])
    edges = np.column_stack([np.arange(len(rim)), following])
    vertices = as_xy(np.concatenate([*scaled, _lattice(scaled)]))
    most = len(vertices) + _MAX_ADDED
    for _ in range(_ROUNDS):
        vertices, cells, edges = _delaunay(vertices, edges, most)
        if len(vertices) >= most:
            x, y = size * vertices[-1] + [origin.real, origin.imag]
            raise TooLarge(
                f"The boundary has so many narrow parts, as at ({x:.6g}, {y:.6g}), that they need "
                f"over {_MAX_ADDED:,} more vertices. Smooth it, or check the units of x and y."
            )
        free = _near(cells, edges.ravel(), len(vertices))
        some = cells[free[cells].any(axis=1)]
        for _ in range(3):
            targets = np.where(free[:, None], neighbour_means(vertices, some), vertices)
            vertices = moved(vertices, some, targets)
    vertices = size * vertices + [origin.real, origin.imag]
    vertices[: len(rim)] = as_xy(rim)
    middles = np.rint(4 * (vertices[cells].mean(axis=1) - vertices[0]) / size + 0.123)
    return vertices, cells[np.lexsort(middles.T)]  # neighbours lie close in memory


def _near(cells: Array, boundary: Array, count: int) -> Array:
    """Mark the inner vertices that are within a few cells of the boundary."""
    near = np.zeros(count, dtype=bool)
    near[boundary] = True
    for _ in range(5):
        near[cells[near[cells].any(axis=1)]] = True
    near[boundary] = False
    return near


def _lattice(loops: Sequence[Array]) -> Array:
    """Return the corners of regular triangles with sides of 1 that lie well within the loops."""
    starts, spans = np.concatenate(loops), np.concatenate([pixel_steps(loop) for loop in loops])
    height = starts.imag.max()
    base = (height % _ROW + _ROW) / 2 + 1e-3  # equal margins below and above
    levels = [np.ceil((loop.imag - base) / _ROW).astype(int) for loop in loops]
    here, ahead = np.concatenate(levels), np.concatenate([np.roll(each, -1) for each in levels])
    edges, parts = repeats(np.abs(ahead - here))
    rows = np.minimum(here, ahead)[edges] + parts
    shares = (base + _ROW * rows - starts.imag[edges]) / spans.imag[edges]
    shifts = rows % 2 / 2 + 0.251
    x = starts.real[edges] + shares * spans.real[edges] - shifts
    order = np.lexsort((x, rows))
    entries, exits = order[::2], order[1::2]
    runs, parts = repeats((np.ceil(x[exits]) - np.ceil(x[entries])).astype(int))
    entries = entries[runs]
    points = np.ceil(x[entries]) + parts + shifts[entries] + 1j * (base + _ROW * rows[entries])
    boundary = cKDTree(as_xy((starts + np.arange(4)[:, None] / 4 * spans).ravel()))
    return points[np.isinf(boundary.query(as_xy(points), distance_upper_bound=_CLEARANCE)[0])]


def _delaunay(vertices: Array, edges: Array, most: int) -> tuple[Array, Array, Array]:
    """Return vertices, cells and boundary edges, adding vertices where cells are large or thin."""
    import pythoncdt as cdt

    mesher = cdt.Triangulation(
        cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
    )
    mesher.insert_vertices(cast(Any, np.ascontiguousarray(vertices)))
    mesher.insert_edges(cast(Any, np.ascontiguousarray(edges, dtype=np.uintc)))
    outside, criteria = mesher.collect_outer_triangles_and_holes(), cdt.RefinementCriterion
    for criterion, bound in ((criteria.LARGEST_AREA, _LARGEST), (criteria.SMALLEST_ANGLE, _ANGLE)):
        budget = max(0, most + 3 - mesher.vertices_count())  # 3 belong to an enclosing triangle
        mesher.refine_triangles(budget, criterion, bound, outside, _SHORTEST)
    mesher.finalize_triangulation(outside)
    points, cells = mesher.vertices_array(), mesher.triangles_array()["vertices"].astype(np.int64)
    pieces = sorted((edge.v1, edge.v2) for edge in mesher.fixed_edges_iter())
    return np.column_stack([points["x"], points["y"]]), cells, np.array(pieces)
