"""Gaussian noise given by its precision: CUQIpy's own, and errors that the data partly share."""

from collections.abc import Callable
from functools import cached_property

import cuqi
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._linalg import (
    Inverse,
    Lanes,
    add_product,
    add_scaled,
    aligned_empty,
    aligned_zeros,
    in_blocks,
    load,
    multiply,
    plain,
    scaled,
    store,
)
from .._util.checks import require_shape
from .._util.compile import compiled
from .._util.types import Array
from ._base import ResidualNoise


class SharedPrecision(LinearOperator):
    """The inverse of the covariance diag(1 / own) + L Lᵀ + B Bᵀ + D Dᵀ, by Woodbury's formula.

    Each datum has an independent error of precision `own`, which is zero for missing data. The
    data also share errors, which are the columns of three matrices with standard normal amplitudes:
    the sparse `local` (L), the sparse `patterns` (B), and a few dense `columns` (D). No two
    columns of L share a row, so they need no solve.
    """

    def __init__(
        self,
        own: Array,
        patterns: sp.spmatrix | None = None,
        local: sp.spmatrix | None = None,
        columns: Array | None = None,
    ) -> None:
        super().__init__(float, (len(own), len(own)))
        self.own, self.columns = own, np.empty((len(own), 0)) if columns is None else columns
        self.patterns, self.local = (
            sp.csr_matrix((len(own), 0) if each is None else each) for each in (patterns, local)
        )
        require_shape(self.columns, (len(own), self.columns.shape[1]), "The shared errors")
        # The inverse of diag(1 / own) + L Lᵀ is diag(own) − P Pᵀ, where P has the pattern of L.
        # Row i of P has the entry `_entries[i]` in the column `_groups[i]`.
        self._groups, given = np.zeros(len(own), np.uint32), np.zeros(len(own))
        rows = np.diff(self.local.indptr) > 0
        self._groups[rows], given[rows] = self.local.indices, self.local.data
        sizes = np.sqrt(1 + np.bincount(self._groups, own * given**2))
        self._entries, self._num_groups = own * given / sizes[self._groups], len(sizes)

    def _apply_local(self, residual: Array) -> Array:
        """Apply the inverse of diag(1 / own) + L Lᵀ."""

        def product(block: Array) -> Array:
            out, width = aligned_empty(*block.shape), block.shape[1]
            block, totals = plain(block), aligned_zeros(self._num_groups, width)
            _local_product(self.own, self._entries, self._groups, block, totals, out, (0,) * width)
            return out

        return in_blocks(product, residual, *self.shape)

    @cached_property
    def _pattern_update(self) -> tuple[sp.csr_matrix, sp.csr_matrix, Inverse]:
        """−W, Wᵀ and the inverse of I + Wᵀ B, where W is `_apply_local` of B."""
        root = sp.csr_matrix((self._entries, self._groups, np.arange(len(self.own) + 1)))
        weighted = sp.diags(self.own) @ self.patterns - root @ (root.T @ self.patterns)
        transpose = sp.csr_matrix(weighted.T)
        gram = transpose @ self.patterns + sp.identity(self.patterns.shape[1])
        return sp.csr_matrix(-weighted), transpose, Inverse(gram)

    def _pattern_amplitudes(self, residual: Array) -> Array:
        _, transpose, inverse = self._pattern_update
        return inverse(multiply(transpose, residual))

    def _apply_sparse(self, residual: Array) -> Array:
        """Apply the inverse of diag(1 / own) + L Lᵀ + B Bᵀ."""
        weighted = self._apply_local(residual)
        if not self.patterns.nnz:
            return weighted
        return multiply(self._pattern_update[0], self._pattern_amplitudes(residual), weighted)

    @cached_property
    def _column_update(self) -> tuple[Array, Array]:
        """R and a small Q, such that the dense columns subtract Rᵀ Qᵀ Q R from the precision."""
        weighted = np.empty(self.columns.shape[::-1])
        for row, column in zip(weighted, self.columns.T, strict=True):
            row[:] = self._apply_sparse(column)
        gram = weighted @ self.columns + np.eye(len(weighted))
        return weighted, la.inv(la.cholesky(gram, lower=True))

    def _column_amplitudes(self, residual: Array) -> Array:
        rows, whitener = self._column_update
        return whitener.T @ (whitener @ (rows @ residual))

    def amplitudes(self, residual: Array) -> tuple[Array, Array]:
        """The likeliest amplitudes of the patterns and of the dense columns, given a residual."""
        of_columns = self._column_amplitudes(residual) if self.columns.size else np.zeros(0)
        of_patterns = np.zeros(self.patterns.shape[1])
        if self.patterns.nnz:
            of_patterns = self._pattern_amplitudes(residual - self.columns @ of_columns)
        return of_patterns, of_columns

    def _matmat(self, residual: Array) -> Array:
        weighted = self._apply_sparse(residual)
        if self.columns.size:
            add_product(self._column_update[0].T, -self._column_amplitudes(residual), weighted)
        return weighted

    _matvec = _matmat

    def draw(
        self, count: int, white: Callable[[tuple[int, int]], Array], rough: bool = False
    ) -> Array:
        """Return `count` draws whose covariance is this precision matrix.

        `white` gives white noise of a given shape. `rough` draws leave out the dense columns, and
        so are too large in those few directions.
        """
        errors = scaled(1 / np.sqrt(self.own + (self.own == 0)), white((len(self.own), count)))
        for part in (self.local, self.patterns):
            if part.nnz:
                multiply(part, white((part.shape[1], count)), errors)
        if rough:
            return self._apply_sparse(errors)
        add_product(self.columns, white((self.columns.shape[1], count)), errors)
        return self._matmat(errors)


