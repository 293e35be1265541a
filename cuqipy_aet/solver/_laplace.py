"""The Gaussian approximation of a posterior at its mode."""

from typing import Any

import cuqi
import numpy as np
import scipy.linalg as la
from threadpoolctl import threadpool_limits

from .._checks import random_source
from .._types import Array
from ..geometry import Sigmoid
from ..statistics import Summary
from ._averaged import averaged_fit
from ._descent import positive_factor
from ._gauss_newton import GaussNewton
from ._marginals import gaussian_summary
from ._objective import Objective


class LaplaceApproximation(cuqi.distribution.Distribution):
    """N(MAP point, inverse Gauss-Newton Hessian), as a CUQIpy distribution.

    Under a `Sigmoid` prior the MAP point is not typical of the posterior: it hovers near the
    threshold and fits noise with faint blobs, and where the logistic is flat the Hessian learns
    nothing. ``average=True`` mends both, by averaging the gradient and the Hessian over the
    approximation's own spread until it settles (a Gaussian variational fit).

    Parameters
    ----------
    posterior : Posterior
        As for `GaussNewton`.
    mode : array_like, optional
        The MAP point; by default `GaussNewton` finds it.
    average : bool
        Whether to average as above. It has no effect under other priors.
    name : str, optional

    Attributes
    ----------
    mean : CUQIarray
    precision : ndarray

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=8, num_terms=10)
    >>> aet.solver.LaplaceApproximation(problem.posterior).sample(100, rng=0).shape
    (10, 100)
    """

    def __init__(
        self,
        posterior: cuqi.distribution.Posterior,
        mode: Any = None,
        *,
        average: bool = False,
        name: str | None = None,
    ) -> None:
        objective = Objective(posterior)
        super().__init__(name=name or posterior.prior.name, geometry=posterior.geometry)
        if mode is None:
            mode = GaussNewton(posterior).solve()[0]
        self._mode = objective.point(mode, "mode")
        with threadpool_limits(1):
            if average and isinstance(self.geometry, Sigmoid):
                self._mode, self._precision = averaged_fit(objective, self._mode)
            else:
                self._precision = objective.hessian(self._mode)
            self._factor = positive_factor(self._precision)

    @property
    def mean(self) -> cuqi.array.CUQIarray:
        """The MAP point, or the averaged fit's centre."""
        return cuqi.array.CUQIarray(self._mode.copy(), geometry=self.geometry)

    @property
    def precision(self) -> Array:
        """The Gauss-Newton Hessian of the negative log-posterior."""
        return self._precision

    def summarize(self, percent: float = 95) -> Summary:
        """The mean, deviation and intervals of σ under this distribution, with no sampling."""
        return gaussian_summary(self.geometry, self._mode, self._factor, percent)

    def logpdf(self, x: Any) -> float:
        """The normalised log-density."""
        white = (np.asarray(x) - self._mode) @ self._factor
        constant = np.log(self._factor.diagonal() / np.sqrt(2 * np.pi)).sum()
        return float(constant - white @ white / 2)

    def _gradient(self, x: Any) -> Array:
        return self._precision @ (self._mode - np.asarray(x))

    def _sample(self, N: int = 1, rng: Any = None) -> Array:
        white = random_source(rng).standard_normal((len(self._mode), N))
        return self._mode[:, None] + la.solve_triangular(self._factor, white, lower=True, trans="T")
