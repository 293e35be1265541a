"""The data audit a reconstruction. docs/trust.md explains the rule."""

import numpy as np

from .._optimise import Objective
from .._types import Array
from ..geometry import Exp, MaternKL
from ..mesh import smooth_cells
from ._base import prior_of
from ._job import Audit, Job


def misfits(objective: Objective, x: Array) -> tuple[Array, float]:
    """The squared residual over the expected one: within a few cells of each, and overall."""
    errors, present = objective.squared_errors(x), objective.present
    model = objective.model
    total, count = (
        smooth_cells(model.mesh, model.onto_cells(v), 6) for v in (errors, 1.0 * present)
    )
    return total / np.maximum(count, 0.2), float(errors[present].mean())


def smooth_audit(job: Job, conductivity: Array) -> Audit:
    """Take one Gauss-Newton step from `conductivity` under a log-Gaussian prior about it."""
    zero = np.zeros(job.field.par_dim)
    objective = prior_of(job.normal(_Perturbed(job.field, conductivity))).objective()
    curvature, field = objective.curvature(zero), job.field.linearize(zero)
    gradient = objective(zero)[1]
    step = -curvature.solve(gradient)
    determined = len(step) - np.trace(curvature.solve(np.eye(len(step))))
    pattern = (-float(gradient @ step) - determined) / objective.present.sum()
    shift, error = field.jvp(step), np.sqrt(curvature.variances(field))
    return Audit(np.abs(shift), *misfits(objective, zero), shift, error, pattern)


class _Perturbed(Exp):
    """A given conductivity times exp(X)."""

    def __init__(self, field: MaternKL, conductivity: Array) -> None:
        super().__init__(field, 0, 1)
        self.conductivity = conductivity

    def map(self, field: Array) -> Array:
        return self.conductivity * np.exp(field)

    derivative = map
