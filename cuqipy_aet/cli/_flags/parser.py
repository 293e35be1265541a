"""The parser of the whole command line."""

import argparse
from typing import NoReturn

from ..._version import __version__
from . import demo, reconstruct, simulate

_COMMANDS = {"demo": demo, "reconstruct": reconstruct, "simulate": simulate}
_EXAMPLES = """\
examples:
  cuqipy-aet demo --out demo
  cuqipy-aet simulate --view 1/8 --out example
  cuqipy-aet reconstruct example/data.csv --view 1/8 --levels 4 8 --out result

cuqipy-aet COMMAND --help lists a command's options."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"cuqipy-aet: error: {message.rstrip('.')}. See {self.prog} --help.\n")


def build_parser() -> argparse.ArgumentParser:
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


def check(args: argparse.Namespace) -> None:
    """Refuse flags that are missing or do not go together, as far as no file is needed."""
    _COMMANDS[args.command].check(args)
