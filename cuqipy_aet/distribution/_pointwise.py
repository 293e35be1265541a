"""Independent noise on each value, with a term for the model's own error."""

from copy import copy
from typing import Any

import numpy as np
from scipy.special import betaln

from .._checks import positive, real_array
from .._types import Array
from ..geometry import PowerDensityField
from ..geometry._local_size import local_size
from ..noise import estimate_std
from ._base import ResidualNoise


class PointwiseNoise(ResidualNoise):
    """Independent errors of width √(scale² + (model_error · size)²) on each value.

    The second term stands for the error of the mesh, which is often above the noise. Missing
    data (NaN) are left out.

    Parameters
    ----------
    mean : Model, callable or ndarray
        Usually ``A(x)``.
    scale : float or array_like, optional
        The noise's standard deviation: one value, one per pair, or one per datum. By default
        `noise.estimate_std` finds it once the data are set.
    model_error : float
        The relative error of the model.
    dof : float or None
        The degrees of freedom of Student's t distribution, whose heavy tails forgive the large
        errors at edges. None makes the errors Gaussian.
    size : array_like, optional
        What `model_error` is relative to, for each datum. By default the local mean of the data
        (of `mean` when sampling), raised where they are steep: the hypotenuse of that mean and
        their change over ten cells.
    geometry : Geometry, optional
        Needed when `mean` is not a model and the data are power densities.
    name : str, optional

    Examples
    --------
    >>> y = aet.distribution.PointwiseNoise(np.zeros(2), 0.5, model_error=0, dof=None, name="y")
    >>> y.logd(np.array([1.0, np.nan]))
    -2.0
    """

    def __init__(
        self,
        mean: Any,
        scale: Any = None,
        *,
        model_error: float = 0.03,
        dof: float | None = 8.0,
        size: Any = None,
        geometry: Any = None,
        name: str | None = None,
    ) -> None:
        self._model_error = positive(model_error, "model_error", or_zero=True)
        self._dof = None if dof is None or dof == np.inf else positive(dof, "dof")
        self._size: Array | None = None
        super().__init__(mean, scale, geometry=geometry, name=name)
        self._scale_varies = callable(scale)
        if scale is None and not isinstance(self._data_geometry, PowerDensityField):
            raise ValueError("Only the noise of power densities can be estimated. Give scale.")
        if size is not None:
            self._size = real_array(size, "size").ravel()
            if self._size.size not in (1, self.dim) or not np.isfinite(self._size).all():
                raise ValueError(f"size must be finite: one value, or one per datum ({self.dim}).")

    @property
    def model_error(self) -> float:
        """The relative error of the model."""
        return self._model_error

    @property
    def dof(self) -> float | None:
        """The degrees of freedom, or None for Gaussian errors."""
        return self._dof

    def get_conditioning_variables(self) -> list[str]:
        """The variables that the mean and the scale depend on; a scale of None is estimated."""
        names = super().get_conditioning_variables()
        return names[1:] if self.scale is None and names[:1] == ["scale"] else names

    def _given(self, data: Array) -> "PointwiseNoise":
        if self.scale is not None and self._size is not None:
            return self
        noise, geometry = copy(self), self._data_geometry
        if self.scale is None:
            noise.scale = estimate_std(geometry, data)
        if self._size is None:
            smooth = isinstance(geometry, PowerDensityField)
            noise._size = local_size(geometry, data) if smooth else np.nan_to_num(np.abs(data))
        return noise

    def _with_model_error(self, model_error: float) -> "PointwiseNoise":
        noise = copy(self)
        noise._model_error = model_error
        return noise

    @property
    def _variances(self) -> Array:
        assert self._size is not None  # settled by _given
        return self.scales**2 + (self._model_error * self._size) ** 2

    def misfit(self, residual: Array) -> float:
        """The negative log-density, up to a constant."""
        squares = residual**2 / self._variances
        if self._dof is None:
            return float(squares.sum()) / 2
        return (self._dof + 1) / 2 * float(np.log1p(squares / self._dof).sum())

    def misfit_gradient(self, residual: Array) -> Array:
        """The gradient of `misfit`."""
        return self.curvature(residual) * residual

    def curvature(self, residual: Array) -> Array:
        """That of the parabola which touches `misfit` from above: outliers weigh little."""
        if self._dof is None:
            return 1 / self._variances
        return (self._dof + 1) / (self._dof * self._variances + residual**2)

    def log_normaliser(self, present: Array) -> float:
        """That of independent normal or Student distributions."""
        dof = self._dof
        each = np.log(2 * np.pi) / 2 if dof is None else betaln(dof / 2, 0.5) + np.log(dof) / 2
        return -float((each + np.log(self._variances[present]) / 2).sum())

    def _draw(self, count: int, rng: Any) -> Array:
        if self.scale is None:
            raise ValueError("Sampling needs the noise's standard deviation. Give scale.")
        shape = (self.dim, count)
        unit = rng.standard_normal(shape) if self._dof is None else rng.standard_t(self._dof, shape)
        return np.sqrt(self._given(np.asarray(self.mean))._variances)[:, None] * unit
