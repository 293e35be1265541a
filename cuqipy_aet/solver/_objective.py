"""The negative log-posterior, with its gradient and its Gauss-Newton Hessian."""

from copy import copy
from typing import Any

import cuqi
import numpy as np
import scipy.sparse as sp

from .._checks import real_array
from .._linalg.dense import gram
from .._types import Array
from ..distribution import PointwiseNoise, ResidualNoise
from ..distribution._base import residual_of
from ..distribution._prior import GaussianPrior
from ..pde import ConductivityError


class _GaussianMisfit:
    """CUQIpy's Gaussian with the methods of `ResidualNoise`."""

    def __init__(self, gaussian: cuqi.distribution.Gaussian) -> None:
        self.root = sp.csr_matrix(gaussian.sqrtprec)
        self._precision = (self.root.T @ self.root).tocsr()

    def misfit(self, residual: Array) -> float:
        return float(residual @ self.misfit_gradient(residual)) / 2

    def misfit_gradient(self, residual: Array) -> Array:
        return self._precision @ residual

    def curvature(self, residual: Array) -> Array | sp.spmatrix:
        return (
            self._precision.diagonal() if self._precision.nnz == len(residual) else self._precision
        )


class Objective:
    """Φ(x)/temperature + ½‖x − mean‖² in the prior's precision; +∞ where the solve fails."""

    def __init__(self, posterior: cuqi.distribution.Posterior) -> None:
        prior = GaussianPrior(posterior)
        self.mean, self.precision = prior.mean, prior.precision()
        self.model, noise = posterior.model, posterior.likelihood.distribution
        if self.model is None or not isinstance(noise, ResidualNoise | cuqi.distribution.Gaussian):
            raise TypeError(
                "The data's distribution must be one of aet.distribution or a cuqi Gaussian, "
                "with a model as its mean."
            )
        self.noise: Any = noise if isinstance(noise, ResidualNoise) else _GaussianMisfit(noise)
        self.data = np.asarray(posterior.data, dtype=float).ravel()
        self.present = ~np.isnan(self.data)
        self.temperature = 1.0

    def replace(self, **changes: Any) -> "Objective":
        """A copy with another `model`, `noise` or `temperature`."""
        other = copy(self)
        vars(other).update(changes)
        return other

    def point(self, x: Any, name: str) -> Array:
        """A user's point as a plain vector."""
        point = real_array(x, name).copy()
        if point.shape != self.mean.shape or not np.isfinite(point).all():
            raise ValueError(f"{name} must hold {len(self.mean)} finite values, one per parameter.")
        return point

    def residual(self, x: Array) -> Array:
        return residual_of(self.data, self.model(x))

    def __call__(self, x: Array) -> tuple[float, Array]:
        """The value and the gradient."""
        pull = self.precision @ (x - self.mean)
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                residual = self.residual(x)
                misfit = self.noise.misfit(residual)
                direction = self.noise.misfit_gradient(residual) * self.present
                gradient = pull - np.asarray(self.model.gradient(direction, x)) / self.temperature
        except ConductivityError:
            return np.inf, pull
        if not (np.isfinite(misfit) and np.isfinite(gradient).all()):
            return np.inf, pull
        return misfit / self.temperature + float(pull @ (x - self.mean)) / 2, gradient

    def jacobian(self, x: Array) -> Array:
        if hasattr(self.model, "jacobian"):
            return self.model.jacobian(x)
        steps = np.diag(1e-5 / np.sqrt(self.precision.diagonal()))
        differences = [np.asarray(self.model(x + e)) - np.asarray(self.model(x - e)) for e in steps]
        return np.column_stack(differences) / (2 * steps.diagonal())

    def weights(self, residual: Array) -> Array | sp.spmatrix:
        """The misfit's curvature by the data, with the missing ones left out."""
        weights = self.noise.curvature(residual) / self.temperature
        if sp.issparse(weights):
            keep = sp.diags(self.present.astype(float))
            return keep @ weights @ keep
        return weights * self.present

    def squared_errors(self, x: Array) -> Array:
        """Each squared residual over its expected size, with outliers capped at 25.

        NaN for a misfit that has no expected size.
        """
        residual = self.residual(x)
        if isinstance(self.noise, PointwiseNoise):
            return np.minimum(residual**2 / self.noise._variances, 25)
        if isinstance(self.noise, _GaussianMisfit):
            return np.minimum(np.square(self.noise.root @ residual), 25)
        return np.full(len(residual), np.nan)

    def misfit_ratio(self, x: Array) -> float:
        """The mean of `squared_errors`: about 1 or less if the model fits."""
        return float(self.squared_errors(x)[self.present].mean())

    def hessian(self, x: Array) -> Array:
        return self.precision + gram(self.jacobian(x), self.weights(self.residual(x)))
