"""The prediction: what an instrument records of a conductivity, for given nuisance parameters."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import cuqi
import numpy as np

from .._linalg import LANES, Linearization, add_product, combine, in_blocks, scaled, spread
from .._util.types import Array
from ..geometry import CellField, Exp, PowerDensityField
from ..model import ConductivityModel, PowerDensityModel
from ..pde import SparseSolution, by_displacements


@dataclass(frozen=True, eq=False)
class Instrument:
    """What turns a conductivity into a record: the data, and then any voltages.

    The data are the model's values times `factors`, plus `background`. The voltages come input
    after input. Each row of `leads` weights the electrodes' potentials to give one of them; without
    `leads` there are none.
    """

    model: ConductivityModel
    factors: Array | float = 1.0
    leads: Array | None = None
    background: Array | float = 0.0

    @property
    def field(self) -> PowerDensityField:
        return self.model.power_density_model.range_geometry

    def observing(self, field: PowerDensityField) -> "Instrument":
        """The same instrument with another observation of the power densities."""
        return replace(self, model=cast(PowerDensityModel, self.model).observing(field))

    @property
    def size(self) -> int:
        """The length of the record."""
        voltages = 0 if self.leads is None else len(self.model.inputs) * len(self.leads)
        return self.model.range_dim + voltages


class Nuisance(ABC):
    """Unknowns beside the conductivity, with independent normal priors of this `mean` and `std`.

    A job either fits a nuisance or holds it at its mean. A held one is carried as an error at
    first, as `hierarchy` explains. It is then either freed or taken as exact.
    """

    mean: Array
    std: Array
    can_fit = True  # if False, it acts only to first order, as a carried error
    always_carried = False  # if True, it is never taken as exact
    priority = 2  # the lowest is freed first, since higher ones can mimic it
    mimics_level = False  # whether its first parameter can stand in for the level of σ

    def adjust(self, instrument: Instrument, values: Array) -> Instrument:
        """Return the instrument for these values. One that is never fitted needs none."""
        raise NotImplementedError(f"{type(self).__name__} is fitted, so it must define adjust.")

    @abstractmethod
    def derivative(self, prediction: "Prediction", values: Array) -> Array:
        """The derivative of the record at these values, with a column for each parameter.

        The rows of the voltages may be left out if they are zero.
        """

    def precision(self, probes: Array) -> Array:
        """Estimate the data's curvature by these parameters from probes, for solves."""
        return np.diag(np.mean(probes**2, axis=1))

    @abstractmethod
    def report(self, values: Array, draws: Array) -> dict[str, object]:
        """Entries for the result's `info`.

        `draws` has draws from the posterior, less `values`, as columns. It has none if this is
        held.
        """

    def freed(self, prediction: "Prediction", values: Array) -> "Nuisance | None":
        """The nuisance to fit in place of this held one, or None if the data do not ask for one.

        `values` are the first-order estimate of the parameters, from the residual of a fit without
        them.
        """
        return None

    def if_inexact(self) -> "Nuisance":
        """What to hold in place of this one, once the data have shown the set-up to be inexact."""
        return self


class Change(NamedTuple):
    """Changes of the logarithms of what acts before the instrument's filter, as columns."""

    conductivity: Array
    coupling: Array | None = None
    contacts: Array | None = None


class InnerNuisance(Nuisance):
    """A nuisance that changes one entry of a `Change` linearly, and so shares the solves for σ.

    `quantity` names that entry.
    """

    quantity: str

    @abstractmethod
    def jvp(self, directions: Array) -> Array:
        """Map columns of changes in the parameters to changes in the quantity."""

    @abstractmethod
    def vjp(self, weights: Array) -> Array:
        """The transpose of `jvp`."""

    def derivative(self, prediction: "Prediction", values: Array) -> Array:
        def record(block: Array) -> Array:
            return prediction.change(**{self.quantity: self.jvp(block)})

        return in_blocks(record, np.eye(len(values)), len(values), len(prediction.value))


class CellNuisance(InnerNuisance):
    """A field on the cells, whose jumps have a prior like log σ's. It is never carried."""

    priority = 1


