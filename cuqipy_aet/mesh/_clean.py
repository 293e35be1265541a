"""Turn vertex and cell arrays, as other programs write them, into a valid triangulation."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from .._checks import real_array
from .._errors import TooLarge
from .._types import Array

MAX_VERTICES = 2_000_000
MAX_CELLS = 4_000_000
_FLATNESS = 1e-3  # of the mesh's extent: z may vary by this much
_COINCIDENT = 1e-6  # of the shortest typical edge: closer vertices are one


class Triangulation(NamedTuple):
    vertices: Array
    cells: Array
    vertex_map: Array  # for each given vertex its new index, or -1 if it is unused
    base: int  # the number of the first vertex in the given cells


def signed_areas(vertices: Array, cells: Array) -> Array:
    """Cell areas, negative where the corners run clockwise."""
    a, b = (vertices[cells[:, k]] - vertices[cells[:, 0]] for k in (1, 2))
    return (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2


def directed_edges(cells: Array) -> Array:
    """Three rows of (from, to) for each cell."""
    return np.column_stack([cells.ravel(), np.roll(cells, -1, axis=1).ravel()])


def check_size(num_vertices: int, num_cells: int) -> None:
    """Refuse a mesh past the stated limits."""
    # Formats such as STL repeat each vertex for every cell.
    if num_cells > MAX_CELLS or num_vertices > max(MAX_VERTICES, 3 * num_cells):
        raise TooLarge(
            f"The mesh has {num_vertices:,} vertices and {num_cells:,} cells; the limits are "
            f"{MAX_VERTICES:,} and {MAX_CELLS:,}. Use a coarser mesh."
        )


def clean(vertices: Any, cells: Any) -> Triangulation:
    """Validate the arrays, keeping the order of the cells and of the vertices in use."""
    points, corners = real_array(vertices, "vertices"), real_array(cells, "cells")
    if points.ndim != 2 or points.shape[1] not in (2, 3) or len(points) < 3:
        raise ValueError(f"vertices must have shape (n, 2), a row per vertex, not {points.shape}.")
    if corners.ndim != 2 or corners.shape[1] != 3 or len(corners) == 0:
        raise ValueError(f"cells must have shape (m, 3), a row per triangle, not {corners.shape}.")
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
    readings.sort(key=_worst_shape)  # the wrong numbering ties distant vertices together
    if len(readings) > 1 and _worst_shape(readings[1]) < 2 * _worst_shape(readings[0]):
        raise ValueError(
            "The cells form a mesh whether vertices are numbered from 0 or from 1. "
            "Remove the unused first or last vertex to settle it."
        )
    return readings[0]


def _worst_shape(mesh: Triangulation) -> float:
    return float((_longest_squared(*mesh[:2]) / signed_areas(*mesh[:2])).max())


def _longest_squared(vertices: Array, cells: Array) -> Array:
    return np.square(vertices[cells] - vertices[np.roll(cells, 1, axis=1)]).sum(axis=2).max(axis=1)


def _triangulate(points: Array, cells: Array, base: int) -> Triangulation:
    used = np.unique(cells)
    if not np.isfinite(points[used]).all():
        bad = used[~np.isfinite(points[used]).all(axis=1)][0]
        raise ValueError(f"Vertex {bad} is {points[bad]}. All coordinates must be finite.")
    plane = _flatten(points[used])
    cells = np.searchsorted(used, cells)
    kept, merged = _merge(plane, cells)
    vertices, cells = plane[kept], merged[cells]
    vertex_map = np.full(len(points), -1)
    vertex_map[used] = merged
    cells = _orient(vertices, cells)
    _check_topology(len(vertices), cells)
    return Triangulation(vertices, cells, vertex_map, base)


def is_flat(points: Array) -> bool:
    """Whether z, if there is one, is nearly constant."""
    extent = np.ptp(points, axis=0)
    return points.shape[1] == 2 or bool(extent[2] <= _FLATNESS * extent.max())


def _flatten(points: Array) -> Array:
    if not is_flat(points):
        extent = np.ptp(points, axis=0)
        raise ValueError(
            f"The mesh is not flat: z varies by {extent[2]:.3g} over an extent of "
            f"{extent.max():.3g}. Give a two-dimensional mesh in the x-y plane."
        )
    return points[:, :2]


def _components(size: int, pairs: Array) -> tuple[int, Array]:
    graph = coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))
    return connected_components(graph, directed=False)


def _merge(points: Array, cells: Array) -> tuple[Array, Array]:
    """Indices of the distinct points, and each point's position among them."""
    edges = directed_edges(cells)
    lengths = np.hypot(*(points[edges[:, 0]] - points[edges[:, 1]]).T)
    # Exact repeats go first, so that the search for near ones stays linear.
    distinct, repeat = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
    tree = cKDTree(np.column_stack([distinct.real, distinct.imag]))
    pairs = tree.query_pairs(_COINCIDENT * np.quantile(lengths, 0.01), output_type="ndarray")
    label = _components(len(distinct), pairs)[1][repeat]
    first = np.unique(label, return_index=True)[1]
    kept = np.sort(first)
    return kept, np.searchsorted(kept, first[label])


def _orient(vertices: Array, cells: Array) -> Array:
    areas = signed_areas(vertices, cells)
    flat = np.flatnonzero(np.abs(areas) <= 1e-10 * _longest_squared(vertices, cells))
    if flat.size:
        raise ValueError(
            f"The mesh is degenerate: {flat.size} cell(s) have zero area, first cell {flat[0]} "
            f"with corners {vertices[cells[flat[0]]].tolist()}. Remove them or mesh the body again."
        )
    return np.where((areas < 0)[:, None], cells[:, [0, 2, 1]], cells)


def _check_topology(num_vertices: int, cells: Array) -> None:
    edges = directed_edges(cells)
    codes = edges[:, 0] * num_vertices + edges[:, 1]
    order = np.argsort(codes, kind="stable")
    twice = np.flatnonzero(np.diff(codes[order]) == 0)
    if twice.size:
        first, second = order[twice[0] : twice[0] + 2] // 3
        raise ValueError(
            f"The mesh is degenerate: cells {first} and {second} overlap. Remove repeated or "
            "folded cells, or mesh the body again."
        )
    pieces = _components(num_vertices, edges)[0]
    if pieces > 1:
        raise ValueError(
            f"The mesh falls into {pieces} separate pieces. Join them, or reconstruct each alone."
        )
    starts = boundary_edges(num_vertices, cells)[:, 0]
    if len(np.unique(starts)) < len(starts):
        raise ValueError(
            f"The mesh is degenerate: its boundary touches itself at vertex "
            f"{np.bincount(starts).argmax()}. Mesh the body again so that cells join along edges."
        )


def boundary_edges(num_vertices: int, cells: Array) -> Array:
    """Directed edges that belong to one cell only; the body lies to their left."""
    edges = directed_edges(cells)
    codes = edges.min(axis=1) * num_vertices + edges.max(axis=1)
    _, first, count = np.unique(codes, return_index=True, return_counts=True)
    return edges[first[count == 1]]
