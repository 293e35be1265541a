"""The default method, and the kinds of prior that solvers and samplers work with.

The model is in `nuisances` (the prediction), `errors` (the likelihood) and `energy` (the prior),
put together in `hierarchy`, with its numbers in `settings`. `search` finds its mode, `edges` its
spread, and `guards` the errors that it cannot know of. `gaussian` and `levels` are the priors of a
few hundred terms.
"""

from .choice import Choice, calibrate, choose
from .curvature import Curvature, DenseCurvature, SparseMass
from .edges import CellPrior, posterior_of
from .energy import MarkovField
from .errors import ErrorModel
from .experiment import Experiment, Instrument, Nuisance
from .gaussian import GaussianPrior, smooth_check
from .hierarchy import Hierarchy
from .job import Approximation, Check, EdgeFit, Fit, Job, Observations
from .levels import LevelSetPrior, two_levels
from .nuisances import Blur, Contacts, Coupling, Fading, Gain, Outline, Places
from .objective import Objective, poor_fit_message
from .prior import Prior, prior_of
from .settings import SETTINGS
from .trust import Verdict, judge, widened
from .voltages import Voltages
