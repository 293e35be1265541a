"""Nuisance parameters: whatever is unknown beside the conductivity.

Each is one class, with its prior, its effect on the prediction and what it reports. `Experiment`
joins them to the conductivity in one vector, which the search, the draws and the chains share.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cuqi
import numpy as np

from .._linalg import Linearization, scaled
from .._types import Array
from ..geometry import CellField, Exp
from ..model import ConductivityModel, VoltageModel
from .settings import SETTINGS


@dataclass(frozen=True, eq=False)
class Instrument:
    """It records a model's values times `factors`, and then any voltages of the electrodes."""

    model: ConductivityModel
    factors: Array | float = 1.0
    has_voltages: bool = False

    @property
    def voltmeter(self) -> VoltageModel:
        return VoltageModel.beside(self.model.power_density_model)

    def linearize(self, conductivity: Array) -> Linearization:
        """The record, with its derivative by the conductivity on each cell."""
        data, cut = self.model.linearize_cells(conductivity), self.model.range_dim
        factors = np.broadcast_to(self.factors, cut)
        if np.any(self.factors != 1):
            data = data.then(factors * data.value, *[lambda block: scaled(factors, block)] * 2)
        if not self.has_voltages:
            return data
        voltages = self.voltmeter.linearize_cells(conductivity)
        return Linearization(
            np.append(data.value, voltages.value),
            lambda v: np.concatenate([data.jvp(v), voltages.jvp(v)]),
            lambda w: data.vjp(w[:cut]) + voltages.vjp(w[cut:]),
            lambda: np.vstack([data.jacobian(), voltages.jacobian()]),
        )

    def by_contacts(self, conductivity: Array) -> Array:
        """The record's derivative by the logarithm of each contact's conductance."""
        data = np.reshape(self.factors, (-1, 1)) * self.model.by_contacts(conductivity)
        if not self.has_voltages:
            return data
        return np.vstack([data, self.voltmeter.by_contacts(conductivity)])


class Nuisance(ABC):
    """Some parameters, with independent normal priors of this `mean` and `std`."""

    mean: Array
    std: Array

    @abstractmethod
    def adjust(self, instrument: Instrument, values: Array) -> Instrument:
        """The instrument as it is for these values of the parameters."""

    @abstractmethod
    def derivative(self, prediction: "Prediction", values: Array) -> Array:
        """Of the record, with a column for each parameter. Rows for voltages may be left out."""

    @abstractmethod
    def report(self, values: Array, covariance: Array) -> dict[str, object]:
        """Entries for the result's `info`, from the posterior of the parameters."""


class Gain(Nuisance):
    """The logarithm of the data over the true power densities."""

    def __init__(self, guess: float) -> None:
        self.mean, self.std = np.log([guess]), np.array([SETTINGS.level_std])

    def adjust(self, instrument: Instrument, values: Array) -> Instrument:
        return replace(instrument, factors=instrument.factors * np.exp(values[0]))

    def derivative(self, prediction: "Prediction", values: Array) -> Array:
        return prediction.data[:, None]

    def report(self, values: Array, covariance: Array) -> dict[str, object]:
        return {"gain": float(np.exp(values[0])), "gain_error": float(np.sqrt(covariance[0, 0]))}


class Contacts(Nuisance):
    """The logarithms of the contacts' conductances: a part that all share, and one for each."""

    def __init__(self, count: int, guess: float) -> None:
        self.mean = np.append(np.log(guess), np.zeros(count))
        self.std = np.repeat(SETTINGS.contacts_std, [1, count])
        self._sums = np.column_stack([np.ones(count), np.eye(count)])

    def adjust(self, instrument: Instrument, values: Array) -> Instrument:
        return replace(instrument, model=instrument.model.adjusted(np.exp(self._sums @ values)))

    def derivative(self, prediction: "Prediction", values: Array) -> Array:
        return prediction.by_contacts @ self._sums

    def report(self, values: Array, covariance: Array) -> dict[str, object]:
        variances = (self._sums @ covariance @ self._sums.T).diagonal()
        return {"contact_error": np.sqrt(variances).tolist()}


