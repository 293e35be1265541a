"""``cuqipy-aet reconstruct``: from files of data to files of results."""

import warnings
from argparse import ArgumentParser, Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import cast

from .. import io
from .._checks import digest
from .._errors import IgnoredOption, MeshMismatch, Message, message_of
from .._reconstruct import METHODS, PRIORS, reconstruct
from .._types import Array
from ..boundary import Currents, Drive
from ..io import ORDERS, OUTPUTS
from ..mesh import Mesh
from . import _drives, _report, _shared, _values
from ._messages import usage_error
from ._output import require_ready, write_result
from ._resume import ESTIMATION, checkpoints

PURPOSE = "recover the conductivity from a file of power densities"
USAGE = """\
DATA (--view SHARE | --arc-... | --voltages FILE |
         --electrode... --currents ...) --out DIR [options]"""
DESCRIPTION = """\
Recover the conductivity from power densities. DIR receives conductivity.csv
(x, y, mean, std, trusted), reconstruction.png, conductivity.vtu and result.nc.
Chains are saved as they run: after Ctrl-C or a kill, the same command resumes."""
EXAMPLES = """\
examples:
  cuqipy-aet reconstruct data.csv --view 1/8 --levels 4 8 --out result
  cuqipy-aet reconstruct data.csv --arc-degrees -45 45 --method mcmc --out result
  cuqipy-aet reconstruct scan.npz --view 1 --prior edges --blur 0.03 --out result
  cuqipy-aet reconstruct scan.mat --mesh body.msh --voltages f.csv --out result
  cuqipy-aet reconstruct data.csv --electrodes 16 --currents opposite --out result
  cuqipy-aet reconstruct voxels.npz --mesh head.msh --voltages linear --out result"""
_UNUSED = {
    "laplace": ("chains", "warmup"),
    "analytic": ("prior", "terms", "chains", "warmup", "draws", "seed", "jobs"),
}
_DEFAULTS = {"prior": "auto", "seed": 0, "jobs": -1}
# Not --jobs, which leaves the chains as they are, nor --draws, which only extends them.
_SHAPES_CHAINS = ("method", "prior", "levels", "noise_std", "terms", "chains", "warmup", "seed")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "data",
        type=_values.path,
        metavar="DATA",
        help="a text table, .npz or .mat with x, y, (z,) h11 and, for more inputs, h12, h22, ...",
    )
    parser.add_argument(
        "--at",
        choices=["cells", "vertices"],
        help="where rows without x and y belong, if their number does not tell",
    )
    parser.add_argument(
        "--axes",
        type=str.lower,
        choices=ORDERS,
        metavar="ORDER",
        help="the coordinate along each index of an array of voxels, if the file does not tell: "
        "xyz (ndgrid), yxz (meshgrid), zyx (a stack of images), ...",
    )
    add = parser.add_argument_group("the instrument").add_argument
    add(
        "--pixel",
        type=_values.length,
        nargs="+",
        metavar="SIDE",
        help="each value is a mean over a pixel or voxel of this side, or these sides, in the "
        "mesh's unit; 0 for values at points "
        "(default: the spacing, if the points lie on a grid)",
    )
    _shared.add_blur(add)
    add(
        "--gain",
        type=_values.positive,
        metavar="FACTOR",
        help="the data over the power density (default: estimated with --electrode-voltages, "
        "and otherwise 1)",
    )
    add(
        "--electrode-voltages",
        type=_values.path,
        metavar="FILE",
        help="measured under --currents: a table of U1, U2, ... with a row for each electrode",
    )
    add(
        "--voltage-std",
        type=_values.positive,
        metavar="STD",
        help="the voltmeter's noise; needed only above 5%% of the voltages",
    )
    _shared.add_body(parser)
    _drives.add_arguments(parser)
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
        type=_values.positive,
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
        ("--jobs", -1, "the most fits, draws or chains at once (default: one per core)"),
    ):
        add(flag, type=_values.whole(least), metavar="N", help=text)
    parser.set_defaults(**_DEFAULTS)
    _shared.add_reading(parser)
    _shared.add_output(parser)


