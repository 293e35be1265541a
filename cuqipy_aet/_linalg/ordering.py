"""Orders of the unknowns that keep a Cholesky factor sparse.

With n unknowns, a flat mesh is halved by about √n of them, and minimum degree serves. In a solid
that number grows as n^(2/3), which takes the nested dissection of METIS, from the extra "3d".
"""

import sys
import threading
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse import csgraph

from .._util.errors import TooLarge
from .._util.startup import import_bound, is_global
from .._util.types import Array

_SMALL = 2000  # unknowns; any order will do
_FLAT_SEPARATOR = 1.5  # times √n, with a margin
_LARGEST_SOLID = 10_000  # vertices, without METIS
_LOCK = threading.Lock()  # METIS seeds one random generator for the process


def has_metis() -> bool:
    """Whether PyMetis is installed. This does not import it."""
    return find_spec("pymetis") is not None


def require_factorisable(unknowns: int, dimension: int) -> None:
    """Refuse at once a system on a mesh's vertices that needs METIS, if that is missing."""
    if dimension > 2 and unknowns > _LARGEST_SOLID and not has_metis():
        raise TooLarge(
            f"This 3D mesh has {unknowns:,} unknowns, and more than {_LARGEST_SOLID:,} need "
            'METIS. Install it with: pip install "cuqipy_aet[3d]". Or use a coarser mesh.'
        )


def adjacency(rows: Array, columns: Array) -> sp.csr_matrix:
    """The symmetric graph of one triangle's pattern, without the diagonal."""
    size, off = int(rows.max()) + 1, rows != columns
    half = sp.csr_matrix((np.ones(off.sum()), (rows[off], columns[off])), shape=(size, size))
    return half + half.T


def sparse_order(graph: sp.csr_matrix) -> Array:
    """Order by nested dissection for a large solid if METIS is there, or else by minimum degree."""
    # A wider stencil thickens the separators. Among triangles a vertex has six neighbours.
    flat = _FLAT_SEPARATOR * np.sqrt(graph.nnz / 6)
    if graph.shape[0] > _SMALL and has_metis() and _separator(graph) > flat > 0:
        return nested_dissection(graph)
    return minimum_degree(graph)


def minimum_degree(graph: sp.csr_matrix) -> Array:
    """QDLDL's order. It comes only with a factorisation, so QDLDL gets a stand-in matrix."""
    stand_in = sp.diags(np.diff(graph.indptr) + 1e-3) - sp.triu(graph)
    return np.asarray(qdldl.Solver(stand_in.tocsc(), upper=True).factors()[2], dtype=np.int64)


def nested_dissection(graph: sp.csr_matrix) -> Array:
    if not graph.nnz:
        return np.arange(graph.shape[0])
    with _LOCK:
        # dolfin makes the system's METIS global, whose narrower integers corrupt PyMetis's memory.
        if "pymetis" not in sys.modules and is_global("METIS_NodeND"):
            import_bound("pymetis")
        pymetis = import_module("pymetis")
        if hasattr(pymetis, "CSRAdjacency"):
            order = pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0]
        else:  # before 2025.2
            order = pymetis.nested_dissection(
                xadj=graph.indptr.tolist(), adjncy=graph.indices.tolist()
            )[0]
    return np.array(order, dtype=np.int64)


def _separator(graph: sp.csr_matrix) -> int:
    """A cheap upper bound on the number of nodes whose removal halves the largest component.

    It is the size of the middle level of a breadth-first search.
    """
    labels = csgraph.connected_components(graph, directed=False)[1]
    start = np.argmax(labels == np.bincount(labels).argmax())
    far = csgraph.breadth_first_order(graph, start, return_predecessors=False)[-1]
    levels = csgraph.dijkstra(graph, indices=far, unweighted=True)
    levels = np.sort(levels[np.isfinite(levels)])
    return int(np.sum(levels == levels[len(levels) // 2]))
