"""Make a mesh from a file's blocks of cells, and find where the file's values lie on it.

Cells that are not simplices are split. Each face of a volume cell is cut through its first corner
in one order of all points, so that the two cells at the face agree. The cell's own first corner is
then joined to the faces that do not hold it.
"""

from contextlib import suppress

import numpy as np

from .._formats import VOLUMES, Blocks, Groups, MeshArrays, Named, as_facets, dimension_of, parsing
from .._util.checks import check_size
from .._util.types import Array
from ._mesh import Mesh
from ._simplex import signed_areas, simplex_codes

_POINTS_AND_LINES = ("vertex", "line", "curve")
_CORNERS = {"tetra": 4, "hexahedron": 8, "voxel": 8, "wedge": 6, "pyramid": 5}
_FACES = {  # a triangle repeats its last corner
    "hexahedron": "0123 4567 0154 1265 2376 3047",
    "voxel": "0132 4576 0154 1375 3267 2046",
    "wedge": "0122 3455 0143 1254 2035",
    "pyramid": "0123 0144 1244 2344 3044",
}


def from_blocks(points: Array, blocks: Blocks, groups: Groups) -> tuple[Mesh, list[str]]:
    """Return the mesh of all cells of the highest dimension, and warnings on what was changed."""
    blocks = [(kind.lower(), cells) for kind, cells in blocks if len(cells)]
    blocks = [block for block in blocks if not any(word in block[0] for word in _POINTS_AND_LINES)]
    if not blocks:
        raise ValueError(
            "The file holds no triangles or tetrahedra. Mesh the body too; in gmsh, put it in a "
            "Physical Surface or Volume, because only physical groups are saved once there is one."
        )
    check_size(len(points), sum(len(cells) for _, cells in blocks))
    points = np.array(points, dtype=float)
    if any(not 0 <= cells.min() <= cells.max() < len(points) for _, cells in blocks):
        raise ValueError("A cell refers to a vertex that the file lacks. Export it again.")
    return (_planar_mesh if dimension_of(blocks) == 2 else _solid_mesh)(points, blocks, groups)


def higher_order(count: int) -> list[str]:
    """Return the warning that `count` cells have more nodes than corners, in a list, if any do."""
    note = f"{count} cells are of higher order; only their corner vertices are used."
    return [note] * bool(count)


def _zero_based(points: Array, cells: Array, groups: Groups) -> Mesh:
    # Without coordinates for the unused vertices, the cells cannot pass for one-based.
    points[np.bincount(cells.ravel(), minlength=len(points)) == 0] = np.nan
    return Mesh(points, cells, groups=groups)


def _planar_mesh(points: Array, blocks: Blocks, groups: Groups) -> tuple[Mesh, list[str]]:
    parts, quads, curved = [], 0, 0
    for kind, cells in blocks:
        corners = _num_corners(kind, cells)
        curved += len(cells) * (cells.shape[1] > corners)
        quads += len(cells) * (corners == 4)
        cells = cells[:, :corners].astype(np.int64)
        parts.append(cells if corners == 3 else _split_quads(points, cells))
    notes = [f"{quads} quadrilaterals were each split into two consecutive triangles."][:quads]
    return _zero_based(points, np.vstack(parts), groups), notes + higher_order(curved)


def _solid_mesh(points: Array, blocks: Blocks, groups: Groups) -> tuple[Mesh, list[str]]:
    ranks, parts, faces, curved = _point_ranks(points), [], [np.empty((0, 4), np.int64)], 0
    split: dict[str, int] = {}
    for kind, cells in blocks:
        shape = next((word for word in VOLUMES if word in kind), "")
        if shape in _CORNERS:
            curved += len(cells) * (cells.shape[1] > _CORNERS[shape])
            cells = cells[:, : _CORNERS[shape]].astype(np.int64)
            if shape != "tetra":
                split[shape] = split.get(shape, 0) + len(cells)
                cells = _split_volumes(ranks, shape, cells)
            parts.append(cells)
        elif (facets := as_facets(kind, cells, 3)) is not None:
            faces.append(facets.astype(np.int64))
        else:
            raise ValueError(
                f"Cells of type {kind!r} are not supported. Mesh the body with tetrahedra."
            )
    groups = {name: _split_faces(ranks, each) for name, each in groups.items()}
    mesh = _zero_based(points, np.vstack(parts), groups)
    notes = [
        f"{count} {shape} cells were each split into consecutive tetrahedra."
        for shape, count in split.items()
    ]
    if loose := _count_loose(mesh, mesh.vertex_map[_split_faces(ranks, np.vstack(faces))]):
        notes.append(f"{loose} triangles are not faces of the volume's cells, and are left out.")
    return mesh, notes + higher_order(curved)


def _count_loose(mesh: Mesh, triangles: Array) -> int:
    """Count the triangles that are not facets of the mesh."""
    codes = simplex_codes(triangles, mesh.num_vertices)
    codes[(triangles < 0).any(axis=1)] = -1
    for facets in (mesh.facets.outer, mesh.facets.inner):
        if codes.size:
            codes = codes[~np.isin(codes, simplex_codes(facets, mesh.num_vertices))]
    return len(codes)


def _num_corners(kind: str, cells: Array) -> int:
    if "triangle" in kind:
        return 3
    if "quad" in kind:
        return 4
    if kind.startswith("polygon") and cells.shape[1] in (3, 4):
        return cells.shape[1]
    raise ValueError(f"Cells of type {kind!r} are not supported. Mesh the body with triangles.")


