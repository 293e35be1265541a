"""Which cells of a reconstruction can be relied on; docs/trust.md explains the rule."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._types import Array
from ..geometry import Exp, MaternKL, PowerDensityField
from ..mesh import Mesh
from ..mesh._operators import cells_to_vertices, gradient_matrix, smooth_cells
from ..solver._descent import marginal_variances, positive_factor
from ..solver._gauss_newton import POOR_FIT, poor_fit_message
from ..solver._objective import Objective
from ..statistics import Summary
from ._data import Data

Levels = tuple[float, float]

_CERTAINTY = 0.99
_MARGIN = 1.3  # standard deviations: 90% on one side
_SMOOTH_TOLERANCE = 0.15  # of log σ
_LOCAL_MISFIT = 3.0
_PATTERN = 0.15
_PLATEAU = 0.05
_SMOOTH_RANGE = 30.0  # three prior deviations either way


class Audit(NamedTuple):
    """What the data say of a reconstruction, with no regard for its prior."""

    shift: Array  # the smooth change of log σ that the residual still asks for
    error: Array  # the standard deviation of that change
    local_misfit: Array
    misfit_ratio: float
    pattern: float  # how much of `misfit_ratio` the change would remove, beyond chance


def audit(data: Data, field: MaternKL, conductivity: Array) -> Audit:
    """Take one Gauss-Newton step from `conductivity` under a log-Gaussian prior about it."""
    mesh, zero = data.mesh, np.zeros(field.par_dim)
    objective = Objective(data.posterior(_Perturbed(field, conductivity)))
    factor, basis = positive_factor(objective.hessian(zero)), field.jacobian(zero)
    gradient = objective(zero)[1]
    step = -la.cho_solve((factor, True), gradient)
    local, observed = np.zeros(mesh.num_cells), data.model.range_geometry
    if isinstance(observed, PowerDensityField):
        total, count = (
            smooth_cells(mesh, observed._observe_adjoint(values).sum(axis=0), 6)
            for values in (objective.squared_errors(zero), 1.0 * objective.present)
        )
        local = total / np.maximum(count, 0.2)
    error = np.sqrt(marginal_variances(factor, basis))
    determined = len(step) - np.trace(la.cho_solve((factor, True), np.eye(len(step))))
    pattern = (-float(gradient @ step) - determined) / objective.present.sum()
    return Audit(basis @ step, error, local, objective.misfit_ratio(zero), pattern)


class _Perturbed(Exp):
    """A given conductivity times exp(X)."""

    def __init__(self, field: MaternKL, conductivity: Array) -> None:
        super().__init__(field, 0, 1)
        self.conductivity = conductivity

    def map(self, field: Array) -> Array:
        return self.conductivity * np.exp(field)

    derivative = map


def has_plateaus(mesh: Mesh, summary: Summary, levels: Levels) -> bool:
    """Whether the fit is sure of flat regions between the levels, which two levels cannot give."""
    contrast = levels[1] - levels[0]
    share = (summary.mean - levels[0]) / contrast
    slope = np.hypot(*(gradient_matrix(mesh) @ (cells_to_vertices(mesh) @ share)).reshape(2, -1))
    between = (np.abs(share - 0.5) < 0.35) & (summary.std < 0.15 * abs(contrast))
    return bool(mesh.areas @ (between & (slope * mesh.radius < 3)) > _PLATEAU * mesh.areas.sum())


def objection(
    mesh: Mesh, summary: Summary, levels: Levels | None, found: Audit, outdone: bool
) -> str | None:
    """Why the model as a whole does not fit, if it does not."""
    if found.misfit_ratio > POOR_FIT:
        return poor_fit_message(found.misfit_ratio)
    if levels is None:
        low, high = np.quantile(summary.mean, [0.002, 0.998])
        if high < _SMOOTH_RANGE * low:
            return None
        return (
            f"The model does not fit the data within the smooth prior's range: the conductivity "
            f"runs from {low:.3g} to {high:.3g}. Wrong inputs do this: check Γ1 and the voltages."
        )
    if found.pattern > _PATTERN:
        sign = "the residual has a pattern that other conductivities would remove"
    elif has_plateaus(mesh, summary, levels):
        sign = "whole regions lie between them"
    elif outdone:
        sign = "a smooth body explains the data far better"
    else:
        return None
    return (
        f"The model does not fit the data with the levels {levels[0]:.4g} and {levels[1]:.4g}: "
        f"{sign}. Check Γ1 and the voltages; if they are right, let the levels be estimated."
    )


def trusted_cells(summary: Summary, levels: Levels | None, found: Audit) -> Array:
    """The posterior is sure, the data could tell, and they agree."""
    agreed = found.local_misfit < _LOCAL_MISFIT
    if levels is None or summary.inclusion_probability is None:
        return agreed & (np.abs(found.shift) + 2 * summary.std / summary.mean < _SMOOTH_TOLERANCE)
    sure = np.abs(summary.inclusion_probability - 0.5) >= _CERTAINTY - 0.5
    on_level = np.abs(summary.mean - np.mean(levels)) > abs(levels[1] - levels[0]) / 4
    # Power densities saturate, so a contrast above 2 is hardly easier to see than one of 2.
    step = min(abs(np.log(levels[1] / levels[0])), np.log(2))
    return agreed & sure & on_level & (np.abs(found.shift) + _MARGIN * found.error < step / 2)
