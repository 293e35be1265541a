"""The hierarchical model of one job: a posterior for each estimate of its variances.

A nuisance that the job holds is fixed at its mean. It is *carried* while its first-order effect
counts as an error that all data share, whose amplitude the residual then gives. If that amplitude
is large, the nuisance is *freed*: a new hierarchy fits it together with log σ.
"""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from .._util.types import Array
from ..distribution import SharedNoise
from ..noise import NoiseStructure, Residual
from .correction import Correction
from .curvature import OperatorCurvature
from .energy import GaussianEnergy, HierarchicalPrior
from .errors import ErrorModel, Errors
from .experiment import CellNuisance, Experiment, Instrument, Nuisance
from .job import Job
from .nuisances import Slope
from .objective import Objective
from .settings import SETTINGS


class Estimate(NamedTuple):
    """The state of a search: the parameters, and all that has been estimated of the model."""

    x: Array  # log σ on each cell, and then the nuisance parameters
    noise: NoiseStructure
    strength: float = 0.0  # of the edge prior
    determined: float = 0.0  # the number of parameters that the data determine
    correction: Correction = Correction()
    shared: Array | float = 0.0  # the part of the residual that shared errors make
    carried: Array | None = None  # the effects of the carried nuisances, as columns
    amplitudes: Array = np.zeros(0)  # of the shared errors, those columns first
    moves: tuple[Array, ...] = ()  # the last steps
    probes: Array | None = None  # random probes of the data's curvature in the last step
    information: Array = np.zeros(0)  # roughly the diagonal of that curvature
    age: int = 0  # the steps since the end of its path
    change: float = np.inf  # the last step's mean size, where the data tell

    @property
    def knee(self) -> float:
        return SETTINGS.layered_knee if self.correction.layered else SETTINGS.knee


