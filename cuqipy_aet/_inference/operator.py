"""A curvature that is applied but never formed, for a parameter on every cell."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import cuqi
import numpy as np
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
from .curvature import Curvature, DenseCurvature, SparseMass

_SLOW_MODES = 32  # that a sampler treats apart; each costs two solves once, and little in a step
_MAX_DENSE = 8000  # parameters
_VARIANCE_DRAWS = 128  # they give each deviation to 6%
_SIGNS = 1 - 2.0 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)  # of each byte


def lumped(weights: Array | sp.spmatrix) -> Array:
    """A diagonal that stands in for the data's weights."""
    if isinstance(weights, SharedPrecision):
        return weights.own
    return np.abs(weights @ np.ones(weights.shape[0])) if sp.issparse(weights) else weights


def _signs(shape: tuple[int, int]) -> Array:
    """White noise of ±1, which is far cheaper than normal noise. It is the same at each call."""
    bits = np.frombuffer(np.random.default_rng(shape).bytes(shape[0] * shape[1] // 8 + 1), np.uint8)
    return _SIGNS.take(bits, axis=0).ravel()[: shape[0] * shape[1]].reshape(shape)


def data_pulls(
    state: Linearization, weights: Array | sp.spmatrix, count: int, rng: Random | None = None
) -> Array:
    """Draws from N(0, Jᵀ W J), as columns; or without a generator, rough and cheap probes."""
    white = _signs if rng is None else rng.standard_normal
    if isinstance(weights, SharedPrecision):
        return state.vjp(weights.draw(count, white, rough=rng is None))
    return state.vjp(scaled(np.sqrt(lumped(weights)), white((len(state.value), count))))


class PortableState:
    """A model's linearization at x. Its functions cannot be pickled, so a copy makes them anew."""

    def __init__(
        self, model: cuqi.model.Model, x: Array, state: Linearization | None = None
    ) -> None:
        self._model, self._x, self._state = model, x, state

    def __call__(self) -> Linearization:
        if self._state is None:
            self._state = linearize(self._model, self._x)
        return self._state

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return PortableState, (self._model, self._x)


@dataclass(frozen=True, eq=False)
class OperatorCurvature(Curvature):
    """Jᵀ W J + Dᵀ S D + A, with J the model's derivative and D a sparse matrix of differences."""

    linearized: PortableState
    weights: Array | sp.spmatrix  # W, or its diagonal
    differences: sp.csr_matrix
    stiffness: Array  # the diagonal of S
    anchors: Array  # the diagonal of A
    probes: Array  # a few columns whose covariance is about Jᵀ W J
    information: Array  # a diagonal that is about Jᵀ W J, for changes a few cells wide
    preconditioner: Operator  # about the inverse of that plus the prior's part
    tolerance: float = 1e-3  # of solves
    max_steps: int = 500
    # Rows: directions of which the data may see far less than `information` says. A solve would
    # stop before it has found them, so it treats them apart.
    slow: Array | None = None
    among_slow: Array | None = None  # Jᵀ W J, if it is known already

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
        """With further directions that solves treat apart."""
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
        assert self.slow is not None
        solved = self.preconditioner(right)
        add_product(self.slow.T, self._slow_inverse @ (self.slow @ right), solved)
        return solved

    def data_loads(self, count: int, rng: Random) -> Array:
        """Draws from N(0, Jᵀ W J), as columns."""
        return data_pulls(self.state, self.weights, count, rng)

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
