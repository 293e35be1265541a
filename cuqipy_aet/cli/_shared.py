"""The flags that commands share: the body, its boundary voltages and the output."""

import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from .. import boundary, io, mesh
from .._errors import IgnoredOption, Message, Option, message_of
from ..boundary import Arc, Inputs
from ..mesh import Mesh
from . import _values
from ._messages import usage_error

RINGS = 50


def add_body(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the body").add_mutually_exclusive_group().add_argument
    add(
        "--mesh",
        type=_values.path,
        metavar="FILE",
        help="a triangle mesh: .msh, .xdmf, .vtk, .vtu, .xml, .ply, .stl, .mat or .npz",
    )
    add(
        "--rings",
        type=_values.whole(1),
        metavar="N",
        help=f"the unit disc with N rings of cells (default: {RINGS})",
    )


def add_boundary(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the accessible arc and its voltages",
        "Give an arc, --voltages, or both. Without --voltages the inputs are\n"
        "cos(2 pi t) - 1, sin(2 pi t), cos(4 pi t) - 1, ... for t from 0 to 1 along the\n"
        "arc. Arcs run counter-clockwise; the rest of the boundary is grounded.",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--view",
        type=_values.share,
        metavar="SHARE",
        help="this share of the full turn, from the +x axis: 1, 1/2, 1/8, 0.125, ...",
    )
    for flag, text in {
        "--arc-degrees": "between two polar angles about the body's centre",
        "--arc-length": "between two shares of the perimeter, from the +x axis",
    }.items():
        add(flag, type=_values.number, nargs=2, metavar=("START", "STOP"), help=text)
    add("--arc-group", metavar="NAME", help="a gmsh physical curve, by name or number")
    group.add_argument(
        "--voltages",
        type=_values.path,
        metavar="FILE",
        help="a table of f1, f2, ... with x and y, or with angle",
    )
    group.add_argument(
        "--inputs",
        type=_values.whole(1),
        metavar="N",
        help="use the first N inputs (default: all that the files hold, or else 1)",
    )


def add_blur(add: Callable[..., object]) -> None:
    add(
        "--blur",
        type=_values.length,
        metavar="STD",
        help="the deviation of the instrument's Gaussian point spread, in the mesh's unit",
    )


def add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading tables").add_argument
    add(
        "--length-scale",
        type=_values.positive,
        default=1.0,
        metavar="FACTOR",
        help="multiply x and y by this to get the mesh's unit: 1000 from m to mm",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',': settles 1,234")
    add(
        "--angle-unit",
        choices=["degrees", "radians"],
        help="of the angles in the --voltages file, if its header does not say",
    )


def add_output(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", type=_values.path, required=True, metavar="DIR", help="the folder to write to")
    add("--overwrite", action="store_true", help="replace earlier output in DIR")
    add("--quiet", action="store_true", help="print only warnings and errors")
    add("--traceback", action="store_true", help="show where in the code an error arose")


def require_boundary(args: Namespace) -> None:
    """Refuse to guess where the voltages were applied."""
    sources = args.view, args.arc_degrees, args.arc_length, args.arc_group, args.voltages
    if all(source is None for source in sources):
        raise usage_error(
            "Say where the voltages are applied: --view (1 for the whole boundary, 1/4 for a "
            "quarter), --arc-degrees, --arc-length, --arc-group or --voltages."
        )
    if args.angle_unit and not args.voltages:
        raise usage_error("--angle-unit is for the --voltages file. Give both, or neither.")
    if args.arc_degrees and abs(args.arc_degrees[1] - args.arc_degrees[0]) > 360:
        raise usage_error("--arc-degrees spans more than a full turn. Keep it within 360.")


@contextmanager
def reading_tables(args: Namespace, count: int) -> Iterator[None]:
    """Warn of a flag that `count` tables share only if none of them has a use for it."""
    given = {"length_scale": args.length_scale != 1, "decimal": args.decimal is not None}
    shared = [Option(name) for name in given if given[name]]
    for flag in shared if count == 0 else ():
        warnings.warn(Message(flag, " has no effect without --voltages."), stacklevel=1)
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    finally:
        ignored = [message_of(w.message).parts[0] for w in caught if w.category is IgnoredOption]
        for record in caught:
            option = message_of(record.message).parts[0]
            if option not in shared or ignored.count(option) == count:
                warnings.warn(record.message, stacklevel=1)


def load_mesh(args: Namespace) -> Mesh:
    return mesh.read(args.mesh) if args.mesh else mesh.unit_disc(args.rings or RINGS)


def load_inputs(args: Namespace, body: Mesh, count: int) -> Inputs:
    """The voltages of the file, or else `count` harmonics on the arc."""
    arc = _arc(args, body)
    if not args.voltages:
        assert arc is not None
        return boundary.harmonics(arc, count)
    options = {name: getattr(args, name) for name in ("length_scale", "angle_unit", "decimal")}
    inputs = io.read_inputs(args.voltages, body, arc=arc, **options)
    if args.inputs and args.inputs > len(inputs):
        raise ValueError(
            f"{args.voltages} holds {len(inputs)} input(s), but --inputs is {args.inputs}. "
            "Add the missing voltages, or give a smaller --inputs."
        )
    return inputs[: args.inputs]


def _arc(args: Namespace, body: Mesh) -> Arc | None:
    if args.view is not None:
        return boundary.arc_by_angle(body, 0, 2 * np.pi * args.view)
    if args.arc_degrees:
        return boundary.arc_by_angle(body, *np.radians(args.arc_degrees))
    if args.arc_length:
        return boundary.arc_by_length(body, *args.arc_length)
    return None if args.arc_group is None else boundary.arc_by_group(body, args.arc_group)
