"""Gaussian errors, of which a part is shared between the data."""

from collections.abc import Callable
from functools import cached_property

import cuqi
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._linalg import Inverse, multiply, scaled
from .._types import Array, Random
from ._base import ResidualNoise


class SharedPrecision(LinearOperator):
    """The inverse of diag(1 / own) + B Bᵀ, by Woodbury's formula.

    The errors are independent ones plus B z, with z standard normal: patterns of correlated
    noise, or the effects of unknown constants. `own` is zero for missing data.
    """

    def __init__(self, own: Array, patterns: Array | sp.csr_matrix) -> None:
        super().__init__(float, (len(own), len(own)))
        self.own, self.patterns, self._transpose = own, patterns, patterns.T
        self._times: Callable[[Array, Array], Array] = np.matmul
        if sp.issparse(patterns):
            self._transpose, self._times = sp.csr_matrix(patterns.T), multiply

    @cached_property
    def _inverse(self) -> Inverse:
        gram = self._transpose @ (sp.diags(self.own) @ self.patterns)
        return Inverse(sp.csr_matrix(gram) + sp.identity(gram.shape[0]))

    def amplitudes(self, residual: Array) -> Array:
        """The most likely z."""
        return self._inverse(self._times(self._transpose, scaled(self.own, residual)))

    def covariance(self, count: int) -> Array:
        """That of the first amplitudes, given the residual."""
        return self._inverse(np.eye(self.patterns.shape[1], count))[:count]

    def _matmat(self, residual: Array) -> Array:
        return scaled(self.own, residual - self._times(self.patterns, self.amplitudes(residual)))

    _matvec = _matmat

    def draw(self, count: int, rng: Random) -> Array:
        """Draws that have this matrix as their covariance."""
        own = scaled(
            (self.own + (self.own == 0)) ** -0.5, rng.standard_normal((len(self.own), count))
        )
        return self._matmat(
            own + self.patterns @ rng.standard_normal((self.patterns.shape[1], count))
        )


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

    def squared_errors(self, residual: Array) -> Array:
        """Those of the independent part."""
        own = self._precision.own
        return self.misfit_gradient(residual) ** 2 / (own + (own == 0))
