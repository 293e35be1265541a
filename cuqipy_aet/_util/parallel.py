"""Independent pieces of one computation, through joblib and so on Dask too."""

import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext
from functools import cache
from typing import TypeVar

import joblib
from joblib.parallel import get_active_backend
from threadpoolctl import threadpool_limits

from .checks import integer
from .errors import Message, Option

_Result = TypeVar("_Result")
_POLL = 0.5  # seconds


def on_cluster() -> bool:
    """Whether joblib sends its tasks to Dask."""
    return hasattr(get_active_backend()[0], "client")


def worker_count(n_jobs: int, tasks: int) -> int:
    """How many workers to ask joblib for."""
    if integer(n_jobs, "n_jobs", -1) == 0:
        rule = " must be at least 1, or -1 for one worker per core."
        raise ValueError(Message(Option("n_jobs"), rule))
    return min(joblib.effective_n_jobs(n_jobs), tasks)


def in_parallel(tasks: Iterable[Callable[[], _Result]], n_jobs: int) -> list[_Result]:
    """The tasks' results. They run in threads, unless a joblib back end was chosen.

    Most of their time goes to compiled loops, and processes would take longer to start.
    """
    calls = [joblib.delayed(_on_one_thread)(task) for task in tasks]
    pool = joblib.Parallel(worker_count(n_jobs, len(calls)), prefer="threads", max_nbytes=None)
    return pool(calls)


def _on_one_thread(task: Callable[[], _Result]) -> _Result:
    with threadpool_limits(1):
        return task()


def as_finished(
    tasks: Sequence[Callable[[], _Result]], workers: int
) -> Generator[tuple[int, _Result | None], None, None]:
    """Each task's index and result as it finishes, on processes unless a back end was chosen.

    A worker that dies takes joblib's other tasks with it. Those that may have been running are
    repeated one at a time, and the result is None for any whose worker dies again.
    """
    waiting, suspects = dict(enumerate(tasks)), list[int]()
    remote = workers > 1 or on_cluster()
    while waiting:
        alone = bool(suspects)
        batch = [suspects.pop(0)] if alone else list(waiting)
        calls = [joblib.delayed(_run_numbered)(index, waiting[index], remote) for index in batch]
        pool = joblib.Parallel(
            workers, return_as="generator_unordered", max_nbytes=None, batch_size=1
        )
        try:
            with threadpool_limits(1):  # also for workers that are threads of this process
                for index, result in pool(calls):
                    del waiting[index]
                    yield index, result
        except Exception as error:
            if not (isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"):
                raise
            if not alone:
                suspects = list(waiting)[:workers]
            elif waiting.pop(batch[0], None):
                yield batch[0], None


def _run_numbered(index: int, task: Callable[[], _Result], remote: bool) -> tuple[int, _Result]:
    """Return the index and the task's result. A `remote` task runs its subtasks in threads."""
    if remote:
        exit_with_parent()
    with joblib.parallel_config(backend="threading") if remote else nullcontext():
        return index, _on_one_thread(task)


@cache
def exit_with_parent() -> None:
    """In one of joblib's worker processes, start a thread that ends it when its parent is gone."""
    parent = multiprocessing.parent_process()
    if os.name != "posix" or parent is None or "Loky" not in multiprocessing.current_process().name:
        return

    def watch() -> None:
        while os.getppid() == parent.pid:
            time.sleep(_POLL)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
