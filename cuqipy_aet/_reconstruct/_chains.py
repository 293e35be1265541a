"""The posterior's spread, by Laplace's method or from chains."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import cuqi
import numpy as np

from .._inference import EdgeFit, Fit, Job, Observations, Prior, calibrate, choose, prior_of
from .._util.types import Array, Levels
from ..distribution import L1Noise
from ..geometry import PAPER_THRESHOLD, MaternKL, Sigmoid
from ..sampler import PCN, ChainSampler, LaplaceHMC, run_chains
from ..solver import LaplaceApproximation
from ..statistics import Summary, summarize
from ._resume import Folder
from ._settings import Running


class Uncertainty(NamedTuple):
    job: Job  # with the instrument and the noise as they were found
    fit: Fit | None  # none for the paper's method
    edges: EdgeFit | None
    prior: Prior
    centre: Array  # of the parameters
    summary: Summary
    chains: list[cuqi.samples.Samples]
    alerts: Sequence[Warning] = ()


def by_laplace(job: Job, name: str, run: Running) -> Uncertainty:
    """The fit's own statistics, with independent draws."""
    fit, job, edges = choose(job, name)
    prior = prior_of(fit.posterior)
    draws = prior.samples(prior.draws(job, fit, run.draws or prior.default_draws))
    return Uncertainty(job, fit, edges, prior, fit.approximation.centre, fit.summary, [draws])


def by_hmc(job: Job, name: str, run: Running) -> Uncertainty:
    """Exact samples of the fit's posterior."""
    folder = Folder(job, "mcmc", name, run)
    fit, job, edges = choose(job, folder.prior)
    posterior, job, mode = folder.restored(fit.posterior, job, lambda job: job.coarse)
    prior = prior_of(posterior)
    # A dense mass is stored with each chain. A sparse one is made again, at the stored mode.
    guide = fit.approximation if mode is None else prior.approximate(mode, average=False)
    laplace = LaplaceApproximation(posterior, guide)
    sampler = LaplaceHMC(posterior, laplace=laplace, duration=prior.duration, progress=job.progress)
    alerts = folder.prepare(sampler, job, edges, guide.centre)
    return Uncertainty(job, fit, edges, *_sample(sampler, job, run), alerts)


def by_paper(job: Job, name: str, run: Running) -> Uncertainty:
    """pCN under the paper's prior and its L1 misfit."""
    folder = Folder(job, "pcn", "levels", run)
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
    """The data as they were given, as values at points."""
    model, field = job.model, job.model.range_geometry
    if field.pixel.any() and not field.is_filtered:
        model = model.observing(field.at(field.points))
    return Observations(model, job.data, L1Noise(model, job.noise.std, name="y"))


def _sample(
    sampler: ChainSampler, job: Job, run: Running
) -> tuple[Prior, Array, Summary, list[cuqi.samples.Samples]]:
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
