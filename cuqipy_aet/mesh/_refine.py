"""Splitting every cell at the middle of its edges."""

import numpy as np

from .._types import Array
from ._mesh import Mesh
from ._simplex import cell_edges, simplex_codes

# For each number of corners, a simplex's children: by its corners, then its edges' midpoints.
_CHILDREN = {
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [1, 5, 3], [2, 4, 5], [3, 5, 4]],
    4: [
        *([0, 4, 5, 6], [1, 4, 7, 8], [2, 5, 7, 9], [3, 6, 8, 9]),
        *([5, 8, 4, 6], [5, 8, 6, 9], [5, 8, 9, 7], [5, 8, 7, 4]),
    ],
}
# Orders of a tetrahedron's corners that make each diagonal of its inner octahedron the edge 5-8.
_DIAGONALS = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]])


class Refinement:
    """A finer mesh that keeps the vertices' numbers; cell k lies in coarse cell k modulo m."""

    def __init__(self, coarse: Mesh) -> None:
        self._first, self._vertices = coarse.num_vertices, coarse.vertices
        self._codes = np.unique(simplex_codes(cell_edges(coarse.cells), self._first))
        middles = coarse.vertices[np.column_stack(np.divmod(self._codes, self._first))].mean(axis=1)
        self.mesh = Mesh(np.vstack([coarse.vertices, middles]), self.split(coarse.cells))

    def middles(self, edges: Array) -> Array:
        """The new vertex on each of these coarse edges."""
        return self._first + np.searchsorted(self._codes, simplex_codes(edges, self._first))

    def split(self, simplices: Array) -> Array:
        """The children of coarse cells or facets: the first of each, then the second, ..."""
        if simplices.shape[1] == 4:
            simplices = self._shortest_diagonal(np.sort(simplices, axis=1))
        nodes = np.hstack([simplices, self.middles(cell_edges(simplices))])
        return np.vstack([nodes[:, child] for child in _CHILDREN[simplices.shape[1]]])

    def _shortest_diagonal(self, cells: Array) -> Array:
        """Reorder the corners so that the children keep their shape, however often they split."""
        signs = np.array([1.0, -1, 1, -1])[np.argsort(_DIAGONALS)]
        lengths = np.linalg.norm(signs @ self._vertices[cells], axis=2)
        best = (lengths <= (1 + 1e-9) * lengths.min(axis=1, keepdims=True)).argmax(axis=1)
        return np.take_along_axis(cells, _DIAGONALS[best], axis=1)
