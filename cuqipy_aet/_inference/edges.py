"""The edge prior: log σ on every cell, for any number of tissues."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import cuqi
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

from .._linalg import LANES
from .._util.parallel import in_parallel
from .._util.progress import Ticker, progress_bar
from .._util.types import Array
from ..distribution import EdgePrior
from ..geometry import MeshGeometry
from ..mesh import patch_means, smooth_cells
from ..statistics import Summary, fraction_from_percent
from . import guards
from .curvature import OperatorCurvature
from .descent import Descent, newton_step
from .energy import EdgeEnergy, GaussianEnergy, MarkovField
from .experiment import Experiment, Nuisance
from .hierarchy import Estimate, Hierarchy
from .job import Approximation, Check, EdgeFit, Fit, Job
from .marginals import gaussian_summary
from .objective import Objective
from .preconditioner import CellSystems
from .prior import Prior, local_misfit
from .search import find_mode
from .settings import SETTINGS

_PATCHES = 64  # whose means tell whether chains have converged


class CellPrior(Prior):
    """A prior on log σ in every cell: an `EdgePrior`, or the default one with its variances held.

    Its Hessian is applied but never formed.
    """

    name = "edges"
    default_draws = 2 * LANES  # pooled over neighbours, they give each deviation to about 15%
    duration = 4.0  # a sparse mass is too heavy for the means of tissues

    def __init__(self, posterior: cuqi.distribution.Posterior) -> None:
        super().__init__(posterior)
        self.spread, prior = np.ones(posterior.dim), posterior.prior
        self._energy: EdgeEnergy | GaussianEnergy
        if isinstance(prior, MarkovField):
            self._energy, self.geometry = prior.gaussian, posterior.model.field
            self.mean = prior.gaussian.mean
        else:
            self._energy = EdgeEnergy(prior, CellSystems(self.geometry.mesh))

    @classmethod
    def accepts(cls, posterior: cuqi.distribution.Posterior) -> bool:
        return isinstance(posterior.prior, EdgePrior | MarkovField)

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        """The uniform body that fits best, since the prior has no level of its own."""
        objective, ones = self.objective(), np.ones(self.posterior.dim)
        data = np.nan_to_num(objective.data)

        def mismatch(level: float) -> float:  # of the sizes, since robust misfits are flat afar
            try:
                size = np.abs(objective.model(level * ones)) @ objective.present
                return abs(np.log(size / np.abs(data).sum()))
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
        """Minimise by reweighted Gauss-Newton steps.

        Reweighting goes on gaining a little on each facet, so the tolerance grows with √n.
        """
        value, evaluations = np.inf, 1
        for iteration in range(1, max_iterations + 1):
            curvature = cast(OperatorCurvature, objective.curvature(x))
            limit = max(SETTINGS.step_limit)
            curvature = replace(curvature, tolerance=SETTINGS.step_tolerance, max_steps=limit)
            x, value, gain, count = newton_step(objective, x, curvature)
            evaluations += count
            if gain < tolerance * np.sqrt(len(x)):
                return Descent(x, value, iteration, evaluations, "converged")
        return Descent(x, value, max_iterations, evaluations, "iteration limit")

    def _rounded(self, rounding: float) -> EdgeEnergy | GaussianEnergy:
        """The energy with its kink at zero rounded over at least this size of jump."""
        if isinstance(self._energy, GaussianEnergy):
            return self._energy
        prior = copy(self._energy.distribution)
        prior.rounding = max(prior.rounding, rounding)
        return replace(self._energy, distribution=prior)

    def eased(self, objective: Objective, done: float) -> Objective:
        first, last = SETTINGS.path_rounding
        return replace(objective, prior=self._rounded(first * (last / first) ** done))

    def approximate(self, mode: Array, average: bool) -> Approximation:
        """The Laplace approximation, with each kink rounded over the spread of its jump.

        The curvature at a kink says nothing of that spread, so this is done whatever `average` is.
        """
        spread = np.sqrt(2) / getattr(self.posterior.prior, "strength", np.inf)
        objective = replace(self.objective(), averaged=True)
        return Approximation(mode, self._rounded(spread).curvature(objective, mode))

    def marginals(self, approximation: Approximation, percent: float) -> Summary:
        return gaussian_summary(self.geometry, approximation, percent)

    @classmethod
    def fit(cls, job: Job, reference: EdgeFit | None = None) -> EdgeFit:
        """The default method: search for the mode, draw around it, and add the guards."""
        model, best, held, other, steps, evaluations = find_mode(job)
        x, experiment, mesh = best.x, model.experiment, job.model.mesh
        objective, energy = model.objective(best), model.energy(best)
        found, curvature = experiment.predict(x), energy.curvature(objective, x)
        blocks, unseen, bias = _uncertainty(model, best, objective, curvature)
        draws, cells = np.hstack(blocks), slice(mesh.num_cells)
        spread = guards.local_rms(mesh, draws[cells])
        regional = guards.local_rms(mesh, smooth_cells(mesh, draws[cells], 4)) / spread
        widening = guards.deviations(mesh, x[cells], unseen, bias, other)
        squares = model.errors_at(best).squares(model.residual(best) - best.shared)
        misfits = local_misfit(found.instrument.model, squares[: len(found.data)])
        nuisances = _reports(experiment, x, draws, held)
        warp, blur = cast(float, nuisances.get("warp", 0.0)), found.instrument.field.blur
        widening["resolution"] = guards.resolution(mesh, x[cells], warp, blur)
        if found.instrument.field.psf is not None:
            so_far = np.linalg.norm([regional * spread, *widening.values()], axis=0)
            widening["levels"] = guards.hidden_levels(mesh, so_far)
        freed = model.job.nuisances[len(job.nuisances) :]
        correction, carried = _known_errors(model, best)
        reason = "converged" if best.change < SETTINGS.settled else "iteration limit"
        return EdgeFit(
            posterior_of(objective),
            Descent(x, objective.value(x), steps, evaluations, reason),
            Approximation(x, curvature),
            _log_normal(experiment.field, x[cells], spread),
            instrument=model.instrument(best),
            noise=best.noise,
            correction=correction,
            is_plain=best.carried is None and not experiment.fields and not freed,
            carried_effect=carried,
            freed=freed,
            level_std=float(np.sqrt(np.mean(np.average(draws[cells], 0, mesh.areas) ** 2))),
            determined=best.determined,
            draws=draws,
            guards=widening,
            check=Check(
                np.linalg.norm(list(widening.values()), axis=0), *misfits, regional=regional
            ),
            objection=_objection(job, model, best)
            or guards.warp_objection(mesh, warp, job.likely_causes),
            findings={"strength": best.strength, "mesh_error": model.errors.typical(found)},
            nuisance_findings=nuisances,
        )

    def draws(self, job: Job, fit: Fit, count: int) -> Array:
        """The fit's own draws, and further ones if more are wanted."""
        assert isinstance(fit, EdgeFit)
        x, blocks = fit.approximation.centre, [fit.draws]
        if more := range(self.default_draws // LANES, -(-count // LANES)):
            rough = cast(OperatorCurvature, fit.approximation.curvature)
            curvature = guards.for_uncertainty(job, rough, _trends(self.posterior.model))
            blocks += in_parallel(
                (partial(_draws, curvature, job.seed, k) for k in more), job.n_jobs
            )
        return x[:, None] + np.hstack(blocks)[:, :count]

    def samples(self, draws: Array) -> cuqi.samples.Samples:
        return super().samples(draws[: self.geometry.par_dim])

    def monitored(self, draws: Array) -> Array:
        """The means over patches, since single cells are many and matter little."""
        return patch_means(self.geometry.mesh, _PATCHES) @ draws

    def check(
        self, job: Job, fit: Fit | None, summary: Summary, reference: EdgeFit | None
    ) -> Check:
        assert isinstance(fit, EdgeFit)
        return fit.check


def _reports(
    experiment: Experiment, x: Array, draws: Array, held: list[tuple[Nuisance, Array]]
) -> dict[str, object]:
    """What the fitted and the held nuisances add to the result's `info`."""
    info: dict[str, object] = {}
    for each, rows in experiment.rows.items():
        info |= each.report(x[rows], draws[rows])
    for each, values in held:
        info |= each.report(values, np.empty((len(values), 0)))
    return info


def _known_errors(model: Hierarchy, best: Estimate) -> tuple[Array | float, Array | float]:
    """The mesh's known error and the carried nuisances' effect, in the calibrated data.

    Those of pooled data cannot be shared out among the values as they were given.
    """
    if model.form.shares is not None:
        return 0.0, 0.0
    found = model.experiment.predict(best.x)
    carried, factors = model.carried_effect(best)[: len(found.data)], found.instrument.factors
    return best.correction.values / factors, carried / factors


def _trends(experiment: Experiment) -> Array:
    return guards.trends(experiment.mesh, 1 + len(experiment.fields), experiment.domain_dim)


def _uncertainty(
    model: Hierarchy, best: Estimate, objective: Objective, curvature: OperatorCurvature
) -> tuple[list[Array], Array, Array]:
    """All solves at the mode, which run side by side.

    Returns blocks of draws from the posterior; what the fit would miss of smooth bodies; and the
    step that it would take under a weaker prior.
    """
    job, smooth, mesh = model.job, _trends(model.experiment), model.experiment.mesh
    drawing, count = (
        guards.for_uncertainty(job, curvature, smooth),
        CellPrior.default_draws // LANES,
    )

    def under(strength: float, rounding: float) -> tuple[Objective, OperatorCurvature]:
        energy = model.energy(best._replace(strength=strength), rounding)
        own = energy.curvature(objective, best.x, curvature.probes)
        return replace(objective, prior=energy), guards.for_uncertainty(job, own, smooth, drawing)

    def unseen() -> Array:
        most, rounding = SETTINGS.unseen_prior
        return guards.unseen(mesh, under(min(most, best.strength / 3), rounding)[1], job.seed)

    def bias() -> Array:  # flattened slopes and lost contrast
        share, rounding = SETTINGS.bias_prior
        weak, own = under(share * best.strength, rounding)
        return own.solve(weak(best.x)[1])[model.cells]

    tasks: list[Callable[[], Array]] = [
        unseen,
        *(partial(_draws, drawing, job.seed, k) for k in range(count)),
        bias,
    ]
    with progress_bar("Uncertainty", len(tasks), job.progress) as bar:
        ticking = (partial(Ticker(bar).after, task) for task in tasks)
        missed, *blocks, step = in_parallel(ticking, job.n_jobs)
    return blocks, missed, step


def _objection(job: Job, model: Hierarchy, best: Estimate) -> str | None:
    """Why the model does not fit the voltages or the data, or None if it does."""
    found = model.experiment.predict(best.x)
    data, voltages = np.split(found.value + model.carried_effect(best), [len(found.data)])
    objection = None
    if job.voltages is not None:
        misfit = job.voltages.misfit(voltages, job.model.mesh)
        objection = guards.voltage_objection(misfit, job.likely_causes)
    if objection is None and job.has_power_densities:
        split = job.fine.model.range_geometry.split
        objection = guards.order_objection(split(job.fine.data), split(data))
    return objection or guards.range_objection(found.conductivity, len(job.model.inputs))


def _log_normal(field: MeshGeometry, logs: Array, spread: Array) -> Summary:
    """The statistics of σ when log σ is normal, with its median in place of its mean."""
    sigma, reach = np.exp(logs), np.exp(ndtri((1 + fraction_from_percent(95)) / 2) * spread)
    return Summary(sigma, sigma * spread, sigma / reach, sigma * reach, 95, None, None, field)


def _draws(curvature: OperatorCurvature, seed: int, block: int) -> Array:
    return curvature.draw(LANES, np.random.default_rng([seed, 0, block]))


def posterior_of(objective: Objective) -> cuqi.distribution.Posterior:
    """The objective of a search as a CUQIpy posterior, for samplers."""
    x, y = MarkovField(cast(GaussianEnergy, objective.prior)), copy(objective.noise)
    y.mean = objective.model(x)
    return cuqi.distribution.Posterior(y.to_likelihood(objective.data), x, name="x")
