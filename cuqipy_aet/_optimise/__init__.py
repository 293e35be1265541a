"""Minimising a negative log-posterior, and its curvature; no part of it knows a prior's kind."""

from ._curvature import Curvature, DenseCurvature, SparseMass
from ._descent import Descent, descend
from ._objective import POOR_FIT, Objective, poor_fit_message
from ._operator import OperatorCurvature, PortableState, lumped
