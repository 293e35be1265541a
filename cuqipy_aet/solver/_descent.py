"""Minimisation by Gauss-Newton steps, each followed by cheap quasi-Newton steps."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._types import Array
from ._objective import Objective

_QUASI_NEWTON_STEPS = 12  # about the cost of one Hessian


class Descent(NamedTuple):
    x: Array
    value: float
    iterations: int
    evaluations: int
    reason: str  # "converged", "stalled" or "iteration limit"


def descend(objective: Objective, x: Array, max_iterations: int, tolerance: float) -> Descent:
    """Iterate until the objective falls by less than `tolerance` under one Hessian.

    The Gauss-Newton Hessian costs as much as 15 to 20 gradients, so it goes on serving as the
    initial matrix of L-BFGS, which also learns the curvature that Gauss-Newton leaves out.
    """
    value, gradient = objective(x)
    evaluations = 1
    for iteration in range(1, max_iterations + 1):
        factor = positive_factor(objective.hessian(x))
        start, pairs = value, list[tuple[Array, Array]]()
        for _ in range(1 + _QUASI_NEWTON_STEPS):
            step = -_apply_inverse(factor, pairs, gradient)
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


def positive_factor(hessian: Array) -> Array:
    """The lower Cholesky factor, raising the diagonal if rounding has spoilt definiteness."""
    for lift in (0, 1e-13, 1e-11, 1e-9):
        try:
            return la.cholesky(hessian + lift * np.diag(hessian.diagonal()), lower=True)
        except la.LinAlgError:
            continue
    raise ValueError("The Hessian is not positive definite. Is the noise scale far too small?")


def marginal_variances(factor: Array, jacobian: Array) -> Array:
    """The diagonal of J (L Lᵀ)⁻¹ Jᵀ."""
    inverse = la.solve_triangular(factor, np.eye(len(factor)), lower=True)
    blocks = np.array_split(jacobian, 1 + len(jacobian) // 512)
    whitened = (la.blas.dtrmm(1.0, inverse, block.T, lower=True) for block in blocks)
    return np.concatenate([np.einsum("kc,kc->c", white, white) for white in whitened])


def _apply_inverse(factor: Array, pairs: list[tuple[Array, Array]], vector: Array) -> Array:
    """The two-loop recursion of L-BFGS."""
    weights = []
    for move, change in reversed(pairs):
        weights.append(move @ vector / (move @ change))
        vector = vector - weights[-1] * change
    vector = la.cho_solve((factor, True), vector, check_finite=False)
    for (move, change), weight in zip(pairs, reversed(weights), strict=True):
        vector = vector + (weight - change @ vector / (move @ change)) * move
    return vector
