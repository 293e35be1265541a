"""What all noise distributions share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import cuqi
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._util.checks import random_source, real_array
from .._util.guard import Guarded
from .._util.types import Array, Random
from ..geometry import PowerDensityField
from ..model import is_unsolved, linearize
from ..pde import ConductivityError

Variable: TypeAlias = ArrayLike | Callable[..., ArrayLike]  # or a function of other variables


class ResidualNoise(Guarded, cuqi.distribution.Distribution):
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
        scale a hyperparameter, if the subclass defines `log_normaliser`. Where that function is
        not positive, the density is zero.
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

    _FIXED = ("geometry",)

    def __init__(
        self,
        mean: Variable,
        scale: Variable | None,
        *,
        geometry: cuqi.geometry.Geometry | None = None,
        name: str | None = None,
    ) -> None:
        if geometry is None:
            geometry = getattr(mean, "range_geometry", getattr(mean, "geometry", None))
        if geometry is None and (callable(mean) or np.ndim(mean) != 1):
            raise ValueError("mean is not a model, so give geometry=model.range_geometry.")
        if geometry is None:
            geometry = np.size(np.asarray(mean))
        super().__init__(name=name, geometry=geometry)
        self._scale_varies = False
        self.mean, self.scale = mean, scale

    def get_mutable_variables(self) -> list[str]:
        """The variables that may depend on others."""
        return ["mean", "scale"]

    def _infer_dim_of_mutable_variables(self) -> None:
        return None  # the geometry decides; the number of scales is no dimension

    @property
    def scale(self) -> Variable | None:
        """The scale as it was given."""
        return self._scale

    @scale.setter
    def scale(self, value: Variable | None) -> None:
        if value is None or callable(value):
            self._scale_varies, self._possible = self._is_variable(value), True
        else:
            # A sampler may propose any value for a hyperparameter, which CUQIpy sets on a copy.
            proposed = self._scale_varies and self._is_copy
            possible = not proposed or _all_positive(real_array(value, "scale"))
            self._scales = self._per_datum(value if possible else 1.0)
            self._scale_varies, self._possible = proposed, possible
        self._scale, self._scale_estimated = value, False

    def _is_variable(self, scale: Variable | None) -> bool:
        return True

    @property
    def scales(self) -> Array:
        """The scale of each datum."""
        return self._scales

    def _per_datum(self, scale: ArrayLike) -> Array:
        values, size = real_array(scale, "scale").ravel(), self._geometry.par_dim
        pairs = len(getattr(self._geometry, "pairs", [0]))
        if values.size not in (1, pairs, size):
            raise ValueError(
                f"scale has {values.size} values. Give one, one per pair ({pairs}) or one per "
                f"datum ({size})."
            )
        if not _all_positive(values):
            raise ValueError(f"The noise scale must be positive and finite, not {scale!s}.")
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

    def mean_curvature(self, residual: Array) -> Array | sp.spmatrix:
        """`curvature` averaged over the noise's own spread, which differs only at a kink."""
        return self.curvature(residual)

    def log_normaliser(self, present: Array) -> float:
        """The logarithm of the constant that makes this a density of the `present` data."""
        raise NotImplementedError(f"{type(self).__name__} does not define log_normaliser.")

    def squared_errors(self, residual: Array) -> Array:
        """Each squared residual over its expected size; NaN if the misfit has no such size."""
        return np.full(len(residual), np.nan)

    def loosened(self, remaining: float) -> "ResidualNoise | None":
        """A far looser noise at 1 and this one at 0, for continuation; None to be tempered."""
        return None

    def settled(self, data: Array, *, anew: bool = False) -> "ResidualNoise":
        """The distribution with all that it takes from data settled, or settled `anew`."""
        return self

    def _draw(self, count: int, rng: Random) -> Array:
        """Residuals of shape (dim, count)."""
        raise NotImplementedError(f"{type(self).__name__} cannot be sampled.")

    def checked_data(self, data: ArrayLike) -> Array:
        """The data as a flat array, if they suit this distribution."""
        geometry, values = self._geometry, real_array(data, "The data")
        rows = geometry.split(values) if isinstance(geometry, PowerDensityField) else values[None]
        if rows.size != geometry.par_dim:
            raise ValueError(
                f"The data have length {values.size}, but the model gives {geometry.par_dim} "
                "values. Pass the data that this model predicts."
            )
        if np.isinf(rows).any():
            raise ValueError("The data hold an infinite value. Mark bad values as missing (NaN).")
        if np.isnan(rows).all():
            raise ValueError("All data are missing (NaN). Give the values that were measured.")
        return rows.ravel()

    def log_density(self, data: Array, predicted: Variable, normalised: bool = False) -> float:
        """For settled data. It is normalised if that is asked for or if the scale varies."""
        if not self._possible or is_unsolved(predicted):
            return -np.inf
        with np.errstate(over="ignore", invalid="ignore"):
            value = -self.misfit(residual_of(data, predicted))
        if normalised or self._scale_varies:
            value += self.log_normaliser(~np.isnan(data))
        return -np.inf if np.isnan(value) else value  # CUQIpy's PCN would accept NaN

    def logpdf(self, x: ArrayLike) -> float:
        """The normalised log-density."""
        data = self.checked_data(x)
        return self.settled(data).log_density(data, self.mean, normalised=True)

    def _logd(self, x: ArrayLike) -> float:
        data = self.checked_data(x)
        return self.settled(data).log_density(data, self.mean)

    def _gradient(self, x: ArrayLike, /, *args: ArrayLike, **kwargs: ArrayLike) -> Array:
        if self.is_cond:
            return self.to_likelihood(x).gradient(*args, **kwargs)
        data = self.checked_data(x)
        return -self.settled(data).misfit_gradient(residual_of(data, self.mean)) * ~np.isnan(data)

    def _sample(self, N: int = 1, rng: Random | int | None = None) -> Array:
        if not self._possible:
            self._per_datum(np.asarray(self.scale))
        if is_unsolved(self.mean):
            raise ConductivityError("The solve failed. Call the model itself to learn why.")
        return np.asarray(self.mean).reshape(-1, 1) + self._draw(N, random_source(rng))

    def to_likelihood(self, data: ArrayLike) -> cuqi.density.Density:
        """The likelihood of observed data."""
        return ResidualLikelihood(self, data) if self.is_cond else super().to_likelihood(data)


