"""What is not known of the instrument, fitted along with the conductivity.

The unknowns are standard normal amplitudes: of the gain, of the contacts, and of the ground of each
input's voltages. Within a step they act linearly, so they are integrated out as shared errors of
the data. The conductivity's curvature then holds their uncertainty.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from .._optimise import Objective, OperatorCurvature, lumped
from .._types import Array
from ..distribution import SharedNoise, SharedPrecision
from ..model import ConductivityModel, JointModel, VoltageModel

_Model = TypeVar("_Model", bound=ConductivityModel)
# Prior deviations of the logarithms. Contacts share most of theirs: gel and metal are the same.
_GAIN, _ALL_CONTACTS, _EACH_CONTACT = 3.0, 2.5, 0.7
_GROUND = 10.0  # of the voltages' root mean square, as are the next two
_FLOORS = 0.005, 0.05  # of a voltage's error, which the residual sets within these bounds
_MODEL, _PER_CELL = 0.01, 0.3  # its relative error: at least, and for a cell as wide as the radius
_COMMON = 0.5  # the share of that error by which all voltages are off together
# Cells miss the peaks at an electrode's ends, so the power densities see another contact than
# there is. Without this freedom in its logarithm they would outvote the voltages.
_SEEMING = 0.3
_DOF = 4.0  # of Student's t, which forgives one faulty electrode


class Calibration(NamedTuple):
    """The data are `gain` times the model's, whose contacts conduct `factors` times as well."""

    gain: float = 1.0
    factors: Array | None = None
    gain_error: float | None = None  # relative deviations, if estimated
    contact_error: Array | None = None
    deviation: Array | float = 0.0  # of log σ, from all that is unknown of the instrument
    voltage_misfit: float = 0.0  # the mean squared residual over its expected size

    def model(self, model: _Model) -> _Model:
        return model if self.factors is None else model.adjusted(self.factors)


