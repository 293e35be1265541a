"""The two-step analytic reconstruction from two inputs, and its conditions."""

from ._boundary import gradient_angle
from ._conditions import (
    Condition,
    check_critical_points,
    check_jacobian,
    check_winding,
)
from ._solver import AnalyticSolver

__all__ = [
    "AnalyticSolver",
    "Condition",
    "check_critical_points",
    "check_jacobian",
    "check_winding",
    "gradient_angle",
]
