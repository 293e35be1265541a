"""The fourth stage: the posterior's spread, by Laplace's method or from chains."""

from dataclasses import replace
from typing import NamedTuple

import cuqi
import numpy as np

from .._priors import Fit, Job, Prior, prior_of
from .._types import Array, Levels
from ..distribution import L1Noise
from ..geometry import PAPER_THRESHOLD, MaternKL, Sigmoid
from ..sampler import PCN, ChainSampler, LaplaceHMC, run_chains
from ..solver import LaplaceApproximation
from ..statistics import Summary, summarize
from ._measurements import Measurements
from ._settings import Running


class Uncertainty(NamedTuple):
    prior: Prior
    centre: Array  # of the parameters
    summary: Summary
    chains: list[cuqi.samples.Samples]


def by_laplace(fit: Fit, run: Running) -> Uncertainty:
    """The fit's own statistics, with independent draws."""
    draws = LaplaceApproximation(fit.posterior, fit.approximation).sample(run.draws, rng=run.seed)
    return Uncertainty(prior_of(fit.posterior), fit.approximation.centre, fit.summary, [draws])


def by_hmc(fit: Fit, run: Running) -> Uncertainty:
    """Exact samples of the fit's posterior."""
    laplace = LaplaceApproximation(fit.posterior, fit.approximation)
    return _sample(LaplaceHMC(fit.posterior, laplace=laplace, progress=run.progress), run)


def by_paper(
    job: Job, measured: Measurements, std: Array, levels: Levels, run: Running
) -> Uncertainty:
    """pCN under the paper's prior and its L1 misfit, which judges the data as they were given."""
    noise = L1Noise(measured.model, std, name="y")
    given = replace(job, model=measured.model, noise=noise, data=measured.values)
    field = MaternKL(job.model.mesh, job.field.num_terms)
    posterior = given.normal(Sigmoid(field, *levels, threshold=PAPER_THRESHOLD))
    start = np.zeros(field.par_dim) if run.chains == 1 else None
    return _sample(PCN(posterior, initial_point=start, progress=run.progress), run)


def _sample(sampler: ChainSampler, run: Running) -> Uncertainty:
    chains = run_chains(
        sampler,
        run.warmup,
        run.draws,
        chains=run.chains,
        seed=run.seed,
        n_jobs=run.n_jobs,
        checkpoint=run.checkpoint,
    )
    centre = np.mean([chain.mean() for chain in chains], axis=0)
    summary = summarize(chains, warn=False, progress=run.progress)
    return Uncertainty(prior_of(sampler.target), centre, summary, chains)
