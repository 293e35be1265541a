"""Minimising an objective by Gauss-Newton steps, with or without quasi-Newton steps between."""

from typing import NamedTuple

import numpy as np

from .._util.types import Array
from .curvature import Curvature
from .objective import Objective
from .settings import SETTINGS

_QUASI_NEWTON_STEPS = 12  # about the cost of one Hessian


class Descent(NamedTuple):
    """Where a minimisation ended, and what it took."""

    x: Array
    value: float
    iterations: int
    evaluations: int
    reason: str  # "converged", "stalled" or "iteration limit"

    def after(self, earlier: "Descent") -> "Descent":
        """Add the work of an earlier stage."""
        return self._replace(
            iterations=self.iterations + earlier.iterations,
            evaluations=self.evaluations + earlier.evaluations,
        )


def descend(objective: Objective, x: Array, max_iterations: int, tolerance: float) -> Descent:
    """Iterate until the objective falls by less than `tolerance` under one Hessian.

    The Gauss-Newton Hessian costs as much as 15 to 20 gradients, so it goes on serving as the
    initial matrix of L-BFGS, which also learns the curvature that Gauss-Newton leaves out.
    """
    value, gradient = objective(x)
    evaluations = 1
    for iteration in range(1, max_iterations + 1):
        curvature = objective.curvature(x)
        start, pairs = value, list[tuple[Array, Array]]()
        for _ in range(1 + _QUASI_NEWTON_STEPS):
            step = -_apply_inverse(curvature, pairs, gradient)
            slope, length = float(gradient @ step), 1.0
            if -slope < 0.02 * tolerance:
                break
            for _ in range(25):
                trial, trial_gradient = objective(x + length * step)
                evaluations += 1
                if trial <= value + 1e-4 * length * slope:
                    break
                parabola = -slope * length / (2 * (trial - value - slope * length))
                length *= np.clip(parabola, 0.1, 0.5)
            else:
                if not pairs and value == start:
                    return Descent(x, value, iteration, evaluations, "stalled")
                break
            move, change = length * step, trial_gradient - gradient
            if move @ change > 0:
                pairs.append((move, change))
            x, value, gradient = x + move, trial, trial_gradient
        if start - value < tolerance:
            return Descent(x, value, iteration, evaluations, "converged")
    return Descent(x, value, max_iterations, evaluations, "iteration limit")


def _apply_inverse(curvature: Curvature, pairs: list[tuple[Array, Array]], vector: Array) -> Array:
    """The two-loop recursion of L-BFGS."""
    weights = []
    for move, change in reversed(pairs):
        weights.append(move @ vector / (move @ change))
        vector = vector - weights[-1] * change
    vector = curvature.solve(vector)
    for (move, change), weight in zip(pairs, reversed(weights), strict=True):
        vector = vector + (weight - change @ vector / (move @ change)) * move
    return vector


class Step(NamedTuple):
    """Where one step ended."""

    x: Array
    value: float
    gain: float  # by how much the value fell
    evaluations: int


def newton_step(objective: Objective, x: Array, curvature: Curvature) -> Step:
    """One Gauss-Newton step, as exact as the curvature's solves, with a line search."""
    value, gradient = objective(x)
    step = -curvature.solve(gradient)
    for count in range(1, 13):
        # A clipped step need not descend, so it is shortened first and clipped after.
        trial = x + np.clip(2 * 0.5**count * step, -SETTINGS.longest_step, SETTINGS.longest_step)
        if (lower := objective.value(trial)) < value:
            return Step(trial, lower, value - lower, count)
    return Step(x, value, 0.0, count)
