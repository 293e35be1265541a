"""Hamiltonian Monte Carlo in the metric of the Laplace approximation."""

from copy import copy
from typing import Any, Protocol, cast

import cuqi
import numpy as np
import scipy.linalg as la

from .._inference import SparseMass
from .._util.checks import fraction, integer, positive
from .._util.types import Array
from ..solver import LaplaceApproximation
from ._chain import ChainSampler

_MASS_WINDOW = 0.75  # the share of the warm-up that adapts the mass matrix, not just the step
_MAX_HESSIANS = 30  # that one warm-up forms
_MAX_RATIO = 3.0  # the cap on the ratio of one Hessian to the mass matrix, in any direction
_NEAR_MODE = 0.1  # a start is at the mode within this share of a draw's typical distance from it


class LaplaceHMC(ChainSampler):
    """Hamiltonian Monte Carlo with the Gauss-Newton Hessian as its mass matrix.

    The chain starts from the Laplace approximation and its Hessian. The warm-up averages Hessians
    along the chain and tunes the step size; after it both are fixed, and the Metropolis test
    makes the chain exact. The integrator follows the Gaussian part of the motion exactly, so
    nearly Gaussian posteriors allow long steps. It needs gradients, and suits the paper's
    posteriors too.

    Under an `EdgePrior` no Hessian is formed: the mass matrix is a sparse part of the Hessian,
    with its slowest modes added. When a new `target` is assigned, as in `HybridGibbs`, the Laplace
    approximation is fitted again. A trajectory turns back where the posterior is zero, as at a
    conductivity that is not positive. A warm-up that starts at the mode first moves to a draw of
    the approximation.

    Parameters
    ----------
    target : Posterior
        The distribution to sample, as for `solver.GaussNewton`. Leave it out within `HybridGibbs`.
    laplace : LaplaceApproximation, optional
        The approximation of `target`; by default one with ``average=True`` is made.
    duration : float
        The mean length of a trajectory, in posterior standard deviations.
    max_steps : int
        The largest number of steps in one trajectory. Each evaluates one gradient.
    target_acceptance : float
        The acceptance rate to which the warm-up tunes the step size.
    **kwargs
        `seed`, `initial_point`, `progress` and `callback`; see `ChainSampler`.

    Attributes
    ----------
    step_size : float
        The integrator's typical step, as the warm-up has tuned it.
    num_gradients : int
        The number of gradients that all trajectories have evaluated.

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
    _refit_start: Array | None = None  # where a running chain starts the fit of a new target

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
            start, objective = self._refit_start, self._objective
            found = (
                self._prior.mode()
                if start is None
                else self._prior.descend(objective, start, 50, 1.0)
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

    def _on_new_target(self) -> None:
        if self._is_initialized and self._refit_start is None:
            self._refit_start = self._centre
        self._laplace = None
        super()._on_new_target()

    def refresh(self) -> None:
        """Evaluate the posterior at `current_point`, and refit `laplace` if it is out of date."""
        _ = self.laplace
        self._potential, self._gradient = self._objective(self.current_point)

    def _settings(self) -> dict[str, float]:
        names = ("duration", "max_steps", "target_acceptance")
        return {name: getattr(self, name) for name in names}

    def _default_point(self) -> Array:
        return self._dispersed_point()

    def _leave_mode(self) -> None:
        """Move a chain that is at the mode to a draw of the Laplace approximation.

        From the mode itself every trajectory gains energy, and the step size would collapse.
        """
        offset = self.current_point - self._centre
        if offset @ self.laplace.curvature.apply(offset) < _NEAR_MODE**2 * self.dim:
            self.current_point = self._dispersed_point()
            self.refresh()

    def _dispersed_point(self) -> Array:
        """A draw of the Laplace approximation, shrunk until it is likely under the posterior."""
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

        The probability is multiplied by the share of the steps that did not have to turn back.
        The warm-up therefore shortens steps that often land where the posterior is zero.
        """
        if self.num_steps == 0 < self.num_warmup:
            self._leave_mode()
        # Random lengths avoid resonance; random step sizes get past stiff places.
        size = self.step_size * self.rng.uniform(0.5, 1.3)
        count = min(self.duration / self.step_size, self.max_steps / 1.5) * self.rng.uniform(
            0.5, 1.5
        )
        x, potential, gradient = self.current_point, self._potential, self._gradient
        motion: _Integrator
        if self._mass is None:
            motion = _SplitIntegrator(x, self._centre, self._root, self._whitener, self.rng)
        else:
            motion = _Leapfrog(x, self._mass, self.rng)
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
            self._acceptance_excess(self.target_acceptance, skip_len)
            * 1.5
            / np.sqrt(9 + update_count)
        )
        self.step_size = min(self.step_size * np.exp(change), 1.0)
        if self._refit_start is not None:
            self._refit_start = self._centre
        window = int(_MASS_WINDOW * self.num_warmup) if self._mass is None else 0
        if update_count < window and update_count % (window // _MAX_HESSIANS + 1) == 0:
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


class _Integrator(Protocol):
    """A position with a fresh momentum. Kicks and drifts keep volumes and can be reversed.

    Arrays are replaced and never changed in place, so a shallow copy keeps a state.
    """

    def kinetic(self) -> float:
        """The kinetic energy."""

    def kick(self, gradient: Array, time: float) -> None:
        """Update the momentum by the gradient of the potential."""

    def drift(self, time: float) -> Array:
        """Update the position by the momentum, and return it."""

    def reverse(self) -> None:
        """Negate the momentum."""


class _SplitIntegrator:
    """Split HMC, for a dense mass matrix.

    In whitened coordinates the motion under the Laplace approximation is a rotation, which the
    drift follows exactly. The kicks apply only the rest of the gradient.
    """

    def __init__(
        self, x: Array, centre: Array, root: Array, whitener: Array, rng: np.random.Generator
    ) -> None:
        self._centre, self._whitener, self._white = centre, whitener, root @ (x - centre)
        self._momentum: Array = rng.standard_normal(size=(len(x),))

    def kinetic(self) -> float:
        return float(self._momentum @ self._momentum) / 2

    def kick(self, gradient: Array, time: float) -> None:
        self._momentum = self._momentum - time * (self._whitener @ gradient - self._white)

    def drift(self, time: float) -> Array:
        cos, sin, white, momentum = np.cos(time), np.sin(time), self._white, self._momentum
        self._white, self._momentum = cos * white + sin * momentum, cos * momentum - sin * white
        return self._centre + self._white @ self._whitener

    def reverse(self) -> None:
        self._momentum = -self._momentum


class _Leapfrog:
    """Leapfrog for a sparse mass matrix, with a second momentum that moves only the slow modes."""

    def __init__(self, x: Array, mass: SparseMass, rng: np.random.Generator) -> None:
        self._x, self._modes, self._inverse = x, mass.modes, mass.inverse
        self._momentum, self._slow = mass.momentum(rng), rng.standard_normal(mass.modes.shape[1])

    def kinetic(self) -> float:
        return float(self._momentum @ self._inverse(self._momentum) + self._slow @ self._slow) / 2

    def kick(self, gradient: Array, time: float) -> None:
        self._momentum = self._momentum - time * gradient
        self._slow = self._slow - time * (gradient @ self._modes)

    def drift(self, time: float) -> Array:
        self._x = self._x + time * (self._inverse(self._momentum) + self._modes @ self._slow)
        return self._x

    def reverse(self) -> None:
        self._momentum, self._slow = -self._momentum, -self._slow
