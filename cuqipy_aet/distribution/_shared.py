"""Gaussian errors, of which a part is shared between the data."""

from functools import cached_property

import cuqi
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._linalg import Inverse, multiply, scaled
from .._types import Array, Random
from ._base import ResidualNoise


class SharedPrecision(LinearOperator):
    """The inverse of diag(1 / own) + L Lᵀ + B Bᵀ + D Dᵀ, by Woodbury's formula.

    The errors are independent ones, plus the columns of `local` (L), of sparse `patterns` (B) and a
    few dense `columns` (D) with standard normal amplitudes. No two columns of L share a row, so
    they need no solve. `own` is zero for missing data.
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
        sizes = np.sqrt(1 + self.local.power(2).T @ own)
        self._down = sp.csr_matrix(sp.diags(own) @ self.local @ sp.diags(-1 / sizes))
        self._up = sp.csr_matrix(-self._down.T)

    def _unshared(self, residual: Array) -> Array:
        """The product with the precision that leaves out the patterns."""
        weighted = scaled(self.own, residual)
        if not self._up.nnz:
            return weighted
        return multiply(self._down, multiply(self._up, residual), weighted)

    @cached_property
    def _woodbury(self) -> tuple[sp.csr_matrix, sp.csr_matrix, Inverse]:
        weighted = sp.diags(self.own) @ self.patterns + self._down @ (self._up @ self.patterns)
        transpose = sp.csr_matrix(weighted.T)
        gram = transpose @ self.patterns + sp.identity(self.patterns.shape[1])
        return sp.csr_matrix(-weighted), transpose, Inverse(gram)

    def _of_patterns(self, residual: Array) -> Array:
        _, transpose, inverse = self._woodbury
        return inverse(multiply(transpose, residual))

    def _sparse(self, residual: Array) -> Array:
        """The product with the precision that leaves out the dense columns."""
        weighted = self._unshared(residual)
        if not self.patterns.nnz:
            return weighted
        return multiply(self._woodbury[0], self._of_patterns(residual), weighted)

    @cached_property
    def _dense(self) -> tuple[Array, Array]:
        """R, for which the dense columns take Rᵀ R off the precision; and what whitens them."""
        weighted = self._sparse(self.columns).T
        gram = weighted @ self.columns + np.eye(len(weighted))
        whitener = la.inv(la.cholesky(gram, lower=True))
        return whitener @ weighted, whitener

    def amplitudes(self, residual: Array) -> tuple[Array, Array]:
        """The likeliest amplitudes of the patterns and of the dense columns, given a residual."""
        of_columns, of_patterns = np.zeros(0), np.zeros(self.patterns.shape[1])
        if self.columns.size:
            rows, whitener = self._dense
            of_columns = np.asarray(rows @ residual @ whitener, float)
        if self.patterns.nnz:
            of_patterns = self._of_patterns(residual - self.columns @ of_columns)
        return of_patterns, of_columns

    def _matmat(self, residual: Array) -> Array:
        weighted = self._sparse(residual)
        if self.columns.size:
            rows = self._dense[0]
            weighted -= rows.T @ (rows @ residual)
        return weighted

    _matvec = _matmat

    def draw(self, count: int, rng: Random) -> Array:
        """Draws that have this matrix as their covariance."""
        spread = (self.own + (self.own == 0)) ** -0.5
        errors = scaled(spread, rng.standard_normal((len(self.own), count)))
        for part in (self.local, self.patterns, self.columns):
            errors += part @ rng.standard_normal((part.shape[1], count))
        return self._matmat(errors)


class SharedNoise(ResidualNoise):
    """Gaussian noise of such a precision."""

    def __init__(self, mean: cuqi.model.Model, precision: SharedPrecision) -> None:
        super().__init__(mean, 1.0, name="y")
        self._precision = precision

    def misfit(self, residual: Array) -> float:
        return float(residual @ self.misfit_gradient(residual)) / 2

    def misfit_gradient(self, residual: Array) -> Array:
        return self._precision @ residual

    def curvature(self, residual: Array) -> SharedPrecision:
        return self._precision
