"""The Gaussian approximation of a posterior at its mode."""

import cuqi
import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from .._inference import Approximation, Curvature, prior_of
from .._util.arrays import random_source
from .._util.guard import Guarded
from .._util.types import Array, Random
from ..statistics import Summary
from ._gauss_newton import GaussNewton


class LaplaceApproximation(Guarded, cuqi.distribution.Distribution):
    """The Gaussian approximation of a posterior, as a CUQIpy distribution.

    Its mean is the MAP point, and its precision is the Gauss-Newton Hessian there.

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
        The name of the random variable; by default that of the prior.

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=8, num_terms=10)
    >>> aet.solver.LaplaceApproximation(problem.posterior).sample(100, rng=0).shape
    (10, 100)
    """

    _FIXED = ("geometry",)

    def __init__(
        self,
        posterior: cuqi.distribution.Posterior,
        mode: ArrayLike | Approximation | None = None,
        *,
        average: bool = False,
        name: str | None = None,
    ) -> None:
        self._prior = prior = prior_of(posterior)
        objective = prior.objective()
        super().__init__(name=name or posterior.prior.name, geometry=posterior.geometry)
        if mode is None:
            mode = GaussNewton(posterior).solve()[0]
        if not isinstance(mode, Approximation):
            with threadpool_limits(1):
                mode = prior.approximate(objective.point(mode, "mode"), average)
        self._fit: Approximation = mode

    @property
    def mean(self) -> cuqi.array.CUQIarray:
        """The mean of the parameters: the MAP point, unless averaging has moved it."""
        return cuqi.array.CUQIarray(self._fit.centre.copy(), geometry=self.geometry)

    @property
    def precision(self) -> Array:
        """The Gauss-Newton Hessian of the negative log-posterior, as a dense matrix."""
        return self.curvature.dense().matrix.copy()

    @property
    def curvature(self) -> Curvature:
        """The precision as an operator, whose `apply` and `solve` need no dense matrix."""
        return self._fit.curvature

    def summarize(self, percent: float = 95) -> Summary:
        """The mean, standard deviation and intervals of σ under this distribution.

        Parameters
        ----------
        percent : float
            The probability that each cell's interval holds, in percent.

        Returns
        -------
        Summary
        """
        return self._prior.marginals(self._fit, percent)

    def logpdf(self, x: ArrayLike) -> float:
        """The normalised log-density at the parameters `x`."""
        constant = self.curvature.dense().log_determinant() - self.dim * np.log(2 * np.pi)
        return float(constant + (np.asarray(x) - self._fit.centre) @ self._gradient(x)) / 2

    def _gradient(self, x: ArrayLike) -> Array:
        return self.curvature.apply(self._fit.centre - np.asarray(x))

    def _sample(self, N: int = 1, rng: Random | int | None = None) -> Array:
        return self._fit.centre[:, None] + self.curvature.draw(N, random_source(rng))
