"""The methods behind `reconstruct`; each returns its result and what to warn of."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import cuqi
import numpy as np

from .._inference import (
    EdgeFit,
    ErrorModel,
    Experiment,
    Fit,
    Instrument,
    Job,
    Observations,
    Prior,
    Trust,
    assess_trust,
    calibrate,
    choose,
    prior_of,
    widened,
)
from .._util.checks import noise_per_pair
from .._util.errors import Message, Option
from .._util.types import Array, Levels
from ..boundary import Drive
from ..distribution import L1Noise
from ..geometry import PAPER_THRESHOLD, MaternKL, Sigmoid
from ..mesh import REFINE
from ..noise import NoiseEstimator, NoiseStructure
from ..sampler import PCN, ChainSampler, LaplaceHMC, run_chains
from ..solver import AnalyticSolver, LaplaceApproximation, ModelFitWarning
from ..statistics import ConvergenceWarning, Measured, Reconstruction, Summary, summarize
from .measurements import Measurements
from .request import Sampling
from .resume import CheckpointFolder
from .unknowns import Stated, likely_causes, list_unknowns

Outcome = tuple[Reconstruction, list[Warning]]


class Uncertainty(NamedTuple):
    """A posterior's statistics, with the fit and the draws that they come from."""

    job: Job  # with the instrument and the noise as they were found
    fit: Fit | None  # none for the paper's method
    edges: EdgeFit | None
    prior: Prior
    centre: Array  # of the parameters
    summary: Summary
    chains: list[cuqi.samples.Samples]
    alerts: Sequence[Warning] = ()


def by_laplace(job: Job, name: str, run: Sampling) -> Uncertainty:
    """Take the Gaussian at the mode for the posterior, and draw from it."""
    fit, job, edges = choose(job, name)
    prior = prior_of(fit.posterior)
    draws = prior.samples(prior.draws(job, fit, run.draws or prior.default_draws))
    return Uncertainty(job, fit, edges, prior, fit.approximation.centre, fit.summary, [draws])


def by_hmc(job: Job, name: str, run: Sampling) -> Uncertainty:
    """Sample the fit's posterior with Hamiltonian chains."""
    folder = CheckpointFolder(job, "mcmc", name, run)
    fit, job, edges = choose(job, folder.prior)
    posterior, job, mode = folder.restored(fit.posterior, job, lambda job: job.coarse)
    prior = prior_of(posterior)
    # A dense mass is stored with each chain. A sparse one is made again, at the stored mode.
    guide = fit.approximation if mode is None else prior.approximate(mode, average=False)
    laplace = LaplaceApproximation(posterior, guide)
    sampler = LaplaceHMC(posterior, laplace=laplace, duration=prior.duration, progress=job.progress)
    alerts = folder.prepare(sampler, job, edges, guide.centre)
    return Uncertainty(job, fit, edges, *_sample(sampler, job, run), alerts)


def by_paper(job: Job, name: str, run: Sampling) -> Uncertainty:
    """Sample with pCN, under the paper's prior and its L1 misfit."""
    folder = CheckpointFolder(job, "pcn", "levels", run)
    if (levels := job.levels) is None:
        fit, job, edges = choose(job, "levels")
        levels = cast(Levels, prior_of(fit.posterior).levels(fit.approximation.centre))
    else:
        job, edges = calibrate(job, "levels")
    field = MaternKL(job.model.mesh, job.num_terms)
    posterior = _as_in_paper(job).normal(Sigmoid(field, *levels, threshold=PAPER_THRESHOLD))
    posterior, job, _ = folder.restored(posterior, job, _as_in_paper)
    start = np.zeros(field.par_dim) if run.chains == 1 else None
    sampler = PCN(posterior, initial_point=start, progress=job.progress)
    alerts = folder.prepare(sampler, job, edges, None)
    return Uncertainty(job, None, edges, *_sample(sampler, job, run), alerts)


def _as_in_paper(job: Job) -> Observations:
    """The data as they were given, taken as values at points under the L1 misfit."""
    model, field = job.model, job.model.range_geometry
    if field.pixel.any() and not field.is_filtered:
        model = model.observing(field.at(field.points))
    return Observations(model, job.data, L1Noise(model, job.noise.std, name="y"))


def _sample(
    sampler: ChainSampler, job: Job, run: Sampling
) -> tuple[Prior, Array, Summary, list[cuqi.samples.Samples]]:
    """Run the chains. Return the prior, the parameters' mean, the statistics and the chains."""
    chains = run_chains(
        sampler,
        run.warmup,
        run.draws,
        chains=run.chains,
        seed=job.seed,
        n_jobs=job.n_jobs,
        checkpoint=run.checkpoint,
    )
    centre, prior = np.mean([chain.mean() for chain in chains], axis=0), prior_of(sampler.target)
    chains = [prior.samples(chain.samples) for chain in chains]
    summary = summarize(chains, warn=False, progress=job.progress, monitor=prior.monitored)
    return prior, centre, summary, chains


def make_job(
    inputs: Drive,
    measured: Measurements,
    stated: Stated,
    exact: bool,
) -> Job:
    """The job of fitting the power densities, or the signals behind them, over any given gain."""
    known, field, noise_std = stated.gain or 1.0, measured.model.range_geometry, stated.noise_std
    if measured.recovered is not None:
        # Recovered power densities have correlated errors; the signals' are independent.
        model, values, scale = measured.recovered.signal_problem(measured.model)
        estimator, noise = None, NoiseStructure(scale / known)
    else:
        model, values = measured.model, measured.values
        given = None if noise_std is None else noise_per_pair(noise_std, len(field.pairs)) / known
        estimator = NoiseEstimator(field, values / known, given)
        noise = estimator.white()
    fitted, held, typical = list_unknowns(inputs, measured, stated, exact)
    job = Job(model, values / known, noise, typical, estimator, fitted, stated.voltages, held)
    return replace(job, likely_causes=likely_causes(inputs, measured, stated), levels=stated.levels)


