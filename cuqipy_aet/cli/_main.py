"""Parse the command line, run the command, and turn its outcome into an exit status."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import matplotlib

from .._version import __version__
from . import _demo, _reconstruct, _simulate
from ._messages import explain, show_warning

_COMMANDS = {"demo": _demo, "reconstruct": _reconstruct, "simulate": _simulate}
_EXAMPLES = """\
examples:
  cuqipy-aet demo --out demo
  cuqipy-aet simulate --view 1/8 --out example
  cuqipy-aet reconstruct example/data.csv --view 1/8 --levels 4 8 --out result

cuqipy-aet COMMAND --help lists a command's options."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"cuqipy-aet: error: {message.rstrip('.')}. See {self.prog} --help.\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``cuqipy-aet`` with these arguments, by default those of the process.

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
        args = _parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    matplotlib.use("Agg")  # figures go to files, with or without a display
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.simplefilter("ignore", DeprecationWarning)  # other packages' own affair
            warnings.showwarning = show_warning
            report = _COMMANDS[args.command].run(args)
    except KeyboardInterrupt as stop:
        print(f"\ncuqipy-aet: interrupted. {stop}".rstrip(), file=sys.stderr)
        return 130
    except Exception as error:
        if args.traceback:
            raise
        print(f"cuqipy-aet: error: {explain(error)}", file=sys.stderr)
        return 2 if isinstance(error, argparse.ArgumentError) else 1
    if not args.quiet:
        print("\n".join(f"{label:<13}{text}" for label, text in report.items()))
    return 0


def _parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    parser = _Parser(
        prog="cuqipy-aet",
        description="Acousto-electric tomography: the conductivity, its uncertainty and where\n"
        "it can be trusted, from interior power densities.",
        epilog=_EXAMPLES,
        formatter_class=layout,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"cuqipy-aet {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    for name, module in _COMMANDS.items():
        module.add_arguments(
            commands.add_parser(
                name,
                usage=f"cuqipy-aet {name} {module.USAGE}",
                prog=f"cuqipy-aet {name}",
                help=module.PURPOSE,
                description=module.DESCRIPTION,
                epilog=module.EXAMPLES,
                formatter_class=layout,
                allow_abbrev=False,
            )
        )
    return parser
