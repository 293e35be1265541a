"""Parse the command line, run the command, and turn its outcome into an exit status."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module

from .._util.startup import without_announcements
from ._flags import build_parser
from ._messages import PartlyFailed, Summary, explain, show_warning
from ._usage import check_usage


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command ``cuqipy-aet`` in this process.

    Parameters
    ----------
    argv : sequence of str, optional
        The words after the program's name. By default they are those of the process.

    Returns
    -------
    int
        The exit status: 0 on success, 1 on an error, 2 on wrong usage and 130 on Ctrl-C.

    Examples
    --------
    >>> from cuqipy_aet.cli import main
    >>> main(["simulate", "--rings", "6", "--view", "1/4", "--out", "example", "--quiet"])
    0
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file name may be beyond the locale
    try:
        args = build_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        check_usage(args)
        run = _import_command(args.command, own_process=argv is None)
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.simplefilter("ignore", DeprecationWarning)  # other packages' own affair
            warnings.showwarning = show_warning
            summary = run(args)
    except KeyboardInterrupt as stop:
        print(f"\ncuqipy-aet: interrupted. {stop}".rstrip(), file=sys.stderr)
        return 130
    except Exception as error:
        if isinstance(error, PartlyFailed):
            _print_summary(args, error.summary)
        elif args.traceback:
            raise
        print(f"cuqipy-aet: error: {explain(error)}", file=sys.stderr)
        return 2 if isinstance(error, argparse.ArgumentError) else 1
    _print_summary(args, summary)
    return 0


def _print_summary(args: argparse.Namespace, summary: Summary) -> None:
    if not args.quiet:
        print("\n".join(f"{label:<13}{text}" for label, text in summary.items()))


def _import_command(command: str, own_process: bool) -> Callable[[argparse.Namespace], Summary]:
    """Import the command's `run`, and with it the library, which takes seconds."""
    if own_process:  # figures go to files, with or without a display
        import_module("matplotlib").use("Agg")
        os.environ["MPLBACKEND"] = "Agg"  # for the workers of a series
    with without_announcements():
        return import_module(f"._{command}", __package__).run
