"""Progress bars: on a terminal and in a notebook, but never in a log or a pipe."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import TypeVar

from tqdm import tqdm

_Result = TypeVar("_Result")


def progress_bar(
    label: str, total: int, show: bool, *, initial: int = 0, line: int = 0, delay: float = 1
) -> tqdm:
    """A bar that appears once the work has lasted `delay` seconds, on this line of a terminal."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    kind = tqdm
    if hasattr(shell, "kernel"):
        line = 0  # a notebook prints the codes that move the cursor
        if find_spec("ipywidgets"):
            kind = import_module("tqdm.notebook").tqdm
    else:
        show = show and hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
    return kind(
        desc=label,
        total=total,
        initial=initial,
        position=line,
        delay=delay,
        mininterval=0.2,
        leave=False,
        disable=not show,
    )


class Ticker:
    """Advances a bar from any thread. A copy that is sent to another process does nothing."""

    def __init__(self, bar: tqdm | None = None) -> None:
        self._bar = bar

    def __call__(self) -> None:
        if self._bar is not None:
            self._bar.update()

    def expect(self, more: int) -> None:
        """Add `more` steps to the bar's total."""
        if self._bar is not None:
            self._bar.total += more

    def after(self, task: Callable[[], _Result]) -> _Result:
        """Run a task, advance the bar, and return the task's result."""
        result = task()
        self()
        return result

    def __reduce__(self) -> tuple[type, tuple]:
        return Ticker, ()
