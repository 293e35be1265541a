"""The search for the mode under the edge prior, which estimates the model's variances on its way.

Each step holds the variances of the errors and of the jumps at what the present fit gives them, and
takes one Gauss-Newton step on the posterior that results. The search first follows a path, which is
a continuation from loose data to tight data. It then settles under the whole model.

With one input a thin or strong inclusion can end on the wrong side of the background, since its
power first rises and then falls with its conductivity. So there are two paths. The difference that
remains between their ends is one of the guards.
"""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from .._util.parallel import in_parallel
from .._util.progress import Ticker, progress_bar
from .._util.types import Array
from ..distribution import SharedPrecision
from ..mesh import jump_matrix, smooth_cells
from ..model import PowerDensityModel
from ..noise import NoiseEstimator, NoiseStructure
from ..pde import ConductivityError
from .correction import Correction, Corrector
from .descent import newton_step
from .energy import GaussianEnergy
from .errors import per_datum
from .experiment import CellNuisance, Experiment, Nuisance
from .hierarchy import Estimate, Hierarchy
from .job import Job
from .objective import Objective
from .settings import SETTINGS, Continuation


class Mode(NamedTuple):
    """What the search has found."""

    model: Hierarchy  # with the nuisances that the data asked for
    best: Estimate
    held: list[tuple[Nuisance, Array]]  # each with its last first-order estimate
    other: Array  # log σ at the end of the other path, less that of `best`
    steps: int
    evaluations: int  # of the forward model


def find_mode(job: Job) -> Mode:
    """Search for the mode, and start again whenever the data ask for a nuisance that was held.

    Held nuisances that the data do not ask for are dropped before the fit settles, since they would
    take up the mesh's error and blunt the result.
    """
    steps, evaluations = 0, 0
    with progress_bar("Edges", SETTINGS.settling_steps, job.progress) as bar:
        while True:
            search = Search(job, Ticker(bar))
            ends = search.from_uniform(job.noise)
            first_values, asked = search.carried_values(ends[-1]), search.to_free(ends)
            if asked and all(each.priority > CellNuisance.priority for each in asked):
                # These take up what a path has left unexplained, so a settled fit must ask too.
                (settled,) = search.settled(ends[-1:])
                asked = search.to_free([settled, *ends]) | search.fields_to_free(settled)
            if not asked:
                ends = search.settled(search.without_carried(ends))
                asked = search.fields_to_free(ends[0])
            if not asked:
                break
            steps, evaluations = steps + search.steps, evaluations + search.experiment.evaluations
            first = min(each.priority for each in asked)
            job = job.freeing({each: asked[each] for each in asked if each.priority == first})
            job = replace(job, held=tuple(each.if_inexact() for each in job.held))
        best, other = search.reconciled(ends)
    evaluations += search.experiment.evaluations
    held, difference = (
        dict([*first_values, *search.carried_values(best)]),
        (other.x - best.x)[search.cells],
    )
    return Mode(search, best, list(held.items()), difference, steps + search.steps, evaluations)


def _length(job: Job, *paths: Continuation) -> int:
    """The number of steps in these paths."""
    return sum(job.for_inputs(path.steps) for path in paths)


