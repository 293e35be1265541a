"""``cuqipy-aet reconstruct``: from files of data to files of results."""

import warnings
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import cast

from .. import io
from .._checks import digest
from .._errors import IgnoredOption, MeshMismatch, Message, message_of
from .._reconstruct import reconstruct
from .._types import Array
from ..boundary import Currents, Drive
from ..io import OUTPUTS
from ..mesh import Mesh
from . import _drives, _report, _shared
from ._flags.choices import RINGS
from ._flags.reconstruct import DEFAULTS
from ._output import require_ready, write_result
from ._resume import checkpoints

_UNUSED = {
    "laplace": ("chains", "warmup"),
    "analytic": ("prior", "terms", "chains", "warmup", "draws", "seed", "jobs"),
}
# Not --jobs, which leaves the chains as they are, nor --draws, which only extends them.
_SHAPES_CHAINS = ("method", "prior", "levels", "noise_std", "terms", "chains", "warmup", "seed")


def run(args: Namespace) -> _report.Report:
    require_ready(args, OUTPUTS)
    for name in _UNUSED.get(args.method, ()):
        if getattr(args, name) != DEFAULTS.get(name):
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
        rings = args.rings or RINGS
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
    return checkpoints(args.out, identity, args.overwrite)


def _describe(driven: _drives.Driven, data: io.PowerDensities) -> str:
    """Enough to notice a file that was cut short, or inputs that are not those meant."""
    size = len(data.values) // len(driven.inputs.pairs)
    place = data.points if isinstance(data.points, str) else "points"
    return (
        f"{size:,} {'cells' if data.points is None else place}, "
        f"{len(driven.inputs)} input(s) {driven.place}"
    )
