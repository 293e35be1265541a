"""The base of the noise distributions, and the likelihood that they give once the data are set."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import cuqi
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._util.arrays import random_source
from .._util.checks import real_array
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
    CUQIpy takes public attributes for variables, so a subclass should keep its own private.

    Parameters
    ----------
    mean : Model, callable or ndarray
        Usually ``A(x)``, whose range geometry the distribution takes.
    scale : float, array_like or callable
        One value, one per pair, or one per datum. A function of another variable makes the
        scale a hyperparameter, if the subclass defines `log_normaliser`. Where that function is
        not positive, the density is zero.
    geometry : Geometry, optional
        The geometry of the data. It is needed when `mean` is not a model.
    name : str, optional
        The variable's name in CUQIpy.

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
        """Return the names of the variables that may depend on others: the mean and the scale."""
        return ["mean", "scale"]

    def _infer_dim_of_mutable_variables(self) -> None:
        return None  # the geometry decides; the number of scales is no dimension

    @property
    def scale(self) -> Variable | None:
        """The scale as it was given, or as it was estimated from the data. It may be assigned."""
        return self._scale

    @scale.setter
    def scale(self, value: Variable | None) -> None:
        if value is None or callable(value):
            self._scale_varies, self._scale_is_positive = self._is_variable(value), True
        else:
            # A sampler may propose any value for a hyperparameter, which CUQIpy sets on a copy.
            proposed = self._scale_varies and self._is_copy
            possible = not proposed or _all_positive(real_array(value, "scale"))
            self._scales = self._per_datum(value if possible else 1.0)
            self._scale_varies, self._scale_is_positive = proposed, possible
        self._scale, self._scale_estimated = value, False

    def _is_variable(self, scale: Variable | None) -> bool:
        """Whether a scale that is None or a function leaves a variable to be conditioned on."""
        return True

    @property
    def scales(self) -> Array:
        """The scale expanded to one value per datum."""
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
        """Return the negative log-density of the residual ``data - mean``, up to a constant."""

    @abstractmethod
    def misfit_gradient(self, residual: Array) -> Array:
        """Return the gradient of `misfit` with respect to the residual."""

    @abstractmethod
    def curvature(self, residual: Array) -> Array | sp.spmatrix:
        """Return a positive stand-in for the Hessian of `misfit`: a diagonal or a sparse matrix."""

    def mean_curvature(self, residual: Array) -> Array | sp.spmatrix:
        """Return `curvature` averaged over the noise's own spread.

        By default this is `curvature` itself. A misfit with a kink overrides it.
        """
        return self.curvature(residual)

    def log_normaliser(self, present: Array) -> float:
        """Return the logarithm of the normalising constant, for the data that are `present`.

        `present` is a Boolean mask. `logpdf` needs this method, and so does a variable scale.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define log_normaliser.")

    def squared_errors(self, residual: Array) -> Array:
        """Return each squared residual over its squared width, or NaN if the noise has none.

        Solvers judge by these whether the model fits the data.
        """
        return np.full(len(residual), np.nan)

    def loosened(self, remaining: float) -> "ResidualNoise | None":
        """Return a wider noise for a stage of continuation, or None to have the misfit tempered.

        `remaining` falls from 1, for a far wider noise, to 0, for about this one.
        """
        return None

    def settled(self, data: Array, *, anew: bool = False) -> "ResidualNoise":
        """Return the distribution with all that it estimates from the data filled in.

        With `anew`, earlier estimates are replaced. The base class estimates nothing.
        """
        return self

    def _draw(self, count: int, rng: Random) -> Array:
        """Draw residuals, of shape (dim, count)."""
        raise NotImplementedError(f"{type(self).__name__} cannot be sampled.")

    def checked_data(self, data: ArrayLike) -> Array:
        """Return the data as a flat array. Raise a ValueError if they do not suit the geometry.

        Infinite values are refused, and so are data that are all missing.
        """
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
        """Return the log-density of `data` given a prediction, or −∞ after a failed solve.

        Call it on the result of `settled`. The value includes the normalising constant if
        `normalised` is set or the scale is a variable.
        """
        if not self._scale_is_positive or is_unsolved(predicted):
            return -np.inf
        with np.errstate(over="ignore", invalid="ignore"):
            value = -self.misfit(residual_of(data, predicted))
        if normalised or self._scale_varies:
            value += self.log_normaliser(~np.isnan(data))
        return -np.inf if np.isnan(value) else value  # CUQIpy's PCN would accept NaN

    def logpdf(self, x: ArrayLike) -> float:
        """Return the normalised log-density of the data x."""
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
        if not self._scale_is_positive:
            self._per_datum(np.asarray(self.scale))
        if is_unsolved(self.mean):
            raise ConductivityError("The solve failed. Call the model itself to learn why.")
        return np.asarray(self.mean).reshape(-1, 1) + self._draw(N, random_source(rng))

    def to_likelihood(self, data: ArrayLike) -> cuqi.density.Density:
        """Return the likelihood of the observed data."""
        return ResidualLikelihood(self, data) if self.is_cond else super().to_likelihood(data)


def _all_positive(values: Array) -> bool:
    return bool(np.all(np.isfinite(values) & (values > 0)))


def residual_of(data: Array, predicted: Variable) -> Array:
    """Return ``data - predicted``, with zero where data are missing."""
    residual = data - np.asarray(predicted)
    residual[np.isnan(data)] = 0
    return residual


class ResidualLikelihood(Guarded, cuqi.likelihood.Likelihood):
    """The likelihood of a `ResidualNoise`.

    It takes a failed solve for zero likelihood. Unlike CUQIpy's own, it does not copy the
    distribution at each evaluation.
    """

    _noise: ResidualNoise
    _data: cuqi.array.CUQIarray

    @property
    def distribution(self) -> ResidualNoise:
        """The noise distribution, with all that it estimates from the data filled in."""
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
        """The flat data. If new ones are assigned, all estimates from the old ones are renewed."""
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
