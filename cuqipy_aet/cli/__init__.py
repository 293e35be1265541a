"""The command ``cuqipy-aet``, which `main` also runs from Python."""

# `_main` parses the line by the table in `_flags`, checks it with `_usage`, and calls `run` in the
# command's own module: `_demo`, `_reconstruct` or `_simulate`. Those share `_reading`, `_body` and
# `_drives`, which turn flags into the library's objects, and `_output` and `_summary`.

from ._main import main

__all__ = ["main"]
