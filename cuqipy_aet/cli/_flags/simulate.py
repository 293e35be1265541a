"""The flags of ``cuqipy-aet simulate``."""

from argparse import ArgumentParser, Namespace

from .._messages import usage_error
from . import body, drives, given, reading, shared, values
from .choices import LEVELS, MAX_ROWS, SOLIDS, TISSUES

PURPOSE = "write example data for a known conductivity"
USAGE = """\
(--view SHARE | --arc-... | --voltages FILE |
         --electrode... --currents ...) --out DIR [options]"""
DESCRIPTION = """\
Simulate noisy power densities, with each cell split in 4 (3D: 8). DIR receives
data.csv, truth.csv and truth.png, with voltages.csv for applied voltages, or
currents.csv and electrode-voltages.csv for electrodes, and mesh.npz if a mesh was
made or refined. The command that reconstructs them is printed."""
EXAMPLES = """\
examples:
  cuqipy-aet simulate --view 1/8 --out example
  cuqipy-aet simulate --view 1 --inputs 2 --phantom chest --pixels 128 --out example
  cuqipy-aet simulate --mesh body.msh --arc-length 0 0.3 --phantom random --out example
  cuqipy-aet simulate --mesh outline.csv --view 1/4 --out example
  cuqipy-aet simulate --conductivity organs.tif --values v.csv --mesh auto --view 1 --out example
  cuqipy-aet simulate --mesh ball --voltages linear --out example
  cuqipy-aet simulate --electrodes 16 --contact-impedance 0.01 --currents opposite --out example"""


def add_arguments(parser: ArgumentParser) -> None:
    body.add_arguments(parser, "--conductivity")
    drives.add_arguments(parser)
    group = parser.add_argument_group("the phantom and the data")
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--phantom",
        choices=["reference", "random", *TISSUES, *SOLIDS],
        default="reference",
        help="eight discs (default), two to five sharp-edged shapes, a chest, a head or a random "
        "body of many tissues; in a solid, random ellipsoids (default) or two linked rings; "
        "fitted into the body",
    )
    add(
        "--conductivity",
        type=values.path,
        metavar="FILE",
        help="or your own: cell values or an image, named conductivity, sigma or mean; "
        "with --values, labels: an image, cell data or gmsh's physical groups",
    )
    add = group.add_argument
    add(
        "--values",
        type=values.path,
        metavar="FILE",
        help="a table of label and conductivity, for the labels in --conductivity",
    )
    add(
        "--levels",
        type=values.positive,
        nargs=2,
        default=LEVELS,
        metavar=("BACKGROUND", "INCLUSION"),
        help="the two conductivities of reference and random (default: 4 8)",
    )
    add(
        "--noise",
        type=values.share,
        default=0.001,
        metavar="LEVEL",
        help="relative to the data, in the L1 norm: 0.01 or 1%% (default: 0.1%%)",
    )
    add("--seed", type=values.whole(0), default=0, metavar="N", help="default: 0")
    add = group.add_mutually_exclusive_group().add_argument
    add("--at", choices=["cells", "vertices"], help="where the data lie (default: cells)")
    add("--pixels", type=values.whole(4), metavar="N", help="or pixel or voxel means, N across")
    _add_instrument(parser)
    reading.add_arguments(parser, "conductivity=s")
    shared.add_output(parser)


def _add_instrument(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the instrument, and its faults").add_argument
    add("--gain", type=values.positive, metavar="FACTOR", help="multiplies the power densities")
    shared.add_response(add)
    add(
        "--pairs",
        type=str.lower,
        nargs="+",
        metavar="NAME",
        help="those that are measured, such as h12 h13, or cross for all but the h_ii",
    )
    add(
        "--voltage-pairs",
        choices=["adjacent"],
        help="measure voltages between neighbours, leaving out those that carry current",
    )
    for flag, text in (
        ("--tissue-coupling", "each tissue's coupling differs from 1 by up to this, such as 30%%"),
        ("--shading", "the pressure rises and falls smoothly by this share"),
    ):
        add(flag, type=values.share, metavar="SHARE", help=text)
    for flag, text in (
        ("--electrode-error", "by which the electrodes lie off their stated places"),
        ("--outline-error", "by which the outline of the written mesh is off"),
    ):
        add(flag, type=values.positive, metavar="LENGTH", help=f"the root mean square {text}")


def check(args: Namespace) -> None:
    drives.check(args)
    shared.check_response(args)
    if (gridded := given.flags(args, "psf", "transducer", "outline_error")) and not args.pixels:
        raise usage_error(f"{gridded[0]} needs data on a grid. Give --pixels.")
    if args.outline_error and not args.currents:
        raise usage_error("--outline-error needs --electrodes or --electrode-groups.")
    if 1 in (args.tissue_coupling, args.shading):
        raise usage_error("The coupling must stay positive. Give a share below 100%.")
    if args.levels[0] == args.levels[1]:
        raise usage_error("The two --levels are equal, which shows no inclusion. Change one.")
    if args.values and not args.conductivity:
        raise usage_error("--values needs --conductivity, with the file of labels.")
    if body.is_auto(args) and not args.conductivity:
        raise usage_error(
            "--mesh auto needs --conductivity, whose pixels it meshes. For a phantom, give --mesh "
            "an outline, a mask or a mesh."
        )
    body.check(args)
    reading.check(args)
    if dimension := body.known_dimension(args):
        check_dimension(args, dimension)


def check_dimension(args: Namespace, dimension: int) -> None:
    """Refuse pixels and phantoms that do not suit a body of this dimension."""
    if args.pixels and args.pixels > (most := int(MAX_ROWS ** (1 / dimension))):
        raise usage_error(f"--pixels is {args.pixels}; the limit is {most}.")
    name = args.phantom
    if dimension == 2 and name in SOLIDS:
        raise usage_error(f"--phantom {name} is three-dimensional. Give a solid, as --mesh ball.")
    if dimension == 3 and name not in ("reference", *SOLIDS):
        raise usage_error(f"--phantom {name} is planar. For a solid, give {' or '.join(SOLIDS)}.")
