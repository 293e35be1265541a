"""What all noise distributions share."""

from abc import abstractmethod
from typing import Any

import cuqi
import numpy as np
import scipy.sparse as sp

from .._checks import random_source, real_array
from .._types import Array
from ..geometry import PowerDensityField
from ..pde import ConductivityError


class ResidualNoise(cuqi.distribution.Distribution):
    """Base of distributions with density ∝ exp(−misfit(data − mean)).

    A subclass defines `misfit`, `misfit_gradient` and `curvature`, and then works with every
    solver and sampler here. Missing data (NaN) are left out: their residual is zero.
    CUQIpy takes public attributes for variables, so a subclass keeps its own private.

    Parameters
    ----------
    mean : Model, callable or ndarray
        Usually ``A(x)``, whose range geometry the distribution takes.
    scale : float, array_like or callable
        One value, one per pair, or one per datum. A function of another variable makes the
        scale a hyperparameter, if the subclass defines `log_normaliser`.
    geometry : Geometry, optional
        Needed when `mean` is not a model.
    name : str, optional

    Examples
    --------
    >>> class Cauchy(aet.distribution.ResidualNoise):
    ...     def misfit(self, residual):
    ...         return np.log1p((residual / self.scales) ** 2).sum()
    ...
    ...     def curvature(self, residual):
    ...         return 2 / (self.scales**2 + residual**2)
    ...
    ...     def misfit_gradient(self, residual):
    ...         return self.curvature(residual) * residual
    >>> float(Cauchy(np.zeros(3), scale=1.0, name="y").logd(np.array([0, 1, 0])).round(3))
    -0.693
    """

    def __init__(
        self, mean: Any, scale: Any, *, geometry: Any = None, name: str | None = None
    ) -> None:
        if geometry is None:
            geometry = getattr(mean, "range_geometry", getattr(mean, "geometry", None))
        if geometry is None and (callable(mean) or np.ndim(mean) != 1):
            raise ValueError("mean is not a model, so give geometry=model.range_geometry.")
        super().__init__(name=name, geometry=len(mean) if geometry is None else geometry)
        self._data_geometry = self._geometry
        self._scale_varies = scale is None or callable(scale)
        self.mean, self.scale = mean, scale

    def get_mutable_variables(self) -> list[str]:
        """The variables that may depend on others."""
        return ["mean", "scale"]

    def _infer_dim_of_mutable_variables(self) -> None:
        return None  # the geometry decides; the number of scales is no dimension

    @property
    def scale(self) -> Any:
        """The scale as it was given."""
        return self._scale

    @scale.setter
    def scale(self, value: Any) -> None:
        self._scale = value
        if value is not None and not callable(value):
            self._scales = self._per_datum(value)

    @property
    def scales(self) -> Array:
        """The scale of each datum."""
        return self._scales

    def _per_datum(self, scale: Any) -> Array:
        values, size = real_array(scale, "scale").ravel(), self._data_geometry.par_dim
        pairs = len(getattr(self._data_geometry, "pairs", [0]))
        if values.size not in (1, pairs, size):
            raise ValueError(
                f"scale has {values.size} values. Give one, one per pair ({pairs}) or one per "
                f"datum ({size})."
            )
        if not np.all(np.isfinite(values) & (values > 0)):
            raise ValueError(f"The noise scale must be positive and finite, not {scale}.")
        return np.repeat(values, size // values.size)

    @abstractmethod
    def misfit(self, residual: Array) -> float:
        """The negative log-density, up to a constant."""

    @abstractmethod
    def misfit_gradient(self, residual: Array) -> Array:
        """The gradient of `misfit`."""

    @abstractmethod
    def curvature(self, residual: Array) -> Array | sp.spmatrix:
        """A positive stand-in for the Hessian of `misfit`: its diagonal, or a sparse matrix."""

    def log_normaliser(self, present: Array) -> float:
        """The logarithm of the constant that makes this a density of the `present` data."""
        raise NotImplementedError(f"{type(self).__name__} does not define log_normaliser.")

    def _draw(self, count: int, rng: Any) -> Array:
        """Residuals of shape (dim, count)."""
        raise NotImplementedError(f"{type(self).__name__} cannot be sampled.")

    def _given(self, data: Array) -> "ResidualNoise":
        """The distribution with all that it takes from the data settled."""
        return self

    def _checked(self, data: Any) -> Array:
        geometry, values = self._data_geometry, real_array(data, "The data")
        rows = geometry.split(values) if isinstance(geometry, PowerDensityField) else values[None]
        if rows.size != geometry.par_dim:
            raise ValueError(
                f"The data have length {values.size}, but the model gives {geometry.par_dim} "
                "values. Pass the data that this model predicts."
            )
        if np.isinf(rows).any():
            raise ValueError("The data hold an infinite value. Mark bad values as missing (NaN).")
        if np.isnan(rows).all(axis=-1).any():
            raise ValueError("All data of a pair are missing (NaN). Leave its input out.")
        return rows.ravel()

    def logpdf(self, x: Any) -> float:
        """The normalised log-density."""
        data = self._checked(x)
        noise = self._given(data)
        return noise.log_normaliser(~np.isnan(data)) - noise.misfit(residual_of(data, self.mean))

    def _logd(self, x: Any) -> float:
        if self._scale_varies:
            return self.logpdf(x)
        data = self._checked(x)
        return -self._given(data).misfit(residual_of(data, self.mean))

    def _gradient(self, x: Any, /, *args: Any, **kwargs: Any) -> Array:
        if self.is_cond:
            return self.to_likelihood(x).gradient(*args, **kwargs)
        data = self._checked(x)
        return -self._given(data).misfit_gradient(residual_of(data, self.mean)) * ~np.isnan(data)

    def _sample(self, N: int = 1, rng: Any = None) -> Array:
        return np.asarray(self.mean).reshape(-1, 1) + self._draw(N, random_source(rng))

    def to_likelihood(self, data: Any) -> Any:
        """The likelihood of observed data."""
        return ResidualLikelihood(self, data) if self.is_cond else super().to_likelihood(data)


def residual_of(data: Array, predicted: Any) -> Array:
    """``data - predicted``, with zero where data are missing."""
    residual = data - np.asarray(predicted)
    residual[np.isnan(data)] = 0
    return residual


class ResidualLikelihood(cuqi.likelihood.Likelihood):
    """Evaluates without copying the distribution, and takes a failed solve for zero likelihood."""

    def __init__(self, distribution: ResidualNoise, data: Any) -> None:
        values = distribution._checked(data).copy()
        array = cuqi.array.CUQIarray(values, geometry=distribution._data_geometry)
        super().__init__(distribution._given(values), array)

    @property
    def _is_direct(self) -> bool:
        """Whether the only unknown is the one argument of a model."""
        noise = self.distribution
        settled = noise.scale is not None and not callable(noise.scale)
        return (
            settled
            and isinstance(noise.mean, cuqi.model.Model)
            and noise.mean.number_of_inputs == 1
        )

    def _residual(self, x: Any) -> Array:
        if getattr(x, "is_par", False):
            x = np.asarray(x)
        return residual_of(np.asarray(self.data), self.distribution.mean(x))

    def _logd(self, *args: Any, **kwargs: Any) -> float:
        try:
            if not self._is_direct or len(args) != 1:
                value = super()._logd(*args, **kwargs)
            else:
                with np.errstate(over="ignore", invalid="ignore"):
                    value = -self.distribution.misfit(self._residual(*args))
                if self.distribution._scale_varies:
                    value += self.distribution.log_normaliser(~np.isnan(np.asarray(self.data)))
        except ConductivityError:
            return -np.inf
        return -np.inf if np.isnan(value) else value  # CUQIpy's PCN would accept NaN

    def _gradient(self, *args: Any, **kwargs: Any) -> Array:
        if not self._is_direct:
            raise NotImplementedError("A gradient needs a model as the mean and a fixed scale.")
        (x,) = (*args, *kwargs.values())
        try:
            direction = self.distribution.misfit_gradient(self._residual(x))
        except ConductivityError:
            return np.zeros(np.shape(x))  # the density is zero here, so samplers turn back
        direction[np.isnan(np.asarray(self.data))] = 0
        return np.asarray(self.distribution.mean.gradient(direction, x))
