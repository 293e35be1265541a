"""The MAP solver."""

import warnings
from typing import Any

import cuqi
import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from .._checks import integer, positive
from ..statistics import ConvergenceWarning
from ._continuation import easier_problems
from ._descent import descend
from ._objective import Objective

POOR_FIT = 2.0  # of `Objective.misfit_ratio`


class ModelFitWarning(UserWarning):
    """The residual is larger than noise and mesh error explain: the model does not fit."""


class GaussNewton:
    """The MAP point, by Gauss-Newton with automatic continuation.

    It first solves easier problems, with looser data and a softer sigmoid, so it needs neither
    a starting guess nor tuning.

    Parameters
    ----------
    posterior : Posterior
        With a Gaussian prior, data from `aet.distribution` or a cuqi Gaussian, and a model
        that has a gradient.
    x0 : array_like, optional
        The start; by default the prior's mean.
    continuation : bool
        False goes straight at the posterior, which suits a start that is already close.
    max_iterations : int
        The most Hessians to form for the posterior itself.
    tolerance : float
        The fall of the negative log-posterior, in one iteration, below which to stop.
    warn : bool
        Whether to warn of a model that does not fit, or of a stop without convergence.
    progress : bool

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
        x0: Any = None,
        *,
        continuation: bool = True,
        max_iterations: int = 50,
        tolerance: float = 0.1,
        warn: bool = True,
        progress: bool = True,
    ) -> None:
        self._objective = objective = Objective(posterior)
        self._geometry = posterior.geometry
        self._start = objective.mean if x0 is None else objective.point(x0, "x0")
        self._max_iterations = integer(max_iterations, "max_iterations")
        self._tolerance = positive(tolerance, "tolerance")
        self._continuation, self._warn, self._progress = continuation, warn, progress
        if not np.isfinite(objective(self._start)[0]):
            raise ValueError("The posterior is zero at the start. Give another x0.")

    def solve(self) -> tuple[cuqi.array.CUQIarray, dict[str, Any]]:
        """Minimise the negative log-posterior.

        Returns
        -------
        x : CUQIarray
            The parameters; ``x.funvals`` is the conductivity.
        info : dict
            "reason" why it stopped ("converged", "stalled" or "iteration limit"), "success"
            and "message"; "func", the value reached; "nit" Hessians and "nfev" gradients;
            "misfit_ratio", the mean squared residual over the expected one (NaN for the
            paper's misfits); and "fits", False when that exceeds 2.
        """
        objective, x = self._objective, self._start
        iterations = evaluations = 0
        with threadpool_limits(1):
            stages = [*(easier_problems(objective, x) if self._continuation else []), objective]
            for stage in tqdm(
                stages, "Gauss-Newton", delay=2, leave=False, disable=not self._progress
            ):
                limits = (self._max_iterations, self._tolerance) if stage is objective else (2, 3.0)
                x, value, done, evaluated, reason = descend(stage, x, *limits)
                iterations, evaluations = iterations + done, evaluations + evaluated
        ratio = objective.misfit_ratio(x)
        message = {
            "converged": f"The last iteration gained less than {self._tolerance:g}.",
            "stalled": "No step along the search direction lowered the objective.",
            "iteration limit": f"Still gaining after {self._max_iterations} iterations; raise "
            "max_iterations.",
        }[reason]
        if self._warn and ratio > POOR_FIT:
            warnings.warn(poor_fit_message(ratio), ModelFitWarning, stacklevel=2)
        elif self._warn and reason != "converged":
            warnings.warn(f"Gauss-Newton has not converged. {message}", ConvergenceWarning, 2)
        return cuqi.array.CUQIarray(x, geometry=self._geometry), {
            "success": reason == "converged",
            "reason": reason,
            "message": message,
            "func": value,
            "nit": iterations,
            "nfev": evaluations,
            "misfit_ratio": ratio,
            "fits": not ratio > POOR_FIT,
        }

    def __repr__(self) -> str:
        return f"GaussNewton({self._geometry!r})"


def poor_fit_message(ratio: float) -> str:
    """What to tell the user of a large `misfit_ratio`."""
    return (
        f"The model does not fit the data: the squared residual is {ratio:.1f} times what noise "
        "and mesh error explain. Check the inputs (view, voltages), the units, the levels and the "
        "noise level; a body with more than two values needs the smooth prior, and a coarse mesh "
        "may need refining."
    )
