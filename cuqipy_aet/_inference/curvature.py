"""The Gauss-Newton Hessian of a posterior, as the precision of a Gaussian.

It is a dense matrix for a few hundred parameters. With a parameter on every cell it is applied but
never formed, and solves use conjugate gradients.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import cuqi
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._linalg import (
    LANES,
    Inverse,
    Linearization,
    Operator,
    add_product,
    conjugate_gradients,
    in_blocks,
    scaled,
    spring_forces,
)
from .._util.types import Array, Random
from ..distribution import SharedPrecision
from ..model import linearize

_SLOW_MODES = 32  # that a sampler treats apart; each costs two solves once, and little in a step
_MAX_DENSE = 8000  # parameters
_VARIANCE_DRAWS = 128  # they give each deviation to 6%
_SIGNS = 1 - 2.0 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)  # of each byte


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
        """The same Hessian, held as a matrix."""


class DenseCurvature(Curvature):
    """A Hessian that is held as a matrix, for a few hundred parameters."""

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


def lumped(weights: Array | sp.spmatrix) -> Array:
    """A diagonal that stands in for the data's weights."""
    if isinstance(weights, SharedPrecision):
        return weights.own
    return np.abs(weights @ np.ones(weights.shape[0])) if sp.issparse(weights) else weights


