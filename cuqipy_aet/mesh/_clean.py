"""Turn vertex and cell arrays, as other programs write them, into a valid mesh."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .._util.checks import check_size, real_array
from .._util.types import Array
from ._simplex import Facets, cell_edges, components, face_normals, find_facets, signed_areas

_FLATNESS = 1e-3  # in a planar mesh, z may vary by this share of the extent
_COINCIDENT = 1e-6  # vertices closer than this share of a short edge are merged

_NEAREST_FACES = 8  # searched for one that lies against a given face
_TOUCHING = 1e-6  # a gap of this share of a face's size is a crack; an insulating slit is wider


class Triangulation(NamedTuple):
    """The arrays of a valid mesh, and how they relate to those that were given."""

    vertices: Array
    cells: Array
    facets: Facets
    vertex_map: Array  # for each given vertex its new index, or -1 if it is unused
    base: int  # the number of the first vertex in the given cells


def clean(vertices: object, cells: object) -> Triangulation:
    """Validate the arrays, keeping the order of the cells and of the vertices in use.

    Vertices may be numbered from 0 or from 1. If both fit, the one with better cells is taken.
    """
    points, corners = real_array(vertices, "vertices"), real_array(cells, "cells")
    if points.ndim != 2 or points.shape[1] not in (2, 3) or len(points) < 3:
        raise ValueError(
            f"vertices must have shape (n, 2) or (n, 3), a row per vertex, not {points.shape}."
        )
    if corners.ndim != 2 or corners.shape[1] not in (3, 4) or len(corners) == 0:
        raise ValueError(
            "cells must have shape (m, 3), a row per triangle, or (m, 4), a row per tetrahedron, "
            f"not {corners.shape}. aet.mesh.read splits other cells in a mesh file."
        )
    check_size(len(points), len(corners))
    if not np.all(np.isfinite(corners) & (corners == np.rint(corners))):
        raise ValueError("cells must hold whole vertex numbers. Are vertices and cells swapped?")
    low, high = corners.min(), corners.max()
    bases = [base for base in (0, 1) if low >= base and high < len(points) + base]
    if not bases:
        raise ValueError(
            f"cells refer to vertices {low:.0f} to {high:.0f}, but there are {len(points)}. "
            "Number them from 0 or from 1."
        )
    readings, errors = [], []
    for base in bases:
        try:
            readings.append(_triangulate(points, corners.astype(np.int64) - base, base))
        except ValueError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if len(readings) > 1:
        readings.sort(key=_worst_shape)  # the wrong numbering ties distant vertices together
    if len(readings) > 1 and _worst_shape(readings[1]) < 2 * _worst_shape(readings[0]):
        raise ValueError(
            "The cells form a mesh whether vertices are numbered from 0 or from 1. "
            "Remove the unused first or last vertex to settle it."
        )
    return readings[0]


def _worst_shape(mesh: Triangulation) -> float:
    return float(1 / _roundness(mesh.vertices, mesh.cells).min())


def _edge_lengths(vertices: Array, cells: Array) -> Array:
    """Return the lengths with shape (edges, cells), computed edge by edge to spare memory."""
    spans = (vertices[a] - vertices[b] for a, b in combinations(cells.T, 2))
    return np.sqrt([np.einsum("nd,nd->n", span, span) for span in spans])


def _roundness(vertices: Array, cells: Array) -> Array:
    """Return each cell's signed measure, relative to a square or cube on its longest edge."""
    longest = np.maximum(_edge_lengths(vertices, cells).max(axis=0), 1e-100)
    return signed_areas(vertices, cells) / longest ** vertices.shape[1]


def _triangulate(points: Array, cells: Array, base: int) -> Triangulation:
    """Drop unused vertices, merge repeated ones, orient the cells and check how they join."""
    present = np.bincount(cells.ravel(), minlength=len(points)) > 0
    used = np.flatnonzero(present)
    if not np.isfinite(points[used]).all():
        bad = used[~np.isfinite(points[used]).all(axis=1)][0]
        raise ValueError(f"Vertex {bad} is {points[bad]}. All coordinates must be finite.")
    places = _planar_points(points[used]) if cells.shape[1] == 3 else _solid_points(points[used])
    cells = (np.cumsum(present) - 1)[cells]
    kept, merged = _merge(places, cells)
    vertices, cells = places[kept], merged[cells].astype(np.int64)
    vertex_map = np.full(len(points), -1, dtype=np.int64)
    vertex_map[used] = merged
    cells = _orient(vertices, cells)
    facets = find_facets(len(vertices), cells)
    _check_topology(len(vertices), cells, facets)
    if cells.shape[1] == 4:
        _require_no_crack(vertices, facets.outer)
    return Triangulation(vertices, cells, facets, vertex_map, base)


