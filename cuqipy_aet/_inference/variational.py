"""A Gaussian fit to a level-set posterior, with derivatives averaged over its own spread.

If the field at a cell is N(μ, v), the logistic's mean and variance have closed forms through
its likeness to the normal distribution function. The expected misfit is then about the misfit
of the mean conductivity, plus ½ Σ d Var(σ) over the cells, where d is the information that the
data hold on a cell's conductivity. That second term keeps the field clear of the threshold
wherever the data would notice an inclusion. The fit alternates between minimising the expected
misfit over the mean, and taking v from the inverse Hessian.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from .._linalg import Linearization, gram
from .._util.types import Array
from ..geometry import Sigmoid
from .curvature import DenseCurvature, lumped
from .descent import descend
from .job import Approximation
from .objective import Objective

_PROBIT = 1.702  # the logistic of t is within 0.01 of the normal distribution function at t/1.702
_ROUNDS = 7  # each costs a Hessian; the spread settles in about five


def field_of(sigmoid: Sigmoid, x: Array) -> Linearization:
    """The Gaussian field beneath the map."""
    return sigmoid.geometry.linearize(x[: sigmoid.geometry.par_dim])


class MeanSigmoid(Sigmoid):
    """The mean of a `Sigmoid` over a field with a given variance on each cell."""

    def __init__(self, sigmoid: Sigmoid, variance: Array) -> None:
        self.__dict__.update(vars(sigmoid))
        self.width = np.sqrt(variance + (_PROBIT / self.sharpness) ** 2)
        # The share's variance is about this times p(1 − p); that is exact at the threshold.
        self.scatter = 2 / np.pi * np.arcsin(variance / self.width**2)

    def inclusion_share(self, field: Array) -> Array:
        return ndtr((field - self.threshold) / self.width)

    def share_slope(self, field: Array) -> Array:
        squared = np.minimum(((field - self.threshold) / self.width) ** 2, 400)  # no subnormals
        return np.exp(-squared / 2) / (np.sqrt(2 * np.pi) * self.width)

    def derivative(self, field: Array) -> Array:
        return (self.inclusion - self.background) * self.share_slope(field)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExpectedObjective(Objective):
    """`Objective` at the mean conductivity, plus the cost of its variance."""

    cost: Array
    formed: list[Array] = field(default_factory=list)  # the Hessians so far

    @classmethod
    def of(cls, objective: Objective, mean: MeanSigmoid, information: Array) -> "ExpectedObjective":
        model, cost = objective.model.with_geometry(mean), information * mean.scatter / 2
        return cls(model, objective.noise, objective.data, objective.prior, cost=cost)

    def __call__(self, x: Array) -> tuple[float, Array]:
        value, gradient = super().__call__(x)
        if not np.isfinite(value):
            return value, gradient
        mean = self.model.domain_geometry
        state, levels = field_of(mean, x), mean.levels(x)
        share, contrast = mean.inclusion_share(state.value), levels[1] - levels[0]
        push = state.vjp(contrast**2 * self.cost * (1 - 2 * share) * mean.share_slope(state.value))
        gradient[: len(push)] += push
        cost = float(self.cost @ (share * (1 - share)))
        if mean.level_spread:
            gradient[-2:] += 2 * cost * contrast * mean.level_spread * levels * [-1, 1]
        return value + cost * contrast**2, gradient

    def curvature(self, x: Array) -> DenseCurvature:
        mean, hessian = self.model.domain_geometry, super().curvature(x).dense().matrix
        state, terms = field_of(mean, x), slice(mean.geometry.par_dim)
        share, slope = mean.inclusion_share(state.value), mean.share_slope(state.value)
        distance = (state.value - mean.threshold) / mean.width**2
        bend = -slope * (2 * slope + (1 - 2 * share) * distance)
        weights = np.diff(mean.levels(x)) ** 2 * self.cost * np.maximum(bend, 0)
        hessian[terms, terms] += gram(state.jacobian(), weights * (weights > 1e-6))
        self.formed.append(hessian)
        return DenseCurvature(hessian)


def averaged_fit(objective: Objective, x: Array) -> Approximation:
    """The averaged Gaussian approximation, found by starting from the MAP point x."""
    sigmoid, weights = objective.model.domain_geometry, objective.weights(objective.linearize(x)[1])
    information = objective.model.information(lumped(weights), sigmoid.par2fun(x))
    curvature = objective.curvature(x).dense()
    # Let the spread grow from that of the logistic itself, so that no inclusion is washed out.
    ceiling, memory = (_PROBIT / sigmoid.sharpness) ** 2, 0.0
    for _ in range(_ROUNDS):
        variance = np.minimum(curvature.variances(field_of(sigmoid, x)), ceiling)
        expected = ExpectedObjective.of(objective, MeanSigmoid(sigmoid, variance), information)
        x = descend(expected, x, 1, 3.0).x
        # The Hessian at a wall is stiff and off it slack; their running mean settles.
        curvature = DenseCurvature(memory * curvature.matrix + (1 - memory) * expected.formed[-1])
        ceiling, memory = np.inf, 0.35
    return Approximation(x, curvature)
