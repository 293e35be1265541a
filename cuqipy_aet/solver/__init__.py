"""Solvers: the MAP point, the Laplace approximation and the analytic method."""

from ._analytic import (
    AnalyticSolver,
    Condition,
    check_critical_points,
    check_jacobian,
    check_winding,
    gradient_angle,
)
from ._gauss_newton import GaussNewton, ModelFitWarning
from ._laplace import LaplaceApproximation

__all__ = [
    "AnalyticSolver",
    "Condition",
    "GaussNewton",
    "LaplaceApproximation",
    "ModelFitWarning",
    "check_critical_points",
    "check_jacobian",
    "check_winding",
    "gradient_angle",
]
