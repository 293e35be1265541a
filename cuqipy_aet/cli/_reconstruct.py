"""``cuqipy-aet reconstruct``: from files of data to files of results."""

import warnings
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from .. import io
from .._reconstruct import reconstruct
from .._util.checks import digest
from .._util.errors import IgnoredOption
from ..boundary import Drive
from . import _fields, _instrument, _report, _scan, _series, _source
from ._flags.reconstruct import DEFAULTS
from ._output import require_ready, write_result
from ._reading import reading_files
from ._resume import checkpoints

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
    if args.more:
        _warn_of_unused(args)
        return _series.run(args)
    require_ready(args, io.output_names(args.out))
    _warn_of_unused(args)
    args = _scan.arguments_for(args, args.data)
    source = _source.find(args)
    with reading_files(args, source):
        body = _scan.load_body(args, source)
        data, on_nodes = _fields.read_data(args, body, args.inputs)
        require_ready(args, io.output_names(args.out, data.grid))
        driven = _scan.load_inputs(args, body, data)
        _scan.require_all_inputs(args, driven, data)
        inputs, told = driven.inputs, _scan.measured_voltages(args, driven.inputs)
        coupling = _instrument.load_coupling(args, body)
    told |= _scan.options(args, body.mesh, data, on_nodes, coupling)
    warnings.simplefilter("ignore", IgnoredOption)  # said above, before the files were read
    with _checkpoints(args, inputs, data, told) as folder:
        result = reconstruct(inputs.mesh, inputs, data.values, **told, checkpoint=folder)
        paths = write_result(args, result, grid=data.grid)
    report = _report.meshing(args, body) | {"Data": _scan.describe(driven, data)}
    return report | _report.describe(result) | _report.files(paths)


def _warn_of_unused(args: Namespace) -> None:
    for name in _UNUSED.get(args.method, ()):
        is_used = name == "jobs" and args.more  # by the scans of a series
        if getattr(args, name) != DEFAULTS.get(name) and not is_used:
            warnings.warn(f"--{name} has no effect with --method {args.method}.", stacklevel=1)
    if args.prior == "edges" and args.terms and args.method != "analytic":
        warnings.warn("--terms has no effect with --prior edges.", stacklevel=1)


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
    identity |= {"--pixel": told["pixel"], "--blur": args.blur or None}
    identity |= {"--gain": args.gain, "--voltage-std": args.voltage_std}
    identity |= {"--electrode-std": args.electrode_std, "--outline-std": args.outline_std}
    for label, name in _TOLD.items():
        identity[label] = None if (value := told.get(name)) is None else digest(value)
    if isinstance(told["coupling"], str):
        identity["--coupling"] = None if told["coupling"] == "auto" else told["coupling"]
    return checkpoints(args.out, identity, args.overwrite)
