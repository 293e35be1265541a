"""The flags that commands share: the body, the reading of tables and the output."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path

from .. import mesh
from ..mesh import Mesh
from . import _values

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
        help="of the angles in a table, if its header does not say",
    )


def add_output(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", type=_values.path, required=True, metavar="DIR", help="the folder to write to")
    add("--overwrite", action="store_true", help="replace earlier output in DIR")
    add("--quiet", action="store_true", help="print only warnings and errors")
    add("--traceback", action="store_true", help="show where in the code an error arose")


def load_mesh(args: Namespace) -> Mesh:
    return mesh.read(args.mesh) if args.mesh else mesh.unit_disc(args.rings or RINGS)


def used_inputs(args: Namespace, source: Path | str, held: int) -> int:
    """How many of a file's inputs --inputs asks for."""
    if args.inputs and args.inputs > held:
        raise ValueError(
            f"{source} holds {held} input(s), but --inputs is {args.inputs}. "
            "Add the missing columns, or give a smaller --inputs."
        )
    return int(args.inputs or held)
