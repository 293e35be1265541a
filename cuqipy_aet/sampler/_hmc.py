"""Hamiltonian Monte Carlo in the metric of the Laplace approximation."""

from typing import Any

import cuqi
import numpy as np
import scipy.linalg as la

from .._checks import fraction, integer, positive
from .._types import Array
from ..solver._descent import positive_factor
from ..solver._laplace import LaplaceApproximation
from ..solver._objective import Objective
from ._chain import ChainSampler

_ADAPT_METRIC = 0.75  # of the warm-up; the rest tunes the step size alone
_HESSIANS = 30  # at most, in the warm-up
_MAX_RATIO = 3.0  # of one Hessian to the mass matrix, in any direction


class LaplaceHMC(ChainSampler):
    """Exact MCMC with the Gauss-Newton Hessian as mass matrix.

    The chain starts from the Laplace approximation and its Hessian. The warm-up averages Hessians
    along the chain and tunes the step size; after it both are fixed, and the Metropolis test
    makes the chain exact. The integrator follows the Gaussian part of the motion exactly, so
    nearly Gaussian posteriors allow long steps. It needs gradients, and suits the paper's
    posteriors too.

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

    def __init__(
        self,
        target: cuqi.distribution.Posterior,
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
        self._objective = Objective(target)
        self.laplace = LaplaceApproximation(target, average=True) if laplace is None else laplace

    def _settings(self) -> dict[str, Any]:
        names = ("duration", "max_steps", "target_acceptance")
        return {name: getattr(self, name) for name in names}

    def _get_default_initial_point(self, dim: int) -> Array:
        # At the mode itself every trajectory gains energy, and the step size collapses.
        return self._dispersed_point()

    def _dispersed_point(self) -> Array:
        """A draw from the Laplace approximation, drawn in until the posterior finds it likely."""
        mode = np.asarray(self.laplace.mean)
        offset = np.asarray(self.laplace.sample(rng=self.rng)) - mode
        ceiling = self._objective(mode)[0] + 2 * self.dim + 10
        while self._objective(mode + offset)[0] > ceiling:
            offset *= 0.8
        return mode + offset

    def _initialize(self) -> None:
        self._potential, self._gradient = self._objective(self.current_point)
        # With the mass matrix L Lᵀ, the root is Lᵀ and the whitener L⁻¹.
        factor = positive_factor(self.laplace.precision)
        self._whitener = la.solve_triangular(factor, np.eye(self.dim), lower=True).copy(order="C")
        self._centre, self._root = np.array(self.laplace.mean), factor.T.copy()
        self.step_size, self.num_gradients, self._num_hessians = 0.1, 0, 1

    def step(self) -> float:
        """Follow one trajectory, and return the probability of acceptance."""
        # Random lengths avoid resonance; random step sizes get past stiff places.
        size = self.step_size * self.rng.uniform(0.5, 1.3)
        count = min(self.duration / self.step_size, self.max_steps / 1.5) * self.rng.uniform(
            0.5, 1.5
        )
        x, potential, gradient = self.current_point, self._potential, self._gradient
        momentum: Array = self.rng.standard_normal(size=(self.dim,))
        energy = potential + momentum @ momentum / 2
        white = self._root @ (x - self._centre)
        kick = size / 2 * (self._whitener @ gradient - white)
        cos, sin = np.cos(size), np.sin(size)
        for _ in range(max(int(count + self.rng.random()), 1)):
            # The Gaussian part of the motion is a rotation, and exact. Only the rest kicks.
            momentum = momentum - kick
            white, momentum = cos * white + sin * momentum, cos * momentum - sin * white
            x = self._centre + white @ self._whitener
            potential, gradient = self._objective(x)
            self.num_gradients += 1
            if not potential < energy + 1000:  # diverged, or the solve failed
                return 0.0
            kick = size / 2 * (self._whitener @ gradient - white)
            momentum = momentum - kick
        probability = np.exp(min(0.0, float(energy - potential - momentum @ momentum / 2)))
        if self.rng.random() < probability:
            self.current_point, self._potential, self._gradient = x, potential, gradient
        return probability

    def tune(self, skip_len: int, update_count: int) -> None:
        """Adapt the step size (Robbins-Monro) and, now and then, the mass matrix."""
        change = (self._acc[-1] - self.target_acceptance) * 1.5 / np.sqrt(9 + update_count)
        self.step_size = min(self.step_size * np.exp(change), 1.0)
        window = int(_ADAPT_METRIC * self.num_warmup)
        if update_count < window and update_count % (window // _HESSIANS + 1) == 0:
            self._num_hessians += 1
            self._blend(self._objective.hessian(self.current_point), 1 / (self._num_hessians + 2))

    def _blend(self, hessian: Array, weight: float) -> None:
        """Move the mass matrix towards a Hessian.

        Where a level set grazes its threshold the Hessian is briefly huge. Left uncapped, one
        such visit would slow the chain in that direction for good.
        """
        ratios, axes = la.eigh(self._whitener @ hessian @ self._whitener.T)
        masses = 1 - weight + weight * np.clip(ratios, 0, _MAX_RATIO)
        self._whitener = axes.T @ self._whitener / np.sqrt(masses)[:, None]
        self._root = axes.T @ self._root * np.sqrt(masses)[:, None]
