"""Independent noise on each value, with a term for the model's own error."""

import cuqi
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln

from .._util.checks import positive, real_array
from .._util.types import Array, Random
from ..geometry import PowerDensityField, local_size
from ..noise import estimate_std
from ._base import ResidualNoise, Variable

# Continuation lets the relative error fall between these, evenly on a logarithmic scale.
_LOOSEST, _TIGHTEST = 1.5, 0.003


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

    def settled(self, data: Array, *, anew: bool = False) -> "PointwiseNoise":
        """The distribution with its scale and its sizes taken from the data, unless given."""
        if self.scale is not None and self._size is not None and not anew:
            return self
        geometry, size = self._geometry, self._size
        if size is None or (anew and not self._size_given):
            smooth = isinstance(geometry, PowerDensityField)
            size = local_size(geometry, data) if smooth else np.nan_to_num(np.abs(data))
        if self.scale is None or (anew and self._scale_estimated):
            scale = estimate_std(geometry, data)
            scale[np.isnan(scale)] = np.nanmax(scale)  # of unmeasured pairs, which do not count
            scales = self._per_datum(scale)
            return self._copy_with(_size=size, _scale=scale, _scales=scales, _scale_estimated=True)
        return self._copy_with(_size=size)

    def loosened(self, remaining: float) -> "PointwiseNoise | None":
        """A relative error loosens the fit evenly, over data that span orders of magnitude."""
        if not isinstance(self._geometry, PowerDensityField):
            return None
        last = max(self._model_error, _TIGHTEST)
        return self._copy_with(_model_error=last * max(_LOOSEST / last, 1) ** remaining)

    def squared_errors(self, residual: Array) -> Array:
        """Each squared residual over its expected size."""
        return residual**2 / self._variances

    @property
    def _variances(self) -> Array:
        assert self._size is not None  # once settled
        return self.scales**2 + (self._model_error * self._size) ** 2

    def misfit(self, residual: Array) -> float:
        """The negative log-density, up to a constant."""
        squares = self.squared_errors(residual)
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

    def _draw(self, count: int, rng: Random) -> Array:
        if self.scale is None:
            raise ValueError("Sampling needs the noise's standard deviation. Give scale.")
        shape = (self.dim, count)
        unit = rng.standard_normal(shape) if self._dof is None else rng.standard_t(self._dof, shape)
        errors = self.settled(np.asarray(self.mean)).squared_errors(np.ones(self.dim))
        return unit / np.sqrt(errors)[:, None]
