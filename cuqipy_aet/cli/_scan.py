"""From the flags and one scan's files to the arguments of `reconstruct`."""

import re
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any, cast

import numpy as np

from .. import io
from .._util.types import Array
from ..boundary import Currents, Drive
from ..mesh import Mesh, grid_spacing
from . import _body, _drives, _fields, _instrument, _shared
from ._reading import table_options
from ._source import Source

_WHOLE = 0.95  # of a grid: the rest may be zero by rounding
_KEYWORDS = (  # whose flags have the same names and values
    "voltage_std", "gain", "electrode_std", "outline_std", "levels", "method", "prior", "noise_std",
    "chains", "warmup", "draws", "seed",
)  # fmt: skip


def stem(file: Path) -> str:
    """The file's name without its format's suffix, such as .nii.gz."""
    return Path(file.stem).stem if file.suffix.lower() == ".gz" else file.stem


def arguments_for(args: Namespace, file: Path) -> Namespace:
    """The arguments of the same command for this file of data alone."""
    voltages = args.electrode_voltages
    if voltages and not voltages.exists():
        fields = {"{folder}": str(file.parent), "{stem}": stem(file)}
        voltages = Path(re.sub("{folder}|{stem}", lambda found: fields[found[0]], str(voltages)))
    return Namespace(**vars(args) | {"data": file, "more": [], "electrode_voltages": voltages})


def load_body(args: Namespace, source: Source) -> _shared.Body:
    body = _body.load(args, source)
    filtered = (args.psf or args.transducer) and source.kind == "scan"
    if filtered and body.grid and body.grid.mask.mean() > _WHOLE:
        raise ValueError(
            "A point spread carries the signal beyond the body, so --mesh auto cannot find its "
            "outline. Give --mesh an outline, a mask or a mesh, or write NaN around the body."
        )
    return body


def load_inputs(args: Namespace, body: _shared.Body, data: io.PowerDensities) -> _drives.Driven:
    count = data.num_inputs
    if args.inputs and args.currents == "opposite":  # whose directions depend on their number
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # said once already
            count = max(count, _fields.read_data(args, body, None)[0].num_inputs)
    return _drives.load(args, body, count)


def require_all_inputs(args: Namespace, driven: _drives.Driven, data: io.PowerDensities) -> None:
    if (held := len(driven.inputs)) != data.num_inputs:
        raise ValueError(
            f"{driven.source or 'The set-up'} holds {held} input(s), but {args.data} has the power "
            f"densities of {data.num_inputs}. Add the missing columns, or give "
            f"--inputs {min(held, data.num_inputs)} to use only what both have."
        )


def measured_voltages(args: Namespace, inputs: Drive) -> dict[str, Any]:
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


def options(
    args: Namespace, mesh: Mesh, data: io.PowerDensities, on_nodes: bool, coupling: str | Array
) -> dict[str, Any]:
    """The keywords of `reconstruct`, but for the measured voltages and the checkpoints."""
    pixel, spacing = args.pixel, None
    if on_nodes and pixel is None:
        pixel = [0.0]  # a regular mesh's vertices are no pixels
    if args.transducer and isinstance(data.points, np.ndarray):
        spacing = grid_spacing(data.points)
    return {name: getattr(args, name) for name in _KEYWORDS} | {
        "points": data.points,
        "pixel": pixel,
        "blur": False if args.blur == 0 else args.blur or 0.0,
        "psf": _instrument.load_psf(args, mesh, pixel or spacing),
        "coupling": coupling,
        "num_terms": args.terms,
        "n_jobs": args.jobs,
        "progress": not args.quiet,
    }


def describe(driven: _drives.Driven, data: io.PowerDensities) -> str:
    """Enough to notice a file that was cut short, or inputs that are not those meant."""
    size = len(data.values) // len(driven.inputs.pairs)
    place = data.points if isinstance(data.points, str) else "points"
    return (
        f"{size:,} {'cells' if data.points is None else place}, "
        f"{len(driven.inputs)} input(s) {driven.place}"
    )
