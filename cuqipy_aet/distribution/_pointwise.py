"""Independent noise on each value, with a term for the model's own error."""

import cuqi
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln

from .._util.checks import positive, real_array
from .._util.types import Array, Random
from ..geometry import PowerDensityField, error_magnitude
from ..noise import estimate_std
from ._base import ResidualNoise, Variable

# Continuation lets the relative error fall between these, evenly on a logarithmic scale.
_LOOSEST, _TIGHTEST = 1.5, 0.003


class PointwiseNoise(ResidualNoise):
    """Independent errors of width √(scale² + (model_error · size)²) on each value.

    The second term stands for the discretisation error, which is often larger than the noise.
    Missing data (NaN) are left out.

    Parameters
    ----------
    mean : Model, callable or ndarray
        The prediction, usually ``A(x)``.
    scale : float or array_like, optional
        The noise's standard deviation: one value, one per pair, or one per datum. By default
        `noise.estimate_std` finds it once the data are set.
    model_error : float
        The model's error, relative to `size`.
    dof : float or None
        The degrees of freedom of Student's t distribution, whose heavy tails forgive the large
        errors at edges. None makes the errors Gaussian.
    size : array_like, optional
        The magnitude of each datum. By default it is √(m² + c²), where m is the local mean of the
        data and c is their change over ten cells. When sampling, `mean` stands in for the data.
    geometry : Geometry, optional
        The geometry of the data. It is needed for power densities when `mean` is not a model.
    name : str, optional
        The variable's name in CUQIpy.

    Examples
    --------
    >>> y = aet.distribution.PointwiseNoise(np.zeros(2), 0.5, model_error=0, dof=None, name="y")
    >>> y.logd(np.array([1.0, np.nan]))
    -2.0
    """

    def __init__(
        self,
        mean: Variable,
        scale: Variable | None = None,
        *,
        model_error: float = 0.03,
        dof: float | None = 8.0,
        size: ArrayLike | None = None,
        geometry: cuqi.geometry.Geometry | None = None,
        name: str | None = None,
    ) -> None:
        self._model_error = positive(model_error, "model_error", or_zero=True)
        self._dof = None if dof is None or dof == np.inf else positive(dof, "dof")
        self._size: Array | None = None
        super().__init__(mean, scale, geometry=geometry, name=name)
        self._size_given = size is not None
        if scale is None and not isinstance(self._geometry, PowerDensityField):
            raise ValueError("Only the noise of power densities can be estimated. Give scale.")
        if size is not None:
            self._size = real_array(size, "size").ravel()
            if self._size.size not in (1, self.dim) or not np.isfinite(self._size).all():
                raise ValueError(f"size must be finite: one value, or one per datum ({self.dim}).")

    def _is_variable(self, scale: Variable | None) -> bool:
        return scale is not None

    @property
    def model_error(self) -> float:
        """The model's error, relative to the magnitude of each datum."""
        return self._model_error

    @property
    def dof(self) -> float | None:
        """The degrees of freedom, or None for Gaussian errors."""
        return self._dof

    def get_conditioning_variables(self) -> list[str]:
        """Return the names of the variables that the mean and the scale depend on.

        A scale of None is not such a variable, since it is estimated from the data.
        """
        names = super().get_conditioning_variables()
        return names[1:] if self.scale is None and names[:1] == ["scale"] else names

    def settled(self, data: Array, *, anew: bool = False) -> "PointwiseNoise":
        """Return the distribution with `scale` and `size` estimated from the data, unless given.

        With `anew`, earlier estimates are replaced.
        """
        if self.scale is not None and self._size is not None and not anew:
            return self
        geometry, size = self._geometry, self._size
        if size is None or (anew and not self._size_given):
            smooth = isinstance(geometry, PowerDensityField)
            size = error_magnitude(geometry, data) if smooth else np.nan_to_num(np.abs(data))
        if self.scale is None or (anew and self._scale_estimated):
            scale = estimate_std(geometry, data)
            scale[np.isnan(scale)] = np.nanmax(scale)  # of unmeasured pairs, which do not count
            scales = self._per_datum(scale)
            return self._copy_with(_size=size, _scale=scale, _scales=scales, _scale_estimated=True)
        return self._copy_with(_size=size)

    def loosened(self, remaining: float) -> "PointwiseNoise | None":
        """Return a copy with a larger `model_error`, for a stage of continuation.

        A relative error loosens the fit evenly, even if the data span orders of magnitude. The
        result is None unless the data are power densities.
        """
        if not isinstance(self._geometry, PowerDensityField):
            return None
        last = max(self._model_error, _TIGHTEST)
        return self._copy_with(_model_error=last * max(_LOOSEST / last, 1) ** remaining)

    def squared_errors(self, residual: Array) -> Array:
        """Return each squared residual over its squared width."""
        return residual**2 / self._variances

    @property
    def _variances(self) -> Array:
        assert self._size is not None  # once settled
        return self.scales**2 + (self._model_error * self._size) ** 2

    def misfit(self, residual: Array) -> float:
        """Return the negative log-density of the residual, up to a constant."""
        squares = self.squared_errors(residual)
        if self._dof is None:
            return float(squares.sum()) / 2
        return (self._dof + 1) / 2 * float(np.log1p(squares / self._dof).sum())

    def misfit_gradient(self, residual: Array) -> Array:
        """Return the gradient of `misfit`."""
        return self.curvature(residual) * residual

    def curvature(self, residual: Array) -> Array:
        """Return the curvature of a parabola that touches each term of `misfit` from above.

        Under Student's t distribution, outliers get little weight.
        """
        if self._dof is None:
            return 1 / self._variances
        return (self._dof + 1) / (self._dof * self._variances + residual**2)

    def log_normaliser(self, present: Array) -> float:
        """Return the log normalising constant of independent normal or Student distributions."""
        dof = self._dof
        each = np.log(2 * np.pi) / 2 if dof is None else betaln(dof / 2, 0.5) + np.log(dof) / 2
        return -float((each + np.log(self._variances[present]) / 2).sum())

    def _draw(self, count: int, rng: Random) -> Array:
        if self.scale is None:
            raise ValueError("Sampling needs the noise's standard deviation. Give scale.")
        shape = (self.dim, count)
        unit = rng.standard_normal(shape) if self._dof is None else rng.standard_t(self._dof, shape)
        errors = self.settled(np.asarray(self.mean)).squared_errors(np.ones(self.dim))
        return unit / np.sqrt(errors)[:, None]
