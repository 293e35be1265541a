"""Gaussian priors on a few hundred parameters, under any map."""

from dataclasses import dataclass, replace

import cuqi
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from .._linalg import gram
from .._util.types import Array
from ..geometry import Exp, MaternKL
from ..statistics import Summary
from .curvature import DenseCurvature
from .descent import Descent
from .job import Approximation, Check, EdgeFit, Fit, Job
from .marginals import gaussian_summary
from .objective import Objective
from .prior import Prior, is_close, local_misfit, prior_of

# The fit under the edge prior widens the deviation twice: by a share of the difference to it that
# exceeds its own deviation, and by a share of that deviation, which is large where data are blind.
_BEYOND, _BLIND = 0.7, 0.12
_REFERENCE = 0.45  # the share of that deviation in the decision to trust a cell
_LEAST_ERROR = 0.001  # of log σ: no mesh does better
_VARIANCES = 0.1, 1.0  # the range of the field's estimated variance; less flattens slopes
_RANGE = 30.0  # of σ under the default prior: three deviations either way


@dataclass(frozen=True, eq=False)
class SmoothCheck(Check):
    """A check that also has `shift`: the smooth change of log σ that the residual asks for."""

    shift: Array
    error: Array  # the standard deviation of that change
    pattern: float  # how much of `misfit_ratio` the change would remove, beyond chance
    disagreement: Array | float = 0.0  # with the fit under the edge prior


