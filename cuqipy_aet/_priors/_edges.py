"""The edge prior: log σ on every cell, for any number of tissues."""

from dataclasses import replace
from functools import cached_property

import cuqi
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

from .._linalg import LANES
from .._optimise import Descent, Objective, OperatorCurvature
from .._types import Array
from ..distribution import EdgePrior, PointwiseNoise
from ..geometry import CellField, Exp
from ..mesh import patch_means
from ..model import PowerDensityModel
from ..statistics import Summary, share_of
from ._audit import misfits
from ._base import Prior
from ._defect import Defects
from ._edge_doubt import DRAWS, assess, solving, unit_draws
from ._edge_energy import EdgeEnergy, newton_step
from ._instrument import Calibration, Instrument
from ._job import Approximation, Audit, Doubt, Evidence, Fit, Job
from ._marginals import gaussian_summary
from ._mesh_error import Disturbance, MeshError
from ._search import Search

_ROUNDING = 0.003  # by default: rounder lets tissues slope for nothing, and sharper is slower
_RANGE = 400.0  # of σ: four times the contrast of real tissues; more lets a wrong view pass
_PATCHES = 64  # whose means tell whether chains have converged


class CellPrior(Prior):
    """An `EdgePrior`, handled without forming a Hessian."""

    name = "edges"
    default_draws = DRAWS
    duration = 4.0  # a sparse mass is too heavy for the means of tissues

    def __init__(self, posterior: cuqi.distribution.Posterior) -> None:
        super().__init__(posterior)
        self.spread = np.ones(posterior.dim)

    @classmethod
    def accepts(cls, posterior: cuqi.distribution.Posterior) -> bool:
        return isinstance(posterior.prior, EdgePrior)

    @cached_property
    def _energy(self) -> EdgeEnergy:
        return EdgeEnergy.of(self.posterior.prior)

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        """The prior has no level of its own, so this is the uniform body that fits best."""
        objective, ones = self.objective(), np.ones(self.posterior.dim)
        data = np.nan_to_num(objective.data)

        def mismatch(level: float) -> float:  # of the sizes, since robust misfits are flat afar
            try:
                return abs(
                    np.log(
                        np.abs(objective.model(level * ones))
                        @ objective.present
                        / np.abs(data).sum()
                    )
                )
            except ValueError:
                return 1e6 - level

        with np.errstate(all="ignore"):
            return ones * minimize_scalar(mismatch, (0.5, 1.0), tol=1e-3).x

    def energy(self, x: Array) -> tuple[float, Array]:
        return self._energy.energy(x)

    def curvature(self, objective: Objective, x: Array) -> OperatorCurvature:
        return self._energy.curvature(objective, x)

    def descend(
        self, objective: Objective, x: Array, max_iterations: int, tolerance: float
    ) -> Descent:
        """Reweighting gains a little on each facet for long, so the tolerance grows with √n."""
        value = np.inf
        for iteration in range(1, max_iterations + 1):
            x, value, gain = newton_step(objective, x)
            if gain < tolerance * np.sqrt(len(x)):
                return Descent(x, value, iteration, 2 * iteration, "converged")
        return Descent(x, value, max_iterations, 2 * max_iterations, "iteration limit")

    def approach(self, objective: Objective, start: Array, progress: bool) -> Descent:
        model, noise, errors = objective.model, objective.noise, None
        if isinstance(model, PowerDensityModel) and isinstance(noise, PointwiseNoise):
            errors = MeshError(model, objective.data, Disturbance(noise.scales))
        search = Search(objective, self._energy, errors, False, Instrument())
        found = search.run(start, 1, progress)[0]
        return Descent(found.x, np.inf, found.steps, 2 * found.steps, "")

    def approximate(self, mode: Array, average: bool) -> Approximation:
        """It is always averaged."""
        objective = replace(self.objective(), averaged=True)
        return Approximation(mode, self._energy.rounded().curvature(objective, mode))

    def marginals(self, approximation: Approximation, percent: float) -> Summary:
        return gaussian_summary(self.geometry, approximation, percent)

    @classmethod
    def judging(cls, job: Job, fits: list[Array], defect: Array | float = 0.0) -> Objective:
        """The data less a defect, with the errors that these log conductivities give them."""
        return cls(_evidence(job, fits, defect).posterior(_default(job))).objective()

    @classmethod
    def search(cls, job: Job) -> tuple[Search, Array]:
        """The default search, and its start."""
        prior = _default(job)
        energy, start = EdgeEnergy.of(prior), np.full(prior.dim, np.log(job.typical))
        model, data, noise = _evidence(job, [start])
        objective = Objective(model.with_geometry(prior.geometry), noise, data, energy)
        defects = Defects(job.errors.model) if job.errors and model.mesh.dimension > 2 else None
        return Search(objective, energy, job.errors, True, job.instrument, defects), start

    @classmethod
    def fit(cls, job: Job, reference: Fit | None = None) -> Fit:
        search, start = cls.search(job)
        found, rival = search.run(start, job.n_jobs, job.progress)
        x, energy = found.x, search.energy_for(found.defect, found.strength)
        plain = search.calibrated(found.instrument).at([x], energy, found.defect)
        objective = found.instrument.joined(plain, x)
        draws, amplitude, spread, regional, at_edges = assess(objective, energy, x, rival, job)
        calibration = Calibration()
        if found.instrument:
            calibration = found.instrument.assessed(plain, x, solving(objective, energy, x), draws)
        regional = np.hypot(regional, calibration.deviation)
        gap = np.nan if job.errors is None else job.errors.typical(plain.model, np.exp(x))
        doubt = Doubt(
            regional,
            at_edges,
            draws,
            amplitude,
            gap,
            found.strength,
            found.determined,
            calibration,
            found.defect.values,
        )
        # Chains keep the instrument as found: rough draws would drag a linearized gain along.
        posterior = Evidence(plain.model, plain.data, plain.noise).posterior(energy.distribution)
        settled = found.gain < 0.05 * max(found.determined, len(x) ** 0.5) + 0.01 * len(x)
        reason = "converged" if settled else "iteration limit"
        descent = Descent(x, plain(x)[0], found.steps, 2 * found.steps, reason)
        sigma, reach = np.exp(x), np.exp(ndtri((1 + share_of(95)) / 2) * spread)
        summary = Summary(
            sigma, sigma * spread, sigma / reach, sigma * reach, 95, None, None, posterior.geometry
        )
        return Fit(
            posterior,
            descent,
            Approximation(x, energy.rounded().curvature(plain, x)),
            summary,
            doubt=doubt,
        )

    def draws(self, job: Job, fit: Fit, count: int) -> Array:
        """The fit plus simulated errors, which are wider than its posterior."""
        assert fit.doubt is not None
        x, errors = fit.approximation.centre, fit.doubt.draws
        if blocks := range(DRAWS // LANES, -(-count // LANES)):
            more = unit_draws(self.objective(), self._energy, x, blocks, job.seed, job.n_jobs)
            errors = np.hstack([errors, fit.doubt.amplitude * more])
        return x[:, None] + errors[:, :count]

    def monitored(self, draws: Array) -> Array:
        """Cells on an edge hop between its sides too seldom to converge, and matter little."""
        return patch_means(self.geometry.mesh, _PATCHES) @ draws

    def audit(self, job: Job, fit: Fit | None, summary: Summary, reference: Fit | None) -> Audit:
        assert fit is not None and fit.doubt is not None
        systematic = np.hypot(fit.doubt.regional, fit.doubt.at_edges)
        # Chains see no more of smooth errors than the posterior does.
        unseen = (fit.summary.std / fit.summary.mean) ** 2 - (summary.std / summary.mean) ** 2
        systematic = np.sqrt(systematic**2 + np.maximum(unseen, 0))
        x = fit.approximation.centre
        return Audit(systematic, *misfits(self.judging(job, [x], fit.doubt.defect), x))

    def objection(self, summary: Summary, audit: Audit, centre: Array) -> str | None:
        return self.beyond_range(summary, _RANGE)


def _default(job: Job) -> EdgePrior:
    return EdgePrior(Exp(CellField(job.model.mesh), 0, 1), rounding=_ROUNDING, name="x")


def _evidence(job: Job, fits: list[Array], defect: Array | float = 0.0) -> Evidence:
    if (errors := job.errors) is None:
        return job.coarse
    noise = errors.noise(errors.model, [np.exp(x) for x in fits])
    return Evidence(errors.model, errors.data - defect, noise)
