"""Factorisation by CHOLMOD, from CVXOPT's wheel, in the nested dissection order of METIS.

Both come with the extra "3d" and are imported on first use. CVXOPT's solve holds the GIL and takes
one column at a time, and its export of L takes most of a factorisation's time and four times its
memory. So L is read where it lies, through the structure that cholmod.h declares.
"""

import ctypes
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp
from threadpoolctl import ThreadpoolController

from .._binding import import_bound, is_global
from .._checks import require_shape
from .._types import Array
from .panels import PanelFactor, Panels

_LOCK = threading.Lock()  # CVXOPT has one set of options for the process
_LONG = 2  # CHOLMOD's code for 64-bit indices


def installed() -> bool:
    """Whether the libraries are there; it does not import them."""
    return all(find_spec(name) is not None for name in ("cvxopt", "pymetis"))


class Cholmod:
    """An `Analysis` that holds only arrays, so it pickles. `operations` is the cost of a factor."""

    def __init__(self, rows: Array, columns: Array) -> None:
        size = int(rows.max()) + 1
        self._arrange(rows, columns, _dissection(adjacency(rows, columns)))
        with _library(postorder=True) as cvxopt:  # which makes the supernodes contiguous
            found = _Handle(cvxopt, self._matrix(cvxopt, np.ones(len(rows))))
        self._arrange(rows, columns, self.order[found.view("Perm", size)])
        with _library() as cvxopt:
            found = _Handle(cvxopt, self._matrix(cvxopt, np.ones(len(rows))))
        self.operations = float(np.sum(found.view("ColCount", size).astype(float) ** 2))
        count = found.fields.nsuper + 1
        firsts, starts, offsets = (
            found.view(name, count).astype(np.uint64) for name in ("super", "pi", "px")
        )
        self._panels = Panels(
            firsts, starts, offsets, found.view("s", int(starts[-1])).astype(np.uint32)
        )

    def _arrange(self, rows: Array, columns: Array, order: Array) -> None:
        """Renumber the pattern, and sort it as the lower triangle by columns."""
        self.order = order
        low, high = np.sort(np.argsort(order).astype(np.int64)[[rows, columns],], axis=0)
        self._sorting = np.argsort(low * len(order) + high)
        self._indices = high[self._sorting], low[self._sorting]

    def _matrix(self, cvxopt: Any, entries: Array) -> Any:
        return cvxopt.spmatrix(*map(cvxopt.matrix, (entries[self._sorting], *self._indices)))

    def factorize(self, entries: Array) -> PanelFactor:
        require_shape(entries, self._sorting.shape, "The entries")
        indefinite = np.linalg.LinAlgError("The matrix is not positive definite.")
        with _library() as cvxopt:
            matrix = self._matrix(cvxopt, np.asarray(entries, dtype=float))
            handle = _Handle(cvxopt, matrix)  # a new one, since earlier factors are still in use
            try:
                cvxopt.cholmod.numeric(matrix, handle.capsule)
            except ArithmeticError:
                raise indefinite from None
        if handle.fields.minor < len(self.order):
            raise indefinite
        if not np.array_equal(handle.view("px", handle.fields.nsuper + 1), self._panels.offsets):
            raise RuntimeError("This model was pickled with another CHOLMOD. Build it anew.")
        values = handle.view("x", handle.fields.xsize, np.float64)
        pivots = values[self._panels.diagonal()]
        if not np.all((pivots > 0) & (pivots < np.inf)):
            raise indefinite
        return PanelFactor(self._panels, values)


def adjacency(rows: Array, columns: Array) -> sp.csr_matrix:
    """The symmetric graph of one triangle's pattern, without the diagonal."""
    size, off = int(rows.max()) + 1, rows != columns
    half = sp.csr_matrix((np.ones(off.sum()), (rows[off], columns[off])), shape=(size, size))
    return half + half.T


def _load(module: str, symbol: str) -> Any:
    """Import a module, bound to its own copy of the library with this symbol; give its package.

    dolfin makes the system's METIS global, whose narrower integers corrupt PyMetis's memory.
    """
    if module not in sys.modules and is_global(symbol):
        import_bound(module)
    import_module(module)
    return sys.modules[module.partition(".")[0]]


def _dissection(graph: sp.csr_matrix) -> Array:
    if not graph.nnz:
        return np.arange(graph.shape[0])
    with _LOCK:  # METIS seeds one random generator for the process
        pymetis = _load("pymetis", "METIS_NodeND")
        if hasattr(pymetis, "CSRAdjacency"):
            order = pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0]
        else:  # before 2025.2
            order = pymetis.nested_dissection(
                xadj=graph.indptr.tolist(), adjncy=graph.indices.tolist()
            )[0]
    return np.array(order, dtype=np.int64)


@contextmanager
def _library(postorder: bool = False) -> Iterator[Any]:
    """CVXOPT on one thread, set to keep the given order. Other users' options are put back."""
    with _LOCK:
        cvxopt = _load("cvxopt.cholmod", "cholmod_l_start")
    with _LOCK, ThreadpoolController().limit(limits=1):
        options, before = cvxopt.cholmod.options, dict(cvxopt.cholmod.options)
        options.clear()
        options.update(supernodal=2, nmethods=1, postorder=postorder)
        try:
            yield cvxopt
        finally:
            options.clear()
            options.update(before)


class _Fields(ctypes.Structure):
    """The start of ``cholmod_factor``."""

    _fields_ = tuple(
        (name, kind)
        for kind, names in (
            (ctypes.c_size_t, "n minor"),
            (ctypes.c_void_p, "Perm ColCount IPerm"),
            (ctypes.c_size_t, "nzmax"),
            (ctypes.c_void_p, "p i x z nz next prev"),
            (ctypes.c_size_t, "nsuper ssize xsize maxcsize maxesize"),
            (ctypes.c_void_p, "super pi px s"),
            (ctypes.c_int, "ordering is_ll is_super is_monotonic itype"),
        )
        for name in names.split()
    )


class _Handle:
    """A symbolic factorisation. CHOLMOD frees it when the last view of it is gone."""

    def __init__(self, cvxopt: Any, matrix: Any) -> None:
        size = matrix.size[0]
        self.capsule = cvxopt.cholmod.symbolic(
            matrix, p=cvxopt.matrix(np.arange(size, dtype=np.int64))
        )
        name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
        pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        label = name(("PyCapsule_GetName", ctypes.pythonapi))(self.capsule)
        address = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(self.capsule, label)
        self.fields = fields = _Fields.from_address(address)
        found = fields.n, fields.minor, fields.is_super, fields.itype
        if found != (size, size, 1, _LONG) or not 0 < fields.nsuper <= size <= fields.ssize:
            raise RuntimeError(
                f"The CHOLMOD in CVXOPT {cvxopt.__version__} stores its factors in an unknown way. "
                'Install a wheel: pip install --force-reinstall --only-binary :all: "cvxopt<1.4"'
            )

    def view(self, name: str, count: int, dtype: type = np.int64) -> Array:
        """One of the arrays, without a copy."""
        memory: Any = (ctypes.c_int64 * count).from_address(getattr(self.fields, name))
        memory.owner = self.capsule
        return np.frombuffer(memory, dtype)