class Fading(Nuisance):
    """How blurred data fade towards the outline, as a power of each value's share in the body.

    It is 1 for a raw scan, which averages in the zeros around the body, and 0 for a normalised one.
    """

    def __init__(self, shares: Array) -> None:
        self.mean, self.std, self._logs = np.array([0.5]), np.array([0.5]), np.log(shares)

    def adjust(self, instrument: Instrument, values: Array) -> Instrument:
        return replace(instrument, factors=instrument.factors * np.exp(values[0] * self._logs))

    def derivative(self, prediction: "Prediction", values: Array) -> Array:
        return (prediction.data * self._logs)[:, None]

    def report(self, values: Array, covariance: Array) -> dict[str, object]:
        return {"faded_rim": bool(values[0] > 0.5), "fading": float(values[0])}


class Slope(Nuisance):
    """The gradient of log σ across the body, per radius. It acts through the prior alone."""

    def __init__(self, dimension: int) -> None:
        self.mean, self.std = np.zeros(dimension), np.full(dimension, SETTINGS.slope_std)

    def adjust(self, instrument: Instrument, values: Array) -> Instrument:
        return instrument

    def derivative(self, prediction: "Prediction", values: Array) -> Array:
        return np.zeros((0, len(values)))

    def report(self, values: Array, covariance: Array) -> dict[str, object]:
        return {}


class Prediction:
    """What an experiment gives for one vector of parameters, with derivatives on demand."""

    def __init__(self, experiment: "Experiment", parameters: Array) -> None:
        self.parameters, self._nuisances = parameters, experiment.assigned(parameters)
        self.conductivity = np.exp(parameters[: experiment.mesh.num_cells])
        self.instrument = experiment.instrument_for(parameters)
        self._by_cells = self.instrument.linearize(self.conductivity)
        self.value = self._by_cells.value
        self.data = self.value[: self.instrument.model.range_dim]  # without the voltages

    @cached_property
    def by_contacts(self) -> Array:
        return self.instrument.by_contacts(self.conductivity)

    @cached_property
    def by_nuisances(self) -> Array:
        rows = len(self.value)
        parts = [each.derivative(self, values).T for each, values in self._nuisances]
        padded = (np.pad(part, ((0, 0), (0, rows - part.shape[1]))) for part in parts)
        return np.ascontiguousarray(np.vstack([np.empty((0, rows)), *padded])).T  # far quicker so

    def jvp(self, directions: Array) -> Array:
        cut = len(self.conductivity)
        change = self._by_cells.jvp(scaled(self.conductivity, directions[:cut]))
        return change + self.by_nuisances @ directions[cut:] if self._nuisances else change

    def vjp(self, weights: Array) -> Array:
        pull = scaled(self.conductivity, self._by_cells.vjp(weights))
        return np.concatenate([pull, self.by_nuisances.T @ weights]) if self._nuisances else pull


class Experiment(cuqi.model.Model):
    """From log σ on each cell, followed by the nuisance parameters, to the instrument's record."""

    def __init__(self, instrument: Instrument, nuisances: Sequence[Nuisance] = ()) -> None:
        model = instrument.model
        self.mesh, self.nuisances = model.mesh, tuple(nuisances)
        # The copy keeps a last solution of its own, so that each thread can have one.
        self.instrument = replace(instrument, model=model.with_geometry(model.domain_geometry))
        self.field = Exp(CellField(self.mesh), 0, 1).marking(model.inputs)
        self._ends = np.cumsum([self.mesh.num_cells, *(len(each.mean) for each in nuisances)])
        self._last: Prediction | None = None
        self.evaluations = 0  # of the forward model
        size = model.range_dim + (instrument.voltmeter.range_dim if instrument.has_voltages else 0)
        super().__init__(self._record, size, int(self._ends[-1]))

    def assigned(self, parameters: Array) -> list[tuple[Nuisance, Array]]:
        """Each nuisance, with its rows of the parameters."""
        return list(zip(self.nuisances, np.split(parameters, self._ends)[1:-1], strict=True))

    def instrument_for(self, parameters: Array) -> Instrument:
        instrument = self.instrument
        for nuisance, values in self.assigned(parameters):
            instrument = nuisance.adjust(instrument, values)
        return instrument

    def predict(self, parameters: Array) -> Prediction:
        last = self._last
        if last is None or not np.array_equal(last.parameters, parameters):
            self._last = last = Prediction(self, np.array(parameters, dtype=float))
            self.evaluations += 1
        return last

    def linearize(self, parameters: Array) -> Linearization:
        found = self.predict(parameters)
        return Linearization(
            found.value, found.jvp, found.vjp, lambda: found.jvp(np.eye(len(parameters)))
        )

    def _record(self, x: Array) -> Array:
        return self.predict(x).value

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None}  # its functions cannot be pickled
