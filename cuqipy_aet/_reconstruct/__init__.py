"""The whole job in one call: from data to conductivity, uncertainty and trust."""

from ._main import make_request, reconstruct
from ._series import Finished, Scan, reconstruct_series, run_series
from ._settings import METHODS, PRIORS

__all__ = ["reconstruct", "reconstruct_series"]
