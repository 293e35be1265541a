"""``cuqipy-aet reconstruct``: from files of data to files of results."""

import warnings
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, cast

import numpy as np

from .. import io
from .._checks import digest
from .._errors import IgnoredOption
from .._reconstruct import reconstruct
from ..boundary import Currents, Drive
from ..mesh import grid_spacing
from . import _body, _drives, _fields, _instrument, _report, _shared, _source
from ._flags.reconstruct import DEFAULTS
from ._output import require_ready, write_result
from ._reading import reading_files, table_options
from ._resume import checkpoints

_WHOLE = 0.95  # of a grid: the rest may be zero by rounding
_UNUSED = {
    "laplace": ("chains", "warmup"),
    "analytic": ("prior", "terms", "chains", "warmup", "draws", "seed", "jobs"),
}
# Not --jobs, which leaves the chains as they are, nor --draws, which only extends them.
_SHAPES_CHAINS = ("method", "prior", "levels", "noise_std", "terms", "chains", "warmup", "seed")
_TOLD = {
    "--electrode-voltages": "voltages",
    "the voltages' pairs": "voltage_pairs",
    "the point spread": "psf",
    "--coupling": "coupling",
}


def run(args: Namespace) -> _report.Report:
    require_ready(args, io.output_names(args.out))
    for name in _UNUSED.get(args.method, ()):
        if getattr(args, name) != DEFAULTS.get(name):
            warnings.warn(f"--{name} has no effect with --method {args.method}.", stacklevel=1)
    if args.prior == "edges" and args.terms and args.method != "analytic":
        warnings.warn("--terms has no effect with --prior edges.", stacklevel=1)
    source = _source.find(args)
    with reading_files(args, source):
        body = _body.load(args, source)
        filtered = (args.psf or args.transducer) and source.kind == "scan"
        if filtered and body.grid and body.grid.mask.mean() > _WHOLE:
            raise ValueError(
                "A point spread carries the signal beyond the body, so --mesh auto cannot find its "
                "outline. Give --mesh an outline, a mask or a mesh, or write NaN around the body."
            )
        data, on_nodes = _fields.read_data(args, body, args.inputs)
        require_ready(args, io.output_names(args.out, data.grid))
        driven = _load_inputs(args, body, data)
        inputs, told = driven.inputs, _measured_voltages(args, driven.inputs)
        told["coupling"] = _instrument.load_coupling(args, body)
    if on_nodes and args.pixel is None:
        args.pixel = [0.0]  # a regular mesh's vertices are no pixels
    spacing = None
    if args.transducer and isinstance(data.points, np.ndarray):
        spacing = grid_spacing(data.points)
    told["psf"] = _instrument.load_psf(args, body.mesh, args.pixel or spacing)
    warnings.simplefilter("ignore", IgnoredOption)  # said above, before the files were read
    with _checkpoints(args, inputs, data, told) as folder:
        result = reconstruct(
            inputs.mesh,
            inputs,
            data.values,
            points=data.points,
            pixel=args.pixel,
            blur=False if args.blur == 0 else args.blur or 0.0,
            **told,
            voltage_std=args.voltage_std,
            gain=args.gain,
            electrode_std=args.electrode_std,
            outline_std=args.outline_std,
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
        paths = write_result(args, result, grid=data.grid)
    report = _report.meshing(args, body) | {"Data": _describe(driven, data)}
    return report | _report.describe(result) | _report.files(paths)


def _load_inputs(args: Namespace, body: _shared.Body, data: io.PowerDensities) -> _drives.Driven:
    count = data.num_inputs
    if args.inputs and args.currents == "opposite":  # whose directions depend on their number
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # said once already
            count = max(count, _fields.read_data(args, body, None)[0].num_inputs)
    driven = _drives.load(args, body, count)
    if (held := len(driven.inputs)) != data.num_inputs:
        raise ValueError(
            f"{driven.source} holds {held} input(s), but {args.data} has the power "
            f"densities of {data.num_inputs}. Add the missing columns, or give "
            f"--inputs {min(held, data.num_inputs)} to use only what both have."
        )
    return driven


def _measured_voltages(args: Namespace, inputs: Drive) -> dict[str, Any]:
    if not (file := args.electrode_voltages):
        return {}
    electrodes = cast(Currents, inputs).electrodes  # the flag is refused without them
    voltages, pairs = io.read_voltmeter(file, electrodes, **table_options(args))
    if _shared.used_inputs(args, file, len(voltages)) != len(inputs):
        raise ValueError(
            f"{file} holds the voltages of {len(voltages)} input(s), but there are {len(inputs)}. "
            "Give one column for each input, with NaN where nothing was measured."
        )
    return {"voltages": voltages[: len(inputs)], "voltage_pairs": pairs}


def _checkpoints(
    args: Namespace, inputs: Drive, data: io.PowerDensities, told: dict[str, Any]
) -> AbstractContextManager[Path | None]:
    if args.method not in ("mcmc", "pcn"):
        return nullcontext()
    driven = "currents" if args.currents or args.current_density else "voltages"
    # The flags for meshing and reading act through these two digests alone.
    identity = {
        f"the mesh or the {driven}": inputs.digest,
        "the data": digest(data.values, data.points),
    } | {f"--{name.replace('_', '-')}": getattr(args, name) for name in _SHAPES_CHAINS}
    identity |= {"--pixel": args.pixel, "--blur": args.blur or None}
    identity |= {"--gain": args.gain, "--voltage-std": args.voltage_std}
    identity |= {"--electrode-std": args.electrode_std, "--outline-std": args.outline_std}
    for label, name in _TOLD.items():
        identity[label] = None if (value := told.get(name)) is None else digest(value)
    if isinstance(told["coupling"], str):
        identity["--coupling"] = None if told["coupling"] == "auto" else told["coupling"]
    return checkpoints(args.out, identity, args.overwrite)


def _describe(driven: _drives.Driven, data: io.PowerDensities) -> str:
    """Enough to notice a file that was cut short, or inputs that are not those meant."""
    size = len(data.values) // len(driven.inputs.pairs)
    place = data.points if isinstance(data.points, str) else "points"
    return (
        f"{size:,} {'cells' if data.points is None else place}, "
        f"{len(driven.inputs)} input(s) {driven.place}"
    )
