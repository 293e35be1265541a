"""The Gauss-Newton Hessian of a posterior, as the precision of a Gaussian."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._linalg import Linearization, Operator
from .._util.types import Array, Random


class SparseMass(NamedTuple):
    """A cheap stand-in for H⁻¹: the inverse of a sparse matrix, plus the modes that it misses."""

    inverse: Operator
    momentum: Callable[[Random], Array]  # a draw that has the sparse matrix as its covariance
    modes: Array


class Curvature(ABC):
    """A positive definite matrix H, which need not be held."""

    @abstractmethod
    def apply(self, vectors: Array) -> Array:
        """H times a vector, or times each column of a matrix."""

    @abstractmethod
    def solve(self, right: Array) -> Array:
        """H⁻¹ times a vector, or times each column of a matrix."""

    @abstractmethod
    def draw(self, count: int, rng: Random) -> Array:
        """Draws from N(0, H⁻¹), as columns."""

    @abstractmethod
    def variances(self, field: Linearization) -> Array:
        """The variance under H⁻¹ of each value of a linearized function of the parameters."""

    def sparse_mass(self) -> SparseMass | None:
        """What a sampler uses in place of the matrix, if that is too large."""
        return None

    @abstractmethod
    def dense(self) -> "DenseCurvature":
        """The same, held as a matrix."""


class DenseCurvature(Curvature):
    """For a few hundred parameters."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    @cached_property
    def factor(self) -> Array:
        """The lower Cholesky factor, raising the diagonal if rounding has spoilt definiteness."""
        for lift in (0, 1e-13, 1e-11, 1e-9):
            try:
                return la.cholesky(self.matrix + lift * np.diag(self.matrix.diagonal()), lower=True)
            except la.LinAlgError:
                continue
        raise ValueError("The Hessian is not positive definite. Is the noise scale far too small?")

    @cached_property
    def whitener(self) -> Array:
        """The inverse of `factor`."""
        return la.solve_triangular(self.factor, np.eye(len(self.matrix)), lower=True)

    def log_determinant(self) -> float:
        return 2 * float(np.log(self.factor.diagonal()).sum())

    def apply(self, vectors: Array) -> Array:
        return self.matrix @ vectors

    def solve(self, right: Array) -> Array:
        return la.cho_solve((self.factor, True), right, check_finite=False)

    def draw(self, count: int, rng: Random) -> Array:
        white = rng.standard_normal((len(self.matrix), count))
        return la.solve_triangular(self.factor, white, lower=True, trans="T")

    def variances(self, field: Linearization) -> Array:
        jacobian = field.jacobian()
        if unused := len(self.matrix) - jacobian.shape[1]:  # it takes the first parameters alone
            jacobian = np.pad(jacobian, ((0, 0), (0, unused)))
        blocks = np.array_split(jacobian, 1 + len(jacobian) // 512)
        whitened = (la.blas.dtrmm(1.0, self.whitener, block.T, lower=True) for block in blocks)
        return np.concatenate([np.einsum("kc,kc->c", white, white) for white in whitened])

    def dense(self) -> "DenseCurvature":
        return self
