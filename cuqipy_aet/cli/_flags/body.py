"""The flags for the body, and what they tell before any file is read."""

from argparse import ArgumentParser, Namespace

from .._messages import usage_error
from . import values
from .choices import AUTO, DIVISIONS, RINGS


def add_arguments(parser: ArgumentParser, field: str) -> None:
    """`field` is the argument whose file may show the body."""
    group = parser.add_argument_group("the body")
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--mesh",
        type=values.path,
        metavar="FILE|auto",
        help="a mesh (.msh, .xdmf, .vtk, .vtu, .node, or any of meshio's); an outline, as a table "
        "of x and y; a mask (.png, .tif, .nii, .nrrd, .mha); or arrays of any of these (.npz, "
        ".mat, .h5, .nc). "
        f"auto meshes the pixels or voxels of {field} that are neither zero nor NaN. ball, box and "
        "cylinder run from -1 to 1, with their divisions as in ball:24 "
        f"(default: the mesh in {field}, or else the unit disc)",
    )
    add(
        "--rings",
        type=values.whole(1),
        metavar="N",
        help=f"the unit disc with N rings of cells (default: {RINGS})",
    )
    group.add_argument(
        "--mesh-size",
        type=values.positive,
        metavar="LENGTH",
        help="of the cells' edges, in the mesh's unit (default: 15,000 triangles in an outline; "
        "1.2 triangles a pixel, up to 60,000; 2 tetrahedra a voxel, up to about 100,000)",
    )
    group.add_argument(
        "--refine",
        type=values.whole(0),
        nargs="?",
        const=1,
        metavar="N",
        help="halve every edge, once or N times; files made for the unrefined mesh still serve",
    )


def check(args: Namespace) -> None:
    built_in_solid(args)


def is_auto(args: Namespace) -> bool:
    return str(args.mesh).lower() == AUTO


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
    return None if args.mesh or (getattr(args, "conductivity", None) and not args.rings) else 2
