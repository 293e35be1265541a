"""Make a triangle mesh of the blocks of cells in a file."""

import numpy as np

from ..._types import Array
from .._clean import check_size
from .._mesh import Mesh
from .._simplex import signed_areas

Blocks = list[tuple[str, Array]]  # meshio's name of the cell type, and zero-based cells
Groups = dict[str, Array]

_VOLUMES = ("tetra", "hexahedron", "wedge", "pyramid", "polyhedron", "voxel")
_LOWER = ("vertex", "line", "curve")


def volume_error(kind: str) -> ValueError:
    """The error for a mesh of three-dimensional cells."""
    return ValueError(
        f"This is a volume mesh ({kind} cells), but only two-dimensional meshes are supported. "
        "Mesh a cross-section with triangles."
    )


def from_blocks(points: Array, blocks: Blocks, groups: Groups) -> tuple[Mesh, list[str]]:
    """The mesh of all surface cells, and notes on what had to change."""
    blocks = [(kind.lower(), cells) for kind, cells in blocks if len(cells)]
    for kind, _ in blocks:
        if any(word in kind for word in _VOLUMES):
            raise volume_error(kind)
    blocks = [block for block in blocks if not any(word in block[0] for word in _LOWER)]
    if not blocks:
        raise ValueError(
            "The file holds no triangles. Mesh the surface too; in gmsh, put it in a Physical "
            "Surface, because only physical groups are saved once there is one."
        )
    check_size(len(points), sum(len(cells) for _, cells in blocks))
    points = np.array(points, dtype=float)
    parts, quads, curved = [], 0, 0
    for kind, cells in blocks:
        corners = _num_corners(kind, cells)
        if not 0 <= cells.min() <= cells.max() < len(points):
            raise ValueError("A cell refers to a vertex that the file lacks. Export it again.")
        curved += len(cells) * (cells.shape[1] > corners)
        quads += len(cells) * (corners == 4)
        cells = cells[:, :corners].astype(np.int64)
        parts.append(cells if corners == 3 else _split(points, cells))
    triangles = np.vstack(parts)
    # Without coordinates for the unused vertices, the cells cannot pass for one-based.
    points[np.bincount(triangles.ravel(), minlength=len(points)) == 0] = np.nan
    notes = []
    if quads:
        notes.append(f"{quads} quadrilaterals were each split into two consecutive triangles.")
    if curved:
        notes.append(f"{curved} cells are of higher order; only their corner vertices are used.")
    return Mesh(points, triangles, groups=groups), notes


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
