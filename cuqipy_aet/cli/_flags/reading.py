"""The flags for reading tables and images."""

from argparse import ArgumentParser, Namespace

from .._messages import usage_error
from . import values
from .choices import CENTER


def add_arguments(parser: ArgumentParser, example: str) -> None:
    """`example` is one for --column."""
    add = parser.add_argument_group("reading tables and arrays").add_argument
    add(
        "--column",
        type=values.naming,
        action="append",
        metavar="NAME=LABEL",
        help=f"the column, array or page (from 1) that holds NAME, as in {example}; "
        "label=... for a mask; repeat it for each",
    )
    add(
        "--sheet",
        action="append",
        metavar="NAME",
        help="of a workbook in which several sheets hold such a table; repeat it for each table",
    )
    add(
        "--variable",
        metavar="NAME",
        help="the struct of a .mat file that holds several models, as in coarse or 'models(2)'",
    )
    add(
        "--length-scale",
        type=values.positive,
        default=1.0,
        metavar="FACTOR",
        help="multiply coordinates by this to get the mesh's unit: 1000 from m to mm; "
        "an outline or a separate mesh file is in that unit already",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',': settles 1,234")
    add(
        "--angle-unit",
        choices=["degrees", "radians"],
        help="of the angles in a table, if its header does not say",
    )
    add = parser.add_argument_group(
        "placing images",
        "These overrule the file, and are in its unit. Of a mask and another image, they\n"
        "go to the one without coordinates of its own, or else to both.",
    ).add_argument
    add(
        "--spacing",
        type=values.positive,
        nargs="+",
        metavar="SIDE",
        help="the pixels' side, or their sides along x, y (and z)",
    )
    add(
        "--origin",
        type=values.number_or_center,
        nargs="+",
        metavar="X",
        help="the least x, y (and z) of the pixels' centres; or the word center, which centres "
        "the image on 0 (default: the file's, or else 0 with a warning)",
    )
    add(
        "--axes",
        type=values.axes,
        metavar="ORDER",
        help="the coordinate along each index, with a minus sign if it falls: yx (meshgrid), xy "
        "or xyz (ndgrid), yxz, zyx (a stack), -yx, ...; or image, for a first row on top",
    )
    add(
        "--frame",
        type=str.upper,
        choices=["LPS", "RAS"],
        help="the mesh's, into which NIfTI, NRRD and MetaImage files are turned: LPS for ITK and "
        "3D Slicer (default: that which the mesh's file or the mask states)",
    )


def check(args: Namespace) -> None:
    for flag, given in (("--spacing", args.spacing), ("--origin", args.origin)):
        if len(given or ()) > 3:
            raise usage_error(f"{flag} takes one number, or one each for x, y (and z).")
    if CENTER in (args.origin or ()) and len(args.origin) > 1:
        raise usage_error("--origin takes numbers or the word center, not both.")
    names = [name.lower() for name, _ in args.column or ()]
    if twice := [name for name in names if names.count(name) > 1]:
        raise usage_error(f"--column names {twice[0]} twice. Keep one.")