class Search(Hierarchy):
    """The steps of the search, for one choice of fitted and held nuisances."""

    def __init__(self, job: Job, tick: Ticker) -> None:
        super().__init__(job)
        solid = job.model.mesh.dimension > 2 and job.has_power_densities
        self._corrector = Corrector(self.form.model) if solid else None
        self._tick, self.steps = tick, 0

    def _step(self, state: Estimate, objective: Objective, probes: Array | None = None) -> Estimate:
        """Take one Gauss-Newton step. `probes` of an earlier step save drawing new ones."""
        curvature = self.curvature(objective, state, probes)
        # What the last steps still moved is what conjugate gradients are slowest to find.
        found = newton_step(objective, state.x, curvature.with_slow(state.moves))
        self.steps += 1
        self._tick()
        precision = cast(SharedPrecision, curvature.weights)
        near, wide = precision.amplitudes(objective.linearize(found.x)[1])
        return state._replace(
            x=found.x,
            shared=precision.patterns @ near + precision.columns @ wide,
            amplitudes=wide,
            moves=(found.x - state.x, *state.moves)[: SETTINGS.recycled],
            probes=curvature.probes,
            information=curvature.information,
        )

    def _mean_size(self, information: Array, difference: Array) -> float:
        """The mean size of a change of log σ, over the part of the body that the data see."""
        mesh = self.experiment.mesh
        seen = smooth_cells(mesh, information[self.cells], 10)
        difference = smooth_cells(mesh, difference[self.cells], 4)
        weights = mesh.areas * seen / (seen + 10) + 1e-300
        return float(np.average(np.abs(difference), weights=weights))

    def follow(
        self, path: Continuation, state: Estimate, estimator: NoiseEstimator | None = None
    ) -> Estimate:
        """Take the steps of a path. With an `estimator`, revise correlated noise at each."""
        shares = 1 / (1 + (self._data_jumps / path.knee) ** 2) if path.guided else 1.0
        state = state._replace(strength=path.strength, moves=(), age=0)
        first, last = SETTINGS.path_rounding
        shares = np.tile(shares, 1 + len(self.experiment.fields)) if np.ndim(shares) else shares
        steps = _length(self.job, path)
        first_carried = round(SETTINGS.carried_from * steps)
        for count, done in enumerate(np.linspace(0, 1, steps)):
            state = self.carrying(state, anew=count in range(first_carried, steps - 1, 3))
            if estimator:
                noise = estimator.correlated(self.given_residual(state))
                state = state._replace(noise=noise._replace(growth=0.0))
            floor = path.first_error * (SETTINGS.floor / path.first_error) ** done
            rounding = first * (last / first) ** done
            energy = self.prior.near(state.x, path.strength, path.knee, rounding)
            energy = self.prior.holding_slope(
                replace(energy, springs=shares * energy.springs), state.x
            )
            state = self._step(state, self.objective(state, energy, floor))
        return state

    def settle(self, state: Estimate, age: int) -> Estimate:
        """Take steps under the whole model, until they are small or there are `age` of them."""
        while state.age < age:
            last = SETTINGS.path_rounding[1]
            rounding = last * (SETTINGS.rounding / last) ** min((state.age + 1) / 3, 1)
            if revising := state.age in SETTINGS.revisions:
                state = self._revised(state)
            start, state = state.x, self.carrying(self._with_momentum(state), anew=revising)
            objective = self.objective(state, self.energy(state, rounding))
            if revising:
                state = self._with_strength(state, objective)
                objective = replace(objective, prior=self.energy(state, rounding))
            probed = revising or state.age % 2  # the data's curvature changes slowly by now
            state = self._step(state, objective, state.probes if probed else None)
            state = state._replace(
                age=state.age + 1,
                change=self._mean_size(state.information, state.x - start),
                moves=(state.x - start, *state.moves[1:]),
            )
            if state.age > SETTINGS.revisions[-1] + 1 and state.change < SETTINGS.settled:
                break
        return state

    def _with_momentum(self, state: Estimate) -> Estimate:
        """Repeat most of the last move: short solves leave a fit creeping one way."""
        if state.age >= SETTINGS.momentum_from:
            with suppress(ConductivityError), np.errstate(over="ignore"):
                ahead = self.experiment.predict(state.x + SETTINGS.momentum * state.moves[0])
                return state._replace(x=ahead.parameters)
        return state

    def _revised(self, state: Estimate) -> Estimate:
        """Estimate the discretisation error and the noise anew."""
        if self._corrector is not None:
            found = self.experiment.predict(state.x)
            model, factors = found.instrument.model, found.instrument.factors
            values, layered = self._corrector.at(
                model, found.conductivity, state.correction.layered
            )
            state = state._replace(correction=Correction(factors * values, layered))
        if state.age or state.noise.length:  # a path's weak prior lets the fit absorb white noise
            state = state._replace(noise=self._noise(state))
        return state

    def _with_strength(self, state: Estimate, objective: Objective) -> Estimate:
        """Estimate the prior's strength by MacKay's rule.

        The evidence is greatest where twice the prior's energy is the number of parameters that the
        data determine. That number is tr H⁻¹JᵀWJ, which one random probe gives here.
        """
        energy, curvature = cast(GaussianEnergy, objective.prior), self.curvature(objective, state)
        if state.age == SETTINGS.revisions[-1]:  # a short solve counts too few
            curvature = replace(curvature, max_steps=2 * curvature.max_steps)
        solved = curvature.solve(load := curvature.probes[:, 0])
        twice = energy.springs @ (energy.jumps @ state.x) ** 2
        strength = SETTINGS.evidence_factor * state.strength * (load @ solved) / (twice + 1)
        strength = float(np.clip(strength, *SETTINGS.strengths))
        return state._replace(
            strength=strength, determined=float(load @ solved), probes=curvature.probes
        )

    def _noise(self, state: Estimate) -> NoiseStructure:
        if (estimator := self.job.estimator) is None:
            return state.noise
        found = self.given_residual(state)
        return estimator.correlated(found) if state.noise.length else estimator.white(found)

    @cached_property
    def _data_jumps(self) -> Array | float:
        """For each facet, the jump of the logarithm of the data over a uniform body's."""
        model, jumps = self.form.model, jump_matrix(self.experiment.mesh)
        if (
            not isinstance(model, PowerDensityModel)
            or (field := model.range_geometry).psf is not None
        ):
            return 0.0
        data, std = field.split(self.form.data), self.form.noise(self.job.noise).std
        used = np.array([i == j for i, j in field.pairs])[:, None] & ~np.isnan(data)
        floor = 5 * (used * field.split(per_datum(std, data.size))).sum(axis=0) + 1e-300
        measured, uniform = (
            np.maximum(np.where(used, values, 0).sum(axis=0), 0) + floor
            for values in (data, field.split(self.experiment.predict(self.prior.mean).data))
        )
        total, count = (
            field.around_adjoint((used * values).ravel()).sum(axis=0)
            for values in (np.log(measured / uniform), 1.0)
        )
        logs = total / np.maximum(count, 1e-9)
        return np.abs([jumps @ logs, jumps @ smooth_cells(field.mesh, logs)]).max(axis=0)

    def _in_threads(self, tasks: list[Callable[["Search"], Estimate]]) -> list[Estimate]:
        """Run each task on a copy of the search, which has a last solution of its own."""

        def run(task: Callable[["Search"], Estimate]) -> tuple[Estimate, int, int]:
            own = copy(self)
            own.steps = 0
            own.experiment = Experiment(self.experiment.instrument, self.experiment.nuisances)
            return task(own), own.steps, own.experiment.evaluations

        found = in_parallel([partial(run, task) for task in tasks], self.job.n_jobs)
        states, steps, evaluations = zip(*found, strict=True)
        self.steps += sum(steps)
        self.experiment.evaluations += sum(evaluations)
        return list(states)

    def reconciled(self, ends: list[Estimate]) -> tuple[Estimate, Estimate]:
        """Restart while the two ends disagree. Return the better, settled, and the other."""
        last = np.inf
        for restarts in range(SETTINGS.restarts + 1):
            costs = self.costs(ends)
            best, other = (ends[k] for k in np.argsort(costs))
            decided = max(costs) > (1 + SETTINGS.clearly_worse) * min(costs)
            gap = self._mean_size(best.information, other.x - best.x)
            if not SETTINGS.agreement < gap < 0.95 * last or restarts == SETTINGS.restarts:
                break
            starts, last = [best] if decided else [best, other], np.inf if decided else gap
            self._tick.expect(
                len(starts) * (_length(self.job, SETTINGS.restart) + SETTINGS.settling_steps)
            )
            again = self._in_threads([partial(Search._restarted, state=each) for each in starts])
            ends = [best, *again][-2:]
        return self.settle(best, SETTINGS.max_settling_steps), other

    def _restarted(self, state: Estimate) -> Estimate:
        return self.settle(self.follow(SETTINGS.restart, state), SETTINGS.settling_steps)

    def from_uniform(self, noise: NoiseStructure) -> list[Estimate]:
        """Follow both paths from a uniform body, and return their ends."""
        start = Estimate(self.prior.mean, noise)
        self._tick.expect(_length(self.job, *SETTINGS.paths))
        ends = self._in_threads(
            [partial(Search.follow, path=p, state=start) for p in SETTINGS.paths]
        )
        if self._corrector is None:
            return ends
        # Guided edges look like thin tissues, so the first path decides.
        layered = self._corrector.has_layers(ends[0].x[self.cells])
        return [each._replace(correction=Correction(0.0, layered)) for each in ends]

    def without_carried(self, ends: list[Estimate]) -> list[Estimate]:
        """Drop the carried nuisances. If the noise is correlated, follow new paths."""
        estimator = self.job.estimator
        # This is asked first, since the fit relies on the carried nuisances.
        seems_correlated = estimator and estimator.is_correlated(self.given_residual(ends[0]))
        ends = self.drop_carried(ends)
        if estimator and seems_correlated:
            # The fits have absorbed most of such noise, so they start again.
            probed = self.follow(SETTINGS.noise_path, ends[0], estimator)
            excess = probed.noise.std - SETTINGS.correlated * probed.noise.white
            large = np.median((excess / probed.noise.std)[estimator.measured]) > 0
            if large and estimator.is_correlated(self.given_residual(probed)):
                return self.from_uniform(probed.noise)
        return ends

    def settled(self, ends: list[Estimate]) -> list[Estimate]:
        """Take as many steps under the whole model as are needed to compare these ends."""
        self._tick.expect(len(ends) * SETTINGS.settling_steps)
        return self._in_threads(
            [partial(Search.settle, state=e, age=SETTINGS.settling_steps) for e in ends]
        )