def _split_quads(points: Array, quads: Array) -> Array:
    """Cut each quadrilateral along the diagonal that leaves the larger smallest triangle."""
    cuts = quads[:, [[0, 1, 2], [0, 2, 3]]], quads[:, [[0, 1, 3], [1, 2, 3]]]
    first, second = (signed_areas(points, cut.reshape(-1, 3)).reshape(-1, 2) for cut in cuts)
    # The product of the two areas is negative for a diagonal outside the cell.
    better = second.prod(axis=1) > 1.001 * first.prod(axis=1)
    return np.where(better[:, None, None], cuts[1], cuts[0]).reshape(-1, 3)


def _point_ranks(points: Array) -> Array:
    """Return each point's place in sorted order. Repeated points share a place."""
    return np.unique(points, axis=0, return_inverse=True)[1].ravel()


def _split_faces(ranks: Array, faces: Array) -> Array:
    """Cut faces of four corners into triangles. A face with a repeated corner gives only one."""
    triangles = _halves(ranks, faces).reshape(-1, 3)
    return triangles[_distinct(ranks[triangles])]


def _split_volumes(ranks: Array, kind: str, cells: Array) -> Array:
    """Return the tetrahedra of the first cell, then those of the second, and so on."""
    cones = _cones(ranks, kind, cells)
    return cones[_distinct(ranks[cones])]


def _split_counts(ranks: Array, kind: str, cells: Array) -> Array:
    """Count the tetrahedra into which each cell is split."""
    return _distinct(ranks[_cones(ranks, kind, cells)]).reshape(len(cells), -1).sum(axis=1)


def _cones(ranks: Array, kind: str, cells: Array) -> Array:
    """Join each cell's first corner to the halves of all its faces; some results have no volume."""
    faces = cells[:, [list(map(int, face)) for face in _FACES[kind].split()]]
    triangles = _halves(ranks, faces).reshape(len(cells), -1, 3)
    tips = np.take_along_axis(cells, ranks[cells].argmin(axis=1)[:, None], axis=1)
    return np.dstack([np.broadcast_to(tips, triangles.shape[:2]), triangles]).reshape(-1, 4)


def _halves(ranks: Array, faces: Array) -> Array:
    """Cut each face into two triangles through its corner of lowest rank."""
    turned = (ranks[faces].argmin(axis=-1)[..., None] + np.arange(4)) % 4
    return np.take_along_axis(faces, turned, axis=-1)[..., [[0, 1, 2], [0, 2, 3]]]


def _distinct(rows: Array) -> Array:
    """Mark the rows in which no number is repeated."""
    return np.diff(np.sort(rows, axis=1), axis=1).all(axis=1)


def located_values(content: MeshArrays, target: Mesh | None) -> dict[str, tuple[Array, Named]]:
    """Return the positions and the named values of a file's "cells" and of its "vertices".

    If the file's mesh has as many cells and vertices as `target`, a cell that was split repeats its
    values for each of its simplices.
    """
    with parsing("mesh"):
        points = np.array(content.points, dtype=float)
        rows, centres, counts = _body_cells(points, content.blocks)
        on_points = _components(content.point_data, len(points))
        on_cells = _components(content.cell_data, sum(len(cells) for _, cells in content.blocks))
    with suppress(ValueError):  # values have their places even in a file that is no valid mesh
        mesh = from_blocks(points, content.blocks, {})[0]
        on_points = {name: _merged(mesh, values) for name, values in on_points.items()}
        points = mesh.vertices
        if target and (mesh.cells.shape, len(points)) == (target.cells.shape, target.num_vertices):
            rows, centres = np.repeat(rows, counts), mesh.centroids
    on_cells = {name: values[rows] for name, values in on_cells.items()}
    return {"cells": (centres, on_cells), "vertices": (points, on_points)}


def _body_cells(points: Array, blocks: Blocks) -> tuple[Array, Array, Array]:
    """Find the cells of the highest dimension, which make up the body.

    Returns their rows among all cells, their centres, and the number of simplices in each.
    """
    solid, start = dimension_of(blocks) == 3, 0
    rows, centres, counts = [np.empty(0, int)], [points[:0]], [np.empty(0, int)]
    for kind, cells in blocks:
        kind, start = kind.lower(), start + len(cells)
        shape = next((word for word in VOLUMES if word in kind), "")
        if (
            not len(cells)
            or any(word in kind for word in _POINTS_AND_LINES)
            or (solid and not shape)
        ):
            continue
        corners = cells[:, : _CORNERS.get(shape) or (3 if "triangle" in kind else 4)].astype(int)
        rows.append(np.arange(start - len(cells), start))
        centres.append(points[corners].mean(axis=1))
        if shape in _CORNERS and shape != "tetra":
            counts.append(_split_counts(_point_ranks(points), shape, corners))
        else:
            counts.append(np.full(len(cells), 1 if solid else corners.shape[1] - 2))
    return np.concatenate(rows), np.vstack(centres), np.concatenate(counts)


def _components(arrays: Named, size: int) -> Named:
    """Split arrays into their components, named ``name:0``, ``name:1``, ... as in ParaView."""
    found: Named = {}
    for name, values in arrays.items():
        columns = np.reshape(values, (size, -1)).T
        found |= {name + f":{k}" * (len(columns) > 1): each for k, each in enumerate(columns)}
    return found


def _merged(mesh: Mesh, values: Array) -> Array:
    """Carry point data to the mesh's vertices. A repeated point gets the mean of its values."""
    used = (mesh.vertex_map >= 0) & ~np.isnan(values)
    vertices, size = mesh.vertex_map[used], mesh.num_vertices
    with np.errstate(invalid="ignore"):
        return np.bincount(vertices, values[used], size) / np.bincount(vertices, minlength=size)
