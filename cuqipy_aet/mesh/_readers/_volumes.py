"""Cut hexahedra, wedges and pyramids into tetrahedra that fit together.

Each face is cut through its first corner in one order of all points, so that both of its cells
agree. A cell's own first corner is then joined to the faces that do not hold it.
"""

import numpy as np

from ..._types import Array

VOLUMES = ("tetra", "hexahedron", "voxel", "wedge", "pyramid", "polyhedron")
CORNERS = {"tetra": 4, "hexahedron": 8, "voxel": 8, "wedge": 6, "pyramid": 5}
_FACES = {  # a triangle repeats its last corner
    "hexahedron": "0123 4567 0154 1265 2376 3047",
    "voxel": "0132 4576 0154 1375 3267 2046",
    "wedge": "0122 3455 0143 1254 2035",
    "pyramid": "0123 0144 1244 2344 3044",
}


def point_ranks(points: Array) -> Array:
    """The place of each point when they are sorted; repeated points share theirs."""
    return np.unique(points, axis=0, return_inverse=True)[1].ravel()


def split_faces(ranks: Array, faces: Array) -> Array:
    """The triangles of faces with four corners, of which two may be the same."""
    triangles = _halves(ranks, faces).reshape(-1, 3)
    return triangles[_distinct(ranks[triangles])]


def split_volumes(ranks: Array, kind: str, cells: Array) -> Array:
    """The tetrahedra of each cell, in succession."""
    cones = _cones(ranks, kind, cells)
    return cones[_distinct(ranks[cones])]


def split_counts(ranks: Array, kind: str, cells: Array) -> Array:
    """Into how many tetrahedra each cell is split."""
    return _distinct(ranks[_cones(ranks, kind, cells)]).reshape(len(cells), -1).sum(axis=1)


def _cones(ranks: Array, kind: str, cells: Array) -> Array:
    faces = cells[:, [list(map(int, face)) for face in _FACES[kind].split()]]
    triangles = _halves(ranks, faces).reshape(len(cells), -1, 3)
    tips = np.take_along_axis(cells, ranks[cells].argmin(axis=1)[:, None], axis=1)
    return np.dstack([np.broadcast_to(tips, triangles.shape[:2]), triangles]).reshape(-1, 4)


def _halves(ranks: Array, faces: Array) -> Array:
    turned = (ranks[faces].argmin(axis=-1)[..., None] + np.arange(4)) % 4
    return np.take_along_axis(faces, turned, axis=-1)[..., [[0, 1, 2], [0, 2, 3]]]


def _distinct(rows: Array) -> Array:
    return np.diff(np.sort(rows, axis=1), axis=1).all(axis=1)