class Prediction:
    """What an experiment gives for one vector of parameters, with derivatives on demand.

    `value` is the whole record. `data` is that without the voltages and without the background.
    `power` has the power densities on the cells, before the instrument acts.
    """

    def __init__(self, experiment: "Experiment", parameters: Array) -> None:
        self.parameters, self._rows = parameters, experiment.rows
        self.conductivity = np.exp(parameters[: experiment.mesh.num_cells])
        self.instrument = instrument = experiment.instrument_for(parameters)
        model = cast(PowerDensityModel, instrument.model)
        solution = model.power_density_model.pde.solution(self.conductivity)
        self._solution, self.power = cast(SparseSolution, solution), solution.power
        self._observed = model.linearize_power(self.power)
        record = self._record(self._observed.value[:, None], solution.terminals[..., None])
        self.data, self.value = record[: model.range_dim, 0], record[:, 0].copy()
        self.value[: model.range_dim] += instrument.background
        self._inner = [each for each in self._rows if isinstance(each, InnerNuisance)]
        self._outer = [each for each in self._rows if each not in self._inner]

    def _record(self, data: Array, terminals: Array) -> Array:
        """Records, from columns of the model's values and the electrodes' potentials."""
        data, leads = self._times_factors(data), self.instrument.leads
        if leads is None:
            return data
        return np.concatenate([data, (leads @ terminals).reshape(-1, data.shape[1])])

    def _times_factors(self, block: Array) -> Array:
        factors = self.instrument.factors
        if np.ndim(factors):
            return scaled(cast(Array, factors), block)
        return block if factors == 1 else factors * block

    def change(self, **blocks: Array) -> Array:
        """The first-order change of the record, for some entries of a `Change`."""
        if "conductivity" not in blocks:
            width = next(iter(blocks.values())).shape[1]
            blocks["conductivity"] = np.zeros((len(self.conductivity), width))
        logs, coupling, contacts = Change(**blocks)
        power, terminals = self._solution.change(scaled(self.conductivity, logs), contacts)
        if coupling is not None:
            power += spread(self.power, coupling)
        return self._record(self._observed.jvp(power), terminals)

    def _pull(self, weights: Array) -> Change:
        """The transpose of `change`."""
        cut, leads, terminals, coupling = len(self.data), self.instrument.leads, None, None
        if leads is not None:
            terminals = leads.T @ weights[cut:].reshape(-1, len(leads), weights.shape[1])
        power = self._observed.vjp(self._times_factors(weights[:cut]))
        if any(each.quantity == "coupling" for each in self._inner):
            coupling = combine(self.power, power)
        cells, contacts = self._solution.pull(power, terminals)
        return Change(scaled(self.conductivity, cells), coupling, contacts)

    def by_displacements(self, moves: Array) -> Array:
        """The record's derivative by each displacement of the vertices, as columns."""
        rows = np.empty((len(moves), len(self.value)))
        blocks = by_displacements(self.instrument.model.inputs, self._solution, moves)
        for start, (power, terminals) in zip(range(0, len(moves), LANES), blocks, strict=True):
            record = self._record(self._observed.jvp(power), terminals)
            rows[start : start + LANES] = record.T[: len(moves) - start]
        return rows.T

    def by_nuisances(self, nuisances: Sequence[tuple[Nuisance, Array]]) -> Array:
        """The derivatives by these nuisances at their values, side by side."""
        ends = np.cumsum([0, *(len(values) for _, values in nuisances)])
        rows = np.zeros((ends[-1], len(self.value)))  # products are far quicker in this order
        for (each, values), start in zip(nuisances, ends, strict=False):
            columns = each.derivative(self, values)
            if len(columns) not in (len(self.data), len(self.value)):
                raise ValueError(
                    f"{type(each).__name__}.derivative has {len(columns):,} rows. It needs one for "
                    f"each of the {len(self.data):,} entries of prediction.data."
                )
            rows[start : start + len(values), : len(columns)] = columns.T
        return rows.T

    @cached_property
    def _by_outer(self) -> tuple[Array, Array]:
        """The indices of the other nuisances' active parameters, and their derivatives."""
        columns = self.by_nuisances(
            [(each, self.parameters[self._rows[each]]) for each in self._outer]
        )
        numbers, used = np.arange(len(self.parameters)), columns.any(axis=0)
        numbers = np.concatenate([numbers[:0], *(numbers[self._rows[e]] for e in self._outer)])
        return numbers[used], columns if used.all() else columns.T[used].T

    def _jvp(self, block: Array) -> Array:
        inner = {each.quantity: each.jvp(block[self._rows[each]]) for each in self._inner}
        change = self.change(conductivity=block[: len(self.conductivity)], **inner)
        numbers, columns = self._by_outer
        if len(numbers):
            add_product(columns, block[numbers], change)
        return change

    def _vjp(self, block: Array) -> Array:
        pull, out = self._pull(block), np.zeros((len(self.parameters), block.shape[1]))
        out[: len(self.conductivity)] = pull.conductivity
        for each in self._inner:
            out[self._rows[each]] = each.vjp(getattr(pull, each.quantity))
        numbers, columns = self._by_outer
        out[numbers] = columns.T @ block
        return out

    def jvp(self, directions: Array) -> Array:
        """The record's derivative by all parameters, times a vector or columns."""
        return in_blocks(self._jvp, directions, len(self.parameters), len(self.value))

    def vjp(self, weights: Array) -> Array:
        """The transpose of `jvp`."""
        return in_blocks(self._vjp, weights, len(self.value), len(self.parameters))


class Experiment(cuqi.model.Model):
    """The forward model from log σ on each cell, then the nuisance parameters, to the record."""

    def __init__(self, instrument: Instrument, nuisances: Sequence[Nuisance] = ()) -> None:
        model = instrument.model
        self.fields = [each for each in nuisances if isinstance(each, CellNuisance)]
        self.nuisances = (*self.fields, *(each for each in nuisances if each not in self.fields))
        # The copy keeps a last solution of its own, so that each thread can have one.
        self.instrument = replace(instrument, model=model.with_geometry(model.domain_geometry))
        self.mesh, self.field = model.mesh, Exp(CellField(model.mesh), 0, 1).marking(model.inputs)
        ends = np.cumsum([self.mesh.num_cells, *(len(each.mean) for each in self.nuisances)])
        self.rows = dict(zip(self.nuisances, map(slice, ends, ends[1:]), strict=True))
        self._last: Prediction | None = None
        self.evaluations = 0  # of the forward model
        super().__init__(self._record, instrument.size, int(ends[-1]))

    def assigned(self, parameters: Array) -> list[tuple[Nuisance, Array]]:
        """Each nuisance, with its rows of the parameters."""
        return [(each, parameters[rows]) for each, rows in self.rows.items()]

    def instrument_for(self, parameters: Array) -> Instrument:
        """The instrument as these values of the nuisances make it."""
        instrument = self.instrument
        for nuisance, values in self.assigned(parameters):
            instrument = nuisance.adjust(instrument, values)
        return instrument

    def predict(self, parameters: Array) -> Prediction:
        """Solve for these parameters, unless they are those of the last call."""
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