class GaussianPrior(Prior):
    """Density ∝ exp(−½‖root (x − mean)‖²); by default, a log-Gaussian conductivity.

    This avoids `Gaussian.gradient` and `Gaussian.sample`, which are wrong for some ways of
    giving the covariance.
    """

    name = "smooth"
    check_share = 0.0  # the share of the check's deviation that this prior does not know of

    def __init__(self, posterior: cuqi.distribution.Posterior) -> None:
        super().__init__(posterior)
        prior = posterior.prior
        if isinstance(prior, cuqi.distribution.Normal):
            self.root = sp.diags(np.ones(prior.dim) / np.ravel(prior.std), format="csc")
        else:
            self.root = sp.csc_matrix(prior.sqrtprec)
        self.mean = np.zeros(prior.dim) + np.asarray(prior.mean).ravel()
        self._precision = (self.root.T @ self.root).tocsr()
        self.spread, diagonal = self._precision.diagonal() ** -0.5, self.root.diagonal()
        self._diagonal = diagonal if np.count_nonzero(diagonal) == self.root.nnz else None

    @classmethod
    def accepts(cls, posterior: cuqi.distribution.Posterior) -> bool:
        kinds = cuqi.distribution
        return isinstance(posterior.prior, kinds.Normal | kinds.Gaussian | kinds.GMRF)

    def deviation(self, rng: np.random.Generator) -> Array:
        """A draw, less the mean."""
        white = rng.standard_normal(len(self.mean))
        return spsolve(self.root, white) if self._diagonal is None else white / self._diagonal

    def energy(self, x: Array) -> tuple[float, Array]:
        pull = self._precision @ (x - self.mean)
        return float(pull @ (x - self.mean)) / 2, pull

    def curvature(self, objective: Objective, x: Array) -> DenseCurvature:
        state, residual = objective.linearize(x)
        by_data = gram(state.jacobian(), objective.weights(residual))
        return DenseCurvature(self._precision.toarray() + by_data)

    def marginals(self, approximation: Approximation, percent: float) -> Summary:
        cells = getattr(self.posterior.model, "cell_geometry", self.geometry)
        return gaussian_summary(cells, approximation, percent)

    @classmethod
    def fit(cls, job: Job, reference: EdgeFit | None = None) -> Fit:
        """Fit a log-Gaussian field, with the variance of greatest evidence."""
        prior = cls(job.normal(geometry := Exp(job.field, 0, job.typical)))
        first = prior.rough_mode(job)
        prior = cls(job.normal(geometry, prior._likeliest_variance(first.x)))
        return prior.fit_at(prior.rough_mode(job, first.x).after(first))

    def _likeliest_variance(self, mode: Array) -> float:
        """The prior variance of greatest evidence, with the model linearized at the mode.

        `mode` is that under the present prior, which must be standard normal.
        """
        values, vectors = np.linalg.eigh(self.curvature(self.objective(), mode).matrix)
        seen, pulls = np.maximum(values - 1, 0), values * (mode @ vectors)
        variances = np.geomspace(*_VARIANCES, 21)[:, None]
        evidence = pulls**2 / (seen + 1 / variances) - np.log1p(variances * seen)
        return float(variances[evidence.sum(axis=1).argmax(), 0])

    def rough_mode(self, job: Job, start: Array | None = None) -> Descent:
        """Minimise until the gains are below the spread of the log-posterior itself."""
        return self.mode(
            start,
            continuation=start is None,
            max_iterations=15,
            tolerance=10,
            progress=job.progress,
        )

    def fit_at(self, descent: Descent) -> Fit:
        """The fit at this mode, with its evidence by Laplace's formula."""
        found = self.approximate(descent.x, average=True)
        volume = found.curvature.dense().log_determinant() / 2 + np.log(self.spread).sum()
        return Fit(
            self.posterior, descent, found, self.marginals(found, 95), -descent.value - volume
        )

    def check(
        self, job: Job, fit: Fit | None, summary: Summary, reference: EdgeFit | None
    ) -> SmoothCheck:
        """Check the result by one smooth step, and against the fit under the edge prior.

        That fit counts because a few hundred terms cannot draw every body.
        """
        check = smooth_check(job, summary.mean)
        unknown = self.check_share * check.error
        if reference is not None:
            apart, deviation = np.log(summary.mean / reference.summary.mean), reference.deviation
            beyond = _BEYOND * np.maximum(np.abs(apart) - deviation, 0)
            unknown = np.hypot(np.hypot(beyond, _BLIND * deviation), reference.level_std)
            check = replace(check, disagreement=np.hypot(apart, _REFERENCE * deviation))
        systematic = np.sqrt(check.systematic**2 + unknown**2 + _LEAST_ERROR**2)
        return replace(check, systematic=systematic)

    def trusted(self, summary: Summary, check: Check, centre: Array) -> Array:
        agreed = is_close(check.disagreement) if isinstance(check, SmoothCheck) else True
        return super().trusted(summary, check, centre) & agreed

    def objection(self, summary: Summary, check: Check, centre: Array) -> str | None:
        """Object if σ spans more than this prior allows."""
        low, high = np.quantile(summary.mean, [0.002, 0.998])
        if high < _RANGE * low:
            return None
        return (
            f"The model does not fit the data within the {self.name} prior's range: σ runs from "
            f"{low:.3g} to {high:.3g}. A true contrast so high needs the edge prior. Wrong inputs "
            "do this too: check where they lie, and their voltages or currents."
        )


def smooth_check(job: Job, conductivity: Array) -> SmoothCheck:
    """Take one Gauss-Newton step from `conductivity` under a log-Gaussian prior about it."""
    zero = np.zeros(job.field.par_dim)
    objective = prior_of(job.normal(_Perturbed(job.field, conductivity))).objective()
    curvature, field = objective.curvature(zero), job.field.linearize(zero)
    gradient = objective(zero)[1]
    step = -curvature.solve(gradient)
    determined = len(step) - np.trace(curvature.solve(np.eye(len(step))))
    pattern = (-float(gradient @ step) - determined) / objective.present.sum()
    shift, error = field.jvp(step), np.sqrt(curvature.variances(field))
    squares = np.where(objective.present, objective.squared_errors(zero), np.nan)
    return SmoothCheck(
        np.abs(shift), *local_misfit(objective.model, squares), shift, error, pattern
    )


class _Perturbed(Exp):
    """A given conductivity times exp(X)."""

    def __init__(self, field: MaternKL, conductivity: Array) -> None:
        super().__init__(field, 0, 1)
        self.conductivity = conductivity

    def map(self, field: Array) -> Array:
        return self.conductivity * np.exp(field)

    derivative = map
