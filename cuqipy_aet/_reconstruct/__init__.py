"""The whole job in one call: from data to conductivity, uncertainty and trust."""

from ._main import infer, make_request, prepare_job, reconstruct, take_measurements
from ._measurements import Measurements, data_values, digest_of, traced
from ._memory import require_limit, require_memory, workers_that_fit
from ._settings import METHODS, PRIORS, Request

__all__ = ["reconstruct"]