def _noise_std(measured: Measurements, noise: NoiseStructure) -> Array | None:
    """The noise's deviation for each pair, NaN if it is unmeasured; None for signals."""
    if measured.recovered is not None:
        return None
    unmeasured = np.isnan(measured.model.range_geometry.split(measured.values)).all(axis=1)
    return np.where(unmeasured, np.nan, noise.std)


def _noise_report(noise: NoiseStructure) -> dict[str, object]:
    return {"noise_growth": float(noise.growth), "noise_correlation": float(noise.length)}


def analytic(measured: Measurements, job: Job, gain: float) -> Outcome:
    """The two-step method, which has a map of reliable cells but no deviation."""
    inputs = measured.model.inputs
    rows = measured.model.range_geometry.split(measured.values)
    if np.isnan(rows[[i == j for i, j in inputs.pairs]]).all():
        cause = "The analytic method needs h11 and h22. For cross terms alone, use "
        raise ValueError(Message(cause, Option("method", "laplace"), "."))
    solver = AnalyticSolver(
        inputs.mesh,
        inputs,
        measured.values / gain,
        points=measured.points,
        boundary_conductivity=None if job.levels is None else job.levels[0],
        noise_std=job.noise.std if job.has_power_densities else None,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        mean, found = solver.solve()
    alerts = [record.message for record in caught if isinstance(record.message, Warning)]
    fits = not any(isinstance(alert, ModelFitWarning) for alert in alerts)
    result = Reconstruction(
        inputs,
        mean,
        np.full(len(mean), np.nan),
        found["reliable"] & fits,
        noise_std=_noise_std(measured, job.noise.over(1 / gain)),
        info={"pair": list(found["pair"]), "fits": fits, "gain": gain} | _noise_report(job.noise),
    )
    return result, alerts


def bayesian(
    measured: Measurements, job: Job, gain: float, method: str, prior: str, run: Sampling
) -> Outcome:
    """Fit, find the uncertainty, and let the data check the result."""
    if method == "pcn" and not job.has_power_densities:
        raise ValueError('The "pcn" method needs independent noise. Fit signals with "laplace".')
    found = {"laplace": by_laplace, "mcmc": by_hmc, "pcn": by_paper}[method](job, prior, run)
    job, fit, edges, summary = found.job, found.fit, found.edges, found.summary
    trust = assess_trust(job, found.prior, found.centre, summary, fit, edges)
    info: dict[str, Any] = {
        "prior": found.prior.name,
        "faded_rim": False,
        "gain_error": None,
        "contact_error": None,
    }
    info |= {} if edges is None else edges.nuisance_findings
    if fit is not None:
        summary = widened(summary, trust.systematic)
        info |= fit.report() | {"fits": trust.objection is None}
    factors = gain * (1.0 if edges is None else edges.instrument.factors)
    gain *= info.get("gain", 1.0)
    info |= {"misfit_ratio": trust.misfit_ratio, "gain": gain} | _noise_report(job.noise)
    alerts = [*found.alerts, *_alerts(trust, summary, info if method == "laplace" else {})]
    field = job.model.power_density_model.range_geometry
    noise = job.noise.over(1 / float(np.median(factors)))
    result = Reconstruction(
        job.model.inputs,
        summary.mean,
        summary.std,
        trust.trusted,
        summary.lower,
        summary.upper,
        summary.inclusion_probability,
        found.prior.levels(found.centre),
        _noise_std(measured, noise),
        found.chains,
        summary.diagnostics,
        info=info,
        systematic=None if fit is None else trust.systematic,
        measured=_compared(measured, job, summary.mean, fit),
        coupling=field.coupling,
        psf=field.psf,
    )
    return result, alerts


def _alerts(trust: Trust, summary: Summary, info: dict[str, Any]) -> list[Warning]:
    """The warnings of a fit: a poor fit, a lack of convergence, or nothing trusted."""
    alerts: list[Warning] = [ModelFitWarning(trust.objection)] if trust.objection else []
    if not summary.converged:
        cause = f"The sampling has {summary.diagnostics}. Raise "
        alerts.append(ConvergenceWarning(Message(cause, Option("draws"), ".")))
    elif not alerts and info.get("reason", "converged") != "converged":
        advice = "The result is rough; a finer mesh or another prior may fit more easily."
        alerts.append(ConvergenceWarning(f"The solver stopped early: {info['reason']}. {advice}"))
    if not alerts and not trust.trusted.any():
        cause = (
            "The data determine no cell well enough to trust it. Check the view and the order of "
            "the values; else lower the noise or "
        )
        alerts.append(UserWarning(Message(cause, REFINE, ".")))
    return alerts


def _compared(measured: Measurements, job: Job, conductivity: Array, fit: Fit | None) -> Measured:
    """The data and their residual, for figures. That of recovered values is NaN."""
    field, residual = measured.model.range_geometry, np.full(len(measured.values), np.nan)
    if job.has_power_densities:
        found = Experiment(Instrument(job.model)).predict(np.log(conductivity))
        known: Array | float = 0.0
        if isinstance(fit, EdgeFit):
            known = fit.correction + fit.carried_effect
        errors = ErrorModel(job.model).deviations(found, job.noise)
        residual = (job.data - known - found.value) / errors
    return Measured(field.points, field.split(measured.values.copy()), field.split(residual))
