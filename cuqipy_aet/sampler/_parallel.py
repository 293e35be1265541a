"""Several chains at once, through joblib."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from pathlib import Path
from typing import cast

import cuqi
import joblib
from joblib.parallel import get_active_backend
from threadpoolctl import threadpool_limits

from .._util.checks import integer
from .._util.parallel import exit_with_parent, on_cluster, worker_count
from .._util.storage import require_writable
from .._util.types import Array, PathLike
from ._chain import ChainSampler

_POLL = 0.5  # the seconds between a worker's checks for the signal to stop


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
        The template, which must not have been run and is not advanced.
        Its `initial_point`, if any, starts every chain.
    warmup, draws : int
        The numbers of steps in each chain.
    chains : int
        The number of chains.
    seed : int, optional
        The seed of all chains. By default their random streams derive from the template's.
    n_jobs : int
        The largest number of workers; -1 is one per core. A Dask cluster uses all that it has.
    checkpoint : str or Path, optional
        A folder for one checkpoint per chain; see `ChainSampler.run`.

    Returns
    -------
    list of Samples
        One for each chain, as `statistics.summarize` and `statistics.diagnose` take them.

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
        with _stop_signal(workers) as signal:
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


class _StopSignal:
    """Ends the chains on workers when their caller is interrupted or killed.

    joblib kills its own worker processes on Ctrl-C. It cannot stop threads or tasks that are
    running on a Dask cluster, and nothing stops its processes when the caller is killed outright.
    So each chain checks the event `stop` between steps, and each process watches its parent.
    """

    def __init__(self, stop: threading.Event | None) -> None:
        self.stop = stop

    def attach(self, callback: Callable[..., object] | None) -> Callable[..., None]:
        """On the worker, wrap a sampler's `callback` so that it raises once `stop` is set."""
        exit_with_parent()
        checked = -float("inf")

        def checking(*arguments: object) -> None:
            nonlocal checked
            if callback is not None:
                callback(*arguments)
            if self.stop is not None and time.monotonic() - checked > _POLL:
                if self.stop.is_set():
                    raise RuntimeError("The chain was stopped, because its caller has left.")
                checked = time.monotonic()

        return checking


@contextmanager
def _stop_signal(workers: int) -> Iterator[_StopSignal | None]:
    """A signal for joblib's active back end, set if the block fails; None without workers."""
    backend = get_active_backend()[0]
    stop: threading.Event | None = None
    if on_cluster():
        from distributed import Event

        stop = cast(threading.Event, Event(client=backend.client))
    elif workers == 1:
        yield None
        return
    elif getattr(backend, "uses_threads", False):
        stop = threading.Event()
    try:
        yield _StopSignal(stop)
    except BaseException:
        if stop is not None:
            with suppress(Exception):  # the cluster may be gone, and the first error says more
                stop.set()
        raise


def _run_chain(
    sampler: ChainSampler, warmup: int, draws: int, path: Path | None, signal: _StopSignal | None
) -> Array:
    if signal is not None:
        callback, sampler.callback = sampler.callback, None
        sampler = deepcopy(sampler)  # or threads would evict each other's last solve
        sampler.callback = signal.attach(callback)
    samples = sampler.run(warmup, draws, checkpoint=path).samples
    sampler.reinitialize()  # the caller still holds the sampler, and needs the draws only once
    return samples