@compiled
def _local_product(
    own: Array, entries: Array, groups: Array, x: Array, totals: Array, out: Array, lanes: Lanes
) -> None:
    """Write (diag(own) − P Pᵀ) x to `out`. Row i of P has ``entries[i]`` at ``groups[i]``."""
    for i in range(len(own)):
        total = add_scaled(load(totals, groups[i], lanes), entries[i], load(x, i, lanes))
        store(totals, groups[i], total)
    for i in range(len(own)):
        weighted = add_scaled(None, own[i], load(x, i, lanes))
        store(out, i, add_scaled(weighted, -entries[i], load(totals, groups[i], lanes)))


class _GaussianNoise(ResidualNoise):
    _precision: sp.csr_matrix | SharedPrecision

    def misfit(self, residual: Array) -> float:
        return float(residual @ self.misfit_gradient(residual)) / 2

    def misfit_gradient(self, residual: Array) -> Array:
        return self._precision @ residual


class SharedNoise(_GaussianNoise):
    """Gaussian noise whose precision is a `SharedPrecision`."""

    def __init__(self, mean: cuqi.model.Model, precision: SharedPrecision) -> None:
        super().__init__(mean, 1.0, name="y")
        self._precision = precision

    def curvature(self, residual: Array) -> SharedPrecision:
        return self._precision


class _CUQIGaussian(_GaussianNoise):
    """A `cuqi.distribution.Gaussian`, with the methods that the solvers call."""

    _precision: sp.csr_matrix

    def __init__(self, gaussian: cuqi.distribution.Gaussian) -> None:
        super().__init__(gaussian.mean, 1.0, geometry=gaussian.dim, name="y")
        self._root = sp.csr_matrix(gaussian.sqrtprec)
        self._precision = (self._root.T @ self._root).tocsr()

    def curvature(self, residual: Array) -> Array | sp.spmatrix:
        precision = self._precision
        return precision.diagonal() if precision.nnz == len(residual) else precision

    def squared_errors(self, residual: Array) -> Array:
        return np.square(self._root @ residual)


def as_residual_noise(likelihood: cuqi.likelihood.Likelihood) -> ResidualNoise:
    """Return a likelihood's distribution as a `ResidualNoise`, which is what the solvers need."""
    noise = None if likelihood.model is None else likelihood.distribution
    if isinstance(noise, cuqi.distribution.Gaussian):
        return _CUQIGaussian(noise)
    if not isinstance(noise, ResidualNoise):
        raise TypeError(
            "The data's distribution must be one of aet.distribution or a cuqi Gaussian, "
            "with a model as its mean."
        )
    return noise
