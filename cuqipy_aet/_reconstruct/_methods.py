"""The methods behind `reconstruct`; each returns its result and what to warn of."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._errors import Message, Option
from .._priors import Calibration, Fit, Job, LevelSetPrior, MeshError
from .._types import Array, Levels
from ..mesh import REFINE
from ..solver import AnalyticSolver, ModelFitWarning
from ..statistics import ConvergenceWarning, Measured, Reconstruction
from ._choice import best_fit, edge_fit, mosaic_objection, rim_factors
from ._instrument import calibrated, voltage_objection
from ._measurements import Measurements, Noise
from ._settings import Running
from ._uncertainty import by_hmc, by_laplace, by_paper
from ._verdict import judge, widened

Outcome = tuple[Reconstruction, list[Warning]]


def analytic(measured: Measurements, noise: Noise, levels: Levels | None) -> Outcome:
    """The two-step method, which has a map of reliable cells but no deviation."""
    inputs = measured.model.inputs
    solver = AnalyticSolver(
        inputs.mesh,
        inputs,
        measured.values,
        points=measured.points,
        boundary_conductivity=None if levels is None else levels[0],
        noise_std=None if noise.std is None else noise.disturbance.std / measured.gain,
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
        noise_std=noise.std,
        info={"pair": list(found["pair"]), "fits": fits, "gain": measured.gain},
    )
    return result, alerts


def bayesian(
    measured: Measurements,
    noise: Noise,
    job: Job,
    method: str,
    prior: str,
    run: Running,
    choose: Callable[[Job, str, Fit | None], tuple[Fit, Fit | None]] = best_fit,
) -> Outcome:
    """Fit, find the uncertainty, and let the data audit the result."""
    info: dict[str, object] = {}
    alerts: list[Warning] = []
    defect: Array | float = 0.0
    if method == "pcn" and noise.std is None:
        raise ValueError('The "pcn" method needs independent noise. Fit signals with "laplace".')
    if (factors := rim_factors(job)) is not None:
        job, measured = (
            replace(job, data=job.data * factors),
            replace(measured, values=job.data * factors),
        )
    edges, calibration = edge_fit(job, "levels" if method == "pcn" else prior), Calibration()
    if job.instrument:
        assert edges is not None and edges.doubt is not None
        calibration = edges.doubt.calibration
        job, measured = job.calibrated(calibration), calibrated(measured, calibration)
    if method == "pcn":
        if (levels := job.levels) is None:
            fit = choose(job, "levels", edges)[0]
            levels = LevelSetPrior(fit.posterior).levels(fit.approximation.centre)
        found = by_paper(job, levels, run)
        verdict, summary = judge(job, found, None, None), found.summary
        # The paper's misfit is not meant to fit closely.
        objection, systematic = voltage_objection(calibration), None
    else:
        fit, reference = choose(job, prior, edges)
        found = (by_laplace if method == "laplace" else by_hmc)(job, fit, run)
        verdict = judge(job, found, fit, reference)
        summary, systematic = widened(found.summary, verdict.systematic), verdict.systematic
        objection = verdict.objection or (mosaic_objection(job, fit) if noise.std is None else None)
        objection = objection or voltage_objection(calibration)
        info = _report(fit) | {"fits": objection is None}
        defect = 0.0 if fit.doubt is None else fit.doubt.defect
    trusted = verdict.trusted & (objection is None)
    if objection:
        alerts.append(ModelFitWarning(objection))
    if not summary.converged:
        cause = f"The sampling has {summary.diagnostics}. Raise "
        alerts.append(ConvergenceWarning(Message(cause, Option("draws"), ".")))
    elif not alerts and method == "laplace" and info["reason"] != "converged":
        advice = "The result is rough; a finer mesh or another prior may fit more easily."
        alerts.append(ConvergenceWarning(f"The solver stopped early: {info['reason']}. {advice}"))
    if not alerts and not trusted.any():
        cause = (
            "The data determine no cell well enough to trust it. Check the view and the order of "
            "the values; else lower the noise or "
        )
        alerts.append(UserWarning(Message(cause, REFINE, ".")))
    contact_error = calibration.contact_error
    result = Reconstruction(
        job.model.inputs,
        summary.mean,
        summary.std,
        trusted,
        summary.lower,
        summary.upper,
        summary.inclusion_probability,
        found.prior.levels(found.centre),
        noise.std,
        found.chains,
        summary.diagnostics,
        info={
            "prior": found.prior.name,
            **info,
            "misfit_ratio": verdict.misfit_ratio,
            "faded_rim": factors is not None,
            "gain": measured.gain,
            "gain_error": calibration.gain_error,
            "contact_error": None if contact_error is None else contact_error.tolist(),
        },
        systematic=systematic,
        measured=_compared(measured, job, summary.mean, defect),
    )
    return result, alerts


def _report(fit: Fit) -> dict[str, object]:
    descent, doubt = fit.descent, fit.doubt
    info = {"reason": descent.reason, "nit": descent.iterations, "nfev": descent.evaluations}
    if doubt is None:
        return dict(info)
    gap = None if np.isnan(doubt.mesh_error) else doubt.mesh_error
    return {**info, "strength": doubt.strength, "mesh_error": gap}


def _compared(
    measured: Measurements, job: Job, conductivity: Array, defect: Array | float
) -> Measured:
    """The data beside what the result predicts. Recovered values have no known errors."""
    model, field = measured.model, measured.model.range_geometry
    residual = np.full(len(measured.values), np.nan)
    if measured.recovered is None:
        errors = MeshError(model, measured.values, job.disturbance).deviations(conductivity)
        residual = (measured.values - model.predict(conductivity) - defect) / errors
    return Measured(
        field.points, field.split(measured.gain * measured.values), field.split(residual)
    )
