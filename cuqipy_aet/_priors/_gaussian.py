"""Gaussian priors on a few hundred parameters, under any map."""

import cuqi
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from .._linalg import gram
from .._optimise import DenseCurvature, Descent, Objective
from .._types import Array
from ..geometry import Exp
from ..statistics import Summary
from ._audit import smooth_audit
from ._base import Prior
from ._job import Approximation, Audit, Fit, Job
from ._marginals import gaussian_summary

# A prior that suits the body errs less than the edge fit where the data see, and as much elsewhere.
_SEEN, _BLIND = 0.1, 0.6  # the edge fit's deviation that parts the two, and its share beyond
_REFERENCE = 0.45  # its share in the decision to trust a level
_LEAST_ERROR = 0.001  # of log σ: no mesh does better
_RANGE = 30.0  # of σ under the default prior: three deviations either way


class GaussianPrior(Prior):
    """Density ∝ exp(−½‖root (x − mean)‖²); by default, a log-Gaussian conductivity.

    This avoids `Gaussian.gradient` and `Gaussian.sample`, which are wrong for some ways of
    giving the covariance.
    """

    name = "smooth"
    deference = 0.5  # the share of the difference to the edge fit that counts as its own error
    blindness = 0.0  # the share of the audit's deviation that this prior does not know of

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
    def fit(cls, job: Job, reference: Fit | None = None) -> Fit:
        prior = cls(job.normal(Exp(job.field, 0, job.typical)))
        return prior.fit_at(prior.rough_mode(job))

    def rough_mode(self, job: Job, start: Array | None = None) -> Descent:
        """Gains below the spread of the log-posterior itself change nothing that matters."""
        return self.mode(
            start,
            continuation=start is None,
            max_iterations=15,
            tolerance=10,
            progress=job.progress,
        )

    def fit_at(self, descent: Descent) -> Fit:
        found = self.approximate(descent.x, average=True)
        volume = found.curvature.dense().log_determinant() / 2 + np.log(self.spread).sum()
        return Fit(
            self.posterior, descent, found, self.marginals(found, 95), -descent.value - volume
        )

    def audit(self, job: Job, fit: Fit | None, summary: Summary, reference: Fit | None) -> Audit:
        """A few hundred terms cannot draw every body, so the edge prior has its say too."""
        audit = smooth_audit(job, summary.mean)
        unknown = self.blindness * audit.error
        if reference is not None:
            difference, deviation = (
                np.log(summary.mean / reference.summary.mean),
                reference.deviation,
            )
            unknown = np.hypot(
                self.deference * difference, _BLIND * deviation**2 / np.hypot(deviation, _SEEN)
            )
            if reference.doubt is not None:
                unknown = np.hypot(unknown, reference.doubt.calibration.deviation)
            audit = audit._replace(dissent=np.hypot(difference, _REFERENCE * deviation))
        return audit._replace(
            systematic=np.sqrt(audit.systematic**2 + unknown**2 + _LEAST_ERROR**2)
        )

    def objection(self, summary: Summary, audit: Audit, centre: Array) -> str | None:
        return self.beyond_range(summary, _RANGE)
