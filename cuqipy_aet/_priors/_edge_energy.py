"""The energy of an `EdgePrior`, and Gauss-Newton steps under it."""

from copy import copy
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from .._optimise import Objective, OperatorCurvature, PortableState, lumped
from .._types import Array
from ..distribution import EdgePrior, SharedPrecision
from ..model import ConductivityModel
from ._cell_systems import CellSystems, cell_systems

_LONGEST_STEP = 1.5  # in any parameter; the model is far from linear beyond it
# Of each step's solve. More exact steps cost more, and leap into wrong minima more often.
_TOLERANCE, _MAX_PRODUCTS = 0.1, 25
_SHORTFALL = 1.5  # so rough a solve finds about two thirds of a trace


@dataclass(frozen=True, eq=False)
class EdgeEnergy:
    """An `Energy` whose facets may each be weakened."""

    distribution: EdgePrior
    systems: CellSystems
    shares: Array | float = 1.0  # of the strength, on each facet

    @classmethod
    def of(cls, distribution: EdgePrior) -> "EdgeEnergy":
        return cls(distribution, cell_systems(distribution.geometry.mesh))

    def tuned(self, shares: Array | float = 1.0, **settings: float) -> "EdgeEnergy":
        """With other settings of the distribution."""
        distribution = copy(self.distribution)
        for name, value in settings.items():
            setattr(distribution, name, value)
        return replace(self, distribution=distribution, shares=shares)

    def rounded(self) -> "EdgeEnergy":
        """Averaged over the prior's own spread, since the curvature at its corner says nothing."""
        prior = self.distribution
        return self.tuned(rounding=max(prior.rounding, np.sqrt(2) / prior.strength))

    @property
    def mean(self) -> Array:
        return np.zeros(self.distribution.dim)

    @property
    def spread(self) -> Array:
        return np.ones(self.distribution.dim)

    def energy(self, x: Array) -> tuple[float, Array]:
        jumps = self.distribution.jumps @ x
        costs, stiffness = self.distribution.costs(jumps)
        pull = self.distribution.jumps.T @ (self.shares * stiffness * jumps)
        return float(np.sum(self.shares * costs)), pull

    def stiffness(self, x: Array) -> Array:
        return self.shares * self.distribution.costs(self.distribution.jumps @ x)[1]

    def information(self, objective: Objective, x: Array, weights: Array) -> Array:
        """About the data's curvature by each parameter, for changes a few cells wide."""
        model, weights = objective.model, lumped(weights)
        if not isinstance(model, ConductivityModel):
            state = objective.linearize(x)[0]
            noise = np.random.default_rng(0).standard_normal((len(weights), 16))
            return np.mean(state.vjp(np.sqrt(weights)[:, None] * noise) ** 2, axis=1)
        conductivity = model.cell_geometry.linearize(x)
        slopes = conductivity.jvp(np.ones(len(x)))
        return model.information(weights, conductivity.value) * slopes**2

    def curvature(self, objective: Objective, x: Array) -> OperatorCurvature:
        state, residual = objective.linearize(x)
        weights, stiffness = objective.weights(residual), self.stiffness(x)
        information = self.information(objective, x, weights)
        inverse = self.systems.inverse(information, stiffness)
        # Shared errors, such as an unknown gain, can mimic a change of the overall level.
        level = np.ones((len(x), 1)) if isinstance(weights, SharedPrecision) else None
        return OperatorCurvature(
            PortableState(objective.model, x, state),
            weights,
            self.distribution.jumps,
            stiffness,
            information,
            inverse,
            slow=level,
        )

    def determined(self, objective: Objective, x: Array) -> float:
        """How many parameters the data determine: the trace of H⁻¹ JᵀWJ, from one probe."""
        curvature = self.curvature(objective, x)
        load = curvature.data_loads(1, np.random.default_rng(0))[:, 0]
        return float(load @ replace(curvature, tolerance=_TOLERANCE, max_steps=15).solve(load))

    def likeliest_strength(self, determined: float, x: Array) -> float:
        """MacKay's rule: the greatest evidence is where twice the energy is `determined`."""
        twice = self.stiffness(x) @ (self.distribution.jumps @ x) ** 2
        return _SHORTFALL * self.distribution.strength * determined / (twice + 1)


def newton_step(objective: Objective, x: Array) -> tuple[Array, float, float]:
    """The next point, the value there, and how much that fell."""
    value, gradient = objective(x)
    curvature = cast(OperatorCurvature, objective.curvature(x))
    step = -replace(curvature, tolerance=_TOLERANCE, max_steps=_MAX_PRODUCTS).solve(gradient)
    step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
    for length in 0.5 ** np.arange(12):
        trial = objective(x + length * step)[0]
        if trial < value + 1e-4 * length * min(gradient @ step, 0):
            return x + length * step, trial, value - trial
    return x, value, 0.0
