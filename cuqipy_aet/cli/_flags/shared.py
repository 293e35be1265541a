"""The flags that commands share: the blur and the output."""

from argparse import ArgumentParser
from collections.abc import Callable

from . import values


def add_blur(add: Callable[..., object]) -> None:
    add(
        "--blur",
        type=values.length,
        metavar="STD",
        help="the deviation of the instrument's Gaussian point spread, in the mesh's unit",
    )


def add_output(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", type=values.path, required=True, metavar="DIR", help="the folder to write to")
    add("--overwrite", action="store_true", help="replace earlier output in DIR")
    add("--quiet", action="store_true", help="print only warnings and errors")
    add("--traceback", action="store_true", help="show where in the code an error arose")
