"""The methods behind `reconstruct`; each returns its result and what to warn of."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .._inference import (
    EdgeFit,
    ErrorModel,
    Experiment,
    Fit,
    Instrument,
    Job,
    Verdict,
    judge,
    widened,
)
from .._util.checks import noise_per_pair
from .._util.errors import Message, Option
from .._util.types import Array
from ..boundary import Drive
from ..mesh import REFINE
from ..noise import NoiseEstimator, NoiseStructure
from ..solver import AnalyticSolver, ModelFitWarning
from ..statistics import ConvergenceWarning, Measured, Reconstruction, Summary
from ._chains import by_hmc, by_laplace, by_paper
from ._instrument import Told, suspects, unknowns
from ._measurements import Measurements
from ._settings import Running

Outcome = tuple[Reconstruction, list[Warning]]


def make_job(
    inputs: Drive,
    measured: Measurements,
    told: Told,
    exact: bool,
) -> Job:
    """What is fitted: the power densities or the signals behind them, over any given gain."""
    known, field, noise_std = told.gain or 1.0, measured.model.range_geometry, told.noise_std
    if measured.recovered is not None:
        # Recovered power densities have correlated errors; the signals' are independent.
        model, values, scale = measured.recovered.signal_problem(measured.model)
        estimator, noise = None, NoiseStructure(scale / known)
    else:
        model, values = measured.model, measured.values
        given = None if noise_std is None else noise_per_pair(noise_std, len(field.pairs)) / known
        estimator = NoiseEstimator(field, values / known, given)
        noise = estimator.white()
    fitted, held, typical = unknowns(inputs, measured, told, exact)
    job = Job(model, values / known, noise, typical, estimator, fitted, told.voltages, held)
    return replace(job, suspects=suspects(inputs, measured, told), levels=told.levels)


def _noise_std(measured: Measurements, noise: NoiseStructure) -> Array | None:
    """Of each pair of the given values, NaN if it is unmeasured; None for signals."""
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
    measured: Measurements, job: Job, gain: float, method: str, prior: str, run: Running
) -> Outcome:
    """Fit, find the uncertainty, and let the data check the result."""
    if method == "pcn" and not job.has_power_densities:
        raise ValueError('The "pcn" method needs independent noise. Fit signals with "laplace".')
    found = {"laplace": by_laplace, "mcmc": by_hmc, "pcn": by_paper}[method](job, prior, run)
    job, fit, edges, summary = found.job, found.fit, found.edges, found.summary
    verdict = judge(job, found.prior, found.centre, summary, fit, edges)
    info: dict[str, Any] = {
        "prior": found.prior.name,
        "faded_rim": False,
        "gain_error": None,
        "contact_error": None,
    }
    info |= {} if edges is None else edges.nuisances
    if fit is not None:
        summary = widened(summary, verdict.systematic)
        info |= fit.report() | {"fits": verdict.objection is None}
    factors = gain * (1.0 if edges is None else edges.instrument.factors)
    gain *= info.get("gain", 1.0)
    info |= {"misfit_ratio": verdict.misfit_ratio, "gain": gain} | _noise_report(job.noise)
    alerts = [*found.alerts, *_alerts(verdict, summary, info if method == "laplace" else {})]
    field = job.model.power_density_model.range_geometry
    noise = job.noise.over(1 / float(np.median(factors)))
    result = Reconstruction(
        job.model.inputs,
        summary.mean,
        summary.std,
        verdict.trusted,
        summary.lower,
        summary.upper,
        summary.inclusion_probability,
        found.prior.levels(found.centre),
        _noise_std(measured, noise),
        found.chains,
        summary.diagnostics,
        info=info,
        systematic=None if fit is None else verdict.systematic,
        measured=_compared(measured, job, summary.mean, fit),
        coupling=field.coupling,
        psf=field.psf,
    )
    return result, alerts


def _alerts(verdict: Verdict, summary: Summary, info: dict[str, Any]) -> list[Warning]:
    alerts: list[Warning] = [ModelFitWarning(verdict.objection)] if verdict.objection else []
    if not summary.converged:
        cause = f"The sampling has {summary.diagnostics}. Raise "
        alerts.append(ConvergenceWarning(Message(cause, Option("draws"), ".")))
    elif not alerts and info.get("reason", "converged") != "converged":
        advice = "The result is rough; a finer mesh or another prior may fit more easily."
        alerts.append(ConvergenceWarning(f"The solver stopped early: {info['reason']}. {advice}"))
    if not alerts and not verdict.trusted.any():
        cause = (
            "The data determine no cell well enough to trust it. Check the view and the order of "
            "the values; else lower the noise or "
        )
        alerts.append(UserWarning(Message(cause, REFINE, ".")))
    return alerts


def _compared(measured: Measurements, job: Job, conductivity: Array, fit: Fit | None) -> Measured:
    """The data beside what the result predicts. Recovered values have no known errors."""
    field, residual = measured.model.range_geometry, np.full(len(measured.values), np.nan)
    if job.has_power_densities:
        found = Experiment(Instrument(job.model)).predict(np.log(conductivity))
        known: Array | float = 0.0
        if isinstance(fit, EdgeFit):
            known = (fit.correction + fit.offsets) / fit.instrument.factors
        errors = ErrorModel(job.model).deviations(found, job.noise)
        residual = (job.data - known - found.value) / errors
    return Measured(field.points, field.split(measured.values.copy()), field.split(residual))
