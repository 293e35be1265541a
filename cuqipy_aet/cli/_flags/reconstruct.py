"""The flags of ``cuqipy-aet reconstruct``."""

import os
from argparse import ArgumentParser, Namespace
from collections import Counter

from .._messages import usage_error
from . import body, drives, reading, shared, values
from .choices import COUPLINGS, METHODS, PRIORS

PURPOSE = "recover the conductivity from a file of power densities"
USAGE = """\
DATA [DATA ...] (--view SHARE | --arc-... | --voltages FILE |
         --electrode... --currents ...) --out DIR [options]"""
DESCRIPTION = """\
Recover the conductivity from power densities. DIR receives conductivity.csv
(x, y, mean, std, trusted), reconstruction.png, conductivity.vtu and result.nc.
Data on a grid also give conductivity.npz on that grid, and images in their format.
Chains are saved as they run: after Ctrl-C or a kill, the same command resumes.
Several files of data are a series on one set-up. Each gets a folder in DIR, and
the same command skips those that are done."""
EXAMPLES = """\
examples:
  cuqipy-aet reconstruct data.csv --view 1/8 --levels 4 8 --out result
  cuqipy-aet reconstruct scan.npz --mesh auto --view 1/2 --out result
  cuqipy-aet reconstruct a.npz b.npz c.npz --mesh auto --view 1/2 --out series
  cuqipy-aet reconstruct scan.tif --mesh outline.csv --spacing 0.5 --view 1 --out result
  cuqipy-aet reconstruct data.csv --arc-degrees -45 45 --method mcmc --out result
  cuqipy-aet reconstruct scan.npz --view 1 --prior edges --blur 0.03 --out result
  cuqipy-aet reconstruct scan.mat --mesh body.msh --voltages f.csv --out result
  cuqipy-aet reconstruct data.csv --electrodes 16 --currents opposite --out result
  cuqipy-aet reconstruct voxels.npz --mesh head.msh --voltages linear --out result"""
DEFAULTS = {"prior": "auto", "seed": 0, "jobs": -1}


def add_arguments(parser: ArgumentParser) -> None:
    _add_data(parser)
    _add_instrument(parser)
    body.add_arguments(parser, "DATA")
    drives.add_arguments(parser)
    _add_method(parser)
    reading.add_arguments(parser, "h11=power")
    shared.add_output(parser)


def check(args: Namespace) -> None:
    files = Counter(map(os.path.abspath, [args.data, *args.more]))
    if twice := [file for file, count in files.items() if count > 1]:
        raise usage_error(f"{twice[0]} is given twice. Keep one.")
    drives.check(args)
    if args.voltage_std and not args.electrode_voltages:
        raise usage_error("--voltage-std needs --electrode-voltages.")
    shared.check_response(args)
    body.check(args)
    reading.check(args)
    _check_method(args)


def _check_method(args: Namespace) -> None:
    """Refuse at once, and with the same status, what `reconstruct` would refuse."""
    if args.levels and args.levels[0] == args.levels[1]:
        raise ValueError(
            f"Both levels are {args.levels[0]:g}. Give two different --levels, or none."
        )
    if args.prior not in ("auto", "levels") and (args.levels or args.method == "pcn"):
        raise ValueError(
            f"--prior \"{args.prior}\" goes with neither --levels nor --method 'pcn'. "
            "Leave one out."
        )
    if args.method == "analytic" and (
        args.blur or args.psf or args.transducer or any(args.pixel or ())
    ):
        raise ValueError(
            "The analytic method takes values at points. "
            "For blur, a point spread or pixels, use --method 'laplace'."
        )


def _add_data(parser: ArgumentParser) -> None:
    parser.add_argument(
        "data",
        type=values.path,
        metavar="DATA",
        help="x, y, (z,) h11 and, for more inputs, h12, h22, ...: a table (text, .gz, .xlsx), "
        "arrays (.npz, .mat, .h5), a mesh with values (.vtu, .vtk, .xdmf, .msh) or an image "
        "(.tif, .nii, .npy)",
    )
    parser.add_argument(
        "more",
        type=values.path,
        nargs="*",
        default=[],
        metavar="DATA",
        help="further scans of the same set-up",
    )
    parser.add_argument(
        "--at",
        choices=["cells", "vertices"],
        help="where rows without x and y belong, if their number does not tell",
    )
    parser.add_argument(
        "--crop",
        action="store_true",
        help="crop a scan to the mesh even if the body that it shows does not fit the mesh",
    )


def _add_instrument(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the instrument").add_argument
    add(
        "--pixel",
        type=values.length,
        nargs="+",
        metavar="SIDE",
        help="each value is a mean over a pixel or voxel of this side, or these sides, in the "
        "mesh's unit; 0 for values at points "
        "(default: the spacing, if the points lie on a grid)",
    )
    shared.add_response(add)
    add(
        "--coupling",
        type=values.word_or_path(COUPLINGS),
        metavar="KIND|FILE",
        help="the factor by which pressure and tissue scale the data: auto (default: estimated "
        "where the data ask for it), uniform, free, or a file of values named coupling",
    )
    add(
        "--gain",
        type=values.positive,
        metavar="FACTOR",
        help="the data over the power density (default: estimated with --electrode-voltages, "
        "and otherwise 1)",
    )
    add(
        "--electrode-voltages",
        type=values.path,
        metavar="FILE",
        help="measured under --currents: a table of U1, U2, ... with a row for each electrode, "
        "or for each pair that the columns plus and minus name; {folder} and {stem} stand for "
        "those of each DATA, as in {folder}/{stem}-U.csv",
    )
    add(
        "--voltage-std",
        type=values.positive,
        metavar="STD",
        help="the voltmeter's noise; needed only above 5%% of the voltages",
    )
    for flag, subject, default in (
        ("--electrode-std", "each electrode may lie from its place", "5%%"),
        ("--outline-std", "the true outline may lie from the mesh's", "2%%"),
    ):
        text = f"how far {subject} (default: {default} of the body's radius)"
        add(flag, type=values.length, metavar="LENGTH", help=text)


def _add_method(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the method").add_argument
    add(
        "--method",
        type=str.lower,
        choices=METHODS,
        default="laplace",
        help="laplace (default) takes seconds; mcmc samples the same posterior exactly; pcn is "
        "the paper's method; analytic needs two inputs and gives no deviation",
    )
    add(
        "--levels",
        type=values.positive,
        nargs=2,
        metavar=("BACKGROUND", "INCLUSION"),
        help="the two conductivities (default: estimated)",
    )
    add(
        "--prior",
        type=str.lower,
        choices=PRIORS,
        help="edges: any number of tissues; levels: two; smooth: no edges "
        "(default: the one that the data favour)",
    )
    add(
        "--noise-std",
        type=float,
        nargs="+",
        metavar="STD",
        help="in the data's unit: one for all, or one for each column (default: estimated)",
    )
    for flag, least, text in (
        ("--terms", 1, "terms of the levels and smooth priors (default: up to 300)"),
        ("--chains", 1, "default: 4 for mcmc, 1 for pcn"),
        ("--warmup", 0, "steps of each chain (default: 100 for mcmc, 1000 for pcn)"),
        ("--draws", 2, "default: 300 a chain for mcmc, 20000 for pcn, up to 500 for laplace"),
        ("--seed", 0, "default: 0"),
        ("--jobs", -1, "the most scans, fits, draws or chains at once (default: one per core)"),
    ):
        add(flag, type=values.whole(least), metavar="N", help=text)
    parser.set_defaults(**DEFAULTS)
