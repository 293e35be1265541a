"""The parser of the whole command line."""

import argparse
import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import NoReturn

from ..._version import __version__
from . import demo, reconstruct, simulate, values

_COMMANDS = {"demo": demo, "reconstruct": reconstruct, "simulate": simulate}
_EXAMPLES = """\
examples:
  cuqipy-aet demo --out demo
  cuqipy-aet simulate --view 1/8 --out example
  cuqipy-aet reconstruct example/data.csv --view 1/8 --levels 4 8 --out result
  cuqipy-aet reconstruct scan.npz --mesh auto --view 1/2 --out result

cuqipy-aet COMMAND --help lists a command's options."""
_SIGNED = re.compile(r"(?i)-\.?\d[\d./e+%-]*|-[xyz](?:-?[xyz]){1,2}")  # as -1e-3, -1/2 or -yx
_SIGNED_TYPES = (values.number, values.number_or_center, values.axes)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"cuqipy-aet: error: {message.rstrip('.')}. See {self.prog} --help.\n")


class _Command(_Parser):
    def parse_known_args(  # type: ignore[override]
        self, args: Sequence[str], namespace: argparse.Namespace | None = None
    ) -> tuple[argparse.Namespace, list[str]]:
        words = list(args)
        types = {flag: action.type for action in self._actions for flag in action.option_strings}
        last = ""
        for k, word in enumerate(words[: words.index("--")] if "--" in words else words):
            if re.fullmatch(r"--[\w-]+", flag := word.partition("=")[0]):
                last = flag
                if flag not in types and not {"-h", "--help"} & set(words):
                    self.error(f"unrecognized arguments: {flag}{_suggestion(flag, list(types))}")
            elif types.get(last) in _SIGNED_TYPES and _SIGNED.fullmatch(word):
                words[k] = f" {word}"  # or argparse would take it for a flag
        return super().parse_known_args(words, namespace)  # type: ignore[return-value]


def _suggestion(flag: str, flags: list[str]) -> str:
    close = [each for each in flags if each.startswith(flag)] or get_close_matches(
        flag, flags, 1, 0.7
    )
    return f" (did you mean {' or '.join(close[:3])}?)" * bool(close)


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
    commands = parser.add_subparsers(
        dest="command", required=True, title="commands", parser_class=_Command
    )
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
