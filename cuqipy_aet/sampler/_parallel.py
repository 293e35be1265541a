"""Several chains at once, through joblib."""

from copy import deepcopy
from pathlib import Path

import cuqi
import joblib
from threadpoolctl import threadpool_limits

from .._util.checks import integer
from .._util.parallel import worker_count
from .._util.storage import require_writable
from .._util.types import Array, PathLike
from ._chain import ChainSampler
from ._workers import StopSignal, stop_signal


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
        The most workers to use; -1 is one per core. A Dask cluster uses all that it has.
    checkpoint : path, optional
        A folder for one checkpoint per chain; see `ChainSampler.run`.

    Examples
    --------
    >>> sampler = aet.sampler.PCN(aet.testproblem.AET2D(rings=8, num_terms=10).posterior)
    >>> [chain.shape for chain in aet.sampler.run_chains(sampler, 50, 100, chains=2, n_jobs=1)]
    [(10, 100), (10, 100)]
    """
    if not isinstance(sampler, ChainSampler):
        raise ValueError("run_chains takes a sampler of aet.sampler that has not yet been run.")
    warmup, draws = integer(warmup, "warmup", 0), integer(draws, "draws")
    workers = worker_count(n_jobs, integer(chains, "chains"))
    copies = sampler.siblings(chains, None if seed is None else integer(seed, "seed", 0), workers)
    if workers > 1:
        _require_portable(sampler.target)
    paths: list[Path | None] = [None] * chains
    with threadpool_limits(1):  # also for workers that are threads of this process
        if checkpoint is not None:
            require_writable(checkpoint, "checkpoints")
            paths = [Path(checkpoint, f"chain-{k + 1}.npz").absolute() for k in range(chains)]
        for own, path in zip(copies, paths, strict=True):
            own.initialize()
            if path is not None and path.exists():  # before any chain adds a file of another run
                own.matching_checkpoint(path, warmup)
        with stop_signal(workers) as signal:
            results = joblib.Parallel(workers, max_nbytes=None, batch_size=1)(
                joblib.delayed(_run_chain)(own, warmup, draws, path, signal)
                for own, path in zip(copies, paths, strict=True)
            )
    return [cuqi.samples.Samples(draws, sampler.geometry) for draws in results]


def _require_portable(posterior: cuqi.distribution.Posterior) -> None:
    try:
        deepcopy(posterior)
    except TypeError as error:
        raise ValueError(
            f"The posterior cannot be sent to workers ({error}). Pass n_jobs=1, or, if it "
            "holds dolfin objects, use the maps of aet.geometry in place of FEniCS ones."
        ) from None


def _run_chain(
    sampler: ChainSampler, warmup: int, draws: int, path: Path | None, signal: StopSignal | None
) -> Array:
    if signal is not None:
        callback, sampler.callback = sampler.callback, None
        sampler = deepcopy(sampler)  # or threads would evict each other's last solve
        sampler.callback = signal.attach(callback)
    samples = sampler.run(warmup, draws, checkpoint=path).samples
    sampler.reinitialize()  # the caller still holds the sampler, and needs the draws only once
    return samples
