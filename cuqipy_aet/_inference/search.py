"""The search for the mode under the edge prior, which estimates the model's variances on its way.

Each step holds the variances of the errors and of the jumps at what the present fit gives them, and
takes one Gauss-Newton step on the posterior that results. A continuation comes first.

With one input a thin or strong inclusion can end on the wrong side of the background, since its
power first rises and then falls with its conductivity. So two searches take different paths. What
remains of their difference is a guard.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from .._parallel import in_parallel
from .._progress import Ticker, progress_bar
from .._types import Array
from ..distribution import SharedNoise, SharedPrecision
from ..mesh import jump_matrix, smooth_cells
from ..model import PowerDensityModel
from ..noise import NoiseEstimator, NoiseStructure, Residual
from .correction import Correction, Corrector
from .energy import GaussianEnergy, Hyperprior, cell_information, newton_step
from .errors import ErrorModel, Errors, per_datum
from .job import Job
from .nuisances import Experiment, Instrument, Slope
from .objective import Objective
from .operator import OperatorCurvature, lumped
from .settings import SETTINGS, Path


class Estimate(NamedTuple):
    """The state of one search."""

    x: Array  # log σ on each cell, and then the nuisance parameters
    noise: NoiseStructure
    strength: float = 0.0
    determined: float = 0.0  # the number of parameters that the data determine
    correction: Correction = Correction()
    shared: Array | float = 0.0  # the part of the residual that shared errors make
    moves: tuple[Array, ...] = ()  # the last steps
    age: int = 0  # the steps since the end of its path
    change: float = np.inf  # the last step's mean size, where the data tell

    @property
    def knee(self) -> float:
        return SETTINGS.layered_knee if self.correction.layered else SETTINGS.knee


class Outcome(NamedTuple):
    best: Estimate
    other: Array  # log σ where the other search ended, less the best
    steps: int
    evaluations: int  # of the forward model


class Search:
    """The posteriors of one job, one for each state of the fit, and the way through them."""

    def __init__(self, job: Job) -> None:
        self._job, self._form, mesh = job, job.fine, job.model.mesh
        model, voltages = self._form.model, job.voltages
        instrument = Instrument(model, 1.0, voltages is not None)
        self.experiment = Experiment(instrument, [*job.nuisances, Slope(mesh.dimension)])
        self.data = np.append(self._form.data, [] if voltages is None else voltages.values)
        self.errors = ErrorModel(model, voltages)
        self.prior = Hyperprior(self.experiment, job.typical)
        solid = mesh.dimension > 2 and job.has_power_densities
        self._corrector = Corrector(model) if solid else None
        self._cells, self._tick = slice(mesh.num_cells), Ticker()
        self.steps = 0

    def energy(self, state: Estimate, rounding: float | None = None) -> GaussianEnergy:
        """The prior, with each jump's variance as the edge prior gives it for this fit."""
        return self.prior.near(state.x, state.strength, state.knee, rounding or SETTINGS.rounding)

    def corrected(self, state: Estimate) -> Array:
        """The data, less the part of the discretisation error that is known."""
        data = self.data.copy()
        data[: len(self._form.data)] -= state.correction.values
        return data

    def residual(self, state: Estimate) -> Array:
        return self.corrected(state) - self.experiment.predict(state.x).value

    def errors_at(self, state: Estimate, floor: float | None = None) -> Errors:
        noise = self._form.noise(state.noise)
        return self.errors.at(self.experiment.predict(state.x), noise, floor)

    def objective(
        self, state: Estimate, energy: GaussianEnergy | None = None, floor: float | None = None
    ) -> Objective:
        """The negative log-posterior, with all variances held at what this fit gives them."""
        precision = self.errors_at(state, floor).precision(self.residual(state) - state.shared)
        noise = SharedNoise(self.experiment, precision)
        return Objective(
            self.experiment, noise, self.corrected(state), energy or self.energy(state)
        )

    def _step(self, state: Estimate, objective: Objective) -> Estimate:
        curvature = objective.prior.curvature(objective, state.x)
        assert isinstance(curvature, OperatorCurvature)
        # What the last steps still moved is what conjugate gradients are slowest to find.
        found = newton_step(objective, state.x, curvature.with_slow(*state.moves))
        self.steps += 1
        self._tick()
        move, residual = found.x - state.x, objective.linearize(found.x)[1]
        precision = cast(SharedPrecision, curvature.weights)
        return state._replace(
            x=found.x,
            shared=precision.patterns @ precision.amplitudes(residual),
            moves=(*state.moves, move)[-SETTINGS.recycled :],
            change=self._size_of(curvature.information, move),
        )

    def _size_of(self, information: Array, difference: Array) -> float:
        """Over the part of the body that the data see."""
        mesh = self.experiment.mesh
        seen = smooth_cells(mesh, information[self._cells], 10)
        difference = smooth_cells(mesh, difference[self._cells], 4)
        weights = mesh.areas * seen / (seen + 10) + 1e-300
        return float(np.average(np.abs(difference), weights=weights))

    def follow(self, path: Path, state: Estimate, listen: NoiseEstimator | None = None) -> Estimate:
        """Take the steps of a continuation. An estimator that listens revises correlated noise."""
        shares = 1 / (1 + (self._data_jumps / path.knee) ** 2) if path.guided else 1.0
        state = state._replace(strength=path.strength, moves=(), age=0)
        first, last = SETTINGS.path_rounding
        for done in np.linspace(0, 1, path.steps):
            if listen:
                noise = listen.correlated(self._given_residual(state))
                state = state._replace(noise=noise._replace(growth=0.0))
            floor = path.looseness * (SETTINGS.floor / path.looseness) ** done
            rounding = first * (last / first) ** done
            energy = self.prior.near(state.x, path.strength, path.knee, rounding)
            energy = self.prior.holding_slope(
                replace(energy, springs=shares * energy.springs), state.x
            )
            state = self._step(state, self.objective(state, energy, floor))
        return state

    def settle(self, state: Estimate, age: int) -> Estimate:
        """Take steps under the whole model, until the fit is still or has this age."""
        while state.age < age:
            last = SETTINGS.path_rounding[1]
            rounding = last * (SETTINGS.rounding / last) ** min((state.age + 1) / 3, 1)
            if state.age in SETTINGS.revisions:
                state = self._revised(state, rounding)
            state = self._step(state, self.objective(state, self.energy(state, rounding=rounding)))
            state = state._replace(age=state.age + 1)
            if state.age > SETTINGS.revisions[-1] + 1 and state.change < SETTINGS.settled:
                break
        return state

    def _revised(self, state: Estimate, rounding: float) -> Estimate:
        """With the correction, the noise and the strength estimated anew."""
        if self._corrector is not None:
            found = self.experiment.predict(state.x)
            model, factors = found.instrument.model, found.instrument.factors
            values, layered = self._corrector.at(
                model, found.conductivity, state.correction.layered
            )
            state = state._replace(correction=Correction(factors * values, layered))
        if state.age or state.noise.length:  # a path's weak prior lets the fit absorb white noise
            state = state._replace(noise=self._noise(state))
        # MacKay's rule: the evidence is greatest where twice the prior's energy is the number of
        # parameters that the data determine. That is tr H⁻¹JᵀWJ, here from a random probe.
        energy = self.energy(state, rounding=rounding)
        curvature = energy.curvature(self.objective(state, energy), state.x)
        load = curvature.data_loads(1, np.random.default_rng(0))[:, 0]
        tolerance, max_steps = SETTINGS.step_solve
        solved = replace(curvature, tolerance=tolerance / 2, max_steps=max_steps).solve(load)
        twice = energy.springs @ (energy.jumps @ state.x) ** 2
        strength = SETTINGS.evidence_factor * state.strength * (load @ solved) / (twice + 1)
        strength = float(np.clip(strength, *SETTINGS.strengths))
        return state._replace(strength=strength, determined=float(load @ solved))

    def _given_residual(self, state: Estimate) -> Residual:
        """That of the data as they were given, and not as they are pooled."""
        found, job = self.experiment.predict(state.x), self._job
        if self._form.shares is None:
            return self.errors.residual(self.corrected(state), found)
        model = found.instrument.model.observing(job.model.range_geometry)
        given = Experiment(Instrument(model, found.instrument.factors))
        self.experiment.evaluations += 1
        return ErrorModel(model).residual(job.data, given.predict(state.x[self._cells]))

    def _noise(self, state: Estimate) -> NoiseStructure:
        if (estimator := self._job.estimator) is None:
            return state.noise
        found = self._given_residual(state)
        return estimator.correlated(found) if state.noise.length else estimator.white(found)

    @cached_property
    def _data_jumps(self) -> Array | float:
        """For each facet, the jump of the logarithm of the data over a uniform body's."""
        if not isinstance(self._form.model, PowerDensityModel):
            return 0.0
        field, jumps = self._form.model.range_geometry, jump_matrix(self.experiment.mesh)
        data, std = field.split(self._form.data), self._form.noise(self._job.noise).std
        used = np.array([i == j for i, j in field.pairs])[:, None] & ~np.isnan(data)
        floor = 5 * (used * field.split(per_datum(std, data.size))).sum(axis=0) + 1e-300
        measured, uniform = (
            np.maximum(np.where(used, values, 0).sum(axis=0), 0) + floor
            for values in (data, field.split(self.experiment.predict(self.prior.mean).data))
        )
        total, count = (
            field.observe_adjoint((used * values).ravel()).sum(axis=0)
            for values in (np.log(measured / uniform), 1.0)
        )
        logs = total / np.maximum(count, 1e-9)
        return np.abs([jumps @ logs, jumps @ smooth_cells(field.mesh, logs)]).max(axis=0)

    def _apart(self, tasks: list[Callable[["Search"], Estimate]]) -> list[Estimate]:
        """Run each task on a copy that keeps a last solution of its own, for its thread."""

        def run(task: Callable[["Search"], Estimate]) -> tuple[Estimate, int, int]:
            own = copy(self)
            own.steps = 0
            own.experiment = Experiment(self.experiment.instrument, self.experiment.nuisances)
            return task(own), own.steps, own.experiment.evaluations

        found = in_parallel([partial(run, task) for task in tasks], self._job.n_jobs)
        states, steps, evaluations = zip(*found, strict=True)
        self.steps += sum(steps)
        self.experiment.evaluations += sum(evaluations)
        return list(states)

    def costs(self, states: list[Estimate]) -> list[float]:
        """The negative log-posterior of two fits, under variances that favour neither."""
        first, second = (self.errors_at(each._replace(noise=states[0].noise)) for each in states)
        errors, strength = first.blend(second), max(each.strength for each in states)
        misfits = (errors.least_misfit(self.residual(each)) for each in states)
        costs = (self.prior.cost(each.x, strength, each.knee) for each in states)
        return [misfit + cost for misfit, cost in zip(misfits, costs, strict=True)]

    def run(self) -> Outcome:
        """Search along each path, and again from the better end while they disagree."""
        total = sum(path.steps + SETTINGS.settling[0] for path in SETTINGS.paths)
        with progress_bar("Edges", total + SETTINGS.settling[0], self._job.progress) as bar:
            self._tick = Ticker(bar)
            ends, last = self._first_ends(), np.inf
            for restarts in range(SETTINGS.restarts + 1):
                costs = self.costs(ends)
                best, other = (ends[k] for k in np.argsort(costs))
                refuted = max(costs) > (1 + SETTINGS.refuted) * min(costs)
                objective = self.objective(best)
                weights = lumped(objective.weights(objective.linearize(best.x)[1]))
                gap = self._size_of(cell_information(objective, best.x, weights), other.x - best.x)
                if not SETTINGS.agreement < gap < 0.95 * last or restarts == SETTINGS.restarts:
                    break
                starts, last = [best] if refuted else [best, other], np.inf if refuted else gap
                self._tick.expect(len(starts) * (SETTINGS.restart.steps + SETTINGS.settling[0]))
                again = self._apart([partial(Search._restarted, state=each) for each in starts])
                ends = [best, *again][-2:]
            best = self.settle(best, SETTINGS.settling[1])
        difference = (other.x - best.x)[self._cells]
        return Outcome(best, difference, self.steps, self.experiment.evaluations)

    def _restarted(self, state: Estimate) -> Estimate:
        return self.settle(self.follow(SETTINGS.restart, state), SETTINGS.settling[0])

    def _first_ends(self) -> list[Estimate]:
        def from_uniform(noise: NoiseStructure) -> list[Estimate]:
            start = Estimate(self.prior.mean, noise)
            return self._apart(
                [partial(Search.follow, path=p, state=start) for p in SETTINGS.paths]
            )

        ends, estimator = from_uniform(self._job.noise), self._job.estimator
        if estimator and estimator.is_correlated(self._given_residual(ends[0])):
            # The fits have absorbed most of such noise, so they start again.
            self._tick.expect(sum(path.steps for path in SETTINGS.paths))
            probed = self.follow(SETTINGS.probe, ends[0], estimator)
            large = np.median(probed.noise.std / probed.noise.white) > SETTINGS.correlated
            if large and estimator.is_correlated(self._given_residual(probed)):
                ends = from_uniform(probed.noise)
        if self._corrector is not None:  # guided edges look like thin tissues, so the first decides
            layered = self._corrector.has_layers(ends[0].x[self._cells])
            ends = [each._replace(correction=Correction(0.0, layered)) for each in ends]
        return self._apart(
            [partial(Search.settle, state=e, age=SETTINGS.settling[0]) for e in ends]
        )