def run(args: Namespace) -> _report.Report:
    _drives.require_one(args)
    if args.voltage_std and not args.electrode_voltages:
        raise usage_error("--voltage-std needs --electrode-voltages.")
    require_ready(args, OUTPUTS)
    for name in _UNUSED.get(args.method, ()):
        if getattr(args, name) != _DEFAULTS.get(name):
            warnings.warn(f"--{name} has no effect with --method {args.method}.", stacklevel=1)
    if args.prior == "edges" and args.terms and args.method != "analytic":
        warnings.warn("--terms has no effect with --prior edges.", stacklevel=1)
    with _drives.reading_tables(args, "data"):
        driven, data = _load(args)
        inputs, voltages = driven.inputs, _measured_voltages(args, driven.inputs)
    warnings.simplefilter("ignore", IgnoredOption)  # said above, before the files were read
    with _checkpoints(args, inputs, data, voltages) as folder:
        result = reconstruct(
            inputs.mesh,
            inputs,
            data.values,
            points=data.points,
            pixel=args.pixel,
            blur=args.blur or 0.0,
            voltages=voltages,
            voltage_std=args.voltage_std,
            gain=args.gain,
            levels=args.levels,
            method=args.method,
            prior=args.prior,
            noise_std=args.noise_std,
            num_terms=args.terms,
            chains=args.chains,
            warmup=args.warmup,
            draws=args.draws,
            seed=args.seed,
            n_jobs=args.jobs,
            checkpoint=folder,
            progress=not args.quiet,
        )
        paths = write_result(args, result)
    return {"Data": _describe(driven, data)} | _report.describe(result) | _report.files(paths)


def _load(args: Namespace) -> tuple[_drives.Driven, io.PowerDensities]:
    mesh = _shared.load_mesh(args)
    data = _read_data(args, mesh, args.inputs)
    count = data.num_inputs
    if args.inputs and args.currents == "opposite":  # whose directions depend on their number
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # said once already
            count = max(count, _read_data(args, mesh, None).num_inputs)
    driven = _drives.load(args, mesh, count)
    if (held := len(driven.inputs)) != data.num_inputs:
        raise ValueError(
            f"{driven.source} holds {held} input(s), but {args.data} has the power "
            f"densities of {data.num_inputs}. Add the missing columns, or give "
            f"--inputs {min(held, data.num_inputs)} to use only what both have."
        )
    return driven, data


def _read_data(args: Namespace, mesh: Mesh, count: int | None) -> io.PowerDensities:
    options = {name: getattr(args, name) for name in ("length_scale", "decimal", "at", "axes")}
    try:
        return io.read_data(args.data, mesh, num_inputs=count, **options)
    except MeshMismatch as error:
        rings = args.rings or _shared.RINGS
        hint = f" The mesh is the unit disc of {rings} rings; --mesh or --rings gives another."
        raise MeshMismatch(Message(message_of(error), "" if args.mesh else hint)) from error


def _measured_voltages(args: Namespace, inputs: Drive) -> Array | None:
    if not (file := args.electrode_voltages):
        return None
    electrodes = cast(Currents, inputs).electrodes  # the flag is refused without them
    voltages = io.read_electrode_voltages(file, electrodes, decimal=args.decimal)
    if _shared.used_inputs(args, file, len(voltages)) != len(inputs):
        raise ValueError(
            f"{file} holds the voltages of {len(voltages)} input(s), but there are {len(inputs)}. "
            "Give one column for each input, with NaN where nothing was measured."
        )
    return voltages[: len(inputs)]


def _checkpoints(
    args: Namespace, inputs: Drive, data: io.PowerDensities, voltages: Array | None
) -> AbstractContextManager[Path | None]:
    if args.method not in ("mcmc", "pcn"):
        return nullcontext()
    driven = "currents" if args.currents or args.current_density else "voltages"
    identity = {
        f"the mesh or the {driven}": inputs.digest,
        "the data": digest(data.values, data.points),
    } | {f"--{name.replace('_', '-')}": getattr(args, name) for name in _SHAPES_CHAINS}
    identity |= {"--pixel": args.pixel, "--blur": args.blur or None}
    identity |= {"--gain": args.gain, "--voltage-std": args.voltage_std}
    identity["--electrode-voltages"] = None if voltages is None else digest(voltages)
    identity[ESTIMATION] = None if args.levels else 2
    return checkpoints(args.out, identity, args.overwrite)


def _describe(driven: _drives.Driven, data: io.PowerDensities) -> str:
    """Enough to notice a file that was cut short, or inputs that are not those meant."""
    size = len(data.values) // len(driven.inputs.pairs)
    place = data.points if isinstance(data.points, str) else "points"
    return (
        f"{size:,} {'cells' if data.points is None else place}, "
        f"{len(driven.inputs)} input(s) {driven.place}"
    )