def _signs(shape: tuple[int, int]) -> Array:
    """White noise of ±1, which is far cheaper than normal noise. It is the same at each call."""
    bits = np.frombuffer(np.random.default_rng(shape).bytes(shape[0] * shape[1] // 8 + 1), np.uint8)
    return _SIGNS.take(bits, axis=0).ravel()[: shape[0] * shape[1]].reshape(shape)


def data_loads(
    state: Linearization, weights: Array | sp.spmatrix, count: int, rng: Random | None = None
) -> Array:
    """Draws from N(0, Jᵀ W J), as columns, with J the derivative in `state` and W the `weights`.

    Without a generator they are probes: cheaper, rougher, and the same at each call.
    """
    white = _signs if rng is None else rng.standard_normal
    if isinstance(weights, SharedPrecision):
        return state.vjp(weights.draw(count, white, rough=rng is None))
    return state.vjp(scaled(np.sqrt(lumped(weights)), white((len(state.value), count))))


class Linearizer:
    """Returns a model's linearization at x when called.

    A linearization's functions cannot be pickled, so an unpickled copy computes it anew.
    """

    def __init__(
        self, model: cuqi.model.Model, x: Array, state: Linearization | None = None
    ) -> None:
        self._model, self._x, self._state = model, x, state

    def __call__(self) -> Linearization:
        if self._state is None:
            self._state = linearize(self._model, self._x)
        return self._state

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Linearizer, (self._model, self._x)


@dataclass(frozen=True, eq=False)
class OperatorCurvature(Curvature):
    """Jᵀ W J + Dᵀ S D + A, with J the model's derivative and D a sparse matrix of differences."""

    linearized: Linearizer
    weights: Array | sp.spmatrix  # W, or its diagonal
    differences: sp.csr_matrix
    stiffness: Array  # the diagonal of S
    anchors: Array  # the diagonal of A
    probes: Array  # a few columns whose covariance is about Jᵀ W J
    information: Array  # a diagonal that is about Jᵀ W J, for changes a few cells wide
    preconditioner: Operator  # roughly the inverse of `information` plus the prior's part
    tolerance: float = 1e-3  # of solves
    max_steps: int = 500
    # The slow directions, as rows. The data may see far less of them than `information` says, so
    # conjugate gradients would stop before finding them. The preconditioner treats them apart.
    slow: Array | None = None
    among_slow: Array | None = None  # Jᵀ W J among those directions, if it is known already

    @property
    def state(self) -> Linearization:
        return self.linearized()

    def _prior(self) -> sp.csr_matrix:
        springs = self.differences.T @ sp.diags(self.stiffness) @ self.differences
        return (springs + sp.diags(self.anchors)).tocsr()

    def _weighted(self, data: Array) -> Array:
        return scaled(self.weights, data) if self.weights.ndim == 1 else self.weights @ data

    def apply(self, vectors: Array) -> Array:
        def product(block: Array) -> Array:
            return self._add_prior(block, self.state.vjp(self._weighted(self.state.jvp(block))))

        return in_blocks(product, vectors, len(vectors), len(vectors))

    def _add_prior(self, block: Array, onto: Array | float) -> Array:
        anchored = scaled(self.anchors, block)
        anchored += onto
        return spring_forces(self.differences, self.stiffness, block, anchored)

    def solve(self, right: Array) -> Array:
        if right.ndim == 2 and right.shape[1] > LANES:
            starts = range(0, right.shape[1], LANES)
            return np.hstack([self.solve(right[:, k : k + LANES].copy()) for k in starts])
        inverse = self.preconditioner if self.slow is None else self._with_slow
        return conjugate_gradients(self.apply, inverse, right, self.tolerance, self.max_steps)

    def with_slow(self, directions: Iterable[Array]) -> "OperatorCurvature":
        """Add directions that solves treat apart."""
        rows = [*(() if self.slow is None else self.slow), *filter(np.any, directions)]
        return replace(self, slow=np.array(rows), among_slow=None) if rows else self

    @cached_property
    def _slow_inverse(self) -> Array:
        """The inverse of the curvature among the slow directions."""
        assert self.slow is not None
        gram = self.slow @ self.prior_pull(self.slow.T) + self.slow_data_curvature()
        scales = np.outer(*[np.abs(gram.diagonal()) ** -0.5] * 2)
        return scales * np.linalg.pinv(scales * gram, 1e-10, hermitian=True)

    def slow_data_curvature(self) -> Array:
        """Jᵀ W J among the slow directions."""
        assert self.slow is not None
        if self.among_slow is not None:
            return self.among_slow
        count, width = len(self.slow), 1 if len(self.slow) <= LANES // 2 else LANES
        padded = np.pad(self.slow, ((0, -count % width), (0, 0)))  # whole blocks need no copies
        changes = [self.state.jvp(rows.T.copy()) for rows in np.split(padded, len(padded) // width)]
        gram = np.block([[b.T @ a for a in changes] for b in map(self._weighted, changes)])
        return gram[:count, :count]

    def _with_slow(self, right: Array) -> Array:
        """The preconditioner, plus an exact solve among the slow directions."""
        assert self.slow is not None
        solved = self.preconditioner(right)
        add_product(self.slow.T, self._slow_inverse @ (self.slow @ right), solved)
        return solved

    def data_loads(self, count: int, rng: Random) -> Array:
        """Draws from N(0, Jᵀ W J), as columns."""
        return data_loads(self.state, self.weights, count, rng)

    def prior_loads(self, count: int, rng: Random) -> Array:
        """Draws from N(0, Dᵀ S D + A), as columns."""
        springs, anchors = (
            scaled(np.sqrt(each), rng.standard_normal((len(each), count)))
            for each in (self.stiffness, self.anchors)
        )
        return self.differences.T @ springs + anchors

    def prior_pull(self, vectors: Array) -> Array:
        """Dᵀ S D + A times vectors."""
        size = len(self.anchors)
        return in_blocks(lambda block: self._add_prior(block, 0.0), vectors, size, size)

    def sparse_mass(self) -> SparseMass:
        return self._mass

    @cached_property
    def _mass(self) -> SparseMass:
        """The preconditioner's matrix, with the modes of greatest variance."""
        rough = replace(self, tolerance=0.02)
        count = min(_SLOW_MODES, len(self.information) // 8 + 1)
        slow = np.linalg.qr(rough.solve(rough.draw(count, np.random.default_rng(0))))[0]
        values, vectors = np.linalg.eigh(slow.T @ self.apply(slow))
        exact = self.preconditioner
        if not isinstance(exact, Inverse):  # a chain needs the very matrix of its momenta
            exact = Inverse(self._prior() + sp.diags(self.information))
        return SparseMass(exact, self._momentum, slow @ (vectors / np.sqrt(values)))

    def _momentum(self, rng: Random) -> Array:
        own = np.sqrt(self.information) * rng.standard_normal(len(self.information))
        return own + self.prior_loads(1, rng)[:, 0]

    def draw(self, count: int, rng: Random) -> Array:
        counts = np.diff([*range(0, count, LANES), count])
        return np.hstack(
            [
                self.solve(self.data_loads(each, rng) + self.prior_loads(each, rng))
                for each in counts
            ]
        )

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
                f"{_MAX_DENSE:,}. Use gradient, sample or summarize, which do without it."
            )
        return DenseCurvature(self.apply(np.eye(size)))
