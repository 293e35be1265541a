"""Several chains at once, through joblib."""

from copy import copy, deepcopy
from pathlib import Path

import cuqi
import joblib
import numpy as np
from threadpoolctl import threadpool_limits

from .._checks import integer
from .._types import PathLike
from ._chain import ChainSampler


def run_chains(
    sampler: ChainSampler,
    warmup: int,
    draws: int,
    *,
    chains: int = 4,
    seed: int | None = None,
    n_jobs: int = -1,
    checkpoint: PathLike | None = None,
) -> list[cuqi.samples.Samples]:
    """Run independent copies of a sampler, and return each one's draws after the warm-up.

    Each chain has its own random stream and starting point, and one thread, so the result does
    not depend on the number of workers. Within ``joblib.parallel_config(backend="dask")`` the
    chains run on a Dask cluster.

    Parameters
    ----------
    sampler : ChainSampler
        The template; it is not advanced. Its `initial_point`, if any, starts every chain.
    warmup, draws : int
        The numbers of steps in each chain.
    chains : int
    seed : int, optional
        By default the streams derive from the template's.
    n_jobs : int
        The most workers to use; -1 is one per core.
    checkpoint : path, optional
        A folder for one checkpoint per chain; see `ChainSampler.run`.

    Examples
    --------
    >>> sampler = aet.sampler.PCN(aet.testproblem.AET2D(rings=8, num_terms=10).posterior)
    >>> [chain.shape for chain in aet.sampler.run_chains(sampler, 50, 100, chains=2, n_jobs=1)]
    [(10, 100), (10, 100)]
    """
    if not isinstance(sampler, ChainSampler) or sampler._is_initialized:
        raise ValueError("run_chains takes a sampler of aet.sampler that has not yet been run.")
    warmup, draws = integer(warmup, "warmup", 0), integer(draws, "draws")
    workers = worker_count(n_jobs, integer(chains, "chains"))
    entropy = deepcopy(sampler.rng).integers(2**63) if seed is None else integer(seed, "seed", 0)
    jobs = []
    for k, stream in enumerate(np.random.SeedSequence(int(entropy)).spawn(chains)):
        own = copy(sampler)
        own._reseed(stream)
        if seed is None and sampler._seed is None:
            own._seed = None  # an unseeded run may resume any unseeded checkpoint
        own._label, own._line = f"chain {k + 1} of {chains}", k % workers
        path = None if checkpoint is None else Path(checkpoint, f"chain-{k + 1}.npz").absolute()
        jobs.append(joblib.delayed(_run_chain)(own, warmup, draws, path))
    results = joblib.Parallel(workers, max_nbytes=None, batch_size=1)(jobs)
    return [cuqi.samples.Samples(draws, sampler.geometry) for draws in results]


def worker_count(n_jobs: int, tasks: int) -> int:
    """How many workers to ask joblib for."""
    if integer(n_jobs, "n_jobs", -1) == 0:
        raise ValueError("n_jobs must be at least 1, or -1 for one worker per core.")
    return min(joblib.effective_n_jobs(n_jobs), tasks)


def _run_chain(sampler: ChainSampler, warmup: int, draws: int, path: Path | None) -> np.ndarray:
    sampler = deepcopy(sampler)  # threads of one process must not share a model's last solve
    with threadpool_limits(1):
        if sampler.initial_point is None:
            sampler.initial_point = sampler._dispersed_point()
        return sampler.run(warmup, draws, checkpoint=path).samples
