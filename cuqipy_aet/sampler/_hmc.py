"""Hamiltonian Monte Carlo in the metric of the Laplace approximation."""

from copy import copy
from typing import Any, cast

import cuqi
import numpy as np
import scipy.linalg as la

from .._util.checks import fraction, integer, positive
from .._util.types import Array
from ..solver import LaplaceApproximation
from ._chain import ChainSampler
from ._motion import Glide, Motion, Rotation

_ADAPT_METRIC = 0.75  # of the warm-up; the rest tunes the step size alone
_HESSIANS = 30  # at most, in the warm-up
_MAX_RATIO = 3.0  # of one Hessian to the mass matrix, in any direction
_CORE = 0.1  # of a draw's typical distance from the centre: a start within it is at the mode


class LaplaceHMC(ChainSampler):
    """Exact MCMC with the Gauss-Newton Hessian as mass matrix.

    The chain starts from the Laplace approximation and its Hessian. The warm-up averages Hessians
    along the chain and tunes the step size; after it both are fixed, and the Metropolis test
    makes the chain exact. The integrator follows the Gaussian part of the motion exactly, so
    nearly Gaussian posteriors allow long steps. It needs gradients, and suits the paper's
    posteriors too. Under an `EdgePrior` no Hessian is formed: the mass is a sparse part of it,
    with its slowest modes added. Under a new `target`, as in `HybridGibbs`,
    it fits the Gaussian anew. A trajectory turns back where the posterior is zero, as at a
    conductivity that is not positive. A warm-up that starts at the mode first moves to a draw of
    the approximation.

    Parameters
    ----------
    target : Posterior
    laplace : LaplaceApproximation, optional
        That of `target`; by default one with ``average=True`` is made.
    duration : float
        The mean length of a trajectory, in posterior standard deviations.
    max_steps : int
        The most gradients in one trajectory.
    target_acceptance : float
    **kwargs
        `seed`, `initial_point`, `progress` and `callback`; see `ChainSampler`.

    Attributes
    ----------
    step_size : float
    num_gradients : int

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=8, num_terms=10)
    >>> aet.sampler.LaplaceHMC(problem.posterior, seed=0).run(warmup=20, draws=30).shape
    (10, 30)
    """

    _STATE_KEYS = ChainSampler._STATE_KEYS | {
        "step_size",
        "num_gradients",
        "_potential",
        "_gradient",
        "_centre",
        "_root",
        "_whitener",
        "_num_hessians",
    }
    current_point: Array
    _gradient: Array
    _laplace: LaplaceApproximation | None = None
    _anchor: Array | None = None  # from which a running chain fits new targets

    def __init__(
        self,
        target: cuqi.distribution.Posterior | None = None,
        *,
        laplace: LaplaceApproximation | None = None,
        duration: float = 2.0,
        max_steps: int = 100,
        target_acceptance: float = 0.8,
        **kwargs: Any,
    ) -> None:
        super().__init__(target, **kwargs)
        self.duration = positive(duration, "duration")
        self.max_steps = integer(max_steps, "max_steps")
        self.target_acceptance = fraction(target_acceptance, "target_acceptance")
        if laplace is not None:
            self.laplace = laplace
        elif target is not None:
            self.laplace = LaplaceApproximation(target, average=True)

    def validate_target(self) -> None:
        """Check that the target is a posterior with a noise and a prior that solvers can use."""
        super().validate_target()
        self._objective = self._prior.objective()

    @property
    def laplace(self) -> LaplaceApproximation:
        """The Gaussian that guides the chain. It is fitted again for another target or data."""
        if self._laplace is None or self._fitted_data is not self.target.data:
            # The fit must not depend on where the chain is, or the chain would not be exact.
            anchor, objective = self._anchor, self._objective
            found = (
                self._prior.mode()
                if anchor is None
                else self._prior.descend(objective, anchor, 50, 1.0)
            )
            self.laplace = LaplaceApproximation(self.target, found.x, average=True)
        return cast(LaplaceApproximation, self._laplace)

    @laplace.setter
    def laplace(self, laplace: LaplaceApproximation) -> None:
        if self.target is None or laplace.dim != self.dim:
            raise ValueError(
                "laplace must approximate the sampler's target. Give both, or neither."
            )
        self._laplace, self._fitted_data = laplace, self.target.data
        self._centre, self._mass = np.array(laplace.mean), laplace.curvature.sparse_mass()
        self._root = self._whitener = np.empty((0, 0))
        if self._mass is None:  # with the mass matrix L Lᵀ, the root is Lᵀ and the whitener L⁻¹
            dense = laplace.curvature.dense()
            self._root, self._whitener = dense.factor.T.copy(), dense.whitener.copy(order="C")

    def _retarget(self) -> None:
        if self._is_initialized and self._anchor is None:
            self._anchor = self._centre
        self._laplace = None
        super()._retarget()

    def refresh(self) -> None:
        """Evaluate the posterior at `current_point`, and fit the Gaussian if that is due."""
        _ = self.laplace
        self._potential, self._gradient = self._objective(self.current_point)

    def _settings(self) -> dict[str, float]:
        names = ("duration", "max_steps", "target_acceptance")
        return {name: getattr(self, name) for name in names}

    def _default_point(self) -> Array:
        return self._dispersed_point()

    def _leave_mode(self) -> None:
        """At the mode itself every trajectory gains energy, and the step size would collapse."""
        offset = self.current_point - self._centre
        if offset @ self.laplace.curvature.apply(offset) < _CORE**2 * self.dim:
            self.current_point = self._dispersed_point()
            self.refresh()

    def _dispersed_point(self) -> Array:
        """A draw from the Laplace approximation, drawn in until the posterior finds it likely."""
        mode = np.asarray(self.laplace.mean)
        offset = np.asarray(self.laplace.sample(rng=self.rng)) - mode
        ceiling = self._objective(mode)[0] + 2 * self.dim + 10
        while self._objective(mode + offset)[0] > ceiling:
            offset *= 0.8
        return mode + offset

    def _initialize(self) -> None:
        self.laplace = self.laplace  # sets the mass matrix
        self.step_size: float = vars(self).get("step_size") or 0.1
        self.num_gradients, self._num_hessians = 0, 1
        self.refresh()

    def step(self) -> float:
        """Follow one trajectory, and return the probability of acceptance.

        That is multiplied by the share of its steps that did not have to turn back, so that the
        warm-up shortens steps which seldom stay where the posterior is positive.
        """
        if self.num_steps == 0 < self.num_warmup:
            self._leave_mode()
        # Random lengths avoid resonance; random step sizes get past stiff places.
        size = self.step_size * self.rng.uniform(0.5, 1.3)
        count = min(self.duration / self.step_size, self.max_steps / 1.5) * self.rng.uniform(
            0.5, 1.5
        )
        x, potential, gradient = self.current_point, self._potential, self._gradient
        motion: Motion
        if self._mass is None:
            motion = Rotation(x, self._centre, self._root, self._whitener, self.rng)
        else:
            motion = Glide(x, self._mass, self.rng)
        energy = potential + motion.kinetic()
        steps, turns = max(int(count + self.rng.random()), 1), 0
        for _ in range(steps):
            before = copy(motion), x, potential, gradient
            motion.kick(gradient, size / 2)
            x = motion.drift(size)
            potential, gradient = self._objective(x)
            self.num_gradients += 1
            if potential == np.inf:
                # Turning back keeps volumes and can be reversed too. A rejection would not depend
                # on the step size, which the warm-up would then shrink in vain.
                motion, x, potential, gradient = before
                motion.reverse()
                turns += 1
                continue
            if not potential < energy + 1000:  # diverged
                return 0.0
            motion.kick(gradient, size / 2)
        probability = np.exp(min(0.0, energy - potential - motion.kinetic()))
        if self.rng.random() < probability:
            self.current_point, self._potential, self._gradient = x, potential, gradient
        return probability * (1 - turns / steps)

    def tune(self, skip_len: int, update_count: int) -> None:
        """Adapt the step size (Robbins-Monro) and, now and then, the mass matrix."""
        change = (
            self._adjustment(self.target_acceptance, skip_len) * 1.5 / np.sqrt(9 + update_count)
        )
        self.step_size = min(self.step_size * np.exp(change), 1.0)
        if self._anchor is not None:
            self._anchor = self._centre
        window = int(_ADAPT_METRIC * self.num_warmup) if self._mass is None else 0
        if update_count < window and update_count % (window // _HESSIANS + 1) == 0:
            self._num_hessians += 1
            hessian = self._objective.curvature(self.current_point).dense().matrix
            self._blend(hessian, 1 / (self._num_hessians + 2))

    def _blend(self, hessian: Array, weight: float) -> None:
        """Move the mass matrix towards a Hessian.

        Where a level set grazes its threshold the Hessian is briefly huge. Left uncapped, one
        such visit would slow the chain in that direction for good.
        """
        ratios, axes = la.eigh(self._whitener @ hessian @ self._whitener.T)
        masses = 1 - weight + weight * np.clip(ratios, 0, _MAX_RATIO)
        self._whitener = axes.T @ self._whitener / np.sqrt(masses)[:, None]
        self._root = axes.T @ self._root * np.sqrt(masses)[:, None]
