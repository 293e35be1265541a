"""The methods behind `reconstruct`; each returns its result and what to warn of."""

import warnings
from typing import Any, NamedTuple

import cuqi
import numpy as np

from .._types import PathLike
from ..distribution import L1Noise
from ..geometry import MaternKL, Sigmoid
from ..geometry._maps import PAPER_THRESHOLD
from ..sampler import PCN, ChainSampler, LaplaceHMC, run_chains
from ..solver import AnalyticSolver, ModelFitWarning
from ..statistics import ConvergenceWarning, Summary, summarize
from ..statistics._reconstruction import Reconstruction
from ._data import Data
from ._fit import best_fit, default_field
from ._trust import Levels, audit, objection, trusted_cells

Outcome = tuple[Reconstruction, list[Warning]]


class Running(NamedTuple):
    """Options that do not change the result."""

    n_jobs: int
    checkpoint: PathLike | None
    progress: bool


class _Inference(NamedTuple):
    summary: Summary
    chains: list[cuqi.samples.Samples]
    levels: Levels | None
    info: dict[str, Any]
    outdone: bool = False


def analytic(data: Data, levels: Levels | None) -> Outcome:
    """The two-step method, which has a map of reliable cells but no deviation."""
    solver = AnalyticSolver(
        data.mesh,
        data.inputs,
        data.given,
        points=data.points,
        boundary_conductivity=None if levels is None else levels[0],
        noise_std=data.noise_std,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        mean, found = solver.solve()
    alerts = [record.message for record in caught if isinstance(record.message, Warning)]
    fits = not any(isinstance(alert, ModelFitWarning) for alert in alerts)
    result = Reconstruction(
        data.inputs,
        mean,
        np.full(len(mean), np.nan),
        found["reliable"] & fits,
        noise_std=data.noise_std,
        info={"pair": list(found["pair"]), "fits": fits},
    )
    return result, alerts


def bayesian(data: Data, levels: Levels | None, settings: dict[str, Any], run: Running) -> Outcome:
    """Infer, then let the data audit the result."""
    paper = settings["method"] == "pcn"
    if paper and data.are_signals:
        raise ValueError('The "pcn" method needs independent noise. Fit signals with "laplace".')
    field = default_field(data, settings["num_terms"])
    infer = _paper if paper else _ours
    summary, chains, levels, info, outdone = infer(data, field, levels, settings, run)
    found = audit(data, field, summary.mean)
    # The paper's misfit is not meant to fit the data closely.
    complaint = None if paper else objection(data.mesh, summary, levels, found, outdone)
    trusted = trusted_cells(summary, levels, found)
    alerts: list[Warning] = []
    if complaint:
        alerts.append(ModelFitWarning(complaint))
        trusted[:] = False
    if not summary.converged:
        alerts.append(ConvergenceWarning(f"The sampling has {summary.diagnostics}. Raise draws."))
    elif not alerts and settings["method"] == "laplace" and info["reason"] != "converged":
        advice = "The result is rough; a finer mesh or another prior may fit more easily."
        alerts.append(ConvergenceWarning(f"The solver stopped early: {info['reason']}. {advice}"))
    if not alerts and not trusted.any():
        advice = "Check the order of the values and pairs, and that the noise is not too strong."
        alerts.append(UserWarning(f"The data determine no cell well enough to trust it. {advice}"))
    info["misfit_ratio"] = found.misfit_ratio
    if not paper:
        info["fits"] = complaint is None
    result = Reconstruction(
        data.inputs,
        summary.mean,
        summary.std,
        trusted,
        summary.lower,
        summary.upper,
        summary.inclusion_probability,
        levels,
        data.noise_std,
        chains,
        summary.diagnostics,
        info=info,
    )
    return result, alerts


def _ours(
    data: Data, field: MaternKL, levels: Levels | None, settings: dict[str, Any], run: Running
) -> _Inference:
    fit = best_fit(data, field, levels, settings["prior"], run.progress)
    info = {"prior": fit.prior, **{key: fit.info[key] for key in ("reason", "nit", "nfev")}}
    if settings["method"] == "laplace":
        draws = fit.laplace.sample(settings["draws"], rng=settings["seed"])
        return _Inference(fit.summary, [draws], fit.levels(), info, fit.outdone)
    sampler = LaplaceHMC(fit.posterior, laplace=fit.laplace, progress=run.progress)
    summary, chains = _sample(sampler, settings, run)
    centre = np.mean([chain.mean() for chain in chains], axis=0)
    return _Inference(summary, chains, fit.levels(centre), info, fit.outdone)


def _paper(
    data: Data, field: MaternKL, levels: Levels | None, settings: dict[str, Any], run: Running
) -> _Inference:
    levels = levels or best_fit(data, field, None, "levels", run.progress).levels()
    assert levels is not None
    sigmoid = Sigmoid(MaternKL(data.mesh, field.num_terms), *levels, threshold=PAPER_THRESHOLD)
    start = np.zeros(sigmoid.par_dim) if settings["chains"] == 1 else None
    sampler = PCN(data.posterior(sigmoid, L1Noise), initial_point=start, progress=run.progress)
    return _Inference(*_sample(sampler, settings, run), levels, {"prior": "levels"})


def _sample(
    sampler: ChainSampler, settings: dict[str, Any], run: Running
) -> tuple[Summary, list[cuqi.samples.Samples]]:
    options = {name: settings[name] for name in ("warmup", "draws", "chains", "seed")}
    chains = run_chains(sampler, **options, n_jobs=run.n_jobs, checkpoint=run.checkpoint)
    return summarize(chains, warn=False, progress=run.progress), chains
