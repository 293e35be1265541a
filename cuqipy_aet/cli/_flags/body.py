"""The flags for the body, and what they tell before any file is read."""

from argparse import ArgumentParser, Namespace

from .._messages import usage_error
from . import values
from .choices import DIVISIONS, RINGS


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the body").add_mutually_exclusive_group().add_argument
    add(
        "--mesh",
        type=values.path,
        metavar="FILE",
        help="triangles or tetrahedra: .msh, .xdmf, .vtk, .vtu, .xml, .ply, .stl, .mat or .npz; "
        "or ball, box or cylinder, from -1 to 1, with their divisions as in ball:24",
    )
    add(
        "--rings",
        type=values.whole(1),
        metavar="N",
        help=f"the unit disc with N rings of cells (default: {RINGS})",
    )


def check(args: Namespace) -> None:
    built_in_solid(args)


def built_in_solid(args: Namespace) -> tuple[str, int] | None:
    """Its name and divisions, if --mesh names one of ours. Mesh files have a suffix."""
    name, colon, divisions = str(args.mesh).partition(":")
    if name not in DIVISIONS:
        return None
    if colon and not divisions.isdecimal():
        raise usage_error(f"--mesh {args.mesh} needs a whole number, as in {name}:12.")
    return name, int(divisions or DIVISIONS[name])


def known_dimension(args: Namespace) -> int | None:
    """That of a built-in body; None if a file must tell."""
    if built_in_solid(args):
        return 3
    return None if args.mesh else 2
