"""Make a mesh of the blocks of cells in a file."""

import numpy as np

from ..._types import Array
from .._clean import check_size
from .._mesh import Mesh
from .._simplex import signed_areas, simplex_codes
from ._groups import Blocks, Groups, as_facets, dimension_of
from ._volumes import CORNERS, VOLUMES, point_ranks, split_counts, split_faces, split_volumes

_LOWER = ("vertex", "line", "curve")


def from_blocks(points: Array, blocks: Blocks, groups: Groups) -> tuple[Mesh, list[str]]:
    """The mesh of all cells of the highest dimension, and notes on what had to change."""
    blocks = [(kind.lower(), cells) for kind, cells in blocks if len(cells)]
    blocks = [block for block in blocks if not any(word in block[0] for word in _LOWER)]
    if not blocks:
        raise ValueError(
            "The file holds no triangles or tetrahedra. Mesh the body too; in gmsh, put it in a "
            "Physical Surface or Volume, because only physical groups are saved once there is one."
        )
    check_size(len(points), sum(len(cells) for _, cells in blocks))
    points = np.array(points, dtype=float)
    if any(not 0 <= cells.min() <= cells.max() < len(points) for _, cells in blocks):
        raise ValueError("A cell refers to a vertex that the file lacks. Export it again.")
    return (_planar if dimension_of(blocks) == 2 else _solid)(points, blocks, groups)


def origins(points: Array, blocks: Blocks) -> tuple[Array, Array, Array]:
    """The cells that make the body: their rows among all, centres, and numbers of simplices."""
    solid, start = dimension_of(blocks) == 3, 0
    rows, centres, counts = [np.empty(0, int)], [points[:0]], [np.empty(0, int)]
    for kind, cells in blocks:
        kind, start = kind.lower(), start + len(cells)
        shape = next((word for word in VOLUMES if word in kind), "")
        if not len(cells) or any(word in kind for word in _LOWER) or (solid and not shape):
            continue
        corners = cells[:, : CORNERS.get(shape) or (3 if "triangle" in kind else 4)].astype(int)
        rows.append(np.arange(start - len(cells), start))
        centres.append(points[corners].mean(axis=1))
        if shape in CORNERS and shape != "tetra":
            counts.append(split_counts(point_ranks(points), shape, corners))
        else:
            counts.append(np.full(len(cells), 1 if solid else corners.shape[1] - 2))
    return np.concatenate(rows), np.vstack(centres), np.concatenate(counts)


def higher_order(count: int) -> list[str]:
    """The note on cells that have more nodes than corners, if there are any."""
    note = f"{count} cells are of higher order; only their corner vertices are used."
    return [note] * bool(count)


def _zero_based(points: Array, cells: Array, groups: Groups) -> Mesh:
    # Without coordinates for the unused vertices, the cells cannot pass for one-based.
    points[np.bincount(cells.ravel(), minlength=len(points)) == 0] = np.nan
    return Mesh(points, cells, groups=groups)


def _planar(points: Array, blocks: Blocks, groups: Groups) -> tuple[Mesh, list[str]]:
    parts, quads, curved = [], 0, 0
    for kind, cells in blocks:
        corners = _num_corners(kind, cells)
        curved += len(cells) * (cells.shape[1] > corners)
        quads += len(cells) * (corners == 4)
        cells = cells[:, :corners].astype(np.int64)
        parts.append(cells if corners == 3 else _split(points, cells))
    notes = [f"{quads} quadrilaterals were each split into two consecutive triangles."] * bool(
        quads
    )
    return _zero_based(points, np.vstack(parts), groups), notes + higher_order(curved)


def _solid(points: Array, blocks: Blocks, groups: Groups) -> tuple[Mesh, list[str]]:
    ranks, parts, faces, curved = point_ranks(points), [], [np.empty((0, 4), np.int64)], 0
    split: dict[str, int] = {}
    for kind, cells in blocks:
        shape = next((word for word in VOLUMES if word in kind), "")
        if shape in CORNERS:
            curved += len(cells) * (cells.shape[1] > CORNERS[shape])
            cells = cells[:, : CORNERS[shape]].astype(np.int64)
            if shape != "tetra":
                split[shape] = split.get(shape, 0) + len(cells)
                cells = split_volumes(ranks, shape, cells)
            parts.append(cells)
        elif (facets := as_facets(kind, cells, 3)) is not None:
            faces.append(facets.astype(np.int64))
        else:
            raise ValueError(
                f"Cells of type {kind!r} are not supported. Mesh the body with tetrahedra."
            )
    groups = {name: split_faces(ranks, each) for name, each in groups.items()}
    mesh = _zero_based(points, np.vstack(parts), groups)
    notes = [
        f"{count} {shape} cells were each split into consecutive tetrahedra."
        for shape, count in split.items()
    ]
    if loose := _loose(mesh, mesh.vertex_map[split_faces(ranks, np.vstack(faces))]):
        notes.append(f"{loose} triangles are not faces of the volume's cells, and are left out.")
    return mesh, notes + higher_order(curved)


def _loose(mesh: Mesh, triangles: Array) -> int:
    """How many of the triangles are no facet of the mesh."""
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


def _split(points: Array, quads: Array) -> Array:
    """Cut each quadrilateral along the diagonal that leaves the larger smallest triangle."""
    cuts = quads[:, [[0, 1, 2], [0, 2, 3]]], quads[:, [[0, 1, 3], [1, 2, 3]]]
    first, second = (signed_areas(points, cut.reshape(-1, 3)).reshape(-1, 2) for cut in cuts)
    # The product of the two areas is negative for a diagonal outside the cell.
    better = second.prod(axis=1) > 1.001 * first.prod(axis=1)
    return np.where(better[:, None, None], cuts[1], cuts[0]).reshape(-1, 3)
