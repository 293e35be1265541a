"""The fourth stage: the posterior's spread, by Laplace's method or from chains."""

from typing import NamedTuple

import cuqi
import numpy as np

from .._priors import Evidence, Fit, Job, Prior, prior_of
from .._types import Array, Levels
from ..distribution import L1Noise
from ..geometry import PAPER_THRESHOLD, MaternKL, PowerDensityField, Sigmoid
from ..sampler import PCN, ChainSampler, LaplaceHMC, run_chains
from ..solver import LaplaceApproximation
from ..statistics import Summary, summarize
from ._settings import Running


class Uncertainty(NamedTuple):
    prior: Prior
    centre: Array  # of the parameters
    summary: Summary
    chains: list[cuqi.samples.Samples]


def by_laplace(job: Job, fit: Fit, run: Running) -> Uncertainty:
    """The fit's own statistics, with independent draws."""
    prior = prior_of(fit.posterior)
    draws = cuqi.samples.Samples(
        prior.draws(job, fit, run.draws or prior.default_draws), prior.geometry
    )
    return Uncertainty(prior, fit.approximation.centre, fit.summary, [draws])


def by_hmc(job: Job, fit: Fit, run: Running) -> Uncertainty:
    """Exact samples of the fit's posterior."""
    laplace = LaplaceApproximation(fit.posterior, fit.approximation)
    return _sample(
        LaplaceHMC(
            fit.posterior,
            laplace=laplace,
            duration=prior_of(fit.posterior).duration,
            progress=job.progress,
        ),
        job,
        run,
    )


def by_paper(job: Job, levels: Levels, run: Running) -> Uncertainty:
    """pCN under the paper's prior and its L1 misfit, which judges the data as they were given."""
    model, field = job.model, job.model.range_geometry
    if field.pixel.any() and not field.blur:  # the paper has values at points
        model = model.observing(
            PowerDensityField(field.mesh, field.num_inputs, points=field.points)
        )
    given = Evidence(model, job.data, L1Noise(model, job.disturbance.std, name="y"))
    field = MaternKL(model.mesh, job.num_terms)
    posterior = given.normal(Sigmoid(field, *levels, threshold=PAPER_THRESHOLD))
    start = np.zeros(field.par_dim) if run.chains == 1 else None
    return _sample(PCN(posterior, initial_point=start, progress=job.progress), job, run)


def _sample(sampler: ChainSampler, job: Job, run: Running) -> Uncertainty:
    chains = run_chains(
        sampler,
        run.warmup,
        run.draws,
        chains=run.chains,
        seed=job.seed,
        n_jobs=job.n_jobs,
        checkpoint=run.checkpoint,
    )
    centre = np.mean([chain.mean() for chain in chains], axis=0)
    prior = prior_of(sampler.target)
    summary = summarize(chains, warn=False, progress=job.progress, monitor=prior.monitored)
    return Uncertainty(prior, centre, summary, chains)
