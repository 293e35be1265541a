"""CUQIpy's Gaussian noise, as solvers see ours."""

import cuqi
import numpy as np
import scipy.sparse as sp

from .._util.types import Array
from ._base import ResidualNoise


class _GaussianNoise(ResidualNoise):
    def __init__(self, gaussian: cuqi.distribution.Gaussian) -> None:
        super().__init__(gaussian.mean, 1.0, geometry=gaussian.dim, name="y")
        self._root = sp.csr_matrix(gaussian.sqrtprec)
        self._precision = (self._root.T @ self._root).tocsr()

    def misfit(self, residual: Array) -> float:
        return float(residual @ self.misfit_gradient(residual)) / 2

    def misfit_gradient(self, residual: Array) -> Array:
        return self._precision @ residual

    def curvature(self, residual: Array) -> Array | sp.spmatrix:
        precision = self._precision
        return precision.diagonal() if precision.nnz == len(residual) else precision

    def squared_errors(self, residual: Array) -> Array:
        return np.square(self._root @ residual)


def as_misfit(likelihood: cuqi.likelihood.Likelihood) -> ResidualNoise:
    """The noise of a likelihood that solvers can work with."""
    noise = None if likelihood.model is None else likelihood.distribution
    if isinstance(noise, cuqi.distribution.Gaussian):
        return _GaussianNoise(noise)
    if not isinstance(noise, ResidualNoise):
        raise TypeError(
            "The data's distribution must be one of aet.distribution or a cuqi Gaussian, "
            "with a model as its mean."
        )
    return noise
