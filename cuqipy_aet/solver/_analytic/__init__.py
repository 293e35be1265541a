"""The two-step analytic reconstruction from two inputs, and its conditions."""

from ._conditions import Condition, check_critical_points, check_jacobian, check_winding
from ._solver import AnalyticSolver, gradient_angle