def is_flat(points: Array) -> bool:
    """Tell whether the points have no z, or one that is nearly constant."""
    extent = np.ptp(points, axis=0)
    return points.shape[1] == 2 or bool(extent[2] <= _FLATNESS * extent.max())


def _planar_points(points: Array) -> Array:
    if not is_flat(points):
        extent = np.ptp(points, axis=0)
        raise ValueError(
            f"The mesh is a surface with no volume, and is not flat: z varies by {extent[2]:.3g} "
            f"over an extent of {extent.max():.3g}. Fill it with tetrahedra (in gmsh, with a "
            "Physical Volume and -3), or give a two-dimensional mesh in the x-y plane."
        )
    return points[:, :2]


def _solid_points(points: Array) -> Array:
    if points.shape[1] == 2 or np.ptp(points[:, 2]) == 0:
        raise ValueError(
            "Cells of four corners in a plane are quadrilaterals. Give triangles of shape (m, 3), "
            "or tetrahedra with vertices of shape (n, 3)."
        )
    return points


def _merge(points: Array, cells: Array) -> tuple[Array, Array]:
    """Return the indices of the distinct points, and each point's position among those."""
    # Exact repeats go first, so that the search for near ones stays linear.
    distinct, repeat = np.unique(points, axis=0, return_inverse=True)
    reach = _COINCIDENT * np.quantile(_edge_lengths(points, cells), 0.01)
    pairs = cKDTree(distinct).query_pairs(reach, output_type="ndarray")
    label = components(len(distinct), pairs)[1][repeat.ravel()]
    first = np.unique(label, return_index=True)[1]
    kept = np.sort(first)
    return kept, np.searchsorted(kept, first[label])


def _orient(vertices: Array, cells: Array) -> Array:
    """Turn mirrored cells, and refuse those that have no area or volume."""
    roundness = _roundness(vertices, cells)
    flat = np.flatnonzero(np.abs(roundness) <= 1e-10)
    if flat.size:
        measure, remedy = "area", "Remove them or mesh the body again."
        if cells.shape[1] == 4:  # removing a flat tetrahedron would leave a crack
            measure, remedy = "volume", "Mesh the body again, with the mesher's optimisation on."
        raise ValueError(
            f"The mesh is degenerate: {flat.size} cell(s) have zero {measure}, first cell "
            f"{flat[0]} with corners {vertices[cells[flat[0]]].tolist()}. {remedy}"
        )
    mirrored = np.hstack([cells[:, :-2], cells[:, :-3:-1]])
    return np.where((roundness < 0)[:, None], mirrored, cells)


def _check_topology(num_vertices: int, cells: Array, facets: Facets) -> None:
    parts = components(len(cells), facets.neighbours)[0]
    pieces = 1 if parts == 1 else components(num_vertices, cell_edges(cells).reshape(-1, 2))[0]
    if pieces > 1:
        raise ValueError(
            f"The mesh falls into {pieces} separate pieces. Join them, or reconstruct each alone."
        )
    if cells.shape[1] == 4 and parts > 1:
        raise ValueError(
            f"The mesh is degenerate: its {parts} parts touch only at vertices or along edges, "
            "where no current can pass. Mesh the body again so that tetrahedra join along faces."
        )
    starts = facets.outer[:, 0]
    if cells.shape[1] == 3 and len(np.unique(starts)) < len(starts):
        raise ValueError(
            f"The mesh is degenerate: its boundary touches itself at vertex "
            f"{np.bincount(starts).argmax()}. Mesh the body again so that cells join along edges."
        )


def _require_no_crack(vertices: Array, outer: Array) -> None:
    """Refuse tetrahedra that touch without sharing a face, as they do at a hanging node.

    Their faces would count as boundary, and so would be grounded or would insulate.
    """
    corners = vertices[outer]
    centres = corners.mean(axis=1)
    normals = face_normals(corners)
    near = cKDTree(centres).query(centres, min(_NEAREST_FACES, len(outer)))[1]
    own, column = np.nonzero(np.einsum("fd,fkd->fk", normals, normals[near]) < 0)
    other = near[own, column]
    spans, normal = corners[other] - centres[own, None], normals[other]
    squares = np.sum(normal**2, axis=1)
    level = np.abs(np.sum(spans[:, 0] * normal, axis=1)) < _TOUCHING * squares**0.75
    shares = np.einsum("fad,fd->fa", np.cross(spans, np.roll(spans, 1, axis=1)), -normal)
    against = own[level & (shares.min(axis=1) > -_TOUCHING * squares)]
    if against.size:
        place = ", ".join(f"{value:.4g}" for value in centres[against[0]])
        raise ValueError(
            f"The mesh is not conforming: at ({place}), tetrahedra touch without sharing a face, "
            "as at a hanging node. Mesh the body again with all its parts joined."
        )
