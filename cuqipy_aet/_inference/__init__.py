"""The default method, and the kinds of prior that solvers and samplers work with.

`_reconstruct` turns a user's arguments into a `job.Job`, and calls `choice.choose` to fit it and
`trust.assess_trust` to check the fit. docs/model.md has the maths.

- The model: `experiment` predicts the data from log σ and the `nuisances`, `errors` is the
  likelihood, and `energy` the prior. `hierarchy` joins them, and `settings` has their numbers.
- The fit: `search` finds the mode. `edges` runs the search and draws from the Gaussian at the mode.
  `guards` estimates the errors that this Gaussian leaves out.
- The other priors, of a few hundred terms, are in `gaussian` and `levels`. `prior` has what all
  priors share.
"""

from .choice import Choice, calibrate, choose
from .curvature import Curvature, DenseCurvature, SparseMass
from .edges import CellPrior, posterior_of
from .energy import MarkovField
from .errors import ErrorModel, Voltages
from .experiment import Experiment, Instrument, Nuisance
from .gaussian import GaussianPrior, smooth_check
from .hierarchy import Hierarchy
from .job import Approximation, Check, EdgeFit, Fit, Job, Observations
from .levels import LevelSetPrior, two_levels
from .nuisances import Blur, Contacts, Coupling, Fading, Gain, Outline, Places
from .objective import Objective, poor_fit_message
from .prior import Prior, prior_of
from .settings import SETTINGS
from .trust import Trust, assess_trust, widened
