"""The fifth stage: the data audit a reconstruction. docs/trust.md explains the rule."""

from typing import NamedTuple

import numpy as np

from .._optimise import POOR_FIT, poor_fit_message
from .._priors import Audit, Job, prior_of
from .._types import Array
from ..geometry import Exp, MaternKL, PowerDensityField
from ..mesh import smooth_cells
from ._uncertainty import Uncertainty

_LOCAL_MISFIT = 3.0  # of the expected one: lower distrusts all edges, higher misses fine detail


class Verdict(NamedTuple):
    """Where a reconstruction can be relied on, and why the model does not fit if it does not."""

    trusted: Array
    misfit_ratio: float
    objection: str | None


def judge(job: Job, found: Uncertainty) -> Verdict:
    """A cell is trusted if the posterior is sure, the data could tell, and they agree."""
    audit, prior, summary = _audit(job, found.summary.mean), found.prior, found.summary
    trusted = (audit.local_misfit < _LOCAL_MISFIT) & prior.trusted(summary, audit, found.centre)
    objection = prior.objection(summary, audit, found.centre)
    if audit.misfit_ratio > POOR_FIT:
        objection = poor_fit_message(audit.misfit_ratio)
    return Verdict(trusted, audit.misfit_ratio, objection)


def _audit(job: Job, conductivity: Array) -> Audit:
    """Take one Gauss-Newton step from `conductivity` under a log-Gaussian prior about it."""
    mesh, zero = job.model.mesh, np.zeros(job.field.par_dim)
    objective = prior_of(job.normal(_Perturbed(job.field, conductivity))).objective()
    curvature, field = objective.curvature(zero), job.field.linearize(zero)
    gradient = objective(zero)[1]
    step = -curvature.solve(gradient)
    local, observed = np.zeros(mesh.num_cells), job.model.range_geometry
    if isinstance(observed, PowerDensityField):
        total, count = (
            smooth_cells(mesh, observed.observe_adjoint(values).sum(axis=0), 6)
            for values in (objective.squared_errors(zero), 1.0 * objective.present)
        )
        local = total / np.maximum(count, 0.2)
    determined = len(step) - np.trace(curvature.solve(np.eye(len(step))))
    pattern = (-float(gradient @ step) - determined) / objective.present.sum()
    error = np.sqrt(curvature.variances(field))
    return Audit(field.jvp(step), error, local, objective.misfit_ratio(zero), pattern)


class _Perturbed(Exp):
    """A given conductivity times exp(X)."""

    def __init__(self, field: MaternKL, conductivity: Array) -> None:
        super().__init__(field, 0, 1)
        self.conductivity = conductivity

    def map(self, field: Array) -> Array:
        return self.conductivity * np.exp(field)

    derivative = map