@dataclass(frozen=True, eq=False)
class Instrument:
    """With no arguments, one of which all is known and that measures no voltages."""

    voltages: Array | None = None  # (inputs, electrodes), each row centred; NaN if unmeasured
    voltage_std: float = 0.0
    gain: bool = False  # whether it is unknown
    contacts: int = 0  # how many are unknown: all or none
    amplitudes: Array | float = 0.0

    def __bool__(self) -> bool:
        return self.voltages is not None or self.contacts > 0

    @cached_property
    def _roots(self) -> Array:
        """From amplitudes to the log gain, the log factors, and a ground for each input."""
        count, grounds = self.contacts, 0 if self.voltages is None else len(self.voltages)
        contacts = np.column_stack([np.full(count, _ALL_CONTACTS), _EACH_CONTACT * np.eye(count)])
        blocks = [[[_GAIN * self.gain]], contacts, _GROUND * self._size * np.eye(grounds)]
        return sp.block_diag([sp.coo_matrix(block) for block in blocks]).toarray()

    @cached_property
    def _size(self) -> float:
        return 1.0 if self.voltages is None else float(np.sqrt(np.nanmean(self.voltages**2)))

    @cached_property
    def _own(self) -> Array:
        return self.amplitudes + np.zeros(self._roots.shape[1])

    @property
    def calibration(self) -> Calibration:
        logs = self._roots @ self._own
        factors = np.exp(logs[1 : 1 + self.contacts]) if self.contacts else None
        return Calibration(float(np.exp(logs[0])), factors)

    def _voltage_errors(self, model: ConductivityModel, x: Array) -> tuple[Array, Array]:
        """The residual about the best grounds, and the variance that is expected of it."""
        assert self.voltages is not None
        voltmeter = VoltageModel.beside(model.power_density_model)
        predicted = voltmeter.predict(model.cell_geometry.par2fun(x)).reshape(self.voltages.shape)
        residual = self.voltages - predicted
        residual -= np.nanmedian(residual, axis=1, keepdims=True)
        floors = self._size * np.array(_FLOORS)
        floor = max(np.clip(1.5 * np.nanmedian(np.abs(residual)), *floors), self.voltage_std)
        return residual.ravel(), floor**2 + (_model_error(model) * predicted.ravel()) ** 2

    def cost(self, objective: Objective, x: Array) -> float:
        """The value of a calibrated objective, with the voltages' misfit and the prior's share."""
        cost = objective(x)[0] + self._own @ self._own / 2
        if self.voltages is not None:
            residual, variance = self._voltage_errors(objective.model, x)
            cost += (_DOF + 1) / 2 * np.nansum(np.log1p(residual**2 / variance / _DOF))
        return float(cost)

    def joined(self, objective: Objective, x: Array) -> Objective:
        """A calibrated objective with the voltages in it and the unknowns out, near x."""
        if not self:
            return objective
        model, data = objective.model, objective.data
        state, residual = objective.linearize(x)
        weights = objective.weights(residual)
        own = lumped(weights)
        if self.voltages is not None:
            residual, variance = self._voltage_errors(model, x)
            robust = np.nan_to_num((_DOF + 1) / (_DOF * variance + residual**2))
            model, data = JointModel(model), np.append(data, self.voltages)
            own = np.append(own, robust)
        by_contacts = model.by_contacts(model.cell_geometry.par2fun(x))
        patterns = self._patterns(state.value, by_contacts, _model_error(model))
        grounds = 0 if self.voltages is None else len(self.voltages)
        tracked = len(self._own) - grounds  # the grounds act linearly, and need no state
        data = data + patterns[:, :tracked] @ self._own[:tracked]
        if isinstance(weights, SharedPrecision):
            noise = weights.patterns.copy()
            noise.resize(len(data), noise.shape[1])
            patterns = sp.hstack([sp.csr_matrix(patterns), noise], format="csr")
        return Objective(
            model, SharedNoise(model, SharedPrecision(own, patterns)), data, objective.prior
        )

    def _patterns(self, values: Array, by_contacts: Array, error: float) -> Array:
        """How the data and the voltages move with each amplitude, and with the mesh's errors."""
        rows, count = len(values), len(self._own)
        patterns = np.zeros((len(by_contacts), self._shared))
        patterns[:rows, 0] = _GAIN * self.gain * values
        if self.contacts:
            patterns[:, :count] += by_contacts @ self._roots[1 : 1 + self.contacts]
        if self.voltages is not None:
            inputs, electrodes = self.voltages.shape
            patterns[rows:, :count] += np.repeat(self._roots[-inputs:], electrodes, axis=0)
            patterns[rows:, count] = _COMMON * error * np.nan_to_num(self.voltages).ravel()
        patterns[:rows, count + 1] = _SEEMING * by_contacts[:rows].sum(axis=1)
        return patterns

    @property
    def _shared(self) -> int:
        return len(self._own) + 2

    def updated(self, joined: Objective, x: Array) -> "Instrument":
        """With the amplitudes that suit x, or a step towards them if they are far."""
        if not self:
            return self
        residual = joined.linearize(x)[1]
        step = (
            _precision(joined.weights(residual)).amplitudes(residual)[: len(self._own)] - self._own
        )
        longest = np.abs(self._roots[: 1 + self.contacts] @ step).max()
        return replace(self, amplitudes=self._own + step / max(longest, 1))

    def assessed(
        self, objective: Objective, x: Array, curvature: OperatorCurvature, errors: Array
    ) -> Calibration:
        """The calibration with its uncertainty; `errors` are draws of the fit's other errors."""
        weights, count, areas = (
            _precision(curvature.weights),
            len(self._own),
            objective.model.mesh.areas,
        )
        rng, rows = np.random.default_rng(0), len(objective.data)
        # The errors that only the instrument brings: its unknowns, and those of the voltages.
        patterns = weights.patterns @ np.eye(weights.patterns.shape[1], self._shared)
        spreads = np.divide(
            1, np.sqrt(weights.own), out=np.zeros(len(weights.own)), where=weights.own > 0
        )
        spreads[:rows] = 0
        sources = patterns @ rng.standard_normal((self._shared, errors.shape[1] // 2))
        sources += spreads[:, None] * rng.standard_normal(sources.shape)
        draws = curvature.solve(curvature.state.vjp(weights @ sources))
        # They move the overall level most, and a few draws would give that too roughly.
        echo = weights @ curvature.state.jvp(curvature.solve(areas / areas.sum()))
        level = np.hypot(np.linalg.norm(echo @ patterns), np.linalg.norm(echo * spreads))
        draws -= np.average(draws, axis=0, weights=areas)
        shifts = np.column_stack([errors / np.sqrt(errors.shape[1]), np.full(len(x), level)])
        moved = self._roots @ weights.amplitudes(curvature.state.jvp(shifts))[:count]
        fixed = self._roots @ weights.covariance(count) @ self._roots.T
        relative = np.sqrt(fixed.diagonal() + (moved**2).sum(axis=1))
        misfit = 0.0
        if self.voltages is not None:
            residual, variance = self._voltage_errors(objective.model, x)
            misfit = float(np.nanmean(np.minimum(residual**2 / variance, 25)))
        return self.calibration._replace(
            gain_error=float(relative[0]) if self.gain else None,
            contact_error=relative[1 : 1 + self.contacts] if self.contacts else None,
            deviation=np.sqrt(level**2 + np.mean(draws**2, axis=1)),
            voltage_misfit=misfit,
        )


def _model_error(model: ConductivityModel) -> float:
    return _MODEL + _PER_CELL * float(np.median(model.mesh.widths)) / model.mesh.radius


def _precision(weights: object) -> SharedPrecision:
    assert isinstance(weights, SharedPrecision)
    return weights
