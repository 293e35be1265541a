"""Recovered power densities, which keep their signals so that σ can be fitted to those."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from .._linalg import gram
from .._util.guard import Guarded
from .._util.types import Array
from ..geometry import PowerDensityField
from ..model import PowerDensityModel
from ._signals import SignalModel, SignalOperator, require_cell_model
from ._waves import cell_width

# The model's error in h, relative to its local size and independent from cell to cell. The width
# of a cell over the body's radius is added in quadrature, which matters on coarse meshes.
_MODEL_ERROR = 0.04


class SignalProblem(NamedTuple):
    """A model of the compressed signals, their values, and the deviation of each one's error."""

    model: SignalModel
    data: Array
    noise_std: Array


@dataclass(frozen=True, eq=False)
class CompressedSignals:
    """The signals projected on the operator's leading directions, with a model of their errors."""

    geometry: PowerDensityField
    weights: Array  # (directions, cells)
    signals: Array  # (pairs, directions)
    noise: Array  # (pairs,), the deviation of white noise
    bias: Array  # (pairs, directions), the expected size of the linearisation error
    size: Array  # (pairs, cells), the local size of h
    sign: int = 1  # the factor that was applied to the signals: −1 for those of currents

    @cached_property
    def _principal_errors(self) -> tuple[Array, Array]:
        """Each pair's principal axes of the errors, as rows, and the deviation along each axis."""
        mesh = self.geometry.mesh
        share = np.hypot(_MODEL_ERROR, cell_width(mesh) / mesh.radius)
        axes, deviations = [], []
        for noise, bias, size in zip(self.noise, self.bias, self.size, strict=True):
            covariance = gram(self.weights.T, (share * size) ** 2) + np.outer(bias, bias)
            variances, vectors = la.eigh(covariance, driver="evd")
            axes.append(vectors.T)
            deviations.append(np.sqrt(noise**2 + np.maximum(variances, 0)))
        return np.array(axes), np.array(deviations)

    def problem(self, power_density_model: PowerDensityModel) -> SignalProblem:
        """Rotate the signals so that their errors are independent, and return them with a model."""
        inner = require_cell_model(power_density_model)
        if inner.range_geometry != self.geometry:
            raise ValueError(
                f"The power densities were recovered for {self.geometry.num_inputs} input(s) on "
                f"{self.geometry.mesh}, but the model has {len(inner.inputs)} on {inner.mesh}. "
                "Use the mesh of the pressure fields and the inputs that made the signals."
            )
        if inner.inputs.power_sign() != self.sign:
            kind = "currents" if self.sign < 0 else "voltages"
            raise ValueError(
                f"The signals have the sign of given {kind}, which {inner.inputs} are not. Check "
                "the sign of the signals and of the coupling."
            )
        axes, deviations = self._principal_errors
        model = SignalModel(inner, SignalOperator(self.weights, axes))
        return SignalProblem(model, (axes @ self.signals[..., None]).ravel(), deviations.flatten())


class Origin(NamedTuple):
    """The values that were recovered, the signals that they came from, and the signals' noise."""

    values: Array
    compressed: CompressedSignals
    noise_std: Array


class RecoveredPowerDensity(Guarded, np.ndarray):
    """The flat array that `recover_power_density` returns, which remembers its signals.

    The values are blurred and their errors are correlated, so `aet.reconstruct` fits the signals
    instead. `signal_problem` and `signal_noise` exist only while the values are those that were
    recovered. They survive copying and pickling; arithmetic and indexing give plain arrays.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(6)
    >>> inputs = aet.boundary.limited_view(mesh)
    >>> pressure = np.random.default_rng(0).standard_normal((50, mesh.num_cells))
    >>> signals = aet.acoustics.cross_correlation(mesh, 4, inputs, pressure)
    >>> h = aet.acoustics.recover_power_density(mesh, pressure, signals)
    >>> A = aet.model.PowerDensityModel(aet.geometry.CellField(mesh), inputs)
    >>> model, data, noise_std = h.signal_problem(A)
    >>> bool(np.all(np.abs(model(np.full(216, 4.0)) - data) < noise_std))
    True
    >>> hasattr(2 * h, "signal_problem")
    False
    """

    _REMEDY = "Give other signals or noise_std to recover_power_density."
    _origin: Origin | None

    def trace_to(self, origin: Origin | None) -> None:
        """Attach the signals that the values came from, as `recover_power_density` does."""
        self._origin = origin

    def _current_origin(self) -> Origin:
        # Values can change in more ways than can be intercepted, so they are compared.
        origin = self._origin
        if origin is None or not np.array_equal(np.asarray(self).ravel(), origin.values):
            raise AttributeError(
                "These values differ from the recovered ones, so they no longer match the "
                "signals. Change the signals instead, and call recover_power_density again."
            )
        return origin

    @property
    def signal_problem(self) -> Callable[[PowerDensityModel], SignalProblem]:
        """A function that states the inverse problem for σ in terms of the signals.

        ``model, data, noise_std = h.signal_problem(power_density_model)`` gives a `SignalModel` of
        compressed signals, their values, and the standard deviation of the independent Gaussian
        error on each. That error covers the noise, the discretisation and the linearisation.
        """
        return self._current_origin().compressed.problem

    @property
    def signal_noise(self) -> Array:
        """The standard deviation of each pair's signal errors, as estimated or given."""
        return self._current_origin().noise_std

    def __array_finalize__(self, source: object) -> None:
        self._origin = getattr(source, "_origin", None)

    def __array_wrap__(
        self, array: Array, context: object = None, return_scalar: bool = False
    ) -> Any:
        if array is self:  # an operation in place
            return self
        plain = np.asarray(array)
        return plain[()] if plain.ndim == 0 else plain

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        return traced, (np.array(self), self._origin)


def traced(values: Array, origin: Origin | None) -> RecoveredPowerDensity:
    """Return the values as a `RecoveredPowerDensity` that remembers this origin."""
    array = values.view(RecoveredPowerDensity)
    array.trace_to(origin)
    return array