def _all_positive(values: Array) -> bool:
    return bool(np.all(np.isfinite(values) & (values > 0)))


def residual_of(data: Array, predicted: Variable) -> Array:
    """``data - predicted``, with zero where data are missing."""
    residual = data - np.asarray(predicted)
    residual[np.isnan(data)] = 0
    return residual


class ResidualLikelihood(Guarded, cuqi.likelihood.Likelihood):
    """Evaluates without copying the distribution, and takes a failed solve for zero likelihood."""

    _noise: ResidualNoise
    _data: cuqi.array.CUQIarray

    @property
    def distribution(self) -> ResidualNoise:
        """The noise, with all that it takes from the data settled."""
        if self._noise.scale is None and hasattr(self, "_data"):  # it may have been assigned
            self._noise = self._noise.settled(np.asarray(self._data))
        return self._noise

    @distribution.setter
    def distribution(self, noise: ResidualNoise) -> None:
        if not isinstance(noise, ResidualNoise):
            raise TypeError("This takes one of aet.distribution. Use noise.to_likelihood(data).")
        if hasattr(self, "_data"):
            noise = noise.settled(noise.checked_data(self._data))
        self._noise = noise

    @property
    def data(self) -> cuqi.array.CUQIarray:
        """The data. With new ones, what was estimated from the old is estimated again."""
        return self._data

    @data.setter
    def data(self, data: ArrayLike) -> None:
        values = self._noise.checked_data(data).copy()
        self._noise = self._noise.settled(values, anew=hasattr(self, "_data"))
        self._data = cuqi.array.CUQIarray(values, geometry=self._noise.geometry)

    @property
    def _direct_model(self) -> cuqi.model.Model | None:
        """The model, if its one argument is the only unknown."""
        scale, model = self.distribution.scale, self._noise.mean
        fixed = scale is not None and not callable(scale)
        direct = fixed and isinstance(model, cuqi.model.Model) and model.number_of_inputs == 1
        return model if direct else None

    def _logd(self, *args: ArrayLike, **kwargs: ArrayLike) -> float:
        model = self._direct_model
        try:
            if model is None or len(args) != 1:
                return super()._logd(*args, **kwargs)
            x = np.asarray(args[0]) if getattr(args[0], "is_par", False) else args[0]
            return self._noise.log_density(np.asarray(self._data), model(x))
        except ConductivityError:
            return -np.inf

    def _gradient(self, *args: ArrayLike, **kwargs: ArrayLike) -> Array:
        if (model := self._direct_model) is None:
            raise NotImplementedError("A gradient needs a model as the mean and a fixed scale.")
        (x,), data = (*args, *kwargs.values()), np.asarray(self._data)
        try:
            state = linearize(model, np.asarray(getattr(x, "parameters", x), dtype=float))
        except ConductivityError:
            return np.zeros(np.shape(x))  # the density is zero here, so samplers turn back
        direction = self._noise.misfit_gradient(residual_of(data, state.value))
        return state.vjp(direction * ~np.isnan(data))
