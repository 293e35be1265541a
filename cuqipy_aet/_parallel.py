"""Independent pieces of one computation, through joblib and so on Dask too."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import joblib
from threadpoolctl import threadpool_limits

from ._checks import integer
from ._errors import Message, Option

_Result = TypeVar("_Result")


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
    return joblib.Parallel(worker_count(n_jobs, len(calls)), prefer="threads", max_nbytes=None)(
        calls
    )


def _on_one_thread(task: Callable[[], _Result]) -> _Result:
    with threadpool_limits(1):
        return task()
