"""Our own Cholesky factorisation, on the ordering and the pattern that QDLDL finds."""

from functools import partial
from typing import NamedTuple

import numpy as np
import qdldl
import scipy.sparse as sp

from .._types import Array
from . import kernels
from .lanes import in_lanes


class Supernodal:
    """An `Analysis` that holds only arrays, so it pickles."""

    def __init__(self, rows: Array, columns: Array) -> None:
        size, off = int(rows.max()) + 1, rows != columns
        ends = np.sort([rows[off], columns[off]], axis=0)
        links = sp.csc_matrix((-np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))
        stand_in = links + sp.diags(np.bincount(ends.ravel(), minlength=size) + 1e-3)
        factor, _, order = qdldl.Solver(stand_in.tocsc(), upper=True).factors()
        factor = sp.csc_matrix(factor)
        factor.data[:] = 1.0
        factor = (factor + sp.identity(size)).tocsc()
        factor.sort_indices()
        self.order = np.asarray(order, dtype=np.int64)
        self._starts = factor.indptr.astype(np.uint64)
        self._rows = factor.indices.astype(np.uint32)
        counts = np.diff(factor.indptr).astype(np.int64)
        parents = factor.indices[factor.indptr[:-2] + 1]
        joined = (counts[:-1] == counts[1:] + 1) & (parents == np.arange(1, size))
        supernodes = np.concatenate([[0], np.flatnonzero(~joined) + 1, [size]])
        self._supernodes = supernodes.astype(np.uint64)
        heights = counts[supernodes[1:] - 1] - 1
        self._targets = np.empty(heights @ (heights + 1) // 2, dtype=np.uint32)
        kernels.find_targets(self._starts, self._rows, self._supernodes, self._targets)
        self._work_size = int(counts.max()) ** 2
        # Where the factor stores each entry of the pattern.
        low, high = np.sort(np.argsort(self.order).astype(np.int64)[[rows, columns],], axis=0)
        stored = np.repeat(np.arange(size, dtype=np.int64), counts) * size + self._rows
        self._positions = np.searchsorted(stored, low * size + high)

    def factorize(self, entries: Array) -> "_Factor":
        values = np.zeros(len(self._rows))
        values[self._positions] = entries
        work = np.empty((2, self._work_size))
        if not kernels.factorize(self._starts, values, self._supernodes, self._targets, work):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return _Factor(self._starts, self._rows, values)


class _Factor(NamedTuple):
    starts: Array
    rows: Array
    values: Array

    def solve(self, right: Array) -> None:
        in_lanes(partial(kernels.solve, *self), right, len(self.starts) - 1)

    def log_determinant(self) -> float:
        return 2 * float(np.log(self.values[self.starts[:-1]]).sum())
