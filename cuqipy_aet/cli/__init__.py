"""The command ``cuqipy-aet``; see docs/command-line.md."""

from ._main import main

__all__ = ["main"]
