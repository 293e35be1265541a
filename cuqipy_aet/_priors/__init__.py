"""The kinds of prior, each with all that solvers, samplers and `reconstruct` ask of it."""

from ._base import Prior, prior_of
from ._gaussian import GaussianPrior
from ._job import Approximation, Audit, Fit, Job
from ._levels import LevelSetPrior
