"""The whole job in one call: from a user's arguments to conductivity, uncertainty and trust.

`main` has `reconstruct` and its stages, in order: `request` checks the options, `measurements` the
data, `unknowns` lists the nuisance parameters, and `methods` runs the fit and builds the result.
This package stands above the solvers and samplers, which themselves build on `_inference`.
"""

from .main import make_request, reconstruct
from .request import METHODS, PRIORS
from .series import Finished, Scan, reconstruct_series, run_series

__all__ = ["reconstruct", "reconstruct_series"]
