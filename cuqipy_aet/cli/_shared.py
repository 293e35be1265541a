"""The flags that commands share: the body, the reading of tables and the output."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path

from .. import mesh
from ..mesh import Mesh
from . import _values
from ._messages import usage_error

RINGS = 50
# The built-in solids, from their divisions and by default of about 20,000 cells.
_SOLIDS: dict[str, tuple[Callable[[int], Mesh], int]] = {
    "ball": (mesh.ball, 16),
    "box": (mesh.box, 16),
    "cylinder": (lambda rings: mesh.cylinder(rings, height=2), 8),
}


def add_body(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the body").add_mutually_exclusive_group().add_argument
    add(
        "--mesh",
        type=_values.path,
        metavar="FILE",
        help="triangles or tetrahedra: .msh, .xdmf, .vtk, .vtu, .xml, .ply, .stl, .mat or .npz; "
        "or ball, box or cylinder, from -1 to 1, with their divisions as in ball:24",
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
    add("--out", type=_values.path, required=True, metavar="DIR", help="the folder to write to")
    add("--overwrite", action="store_true", help="replace earlier output in DIR")
    add("--quiet", action="store_true", help="print only warnings and errors")
    add("--traceback", action="store_true", help="show where in the code an error arose")


def built_in_solid(args: Namespace) -> bool:
    """Whether --mesh names one of ours. No mesh file has such a name, which lacks a suffix."""
    return bool(args.mesh) and str(args.mesh).partition(":")[0] in _SOLIDS


def load_mesh(args: Namespace) -> Mesh:
    if built_in_solid(args):
        name, colon, divisions = str(args.mesh).partition(":")
        if colon and not divisions.isdecimal():
            raise usage_error(f"--mesh {args.mesh} needs a whole number, as in {name}:12.")
        build, default = _SOLIDS[name]
        return build(int(divisions or default))
    return mesh.read(args.mesh) if args.mesh else mesh.unit_disc(args.rings or RINGS)


def used_inputs(args: Namespace, source: Path | str, held: int) -> int:
    """How many of a file's inputs --inputs asks for."""
    if args.inputs and args.inputs > held:
        raise ValueError(
            f"{source} holds {held} input(s), but --inputs is {args.inputs}. "
            "Add the missing columns, or give a smaller --inputs."
        )
    return int(args.inputs or held)
