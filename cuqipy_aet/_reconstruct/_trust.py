"""Which cells of a reconstruction can be relied on; docs/trust.md explains the rule."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._types import Array
from ..geometry import Exp, MaternKL, PowerDensityField
from ..mesh._operators import smooth_cells
from ..solver._descent import marginal_variances, positive_factor
from ..solver._objective import Objective
from ..statistics import Summary
from ._data import Data

_CERTAINTY = 0.99
_SMOOTH_TOLERANCE = 0.15  # of log σ
_LOCAL_MISFIT = 3.0


class Audit(NamedTuple):
    """What the data say of a reconstruction, with no regard for its prior."""

    shift: Array  # the smooth change of log σ that the residual still asks for
    error: Array  # the standard deviation of that change
    local_misfit: Array
    misfit_ratio: float


def audit(data: Data, field: MaternKL, conductivity: Array) -> Audit:
    """Take one Gauss-Newton step from `conductivity` under a log-Gaussian prior about it."""
    mesh, zero = data.mesh, np.zeros(field.par_dim)
    about = Exp(field, 0, 1)
    about.scale = conductivity  # type: ignore[assignment]
    objective = Objective(data.posterior(about))
    factor, basis = positive_factor(objective.hessian(zero)), field.jacobian(zero)
    shift = -basis @ la.cho_solve((factor, True), objective(zero)[1])
    local, observed = np.zeros(mesh.num_cells), data.model.range_geometry
    if isinstance(observed, PowerDensityField):
        squares = np.minimum(np.square(objective.standardised(zero)), 25)
        total, count = (
            smooth_cells(mesh, observed._observe_adjoint(values).sum(axis=0), 6)
            for values in (squares, 1.0 * objective.present)
        )
        local = total / np.maximum(count, 0.2)
    error = np.sqrt(marginal_variances(factor, basis))
    return Audit(shift, error, local, objective.misfit_ratio(zero))


def trusted_cells(summary: Summary, levels: tuple[float, float] | None, found: Audit) -> Array:
    """The posterior is sure, the data could tell, and they agree."""
    agreed = found.local_misfit < _LOCAL_MISFIT
    if levels is None or summary.inclusion_probability is None:
        return agreed & (np.abs(found.shift) + 2 * summary.std / summary.mean < _SMOOTH_TOLERANCE)
    sure = np.abs(summary.inclusion_probability - 0.5) >= _CERTAINTY - 0.5
    step = abs(np.log(levels[1] / levels[0]))
    return agreed & sure & (np.abs(found.shift) + found.error < step / 2)
