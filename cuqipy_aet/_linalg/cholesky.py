"""Repeated Cholesky factorisations of matrices that share one sparsity pattern."""

import numpy as np
import qdldl
import scipy.sparse as sp

from .._types import Array
from . import kernels


class Cholesky:
    """The ordering and the symbolic factorisation are found once, by QDLDL.

    Everything after that speaks of the reordered matrix, whose unknown k is the given
    matrix's unknown ``order[k]``. The object holds only arrays, so it pickles.
    """

    def __init__(self, pattern: sp.spmatrix) -> None:
        size = pattern.shape[0]
        links = sp.triu(pattern, k=1, format="csc")
        links.data[:] = -1.0
        degree = -np.asarray((links + links.T).sum(axis=1)).ravel()
        stand_in = (links + sp.diags(degree + 1e-3)).tocsc()
        factor, _, order = qdldl.Solver(stand_in, upper=True).factors()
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

    @classmethod
    def of(cls, matrix: sp.spmatrix) -> tuple["Cholesky", Array]:
        """The analysis of one matrix, and its factor."""
        self = cls(matrix)
        lower = sp.tril(matrix.tocsr()[self.order][:, self.order], format="coo")
        return self, self.factorize(self.positions(lower.row, lower.col), lower.data)

    def positions(self, rows: Array, columns: Array) -> Array:
        """Where the factor stores these entries of the lower triangle."""
        size = len(self.order)
        stored = np.repeat(np.arange(size), np.diff(self._starts).astype(np.int64))
        return np.searchsorted(stored * size + self._rows, columns.astype(np.int64) * size + rows)

    def factorize(self, positions: Array, entries: Array) -> Array:
        """The factor of the matrix with these entries in its lower triangle."""
        factor = np.zeros(len(self._rows))
        factor[positions] = entries
        work = np.empty((2, self._work_size))
        if not kernels.factorize(self._starts, factor, self._supernodes, self._targets, work):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return factor

    def solve(self, factor: Array, right: Array) -> Array:
        """The solution for a vector or a matrix `right`, which may be overwritten."""
        x = np.require(right, float, ["C", "W"])
        if x.ndim == 1:
            kernels.solve_vector(self._starts, self._rows, factor, self._supernodes, x)
        else:
            kernels.solve_block(self._starts, self._rows, factor, x)
        return x

    def log_determinant(self, factor: Array) -> float:
        """The logarithm of the factorised matrix's determinant."""
        return 2 * float(np.log(factor[self._starts[:-1]]).sum())
