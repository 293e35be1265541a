"""A curvature that is applied but never formed, for a parameter on every cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._linalg import (
    LANES,
    Linearization,
    Operator,
    conjugate_gradients,
    multiply,
    scaled,
)
from .._types import Array, Random
from ..distribution import SharedPrecision
from ._curvature import Curvature, DenseCurvature

_MAX_DENSE = 8000  # parameters
_VARIANCE_DRAWS = 128  # they give each deviation to 6%


def lumped(weights: Array | sp.spmatrix) -> Array:
    """A diagonal that stands in for the data's weights."""
    if isinstance(weights, SharedPrecision):
        return weights.own
    return np.abs(weights @ np.ones(weights.shape[0])) if sp.issparse(weights) else weights


@dataclass(frozen=True, eq=False)
class OperatorCurvature(Curvature):
    """Jᵀ W J + Dᵀ S D, with J the model's derivative and D a sparse matrix of differences."""

    state: Linearization
    weights: Array | sp.spmatrix  # W, or its diagonal
    differences: sp.csr_matrix
    stiffness: Array  # the diagonal of S
    preconditioner: Operator
    tolerance: float = 1e-3  # of solves
    max_steps: int = 500

    @cached_property
    def _prior(self) -> sp.csr_matrix:
        return (self.differences.T @ sp.diags(self.stiffness) @ self.differences).tocsr()

    def _weighted(self, data: Array) -> Array:
        return scaled(self.weights, data) if self.weights.ndim == 1 else self.weights @ data

    def apply(self, vectors: Array) -> Array:
        by_data = self.state.vjp(self._weighted(self.state.jvp(vectors)))
        return multiply(self._prior, vectors, by_data)

    def solve(self, right: Array) -> Array:
        if right.ndim == 2 and right.shape[1] > LANES:
            starts = range(0, right.shape[1], LANES)
            return np.hstack([self.solve(right[:, k : k + LANES].copy()) for k in starts])
        return conjugate_gradients(
            self.apply, self.preconditioner, right, self.tolerance, self.max_steps
        )

    def loads(self, count: int, rng: Random) -> Array:
        """Draws from N(0, H), as columns."""
        if isinstance(self.weights, SharedPrecision):
            data = self.weights.draw(count, rng)
        else:
            white = rng.standard_normal((len(self.state.value), count))
            data = scaled(np.sqrt(lumped(self.weights)), white)
        jumps = scaled(np.sqrt(self.stiffness), rng.standard_normal((len(self.stiffness), count)))
        return self.state.vjp(data) + self.differences.T @ jumps

    def draw(self, count: int, rng: Random) -> Array:
        counts = np.diff([*range(0, count, LANES), count])
        return np.hstack([self.solve(self.loads(each, rng)) for each in counts])

    def variances(self, field: Linearization) -> Array:
        return np.mean(field.jvp(self.draw(_VARIANCE_DRAWS, np.random.default_rng(0))) ** 2, axis=1)

    def dense(self) -> DenseCurvature:
        return self._dense

    @cached_property
    def _dense(self) -> DenseCurvature:
        size = self.differences.shape[1]
        if size > _MAX_DENSE:
            raise ValueError(
                f"The precision of {size:,} parameters is too large to form; the limit is "
                f"{_MAX_DENSE:,}. Use logd, gradient, sample or summarize, which do without it."
            )
        return DenseCurvature(self.apply(np.eye(size)))