class Hierarchy:
    """The prediction, the likelihood and the prior of docs/model.md, put together."""

    def __init__(self, job: Job) -> None:
        self.job, self.form, mesh = job, job.fine, job.model.mesh
        model, voltages = self.form.model, job.voltages
        leads = voltages and voltages.leads(len(model.inputs.conductances()))
        fitted = [*job.nuisances, Slope(mesh.dimension)]
        self.experiment = Experiment(Instrument(model, 1.0, leads), fitted)
        self.data = np.append(self.form.data, [] if voltages is None else voltages.values)
        self.errors = ErrorModel(model, voltages)
        self.prior = HierarchicalPrior(self.experiment, job.typical)
        self.cells = slice(mesh.num_cells)  # of the parameters
        self._carried = [each for each in job.held if not isinstance(each, CellNuisance)]

    def curvature(
        self, objective: Objective, state: Estimate, probes: Array | None = None
    ) -> OperatorCurvature:
        """The objective's Gauss-Newton Hessian, with solves that are as rough as a step allows.

        The solves may take more steps with each field on the cells, and when a fit is slow to
        settle.
        """
        curvature = cast(GaussianEnergy, objective.prior).curvature(objective, state.x, probes)
        late = np.clip(state.age / SETTINGS.settling_steps, 1, 2)
        limit = self.job.for_inputs(SETTINGS.step_limit) * (late + len(self.experiment.fields))
        return replace(curvature, tolerance=SETTINGS.step_tolerance, max_steps=round(limit))

    def energy(self, state: Estimate, rounding: float | None = None) -> GaussianEnergy:
        """The prior, with each jump's variance as the edge prior gives it for this fit."""
        return self.prior.near(state.x, state.strength, state.knee, rounding or SETTINGS.rounding)

    def corrected(self, state: Estimate) -> Array:
        """The data, less the part of the discretisation error that is known."""
        data = self.data.copy()
        data[: len(self.form.data)] -= state.correction.values
        return data

    def residual(self, state: Estimate) -> Array:
        """The corrected data less the prediction."""
        return self.corrected(state) - self.experiment.predict(state.x).value

    def errors_at(self, state: Estimate, floor: float | None = None) -> Errors:
        """The errors of the data near this fit, with those of the carried nuisances."""
        noise = self.form.noise(state.noise)
        errors = self.errors.at(self.experiment.predict(state.x), noise, floor)
        return errors if state.carried is None else errors.carrying(state.carried)

    def carrying(self, state: Estimate, anew: bool = True) -> Estimate:
        """Compute the effects of the carried nuisances at this fit.

        Unless `anew`, those of an earlier fit are kept, which is enough to tell a nuisance's size.
        Nuisances that are always carried are always updated, or they would lend the fit its own
        past detail.
        """
        if not any(anew or each.always_carried for each in self._carried):
            return state
        columns = self.experiment.predict(state.x).by_nuisances(
            [(each, each.mean) for each in self._carried]
        )
        return state._replace(carried=columns * np.concatenate([e.std for e in self._carried]))

    def drop_carried(self, states: list[Estimate]) -> list[Estimate]:
        """Take the carried nuisances as exact, except those that are always carried."""
        kept = np.flatnonzero([each.always_carried for each in self._carried for _ in each.mean])
        self._carried = [each for each in self._carried if each.always_carried]
        return [
            self.carrying(each._replace(carried=None, amplitudes=each.amplitudes[kept]))
            for each in states
        ]

    def carried_values(self, state: Estimate) -> list[tuple[Nuisance, Array]]:
        """The carried nuisances, each with the values that the residual gives it."""
        parts = np.split(state.amplitudes, np.cumsum([len(each.mean) for each in self._carried]))
        return [(e, e.mean + e.std * part) for e, part in zip(self._carried, parts, strict=False)]

    def to_free(self, ends: list[Estimate]) -> dict[Nuisance, Nuisance]:
        """The carried nuisances that the data ask for, each with the one to fit in its place.

        All of the `ends` must ask, since what one path explains without a nuisance is no evidence
        for it. The last end gives the sizes.
        """
        asked: dict[Nuisance, Nuisance | None] = {}
        for state in ends:
            found = self.experiment.predict(state.x)
            for each, values in self.carried_values(state):
                asked[each] = asked.get(each, each) and each.freed(found, values)
        return {each: new for each, new in asked.items() if new}

    def fields_to_free(self, state: Estimate) -> dict[Nuisance, Nuisance]:
        """The held fields on the cells that the data ask for, as in `to_free`.

        `state` must have settled, because a field would take up whatever the fit has left
        unexplained.
        """
        found = self.experiment.predict(state.x)
        fields = (each for each in self.job.held if isinstance(each, CellNuisance))
        asked = {each: each.freed(found, self._one_step(each, state)) for each in fields}
        return {each: new for each, new in asked.items() if new}

    def _one_step(self, field: Nuisance, state: Estimate) -> Array:
        """The values that a held field would take in one step, if it were freed."""
        wider = Hierarchy(self.job.freeing({field: field}))
        rows = wider.experiment.rows[field]
        state = state._replace(x=(x := np.insert(state.x, rows.start, field.mean)))
        objective = wider.objective(state, wider.energy(state, SETTINGS.path_rounding[1]))
        step = wider.curvature(objective, state._replace(age=0)).solve(objective(x)[1])
        self.experiment.evaluations += wider.experiment.evaluations
        return (x - step)[rows]

    def objective(
        self, state: Estimate, energy: GaussianEnergy | None = None, floor: float | None = None
    ) -> Objective:
        """The negative log-posterior, with all variances held at what this fit gives them."""
        precision = self.errors_at(state, floor).precision(self.residual(state) - state.shared)
        noise = SharedNoise(self.experiment, precision)
        return Objective(
            self.experiment, noise, self.corrected(state), energy or self.energy(state)
        )

    def given_residual(self, state: Estimate) -> Residual:
        """The residual of the data as the user gave them, before any pooling."""
        found, job = self.experiment.predict(state.x), self.job
        if self.form.shares is None:
            return self.errors.residual(self.corrected(state) - self.carried_effect(state), found)
        given = Experiment(self.instrument(state))
        self.experiment.evaluations += 1
        return ErrorModel(job.model).residual(job.data, given.predict(state.x[self.cells]))

    def carried_effect(self, state: Estimate) -> Array:
        """The part of the residual that the carried nuisances explain."""
        if state.carried is None:
            return np.zeros(len(self.data))
        return state.carried @ state.amplitudes[: state.carried.shape[1]]

    def instrument(self, state: Estimate) -> Instrument:
        """The instrument for the data as the user gave them, with the fitted nuisances."""
        given = Experiment(Instrument(self.job.model), self.experiment.nuisances)
        return given.instrument_for(state.x)

    def costs(self, states: list[Estimate]) -> list[float]:
        """The negative log-posterior of two fits, under variances that favour neither."""
        first, second = (self.errors_at(each._replace(noise=states[0].noise)) for each in states)
        errors, strength = first.blend(second), max(each.strength for each in states)
        misfits = (errors.least_misfit(self.residual(each)) for each in states)
        costs = (self.prior.cost(each.x, strength, each.knee) for each in states)
        return [misfit + cost for misfit, cost in zip(misfits, costs, strict=True)]
