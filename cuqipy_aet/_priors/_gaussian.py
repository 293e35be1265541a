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
from ._base import Prior
from ._job import Approximation, Audit, Fit, Job
from ._marginals import gaussian_summary

_TOLERANCE = 0.15  # of log σ, in a trusted cell
_RANGE = 30.0  # of σ under the default prior: three deviations either way


class GaussianPrior(Prior):
    """Density ∝ exp(−½‖root (x − mean)‖²); by default, a log-Gaussian conductivity.

    This avoids `Gaussian.gradient` and `Gaussian.sample`, which are wrong for some ways of
    giving the covariance.
    """

    name = "smooth"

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
    def fit(cls, job: Job) -> Fit:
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

    def trusted(self, summary: Summary, audit: Audit, centre: Array) -> Array:
        return np.abs(audit.shift) + 2 * summary.std / summary.mean < _TOLERANCE

    def objection(self, summary: Summary, audit: Audit, centre: Array) -> str | None:
        low, high = np.quantile(summary.mean, [0.002, 0.998])
        if high < _RANGE * low:
            return None
        return (
            f"The model does not fit the data within the smooth prior's range: the conductivity "
            f"runs from {low:.3g} to {high:.3g}. Wrong inputs do this: check Γ1 and the voltages."
        )
