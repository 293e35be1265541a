"""Which factorisation a pattern gets, by the fill of its factor.

With n unknowns, a flat mesh is halved by about √n of them and factorised in about 20 n^1.5
operations. Our own kernel is made for that. In a solid these grow as n^(2/3) and n².
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from .._errors import TooLarge
from .._types import Array
from . import cholmod
from .supernodal import Supernodal

_SMALL = 2000  # unknowns; any kernel will do
_FLAT_SEPARATOR = 1.5  # times √n, with a margin
_FLAT_OPERATIONS = 60.0  # times n^1.5, likewise
_LARGEST_SOLID = 10_000  # vertices, without the library


def require_factorisable(unknowns: int, dimension: int) -> None:
    """Refuse at once a system on a mesh's vertices that needs the library, if that is missing."""
    if dimension > 2 and unknowns > _LARGEST_SOLID and not cholmod.installed():
        raise TooLarge(
            f"This 3D mesh has {unknowns:,} unknowns, and more than {_LARGEST_SOLID:,} need "
            'CHOLMOD. Install it with: pip install "cuqipy_aet[3d]". Or use a coarser mesh.'
        )


def choose(rows: Array, columns: Array) -> Supernodal | cholmod.Cholmod:
    """The library's analysis if it is installed and the fill is beyond that of a flat mesh."""
    size = int(rows.max()) + 1
    if size > _SMALL and cholmod.installed():
        # A wider stencil thickens the separators. Among triangles a vertex has six neighbours.
        flat = np.sqrt(2 * (len(rows) - size) / 6)
        if _separator(cholmod.adjacency(rows, columns)) > _FLAT_SEPARATOR * flat > 0:
            analysis = cholmod.Cholmod(rows, columns)
            if analysis.operations > _FLAT_OPERATIONS * flat**3:  # a graded flat mesh stops here
                return analysis
    return Supernodal(rows, columns)


def _separator(graph: sp.csr_matrix) -> int:
    """A cheap upper bound on the nodes that halve the largest component: a level of a search."""
    labels = csgraph.connected_components(graph, directed=False)[1]
    start = np.argmax(labels == np.bincount(labels).argmax())
    far = csgraph.breadth_first_order(graph, start, return_predecessors=False)[-1]
    levels = csgraph.dijkstra(graph, indices=far, unweighted=True)
    levels = np.sort(levels[np.isfinite(levels)])
    return int(np.sum(levels == levels[len(levels) // 2]))
