"""CUQIpy's Gaussian priors, read through the square root of their precision."""

from typing import Any

import cuqi
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from .._types import Array


class GaussianPrior:
    """The prior of a posterior, with density ∝ exp(−½‖root (x − mean)‖²).

    This avoids `Gaussian.gradient` and `Gaussian.sample`, which are wrong for some ways of
    giving the covariance.
    """

    def __init__(self, posterior: Any) -> None:
        if not isinstance(posterior, cuqi.distribution.Posterior):
            raise TypeError(
                f"Expected a posterior, not {type(posterior).__name__}. Pass problem.posterior, "
                "after the data are set; it must have one unknown and one likelihood."
            )
        prior = posterior.prior
        if isinstance(prior, cuqi.distribution.Normal):
            self.root = sp.diags(np.ones(prior.dim) / np.ravel(prior.std), format="csc")
        elif isinstance(prior, cuqi.distribution.Gaussian | cuqi.distribution.GMRF):
            self.root = sp.csc_matrix(prior.sqrtprec)
        else:
            raise TypeError(
                f"The prior must be Gaussian, Normal or GMRF, not {type(prior).__name__}."
            )
        self.mean = np.zeros(prior.dim) + np.asarray(prior.mean).ravel()
        diagonal = self.root.diagonal()
        self._diagonal = diagonal if np.count_nonzero(diagonal) == self.root.nnz else None

    def precision(self) -> Array:
        return (self.root.T @ self.root).toarray()

    def deviation(self, rng: np.random.Generator) -> Array:
        """A draw, less the mean."""
        white = rng.standard_normal(len(self.mean))
        return spsolve(self.root, white) if self._diagonal is None else white / self._diagonal
