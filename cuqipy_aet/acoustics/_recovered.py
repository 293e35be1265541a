"""An array of power densities that remembers the signals it came from."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._util.guard import Guarded
from .._util.types import Array
from ..model import PowerDensityModel
from ._evidence import Evidence, SignalProblem


class Origin(NamedTuple):
    values: Array
    evidence: Evidence
    noise_std: Array


class RecoveredPowerDensity(Guarded, np.ndarray):
    """What `recover_power_density` returns: a flat array that remembers its signals.

    The values are blurred and their errors are correlated, so `aet.reconstruct` fits the signals
    instead. The two attributes exist only while the values are those that were recovered. They
    survive copying and pickling; arithmetic and indexing give plain arrays.

    Attributes
    ----------
    signal_problem : callable
        ``model, data, noise_std = h.signal_problem(power_density_model)`` gives a `SignalModel`
        of compressed signals, their values, and the standard deviation of the independent
        Gaussian error on each. That covers the noise and the errors of mesh and linearisation.
    signal_noise : ndarray
        For each pair, the standard deviation of the signals' errors, estimated or given.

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
        """Remember the signals that the values came from."""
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
        """From a `PowerDensityModel` to ``(model, data, noise_std)`` for the signals."""
        return self._current_origin().evidence.problem

    @property
    def signal_noise(self) -> Array:
        """The standard deviation of each pair's signal errors."""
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
    """The values, with the signals that they came from."""
    array = values.view(RecoveredPowerDensity)
    array.trace_to(origin)
    return array
