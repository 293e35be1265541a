"""Repeated Cholesky factorisations of matrices that share one sparsity pattern.

Runs of columns of the factor L that have nearly the same rows are stored as dense panels, and
`panels` has the loops over them. Everything here holds only arrays, so it pickles; and no loop
holds the interpreter's lock, so threads factorise at once.
"""

import threading
from collections import OrderedDict
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from .._util.checks import digest, require_shape
from .._util.types import Array
from . import panels
from .lanes import aligned_empty, in_lanes, plain
from .ordering import adjacency, sparse_order

_ZEROS = 24, 0.05  # that a panel may store: up to this many to be four wide, and this share
_WIDEST = 32, 128  # columns of a panel: of a short one, and of the tallest
_REMEMBERED = 4  # analyses: those of one set-up
_analyses: "OrderedDict[str, Analysis]" = OrderedDict()
_lock = threading.Lock()


class Factor(NamedTuple):
    """One factorised matrix, in the order of its analysis. It never changes."""

    layout: panels.Layout
    values: Array

    def solve(self, right: Array) -> None:
        """Overwrite a vector or a matrix by the solution."""
        in_lanes(partial(panels.solve, *self.layout, self.values), right, self.layout.size)

    def log_determinant(self) -> float:
        """The logarithm of the matrix's determinant."""
        own = np.arange(self.layout.size)
        return -2 * float(np.log(self.values[self.layout.positions(own, own)]).sum())


class Analysis:
    """What all matrices of one pattern share. Its unknown k is the given unknown ``order[k]``."""

    def __init__(self, rows: Array, columns: Array) -> None:
        """The pattern has distinct entries of one triangle, with the whole diagonal."""
        graph = adjacency(rows, columns)
        order, own = sparse_order(graph), np.arange(graph.shape[0])
        counts, parents = _rows_below(graph[order][:, order], own)
        again = _children_first(parents)
        self.order, counts = order[again], counts[again]
        firsts = _panels(counts + 1, np.append(np.argsort(again), -1)[parents[again]])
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
        """The factor for these entries of the pattern; a LinAlgError unless it is definite."""
        require_shape(entries, self._positions.shape, "The entries")
        values = np.empty(int(self._layout.offsets[-1]) + 8)
        work = aligned_empty(self._room * _WIDEST[1]), aligned_empty(self._room * 4)
        given = self._positions, plain(entries)
        if not panels.factorize(*self._layout, self._owners, self._places, *given, values, *work):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return Factor(self._layout, values)


def analyse(rows: Array, columns: Array) -> Analysis:
    """The analysis of a pattern. The last few are remembered, for further scans on one mesh."""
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
    """For each panel, the number of L's rows below it and its parent. `out` gets those rows."""
    ends, parents = np.zeros_like(owners) if starts is None else starts, np.full_like(owners, -1)
    pattern = (each.astype(np.int64) for each in (graph.indptr, graph.indices))
    listed = np.empty(0, np.uint32) if out is None else out
    panels.follow_rows(*pattern, owners, parents, parents.copy(), ends, listed)
    return ends, parents


def _children_first(parents: Array) -> Array:
    """An order of a forest's nodes in which each subtree is a run that ends in its root."""
    size = len(parents)
    roots = np.flatnonzero(parents < 0)
    parents = parents.copy()
    parents[roots[:-1]] = roots[1:]  # one tree, whose root is the last node
    links = np.ones(size - 1), (size - 1 - parents[:-1], np.arange(size - 1, 0, -1))
    order = csgraph.depth_first_order(sp.csr_matrix(links, (size, size)), 0, True, False)
    return size - 1 - order[::-1].astype(np.int64)


def _panels(counts: Array, parents: Array) -> Array:
    """The first column of each panel, and the end, from each column's entries and parent."""
    counts, parents, firsts = counts.tolist(), parents.tolist(), [len(counts)]
    last, zeros = len(counts) - 1, 0
    for j in range(last - 1, -1, -1):  # a column joins the panel that holds its parent
        width, height = last - j + 1, counts[last] + last - j
        zeros += height - counts[j]
        allowed = _ZEROS[0] * (width <= 4) + _ZEROS[1] * width * height
        widest = min(max(height // 64 * 4, _WIDEST[0]), _WIDEST[1])
        if not (0 <= parents[j] <= last and width <= widest and zeros <= allowed):
            firsts.append(j + 1)
            last, zeros = j, 0
    return np.array([0, *firsts[::-1]])


class Inverse:
    """Solves with one sparse matrix, in the matrix's own order."""

    def __init__(self, matrix: sp.spmatrix | Array, analysis: Analysis | None = None) -> None:
        """From the matrix, or from its entries in the pattern of an analysis."""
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
