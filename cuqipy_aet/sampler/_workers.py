"""Ending the chains on workers when their caller is interrupted or killed.

joblib kills its own worker processes on Ctrl-C. It cannot stop threads or tasks that are running on
a Dask cluster, and nothing stops its processes when the caller is killed outright.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import cast

from joblib.parallel import get_active_backend

from .._util.parallel import exit_with_parent, on_cluster

_POLL = 0.5  # seconds


class StopSignal:
    """What a worker's chain checks between steps; `stop` may be Dask's event too."""

    def __init__(self, stop: threading.Event | None) -> None:
        self.stop = stop

    def attach(self, callback: Callable[..., object] | None) -> Callable[..., None]:
        """On the worker: a sampler's callback that calls `callback` and heeds the signal."""
        exit_with_parent()
        checked = -float("inf")

        def heed(*arguments: object) -> None:
            nonlocal checked
            if callback is not None:
                callback(*arguments)
            if self.stop is not None and time.monotonic() - checked > _POLL:
                if self.stop.is_set():
                    raise RuntimeError("The chain was stopped, because its caller has left.")
                checked = time.monotonic()

        return heed


@contextmanager
def stop_signal(workers: int) -> Iterator[StopSignal | None]:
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
        yield StopSignal(stop)
    except BaseException:
        if stop is not None:
            with suppress(Exception):  # the cluster may be gone, and the first error says more
                stop.set()
        raise
