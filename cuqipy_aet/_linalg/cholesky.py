"""Repeated Cholesky factorisations of matrices that share one sparsity pattern.

Runs of columns of the factor L that have nearly the same rows are stored as dense panels
(supernodes), and `panels` has the loops over them. Everything here holds only arrays, so it
pickles. No loop holds the interpreter's lock, so several threads can factorise at once.
"""

import threading
from collections import OrderedDict
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from .._util.arrays import digest
from .._util.checks import require_shape
from .._util.types import Array
from . import panels
from .lanes import aligned_empty, in_lanes, plain
from .ordering import adjacency, sparse_order

# A panel may store zeros: a share of its entries, and some more while it is up to four wide.
_ZERO_SHARE, _NARROW_ZEROS = 0.05, 24
_SHORT_WIDTH, _MAX_WIDTH = 32, 128  # the most columns of a short panel, and of the tallest
_REMEMBERED = 4  # analyses, which is enough for the patterns of one reconstruction
_analyses: "OrderedDict[str, Analysis]" = OrderedDict()
_lock = threading.Lock()


class Factor(NamedTuple):
    """One factorised matrix, in the order of its analysis. It never changes."""

    layout: panels.Layout
    values: Array

    def solve(self, right: Array) -> None:
        """Overwrite a right-hand side, a vector or a matrix, by the solution."""
        in_lanes(partial(panels.solve, *self.layout, self.values), right, self.layout.size)

    def log_determinant(self) -> float:
        """The logarithm of the matrix's determinant."""
        own = np.arange(self.layout.size)
        return -2 * float(np.log(self.values[self.layout.positions(own, own)]).sum())


class Analysis:
    """The symbolic factorisation of a sparsity pattern: an ordering, and the layout of L.

    Unknown k of the factor is the given unknown ``order[k]``.
    """

    def __init__(self, rows: Array, columns: Array) -> None:
        """`rows` and `columns` list each entry of one triangle once, with the whole diagonal."""
        graph = adjacency(rows, columns)
        order, own = sparse_order(graph), np.arange(graph.shape[0])
        counts, parents = _rows_below(graph[order][:, order], own)
        postorder = _postorder(parents)
        self.order, counts = order[postorder], counts[postorder]
        firsts = _panels(counts + 1, np.append(np.argsort(postorder), -1)[parents[postorder]])
        widths, below = np.diff(firsts), counts[firsts[1:] - 1]
        owners, starts = np.repeat(own[: len(widths)], widths), np.cumsum([0, *(widths + below)])
        stored = np.empty(starts[-1], np.uint32)
        stored[(starts - firsts)[owners] + own] = own
        _rows_below(graph[self.order][:, self.order], owners, starts[:-1] + widths, stored)
        offsets = np.cumsum([0, *(widths * (widths + below))])
        firsts, starts, offsets = np.array([firsts, starts, offsets], np.uint64)
        self._layout = panels.Layout(firsts, starts, offsets, stored)
        self._owners, self._room = owners.astype(np.uint32), int(below.max()) + 8
        self._places = self._layout.places(owners)
        low, high = np.sort(np.argsort(self.order)[[rows, columns],], axis=0)
        self._positions = self._layout.positions(high, low).astype(np.uint64)

    def factorize(self, entries: Array) -> Factor:
        """Factorise the matrix of these entries. Raise a LinAlgError unless it is definite."""
        require_shape(entries, self._positions.shape, "The entries")
        values = np.empty(int(self._layout.offsets[-1]) + 8)
        work = aligned_empty(self._room * _MAX_WIDTH), aligned_empty(self._room * 4)
        given = self._positions, plain(entries)
        if not panels.factorize(*self._layout, self._owners, self._places, *given, values, *work):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return Factor(self._layout, values)


def analyse(rows: Array, columns: Array) -> Analysis:
    """Return the analysis of a pattern. The last few are kept, for further scans on one mesh."""
    with _lock:
        analysis = _analyses.pop(key := digest(rows, columns), None)
    analysis = analysis or Analysis(rows, columns)
    with _lock:
        _analyses[key] = analysis
        if len(_analyses) > _REMEMBERED:
            _analyses.popitem(last=False)
    return analysis


def _rows_below(
    graph: sp.csr_matrix, owners: Array, starts: Array | None = None, out: Array | None = None
) -> tuple[Array, Array]:
    """Count L's rows below each panel, and find each panel's parent in the elimination tree.

    `owners` gives each column's panel. With `out`, each panel's rows are listed there from its
    entry of `starts` on.
    """
    ends, parents = np.zeros_like(owners) if starts is None else starts, np.full_like(owners, -1)
    pattern = (each.astype(np.int64) for each in (graph.indptr, graph.indices))
    listed = np.empty(0, np.uint32) if out is None else out
    panels.follow_rows(*pattern, owners, parents, parents.copy(), ends, listed)
    return ends, parents


def _postorder(parents: Array) -> Array:
    """An order of a forest's nodes in which each subtree is a run that ends in its root."""
    size = len(parents)
    roots = np.flatnonzero(parents < 0)
    parents = parents.copy()
    parents[roots[:-1]] = roots[1:]  # one tree, whose root is the last node
    links = np.ones(size - 1), (size - 1 - parents[:-1], np.arange(size - 1, 0, -1))
    order = csgraph.depth_first_order(sp.csr_matrix(links, (size, size)), 0, True, False)
    return size - 1 - order[::-1].astype(np.int64)


def _panels(counts: Array, parents: Array) -> Array:
    """Group the columns into panels, from each column's number of entries and its parent.

    Return the first column of each panel, followed by the number of columns.
    """
    counts, parents, firsts = counts.tolist(), parents.tolist(), [len(counts)]
    last, zeros = len(counts) - 1, 0
    for j in range(last - 1, -1, -1):  # a column joins the panel that holds its parent
        width, height = last - j + 1, counts[last] + last - j
        zeros += height - counts[j]
        allowed = _NARROW_ZEROS * (width <= 4) + _ZERO_SHARE * width * height
        widest = min(max(height // 64 * 4, _SHORT_WIDTH), _MAX_WIDTH)
        if not (0 <= parents[j] <= last and width <= widest and zeros <= allowed):
            firsts.append(j + 1)
            last, zeros = j, 0
    return np.array([0, *firsts[::-1]])


class Inverse:
    """Solves with one sparse matrix, in the matrix's own order."""

    def __init__(self, matrix: sp.spmatrix | Array, analysis: Analysis | None = None) -> None:
        """`matrix` is sparse and definite, or holds the entries for the pattern of `analysis`."""
        if analysis is None:
            lower = sp.tril(matrix, format="coo")
            matrix, analysis = lower.data, analyse(lower.row, lower.col)
        self.order, self.factor = analysis.order, analysis.factorize(matrix)
        self._places = np.empty_like(self.order)
        self._places[self.order] = np.arange(len(self.order))

    def __call__(self, right: Array) -> Array:
        ordered = aligned_empty(*right.shape)
        np.take(np.asarray(right, dtype=float), self.order, axis=0, out=ordered, mode="clip")
        self.factor.solve(ordered)
        return ordered.take(self._places, axis=0)
