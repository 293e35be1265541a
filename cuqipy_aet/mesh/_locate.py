"""Find the cell that holds each point, and interpolate cell values there."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import cKDTree

from .._util.errors import MeshMismatch, Message, Option
from .._util.types import Array
from ._mesh import Mesh
from ._operators import cells_to_vertices, corner_matrix

# A curved boundary bulges past its polygon, so a point may lie this far outside a cell,
# as a fraction of the cell's height.
_SLACK = 0.3
# Points that span less of the mesh than this are in other units: the nearest units in use,
# centimetres and millimetres, leave a tenth.
_COVERAGE = 0.125
_CONVERT = Message(
    "Convert one to the units of the other; for a file, give ", Option("length_scale"), "."
)


class Location(NamedTuple):
    """The cell that holds each of some points, and the point's barycentric coordinates in it."""

    cells: Array  # -1 for a point outside the mesh
    barycentric: Array


def locate(mesh: Mesh, points: Array) -> Location:
    """Find the cell that holds each point. A point just outside gets the cell beside it."""

    def coordinates(cells: Array, where: Array) -> Array:
        offsets = where - mesh.centroids[cells]
        return 1 / (mesh.dimension + 1) + np.einsum("nkd,nd->nk", mesh.gradients[cells], offsets)

    cells = np.zeros(len(points), dtype=np.int64)
    depth = np.full(len(points), -np.inf)  # the smallest coordinate: negative outside the cell

    def try_cells(rows: Array, candidates: Array) -> None:
        depths = coordinates(candidates, points[rows]).min(axis=1)
        np.maximum.at(depth, rows, depths)
        best = depths == depth[rows]
        cells[rows[best]] = candidates[best]

    tree = cKDTree(mesh.centroids, balanced_tree=False)
    for ranks in ([1], [2, 3, 4], range(5, 13)):
        rows = np.flatnonzero(depth < -1e-9)
        for candidates in tree.query(points[rows], k=list(ranks))[1].T:
            try_cells(rows, np.minimum(candidates, mesh.num_cells - 1))
    rows = np.flatnonzero(depth < -1e-9)
    if rows.size:  # among stretched cells the nearest centroids can all be wrong
        unplaced = cKDTree(points[rows])
        for some in np.array_split(np.arange(mesh.num_cells), 1 + mesh.num_cells // 2000):
            centres = mesh.centroids[some]
            offsets = mesh.vertices[mesh.cells[some]] - centres[:, None]
            reach = np.linalg.norm(offsets, axis=2).max(axis=1)
            close = unplaced.query(centres, distance_upper_bound=1.01 * reach.max())[0] <= reach
            if close.any():
                near = unplaced.query_ball_point(centres[close], reach[close])
                candidates = np.repeat(some[close], list(map(len, near)))
                try_cells(rows[np.concatenate(near).astype(int)], candidates)
    barycentric = np.clip(coordinates(cells, points), 0, None)
    barycentric /= barycentric.sum(axis=1, keepdims=True)
    return Location(np.where(depth < -_SLACK, -1, cells), barycentric)


def require_inside(mesh: Mesh, points: Array, location: Location) -> None:
    """Refuse points outside the mesh, and say whether their unit or their origin seems wrong."""
    outside = np.flatnonzero(location.cells < 0)
    if outside.size == 0:
        return
    ratio = np.ptp(points, axis=0).max() / np.ptp(mesh.vertices, axis=0).max()
    remedy = Message(
        f"The points span {ratio:.3g} times the mesh, so they seem to be in other length units. ",
        _CONVERT,
    )
    if 0.5 < ratio < 1.5 or len(outside) < 0.25 * len(points):
        remedy = Message(
            "Remove them or mark their values as missing, and check that the points and the mesh "
            "share one origin."
        )
    if 0.5 < ratio < 1.5 and len(outside) == len(points):
        remedy = Message(
            "They match it in size, so check that the points and the mesh share one origin."
        )
    first = ", ".join(f"{value:.6g}" for value in points[outside[0]])
    cause = (
        f"{outside.size} of {len(points)} points lie outside the mesh, first ({first}). "
        f"The mesh spans {_span(mesh.vertices)}, the points {_span(points)}. "
    )
    raise MeshMismatch(Message(cause, remedy))


def require_coverage(mesh: Mesh, points: Array) -> None:
    """Raise an error if the points span so little of the body that their units must differ."""
    ratio = np.ptp(points, axis=0).max() / np.ptp(mesh.vertices, axis=0).max()
    if 0 < ratio < _COVERAGE:
        cause = (
            f"The points span only {ratio:.3g} times the mesh, so they seem to be in other length "
            f"units. The mesh spans {_span(mesh.vertices)}, the points {_span(points)}. "
        )
        raise MeshMismatch(Message(cause, _CONVERT))


def _span(points: Array) -> str:
    ends = zip("xyz", points.min(axis=0), points.max(axis=0), strict=False)
    return " and ".join(f"{axis} {low:.4g} to {high:.4g}" for axis, low, high in ends)


def interpolation_matrix(mesh: Mesh, location: Location) -> sp.csr_matrix:
    """Return the matrix from cell values to values at the located points.

    The interpolant is continuous. It takes a cell's value at its centroid and the area-weighted
    mean of the adjoining cells at a vertex, and is linear between them.
    """
    size = len(location.cells)
    smallest = location.barycentric.min(axis=1)
    corner_weights = location.barycentric - smallest[:, None]
    corner_weights[corner_weights < 1e-9] = 0  # keeps the matrix diagonal at centroids
    rows = np.arange(size)
    own = sp.csr_matrix(
        (1 - corner_weights.sum(axis=1), (rows, location.cells)), shape=(size, mesh.num_cells)
    )
    corners = corner_matrix(mesh, corner_weights, mesh.cells[location.cells])
    return (own + corners @ cells_to_vertices(mesh)).tocsr()
