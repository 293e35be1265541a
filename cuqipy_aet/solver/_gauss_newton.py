"""The maximum a posteriori (MAP) estimate, by Gauss-Newton iterations."""

import warnings
from typing import TypedDict

import cuqi
import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from .._inference import SETTINGS, poor_fit_message, prior_of
from .._util.checks import integer, positive
from ..statistics import ConvergenceWarning


class SolverInfo(TypedDict):
    """What `GaussNewton.solve` reports."""

    success: bool
    reason: str
    message: str
    func: float
    nit: int
    nfev: int
    misfit_ratio: float
    fits: bool


_LIKELY_CAUSES = (
    "Check the inputs (view, voltages), the units, the levels and the noise level; a body with "
    "more than two values needs the edge prior, and a coarse mesh may need refining."
)


class ModelFitWarning(UserWarning):
    """The residual is larger than noise and mesh error explain: the model does not fit."""


class GaussNewton:
    """The MAP point, by Gauss-Newton with automatic continuation.

    It first solves easier problems, with looser data and a softer sigmoid, so it needs neither
    a starting guess nor tuning.

    Parameters
    ----------
    posterior : Posterior
        Its prior must be Gaussian or an `EdgePrior`, its noise one of `aet.distribution` or
        CUQIpy's `Gaussian`, and its model must have a gradient.
    x0 : array_like, optional
        The starting point; by default the prior's mean.
    continuation : bool
        Whether to solve the easier problems first. False suits an `x0` that is already close.
    max_iterations : int
        The largest number of iterations, not counting the continuation. Each forms one Hessian.
    tolerance : float
        The solver stops when an iteration lowers the negative log-posterior by less than this.
    warn : bool
        Whether to warn of a model that does not fit, or of a stop without convergence.
    progress : bool
        Whether a long solve shows a progress bar.

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=12, num_terms=40, likelihood="pointwise")
    >>> x, info = aet.solver.GaussNewton(problem.posterior).solve()
    >>> info["reason"]
    'converged'
    """

    def __init__(
        self,
        posterior: cuqi.distribution.Posterior,
        x0: ArrayLike | None = None,
        *,
        continuation: bool = True,
        max_iterations: int = 50,
        tolerance: float = 0.1,
        warn: bool = True,
        progress: bool = True,
    ) -> None:
        self._posterior, objective = posterior, prior_of(posterior).objective()
        self._start = objective.prior.mean if x0 is None else objective.point(x0, "x0")
        self._max_iterations = integer(max_iterations, "max_iterations")
        self._tolerance = positive(tolerance, "tolerance")
        self._continuation, self._warn, self._progress = continuation, warn, progress
        if not np.isfinite(objective(self._start)[0]):
            raise ValueError("The posterior is zero at the start. Give another x0.")

    def solve(self) -> tuple[cuqi.array.CUQIarray, SolverInfo]:
        """Minimise the negative log-posterior.

        Returns
        -------
        x : CUQIarray
            The parameters; ``x.funvals`` is the conductivity.
        info : dict
            With these keys:

            - "reason": why the solver stopped: "converged", "stalled" or "iteration limit".
            - "success": whether it converged.
            - "message": the reason as a sentence.
            - "func": the negative log-posterior at `x`, up to a constant.
            - "nit", "nfev": the numbers of Hessians and of gradients that were evaluated.
            - "misfit_ratio": the mean squared residual over the expected one. It is NaN for the
              paper's misfits, `L1Noise` and `L2Noise`.
            - "fits": False if that ratio exceeds 2.

        Warns
        -----
        ModelFitWarning
            If the model does not fit the data.
        ConvergenceWarning
            If it fits, but the solver has not converged.
        """
        prior = prior_of(self._posterior)  # as it is now, with any new data
        with threadpool_limits(1):
            x, value, iterations, evaluations, reason = prior.mode(
                self._start,
                continuation=self._continuation,
                max_iterations=self._max_iterations,
                tolerance=self._tolerance,
                progress=self._progress,
            )
        ratio = prior.objective().misfit_ratio(x)
        message = {
            "converged": f"The last iteration gained less than {self._tolerance:g}.",
            "stalled": "No step along the search direction lowered the objective.",
            "iteration limit": f"Still gaining after {self._max_iterations} iterations; raise "
            "max_iterations.",
        }[reason]
        if self._warn and ratio > SETTINGS.poor_fit:
            warnings.warn(poor_fit_message(ratio, _LIKELY_CAUSES), ModelFitWarning, stacklevel=2)
        elif self._warn and reason != "converged":
            warnings.warn(f"Gauss-Newton has not converged. {message}", ConvergenceWarning, 2)
        return cuqi.array.CUQIarray(x, geometry=prior.geometry), {
            "success": reason == "converged",
            "reason": reason,
            "message": message,
            "func": value,
            "nit": iterations,
            "nfev": evaluations,
            "misfit_ratio": ratio,
            "fits": not ratio > SETTINGS.poor_fit,
        }

    def __repr__(self) -> str:
        return f"GaussNewton({self._posterior.geometry!r})"
