"""Filling loops with triangles, by the constrained Delaunay triangulation of the CDT library."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, cast

import numpy as np
from scipy.spatial import cKDTree

from .._util.errors import TooLarge
from .._util.types import Array
from ._loops import counted, planar, steps
from ._relax import amid_neighbours, moved

_ROW = np.sqrt(3) / 2  # the height of a triangle with sides of 1
_CLEARANCE = 0.55  # of the size, from the lattice to the boundary: less crowds the first cells
_ANGLE = np.radians(28)  # the least that is asked for; above 30°, refinement need not end
_LARGEST = 0.85  # area, in squared sizes: twice that of the lattice's cells
_SHORTEST = 2e-3  # of the size: no shorter edge is split, which ends refinement in a cusp
_MAX_ADDED = 100_000  # vertices for narrow parts, which bounds the time
_ROUNDS = 3  # of smoothing; more hardly change the angles


def triangulate(loops: Sequence[Array], size: float) -> tuple[Array, Array]:
    """Vertices and cells within loops that do not touch. The loops' points come first."""
    rim = np.concatenate(loops)
    origin = complex(rim.real.min(), rim.imag.min())
    scaled = [(loop - origin) / size for loop in loops]
    firsts = np.cumsum([0, *map(len, loops)])
    following = np.concatenate([np.roll(np.arange(a, b), -1) for a, b in pairwise(firsts)])
    edges = np.column_stack([np.arange(len(rim)), following])
    vertices = planar(np.concatenate([*scaled, _lattice(scaled)]))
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
            targets = np.where(free[:, None], amid_neighbours(vertices, some), vertices)
            vertices = moved(vertices, some, targets)
    vertices = size * vertices + [origin.real, origin.imag]
    vertices[: len(rim)] = planar(rim)
    middles = np.rint(4 * (vertices[cells].mean(axis=1) - vertices[0]) / size + 0.123)
    return vertices, cells[np.lexsort(middles.T)]  # neighbours lie close in memory


def _near(cells: Array, boundary: Array, count: int) -> Array:
    """Marks the inner vertices within a few cells of the boundary."""
    near = np.zeros(count, dtype=bool)
    near[boundary] = True
    for _ in range(5):
        near[cells[near[cells].any(axis=1)]] = True
    near[boundary] = False
    return near


def _lattice(loops: Sequence[Array]) -> Array:
    """The corners of regular triangles with sides of 1, well within the loops."""
    starts, spans = np.concatenate(loops), np.concatenate([steps(loop) for loop in loops])
    height = starts.imag.max()
    base = (height % _ROW + _ROW) / 2 + 1e-3  # equal margins below and above
    levels = [np.ceil((loop.imag - base) / _ROW).astype(int) for loop in loops]
    here, ahead = np.concatenate(levels), np.concatenate([np.roll(each, -1) for each in levels])
    edges, parts = counted(np.abs(ahead - here))
    rows = np.minimum(here, ahead)[edges] + parts
    shares = (base + _ROW * rows - starts.imag[edges]) / spans.imag[edges]
    shifts = rows % 2 / 2 + 0.251
    x = starts.real[edges] + shares * spans.real[edges] - shifts
    order = np.lexsort((x, rows))
    entries, exits = order[::2], order[1::2]
    runs, parts = counted((np.ceil(x[exits]) - np.ceil(x[entries])).astype(int))
    entries = entries[runs]
    points = np.ceil(x[entries]) + parts + shifts[entries] + 1j * (base + _ROW * rows[entries])
    boundary = cKDTree(planar((starts + np.arange(4)[:, None] / 4 * spans).ravel()))
    return points[np.isinf(boundary.query(planar(points), distance_upper_bound=_CLEARANCE)[0])]


def _delaunay(vertices: Array, edges: Array, most: int) -> tuple[Array, Array, Array]:
    """Vertices, cells and boundary edges, with vertices added where cells are large or thin."""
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
