"""The prediction: what an instrument records of a conductivity, for given nuisance parameters."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import cuqi
import numpy as np

from .._linalg import Linearization, scaled
from .._types import Array
from ..geometry import CellField, Exp, PowerDensityField
from ..model import ConductivityModel, PowerDensityModel, VoltageModel
from ..pde import by_displacements


@dataclass(frozen=True, eq=False)
class Instrument:
    """It records a model's values times `factors`, and then any voltages, input after input.

    Each row of `leads` weights the electrodes' potentials to give one voltage.
    """

    model: ConductivityModel
    factors: Array | float = 1.0
    leads: Array | None = None

    @property
    def field(self) -> PowerDensityField:
        return self.model.power_density_model.range_geometry

    def observing(self, field: PowerDensityField) -> "Instrument":
        return replace(self, model=cast(PowerDensityModel, self.model).observing(field))

    @property
    def size(self) -> int:
        """The length of the record."""
        voltages = 0 if self.leads is None else len(self.model.inputs) * len(self.leads)
        return self.model.range_dim + voltages

    @property
    def _wired(self) -> bool:
        return self.leads is not None

    @property
    def _voltmeter(self) -> VoltageModel:
        return VoltageModel.beside(self.model.power_density_model)

    def _through(self, leads: Any, potentials: Array) -> Array:
        by_input = potentials.reshape(len(self.model.inputs), leads.shape[1], -1)
        return (leads @ by_input).reshape(-1, *potentials.shape[1:])

    def _record(self, data: Array, potentials: Array) -> Array:
        """From columns of the model's values and of the flat potentials."""
        data = np.reshape(self.factors, (-1, 1)) * data
        return np.vstack([data, self._through(self.leads, potentials)]) if self._wired else data

    def linearize(self, conductivity: Array) -> Linearization:
        """The record, with its derivative by the conductivity on each cell."""
        data, cut = self.model.linearize_cells(conductivity), self.model.range_dim
        factors, leads = np.broadcast_to(self.factors, cut), self.leads
        if np.any(self.factors != 1):
            data = data.then(factors * data.value, *[lambda block: scaled(factors, block)] * 2)
        if leads is None:
            return data
        voltages = (potentials := self._voltmeter.linearize_cells(conductivity)).then(
            self._through(leads, potentials.value),
            lambda block: self._through(leads, block),
            lambda block: self._through(leads.T, block),
        )
        return Linearization(
            np.append(data.value, voltages.value),
            lambda v: np.concatenate([data.jvp(v), voltages.jvp(v)]),
            lambda w: data.vjp(w[:cut]) + voltages.vjp(w[cut:]),
            lambda: np.vstack([data.jacobian(), voltages.jacobian()]),
        )

    def by_contacts(self, conductivity: Array) -> Array:
        """The record's derivative by the logarithm of each contact's conductance."""
        potentials = self._voltmeter.by_contacts(conductivity) if self._wired else np.empty(0)
        return self._record(self.model.by_contacts(conductivity), potentials)

    def by_displacements(self, conductivity: Array, moves: Array) -> Array:
        """The record's derivative by each displacement of the vertices."""
        data, potentials = by_displacements(self.model.pde, conductivity, moves)
        return self._record(data, potentials.reshape(-1, len(moves)))


class Nuisance(ABC):
    """Some parameters, with independent normal priors of this `mean` and `std`.

    A job either fits them, or holds them at their mean and carries their effect as an error. A held
    one that the data do not ask for is then taken as exact, unless it `stays`.
    """

    mean: Array
    std: Array
    can_fit = True  # or else it is always held
    stays = False

    def adjust(self, instrument: Instrument, values: Array) -> Instrument:
        """The instrument for these values. A nuisance that is never fitted can leave this out."""
        return instrument

    @abstractmethod
    def derivative(self, prediction: "Prediction", values: Array) -> Array:
        """Of the record, with a column for each parameter. Rows for voltages may be left out."""

    @abstractmethod
    def report(self, values: Array, draws: Array) -> dict[str, object]:
        """Entries for the result's `info`. `draws` are columns of the posterior, less `values`."""

    def freed(self, prediction: "Prediction", values: Array) -> "Nuisance | None":
        """The nuisance to take the place of this held one, if the data ask for one.

        `values` are those that a fit without it asks for, to first order.
        """
        return None


