"""Refine a mesh by splitting every cell at the middles of its edges."""

import numpy as np

from .._util.arrays import frozen
from .._util.checks import MAX_CELLS, integer
from .._util.errors import Advice, Message, TooLarge
from .._util.types import Array
from ._mesh import Mesh, as_mesh
from ._simplex import cell_edges, simplex_codes

REFINE = Advice("refine the mesh with aet.mesh.refine", "refine the mesh with --refine")
# The children of a simplex with 2, 3 or 4 corners. The numbers count its corners, and then the
# midpoints of its edges.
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
    """One uniform refinement of a coarse mesh. The finer mesh is the attribute `mesh`.

    Vertices keep their numbers. Fine cell k lies in coarse cell ``k % coarse.num_cells``.
    """

    def __init__(self, coarse: Mesh) -> None:
        self._first, self._vertices = coarse.num_vertices, coarse.vertices
        self._codes = np.unique(simplex_codes(cell_edges(coarse.cells), self._first))
        middles = coarse.vertices[np.column_stack(np.divmod(self._codes, self._first))].mean(axis=1)
        self.mesh = Mesh(np.vstack([coarse.vertices, middles]), self.split(coarse.cells))

    def middles(self, edges: Array) -> Array:
        """Return the index of the new vertex on each of these coarse edges."""
        return self._first + np.searchsorted(self._codes, simplex_codes(edges, self._first))

    def split(self, simplices: Array) -> Array:
        """Split coarse cells or facets. All first children come first, then all second ones."""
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


def refine(mesh: Mesh, times: int = 1) -> Mesh:
    """Split each triangle into 4, or each tetrahedron into 8, keeping the body and its groups.

    The vertices keep their numbers, and cell k lies in the given cell k modulo ``mesh.num_cells``,
    so ``np.resize(values, fine.num_cells)`` carries values on cells over.

    Parameters
    ----------
    mesh : Mesh
        The coarse mesh.
    times : int
        How often the edges are halved; 0 gives the mesh itself.

    Returns
    -------
    Mesh

    Examples
    --------
    >>> aet.mesh.refine(aet.mesh.unit_disc(2), times=2)
    Mesh(217 vertices, 384 cells)
    """
    mesh, times = as_mesh(mesh), integer(times, "times", 0)
    most = int(np.log2(MAX_CELLS / mesh.num_cells) // mesh.dimension)
    if times > most:
        cause = (
            f"Each refinement makes {2**mesh.dimension} cells of one, so {times} would take the "
            f"mesh's {mesh.num_cells:,} past the limit of {MAX_CELLS:,}. Give "
        )
        raise TooLarge(Message(cause, Advice("times", "--refine"), f" of at most {most}."))
    for _ in range(times):
        refinement = Refinement(mesh)
        known = simplex_codes(np.vstack([mesh.facets.outer, mesh.facets.inner]), mesh.num_vertices)
        for name, facets in mesh.groups.items():
            if not np.isin(simplex_codes(facets, mesh.num_vertices), known).all():
                raise ValueError(
                    f"Group {name!r} joins vertices that are no facet of the mesh, so it cannot "
                    "be refined. Correct the group, or remove it."
                )
            refinement.mesh.groups[name] = frozen(refinement.split(facets))
        refinement.mesh.frame, mesh = mesh.frame, refinement.mesh
    return mesh
