"""The flags that commands share: the blur, the reading of tables and the output."""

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


def add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading tables").add_argument
    add(
        "--length-scale",
        type=values.positive,
        default=1.0,
        metavar="FACTOR",
        help="multiply coordinates by this to get the mesh's unit: 1000 from m to mm",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',': settles 1,234")
    add(
        "--angle-unit",
        choices=["degrees", "radians"],
        help="of the angles in a table, if its header does not say",
    )


def add_output(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", type=values.path, required=True, metavar="DIR", help="the folder to write to")
    add("--overwrite", action="store_true", help="replace earlier output in DIR")
    add("--quiet", action="store_true", help="print only warnings and errors")
    add("--traceback", action="store_true", help="show where in the code an error arose")