class CellNuisance(Nuisance):
    """A value on each cell, whose jumps have a prior like those of log σ. It is never carried."""

    def derivative(self, prediction: "Prediction", values: Array) -> Array:
        return self.linearize(prediction).jacobian()

    @abstractmethod
    def linearize(self, prediction: "Prediction") -> Linearization:
        """The data without the voltages, and their derivative."""

    @abstractmethod
    def information(self, prediction: "Prediction", weights: Array) -> Array:
        """About the curvature by each cell's value, for data of these precisions."""


class Prediction:
    """What an experiment gives for one vector of parameters, with derivatives on demand."""

    def __init__(self, experiment: "Experiment", parameters: Array) -> None:
        self.parameters, self._nuisances = parameters, experiment.assigned(parameters)
        self.conductivity = np.exp(parameters[: experiment.mesh.num_cells])
        self.instrument = experiment.instrument_for(parameters)
        self._by_cells = self.instrument.linearize(self.conductivity)
        self.value = self._by_cells.value
        self.data = self.value[: self.instrument.model.range_dim]  # without the voltages
        self._fields = [each.linearize(self) for each in experiment.fields]

    @property
    def power(self) -> Array:
        """σ∇u_i·∇u_j, with the shape (pairs, cells)."""
        return self.instrument.model.power_density_model.pde.solution(self.conductivity).power

    @cached_property
    def by_contacts(self) -> Array:
        return self.instrument.by_contacts(self.conductivity)

    def by(self, nuisances: Sequence[tuple[Nuisance, Array]]) -> Array:
        """The derivatives by these nuisances at their values, side by side."""
        rows, parts = len(self.value), [each.derivative(self, at).T for each, at in nuisances]
        padded = (np.pad(part, ((0, 0), (0, rows - part.shape[1]))) for part in parts)
        return np.ascontiguousarray(np.vstack([np.empty((0, rows)), *padded])).T  # far quicker so

    @cached_property
    def by_nuisances(self) -> Array:
        """By all that are not on cells."""
        return self.by(self._nuisances[len(self._fields) :])

    def jvp(self, directions: Array) -> Array:
        cuts = len(self.conductivity) * np.arange(1, len(self._fields) + 2)
        logs, *fields, rest = np.split(directions, cuts)
        change = self._by_cells.jvp(scaled(self.conductivity, logs))
        for field, part in zip(self._fields, fields, strict=True):
            change[: len(self.data)] += field.jvp(part)
        return change + self.by_nuisances @ rest if len(rest) else change

    def vjp(self, weights: Array) -> Array:
        pull = scaled(self.conductivity, self._by_cells.vjp(weights))
        fields = (field.vjp(weights[: len(self.data)]) for field in self._fields)
        return np.concatenate([pull, *fields, self.by_nuisances.T @ weights])


class Experiment(cuqi.model.Model):
    """From log σ on each cell, followed by the nuisance parameters, to the instrument's record."""

    def __init__(self, instrument: Instrument, nuisances: Sequence[Nuisance] = ()) -> None:
        model = instrument.model
        self.fields = [each for each in nuisances if isinstance(each, CellNuisance)]
        self.nuisances = (*self.fields, *(each for each in nuisances if each not in self.fields))
        # The copy keeps a last solution of its own, so that each thread can have one.
        self.instrument = replace(instrument, model=model.with_geometry(model.domain_geometry))
        self.mesh, self.field = model.mesh, Exp(CellField(model.mesh), 0, 1).marking(model.inputs)
        self._ends = np.cumsum([self.mesh.num_cells, *(len(each.mean) for each in self.nuisances)])
        self._last: Prediction | None = None
        self.evaluations = 0  # of the forward model
        super().__init__(self._record, instrument.size, int(self._ends[-1]))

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
