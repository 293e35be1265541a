"""The kinds of prior, each with all that solvers, samplers and `reconstruct` ask of it."""

from ._audit import smooth_audit
from ._base import Prior, prior_of
from ._edges import CellPrior
from ._gaussian import GaussianPrior
from ._guess import two_levels
from ._instrument import Calibration, Instrument
from ._job import Approximation, Audit, Evidence, Fit, Job
from ._levels import LevelSetPrior
from ._mesh_error import Disturbance, MeshError
