"""The flags for an accessible arc, with voltages or a current density on it."""

from argparse import ArgumentParser
from pathlib import Path

from . import values
from .choices import HARMONICS, LINEAR


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the accessible arc and its voltages",
        "Give an arc, --voltages, or both. Without --voltages the inputs are\n"
        "cos(2 pi t) - 1, sin(2 pi t), cos(4 pi t) - 1, ... for t from 0 to 1 along the\n"
        "arc. Arcs run counter-clockwise; the rest of the boundary is grounded.\n"
        "A solid needs --voltages, on its whole surface or on an --arc-group.",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--view",
        type=values.share,
        metavar="SHARE",
        help="this share of the full turn, from the +x axis: 1, 1/2, 1/8, 0.125, ...",
    )
    for flag, text in {
        "--arc-degrees": "between two polar angles about the body's centre",
        "--arc-length": "between two shares of the perimeter, from the +x axis",
    }.items():
        add(flag, type=values.number, nargs=2, metavar=("START", "STOP"), help=text)
    add("--arc-group", metavar="NAME", help="a gmsh physical curve or surface, by name or number")
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--voltages",
        type=_voltages,
        metavar="FILE",
        help="a table of f1, f2, ... with x and y (and z), or with angle; or the word linear, "
        "for x, y (and z) from the body's centre",
    )
    add(
        "--current-density",
        type=values.word_or_path([HARMONICS]),
        metavar="harmonics|FILE",
        help="drive a current density instead, and insulate the rest: cos(2 pi t), sin(2 pi t), "
        "..., or a table as for --voltages",
    )
    group.add_argument(
        "--inputs",
        type=values.whole(1),
        metavar="N",
        help="use the first N inputs (default: all that the files hold, or else 1; one for each "
        "direction under linear voltages, and opposite and trigonometric currents)",
    )


def _voltages(text: str) -> Path | str:
    return LINEAR if text == LINEAR and not Path(text).is_file() else values.path(text)
