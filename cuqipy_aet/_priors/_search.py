"""The search for the mode under an `EdgePrior`, whose posterior has many minima.

Each path starts with loose data and round corners, and tightens both. With one input, a thin or
strong inclusion can settle on the wrong side: its power first rises and then falls with its
conductivity. So a second path is guided by the edges that the data show. Where the two disagree,
both are loosened and tightened again, and what disagreement remains enters the uncertainty.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._optimise import Objective
from .._parallel import in_parallel
from .._progress import Ticker, progress_bar
from .._types import Array
from ..mesh import smooth_cells
from ._defect import Defect, Defects
from ._edge_energy import EdgeEnergy, newton_step
from ._instrument import Instrument
from ._mesh_error import SHARE, MeshError


class Path(NamedTuple):
    steps: int
    tightening: int  # the steps over which the data gain their full weight
    share: float  # the relative error allowed at first
    rounding: float  # of the prior's corner, at first
    guided: int  # the steps during which edges in the data cost little
    estimates: tuple[int, ...]  # the steps at which the strength is estimated
    corrections: tuple[int, ...] = ()  # and those at which the model's defect is


# Longer paths gain a few percent. A start with total variation, or stiffer, loses thin layers.
_PLAIN = Path(14, 8, 1.0, 0.3, 0, (7,), (5, 7, 9, 12))
_GUIDED = _PLAIN._replace(guided=8)
_AGAIN = Path(9, 5, 0.3, 0.1, 5, (), (3, 5, 7))
_SCOUT = Path(9, 5, 1.0, 0.3, 0, ())
_POLISH = Path(3, 1, SHARE, 0.0, 0, (0,), (0,))
_STRENGTHS = 0.5, 10.0, 50.0  # the least; the most until the minimum is found; and the most
_AGREEMENT = 0.04  # of log σ, on average where the data tell: paths closer than this are done
_MAX_ROUNDS = 3
# A cell in layers must be free to take a value between theirs, which a low knee would forbid.
_LAYERED_KNEE = 2.0


class Found(NamedTuple):
    x: Array
    strength: float
    steps: int
    instrument: Instrument
    determined: float = 0.0
    gain: float = 0.0  # of the last step
    defect: Defect = Defect()


@dataclass(frozen=True, eq=False)
class Search:
    """With `errors`, the noise follows the fit; without, the objective's own is tempered."""

    objective: Objective
    energy: EdgeEnergy
    errors: MeshError | None
    estimate: bool  # whether the strength comes from the data
    instrument: Instrument  # as it is known at first
    defects: Defects | None = None
    tick: Ticker = field(default_factory=Ticker)

    def calibrated(self, instrument: Instrument) -> "Search":
        """With the gain and the contacts of a later state of the instrument."""
        if not instrument:
            return self
        found, objective = instrument.calibration, self.objective
        model, data = found.model(objective.model), objective.data / found.gain
        return replace(self, objective=replace(objective, model=model, data=data))

    def energy_for(self, defect: Defect, strength: float, **settings: float) -> EdgeEnergy:
        knee = _LAYERED_KNEE if defect.layered else self.energy.distribution.knee
        return self.energy.tuned(strength=strength, knee=knee, **settings)

    def cost(self, found: Found, fits: list[Array], energy: EdgeEnergy) -> float:
        objective = self.calibrated(found.instrument).at(fits, energy, found.defect)
        return found.instrument.cost(objective, found.x)

    def at(
        self, fits: list[Array], energy: EdgeEnergy, defect: Defect, share: float = SHARE
    ) -> Objective:
        """The objective with the errors that these parameters give."""
        model = self.objective.model
        if self.errors is not None:
            noise = self.errors.noise(model, [model.cell_geometry.par2fun(x) for x in fits], share)
            data = self.objective.data - defect.values
            return replace(self.objective, noise=noise, data=data, prior=energy)
        return replace(self.objective, prior=energy, temperature=(share / SHARE) ** 2)

    def follow(self, path: Path, start: Found, guide: Array | float, ceiling: float) -> Found:
        x, strength, steps, instrument, determined, gain, defect = start
        final = self.energy.distribution.rounding
        for k in range(path.steps):
            share = path.share * (SHARE / path.share) ** min(k / path.tightening, 1)
            first = max(path.rounding, final)
            rounding = first * (final / first) ** min(k / (0.8 * path.steps), 1)
            search = self.calibrated(instrument)
            if self.defects is not None and k in path.corrections:
                defect = self.defects.at(search.objective.model, np.exp(x), defect.layered)
            energy = self.energy_for(defect, strength, rounding=rounding)
            plain = search.at([x], energy, defect, share)
            objective = instrument.joined(plain, x)
            if self.estimate and k in path.estimates:
                determined = energy.determined(objective, x)
                likeliest = energy.likeliest_strength(determined, x)
                strength = float(np.clip(likeliest, _STRENGTHS[0], ceiling))
            energy = energy.tuned(guide if k < path.guided else 1.0, strength=strength)
            x, _, gain = newton_step(replace(objective, prior=energy), x)
            instrument = instrument.updated(objective, x)
            self.tick()
        return Found(x, strength, steps + path.steps, instrument, determined, gain, defect)

    def _apart(self, tick: Ticker) -> "Search":
        """A copy whose model keeps a last solution of its own, for another thread."""
        model = self.objective.model
        if hasattr(model, "with_geometry"):
            model = model.with_geometry(model.domain_geometry)
        return replace(self, objective=replace(self.objective, model=model), tick=tick)

    def run(self, start: Array, n_jobs: int, progress: bool) -> tuple[Found, Array]:
        """The best minimum found, and the difference to the other path's."""
        guide, wanted = self._guide(start), self.energy.distribution.strength
        ceiling = min(_STRENGTHS[1], wanted)
        found, paths = [Found(start, ceiling, 0, self.instrument)] * 2, [_PLAIN, _GUIDED]
        if self.errors is None:  # with no edges to go by, the second path starts more freely
            found[1] = found[1]._replace(strength=ceiling / 4)
        with progress_bar("Edges", _POLISH.steps, progress) as bar:
            last, tick = np.inf, Ticker(bar)
            for _ in range(1 + _MAX_ROUNDS):
                tick.expect(sum(path.steps for path in paths))
                follows = zip(paths, found, strict=True)
                tasks = (
                    partial(self._apart(tick).follow, *each, guide, ceiling) for each in follows
                )
                found = in_parallel(tasks, n_jobs)
                strength = max(each.strength for each in found)
                fits = [each.x for each in found]
                energy = self.energy_for(found[0].defect, strength)
                best, other = sorted(found, key=partial(self.cost, fits=fits, energy=energy))
                objective = self.calibrated(best.instrument).at(fits, energy, best.defect)
                gap = self.disagreement(objective, best.x, other.x - best.x)
                # Guided edges look like thin tissues, so the plain path says if cells have layers.
                if found[1].defect.layered != found[0].defect.layered:
                    found[1], gap = found[1]._replace(defect=found[0].defect), np.inf
                elif gap < _AGREEMENT or gap > 0.95 * last:
                    break
                last, paths = gap, [_AGAIN] * 2
                # A wrong minimum is rough, and so lowers the strength that would smooth it.
                found = [each._replace(strength=max(strength, 0.7 * ceiling)) for each in found]
            polish = best._replace(strength=best.strength if self.estimate else wanted)
            polished = replace(self, tick=tick).follow(_POLISH, polish, 1.0, _STRENGTHS[2])
        return polished._replace(steps=polished.steps + other.steps), other.x - best.x

    def rough_cost(self, start: Array) -> float:
        """The objective at the end of one short path."""
        first = Found(start, _STRENGTHS[1], 0, self.instrument)
        found = self.follow(_SCOUT, first, 1.0, _STRENGTHS[1])
        return self.cost(found, [found.x], self.energy)

    def disagreement(self, objective: Objective, x: Array, difference: Array) -> float:
        """The mean size of a difference, over the part of the body that the data see."""
        mesh = self.energy.distribution.geometry.mesh
        seen = self.energy.information(objective, x, objective.weights(objective.linearize(x)[1]))
        seen = smooth_cells(mesh, seen, 10)
        return float(
            np.average(np.abs(difference), weights=mesh.areas * seen / (seen + 10) + 1e-300)
        )

    def _guide(self, start: Array) -> Array | float:
        """For each facet, from 1 where the data are smooth to 0 where they jump."""
        if self.errors is None:
            return 1.0
        field, prior = self.errors.field, self.energy.distribution
        own = np.array([i == j for i, j in field.pairs])[:, None]
        data, noise = field.split(self.objective.data), self.errors.disturbance
        used = own & ~np.isnan(data)
        floor = 5 * (used * field.split(self.errors.per_datum(noise.std))).sum(axis=0) + 1e-300
        measured, uniform = (
            np.maximum(np.where(used, values, 0).sum(axis=0), 0) + floor
            for values in (data, field.split(self.objective.model(start)))
        )
        total, count = (
            field.observe_adjoint((used * values).ravel()).sum(axis=0)
            for values in (np.log(measured / uniform), 1.0)
        )
        logs = total / np.maximum(count, 1e-9)
        jumps = np.abs([prior.jumps @ logs, prior.jumps @ smooth_cells(field.mesh, logs)])
        return 1 / (1 + (jumps.max(axis=0) / prior.knee) ** 2)
