"""``cuqipy-aet reconstruct``: from files of data to files of results."""

import warnings
from argparse import ArgumentParser, Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from .. import io
from .._checks import digest
from .._errors import IgnoredOption, MeshMismatch, Message, message_of
from .._reconstruct import METHODS, PRIORS, reconstruct
from ..boundary import Inputs
from ..io import OUTPUTS
from . import _report, _shared, _values
from ._output import require_ready, write_result
from ._resume import ESTIMATION, checkpoints

PURPOSE = "recover the conductivity from a file of power densities"
USAGE = "DATA (--view SHARE | --arc-... | --voltages FILE)\n         --out DIR [options]"
DESCRIPTION = """\
Recover the conductivity from power densities. DIR receives conductivity.csv
(x, y, mean, std, trusted), reconstruction.png, conductivity.vtu and result.nc.
Chains are saved as they run: after Ctrl-C or a kill, the same command resumes."""
EXAMPLES = """\
examples:
  cuqipy-aet reconstruct data.csv --view 1/8 --levels 4 8 --out result
  cuqipy-aet reconstruct data.csv --arc-degrees -45 45 --method mcmc --out result
  cuqipy-aet reconstruct scan.npz --view 1 --prior edges --blur 0.03 --out result
  cuqipy-aet reconstruct scan.mat --mesh body.msh --voltages f.csv --out result"""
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
        help="a text table, .npz or .mat with x, y, h11 and, for more inputs, h12, h22, ...",
    )
    parser.add_argument(
        "--at",
        choices=["cells", "vertices"],
        help="where rows without x and y belong, if their number does not tell",
    )
    add = parser.add_argument_group("the instrument").add_argument
    add(
        "--pixel",
        type=_values.length,
        nargs="+",
        metavar="SIDE",
        help="each value is a mean over a pixel of this side, or these two, in the mesh's unit; "
        "0 for values at points (default: the spacing, if the points lie on a grid)",
    )
    _shared.add_blur(add)
    _shared.add_body(parser)
    _shared.add_boundary(parser)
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
    _shared.require_boundary(args)
    require_ready(args, OUTPUTS)
    for name in _UNUSED.get(args.method, ()):
        if getattr(args, name) != _DEFAULTS.get(name):
            warnings.warn(f"--{name} has no effect with --method {args.method}.", stacklevel=1)
    if args.prior == "edges" and args.terms and args.method != "analytic":
        warnings.warn("--terms has no effect with --prior edges.", stacklevel=1)
    with _shared.reading_tables(args, 2 if args.voltages else 1):
        inputs, data = _load(args)
    warnings.simplefilter("ignore", IgnoredOption)  # said above, before the files were read
    with _checkpoints(args, inputs, data) as folder:
        result = reconstruct(
            inputs.mesh,
            inputs,
            data.values,
            points=data.points,
            pixel=args.pixel,
            blur=args.blur or 0.0,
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
    return {"Data": _describe(inputs, data)} | _report.describe(result) | _report.files(paths)


def _load(args: Namespace) -> tuple[Inputs, io.PowerDensities]:
    mesh = _shared.load_mesh(args)
    options = {name: getattr(args, name) for name in ("length_scale", "decimal", "at")}
    try:
        data = io.read_data(args.data, mesh, num_inputs=args.inputs, **options)
    except MeshMismatch as error:
        rings = args.rings or _shared.RINGS
        hint = f" The mesh is the unit disc of {rings} rings; --mesh or --rings gives another."
        raise MeshMismatch(Message(message_of(error), "" if args.mesh else hint)) from error
    inputs = _shared.load_inputs(args, mesh, data.num_inputs)
    if len(inputs) != data.num_inputs:
        raise ValueError(
            f"{args.voltages} holds {len(inputs)} input(s), but {args.data} has the power "
            f"densities of {data.num_inputs}. Add the missing columns, or give "
            f"--inputs {min(len(inputs), data.num_inputs)} to use only what both have."
        )
    return inputs, data


def _checkpoints(
    args: Namespace, inputs: Inputs, data: io.PowerDensities
) -> AbstractContextManager[Path | None]:
    if args.method not in ("mcmc", "pcn"):
        return nullcontext()
    identity = {
        "the mesh or the voltages": inputs.digest,
        "the data": digest(data.values, data.points),
    } | {f"--{name.replace('_', '-')}": getattr(args, name) for name in _SHAPES_CHAINS}
    identity |= {"--pixel": args.pixel, "--blur": args.blur or None}
    identity[ESTIMATION] = None if args.levels else 2
    return checkpoints(args.out, identity, args.overwrite)


def _describe(inputs: Inputs, data: io.PowerDensities) -> str:
    """Enough to notice a file that was cut short, or an arc that is not the one meant."""
    mesh, size = inputs.mesh, len(data.values) // len(inputs.pairs)
    place = data.points if isinstance(data.points, str) else "points"
    return (
        f"{size:,} {'cells' if data.points is None else place}, {len(inputs)} input(s) on "
        f"{len(inputs.arc.vertices)} of {len(mesh.boundary_vertices)} boundary vertices"
    )
