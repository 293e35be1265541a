"""``cuqipy-aet reconstruct``: from one file of data, or a series of them, to files of results."""

import os
import re
import sys
import traceback
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from .. import io, mesh
from .._reconstruct import Finished, Scan, make_request, reconstruct, run_series
from .._util.arrays import digest
from .._util.errors import IgnoredOption, Message, message_of
from .._util.storage import require_writable
from .._util.types import Array
from ..boundary import CurrentDensity, Currents, Drive, Inputs
from ..geometry import cell_values
from ..statistics import Reconstruction
from ._body import Body, Data, load_body, read_data, read_field
from ._drives import load_inputs, place_on, used_inputs
from ._flags import is_default
from ._messages import PartlyFailed, Summary, explain, flag_name, show_warning
from ._output import checkpoints, require_ready, write_result
from ._reading import (
    BodySource,
    find_body,
    image_options,
    is_field_file,
    load_psf,
    reading_files,
    table_options,
)
from ._summary import describe_briefly, describe_files, describe_mesh, describe_result

_PASSED_ON = (  # flags that are keywords of `reconstruct`, with the same names and values
    "voltage_std", "gain", "electrode_std", "outline_std", "levels", "method", "prior", "noise_std",
    "chains", "warmup", "draws", "seed",
)  # fmt: skip
_UNUSED_BY_METHOD = {
    "laplace": ("chains", "warmup"),
    "analytic": ("prior", "terms", "chains", "warmup", "draws", "seed", "jobs"),
}
# Flags that change the chains. --jobs leaves them as they are, and --draws only extends them.
_SHAPING_CHAINS = (
    "method", "prior", "levels", "noise_std", "terms", "chains", "warmup", "seed", "gain",
    "voltage_std", "electrode_std", "outline_std",
)  # fmt: skip
_FULL_GRID = 0.95  # a scan with signal in this share of its pixels shows no outline


def run(args: Namespace) -> Summary:
    _warn_of_unused_flags(args)
    return _run_series(args) if args.more else _run_one(_for_file(args, args.data))


def _warn_of_unused_flags(args: Namespace) -> None:
    for name in _UNUSED_BY_METHOD.get(args.method, ()):
        is_used = name == "jobs" and args.more  # by the scans of a series
        if not is_default(args, name) and not is_used:
            warnings.warn(f"--{name} has no effect with --method {args.method}.", stacklevel=1)
    if args.prior == "edges" and args.terms and args.method != "analytic":
        warnings.warn("--terms has no effect with --prior edges.", stacklevel=1)


# One scan


def _run_one(args: Namespace) -> Summary:
    require_ready(args, io.output_names(args.out))
    source = find_body(args)
    with reading_files(args, source):
        body = _load_body(args, source)
        data = read_data(args, body, args.inputs)
        densities = data.densities
        require_ready(args, io.output_names(args.out, densities.grid))
        inputs = _load_inputs(args, body, densities.num_inputs)
        options = _options(args, inputs, data, _load_coupling(args, body))
    warnings.simplefilter("ignore", IgnoredOption)  # `_warn_of_unused_flags` has said it
    with _checkpoints(args, inputs, densities, options) as folder:
        result = reconstruct(inputs.mesh, inputs, densities.values, **options, checkpoint=folder)
        paths = write_result(args, result, grid=densities.grid)
    return {
        **describe_mesh(args, body),
        **_describe_data(inputs, densities),
        **describe_result(result),
        **describe_files(paths),
    }


def _for_file(args: Namespace, file: Path) -> Namespace:
    """The arguments of the same command for this file of data alone."""
    voltages = args.electrode_voltages
    if voltages and not voltages.exists():
        fields = {"{folder}": str(file.parent), "{stem}": _stem(file)}
        voltages = Path(re.sub("{folder}|{stem}", lambda found: fields[found[0]], str(voltages)))
    return Namespace(**vars(args) | {"data": file, "more": [], "electrode_voltages": voltages})


def _load_body(args: Namespace, source: BodySource) -> Body:
    body = load_body(args, source, place_on)
    filtered = (args.psf or args.transducer) and source.kind == "scan"
    if filtered and body.grid and body.grid.mask.mean() > _FULL_GRID:
        raise ValueError(
            "A point spread carries the signal beyond the body, so --mesh auto cannot find its "
            "outline. Give --mesh an outline, a mask or a mesh, or write NaN around the body."
        )
    return body


def _load_inputs(args: Namespace, body: Body, count: int) -> Drive:
    """The inputs behind data of `count` inputs."""
    if args.inputs and args.currents == "opposite":
        # Their directions depend on how many were measured, and not on how many are used.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the file has been read before
            count = max(count, read_data(args, body, None).densities.num_inputs)
    return load_inputs(args, body, count)


def _load_coupling(args: Namespace, body: Body) -> str | Array:
    """The word that --coupling gives, or the value on each cell that its file gives."""
    if not isinstance(file := args.coupling, Path):
        return file or "auto"
    options = table_options(args) | {"length_scale": args.length_scale}
    options["columns"] = {} if io.is_unnamed(file) else {"conductivity": "coupling"}
    try:
        return cell_values(body.mesh, read_field(args, body, file, options))
    except ValueError as error:
        lead = "--coupling is read like a conductivity, from values named coupling. "
        raise ValueError(Message(lead, message_of(error))) from error


def _options(args: Namespace, inputs: Drive, data: Data, coupling: str | Array) -> dict[str, Any]:
    """The keywords of `reconstruct` for one scan, but for the folder of checkpoints."""
    points, measured = data.densities.points, data.densities.num_inputs
    if len(inputs) != measured:
        source = args.currents or args.current_density or args.voltages or "The set-up"
        raise ValueError(
            f"{source} holds {len(inputs)} input(s), but {args.data} has the power densities of "
            f"{measured}. Add the missing columns, or give --inputs {min(len(inputs), measured)} "
            "to use only what both have."
        )
    pixel, spacing = args.pixel, None
    if data.on_coarse_mesh and pixel is None:
        pixel = [0.0]  # a regular mesh's vertices are no pixels
    if args.transducer and isinstance(points, np.ndarray):
        spacing = mesh.grid_spacing(points)
    return {name: getattr(args, name) for name in _PASSED_ON} | {
        **_electrode_voltages(args, inputs),
        "points": points,
        "pixel": pixel,
        "blur": False if args.blur == 0 else args.blur or 0.0,  # False rules a blur out
        "psf": load_psf(args, inputs.mesh.dimension, pixel or spacing),
        "coupling": coupling,
        "num_terms": args.terms,
        "n_jobs": args.jobs,
        "progress": not args.quiet,
    }


def _electrode_voltages(args: Namespace, inputs: Drive) -> dict[str, Any]:
    if not (file := args.electrode_voltages):
        return {}
    electrodes = cast(Currents, inputs).electrodes  # the flag is refused without them
    voltages, pairs = io.read_measured_voltages(file, electrodes, **table_options(args))
    if used_inputs(args, file, len(voltages)) != len(inputs):
        raise ValueError(
            f"{file} holds the voltages of {len(voltages)} input(s), but there are {len(inputs)}. "
            "Give one column for each input, with NaN where nothing was measured."
        )
    return {"voltages": voltages[: len(inputs)], "voltage_pairs": pairs}


def _checkpoints(
    args: Namespace, inputs: Drive, data: io.PowerDensities, options: dict[str, Any]
) -> AbstractContextManager[Path | None]:
    """The folder for the chains, if the method has any. The labels below are stored in it."""
    if args.method not in ("mcmc", "pcn"):
        return nullcontext()

    def digest_of(name: str) -> str | None:
        value = options.get(name)
        return value if value is None or isinstance(value, str) else digest(value)

    driven = "currents" if args.currents or args.current_density else "voltages"
    coupling = digest_of("coupling")
    identity = {
        # The flags for meshing and reading act through these two digests alone.
        f"the mesh or the {driven}": inputs.digest,
        "the data": digest(data.values, data.points),
        **{flag_name(name): getattr(args, name) for name in _SHAPING_CHAINS},
        "--pixel": options["pixel"],
        "--blur": args.blur or None,
        "--electrode-voltages": digest_of("voltages"),
        "the voltages' pairs": digest_of("voltage_pairs"),
        "the point spread": digest_of("psf"),
        "--coupling": None if coupling == "auto" else coupling,
    }
    return checkpoints(args.out, identity, args.overwrite)


def _describe_data(inputs: Drive, data: io.PowerDensities) -> Summary:
    """Enough for the user to notice a file that was cut short, or inputs that were not meant."""
    if isinstance(inputs, Currents):
        place = f"through {len(inputs.electrodes)} electrodes"
    elif isinstance(inputs, CurrentDensity):
        used = inputs.values.any(axis=0)
        place = f"as a current density on {used.sum()} of {len(used)} boundary facets"
    else:
        on_arc = len(cast(Inputs, inputs).arc.vertices)
        place = f"on {on_arc} of {len(inputs.mesh.boundary_vertices)} boundary vertices"
    size = len(data.values) // len(inputs.pairs)
    kind = "points" if isinstance(data.points, np.ndarray) else data.points or "cells"
    return {"Data": f"{size:,} {kind}, {len(inputs)} input(s) {place}"}


# A series of scans


class _Outcomes:
    """What became of each file. Errors and warnings are printed as they come."""

    def __init__(self, files: Sequence[Path], with_traceback: bool) -> None:
        self.folders = dict(zip(files, folder_names(files), strict=True))
        self.num_failed = 0
        self._with_traceback = with_traceback
        self._lines: dict[Path, str] = {}

    def add(self, file: Path, finished: Finished) -> None:
        for alert in finished.alerts:
            show_warning(alert)
        if finished.error is not None:
            self.num_failed += 1
            self._lines[file] = "failed"
            trace = finished.trace if self._with_traceback else ""
            text = f"cuqipy-aet: error: {self.folders[file]}: {explain(finished.error)}"
            print(trace + text, file=sys.stderr)
        elif finished.result is not None:
            earlier = " (done earlier)" if finished.is_reused else ""
            self._lines[file] = describe_briefly(finished.result) + earlier

    def summary(self) -> Summary:
        return {
            f"Scan {number}": f"{folder}: {self._lines[file]}"
            for number, (file, folder) in enumerate(self.folders.items(), 1)
        }


def _run_series(args: Namespace) -> Summary:
    files = [args.data, *args.more]
    require_writable(args.out, create=False)
    outcomes = _Outcomes(files, args.traceback)
    summary, scans = _read_series(args, files, outcomes)
    order = list(scans)
    try:
        run_series(
            list(scans.values()),
            lambda index, finished: outcomes.add(order[index], finished),
            args.jobs,
            args.overwrite,
            not args.quiet,
        )
    except KeyboardInterrupt:
        note = f"Finished scans are kept in {args.out}; run the same command again to resume."
        raise KeyboardInterrupt(note) from None
    summary |= outcomes.summary() | {"Files": f"a folder for each scan, in {args.out}"}
    if outcomes.num_failed:
        text = (
            f"{outcomes.num_failed} of {len(files)} scans failed, as said above. Once that is "
            "mended, the same command does only those."
        )
        raise PartlyFailed(text, summary)
    return summary


def _read_series(
    args: Namespace, files: Sequence[Path], outcomes: _Outcomes
) -> tuple[Summary, dict[Path, Scan]]:
    """The summary of the set-up, and the scan of each file that can be read.

    The body and the number of inputs are those that most files have, so no odd file sets them.
    """
    args_of = {file: _for_file(args, file) for file in files}
    voltages = {own.electrode_voltages for own in args_of.values()}
    if args.electrode_voltages and len(voltages) == 1:
        text = "All scans get the voltages in {}. For each its own, name them as in {{stem}}-U.csv."
        warnings.warn(text.format(*voltages), stacklevel=1)
    digests = {file: _body_digest(own) for file, own in args_of.items()}
    votes = Counter(filter(None, digests.values()))
    body_args = args_of[max(files, key=lambda file: votes[digests[file] or ""])]
    source = find_body(body_args)
    errors: dict[Path, Finished] = {}
    data, scans = {}, {}
    with reading_files(body_args, source):
        body = _load_body(body_args, source)
        for file, own in args_of.items():
            with _recording_error(errors, file):
                data[file] = read_data(own, _body_for(file, body, digests), args.inputs)
        if not data:
            raise _first_error(errors)
        counts = {file: each.densities.num_inputs for file, each in data.items()}
        frequency = Counter(counts.values())
        typical = max(data, key=lambda file: (frequency[counts[file]], counts[file]))
        inputs = _load_inputs(args_of[typical], _body_for(typical, body, digests), counts[typical])
        coupling = _load_coupling(body_args, body)
        for file, each in data.items():
            with _recording_error(errors, file):
                options = _options(args_of[file], inputs, each, coupling)
                folder = (args.out / outcomes.folders[file]).absolute()
                scans[file] = _make_scan(inputs, each.densities, options, folder)
    if not scans:
        raise _first_error(errors)
    for file, finished in errors.items():
        outcomes.add(file, finished)
    return describe_mesh(args, body) | _describe_data(inputs, data[typical].densities), scans


def _make_scan(
    inputs: Drive, data: io.PowerDensities, options: dict[str, Any], folder: Path
) -> Scan:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IgnoredOption)  # `_warn_of_unused_flags` has said it
        request = make_request(inputs.mesh, inputs, data.values, **options)
    outputs = io.output_names(folder, data.grid)
    return Scan(folder.name, request, folder, outputs, partial(_write_scan, data.grid))


def _write_scan(grid: io.PixelGrid | None, folder: Path, result: Reconstruction) -> None:
    with warnings.catch_warnings():
        warnings.showwarning = show_warning  # on a worker too
        io.write_outputs(folder, result, overwrite=True, grid=grid)


def _body_digest(args: Namespace) -> str | None:
    """A digest of the body in the file of data, if the body is to come from there."""
    with suppress(ValueError, OSError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they come again when the file is read for good
        source = find_body(args)
        if source.kind == "mesh" and is_field_file(args, source.file):
            return mesh.read(args.data, variable=args.variable).digest
        if source.kind == "scan" and is_field_file(args, source.file):
            grid = io.read_grid(args.data, **image_options(args, source))
            return digest(grid.axes, grid.mask, *grid.centres)
    return None


def _body_for(file: Path, body: Body, digests: dict[Path, str | None]) -> Body:
    """The shared body. It counts as made from this file if the file shows the same body."""
    if (origin := body.source.file) is None or not (digests[file] and digests.get(origin)):
        return body
    if digests[file] == digests[origin]:
        return body._replace(source=body.source._replace(file=file))
    warnings.warn(f"{file} shows another body than {origin}, whose mesh serves all.", stacklevel=1)
    return body


@contextmanager
def _recording_error(errors: dict[Path, Finished], file: Path) -> Iterator[None]:
    """Record an error of the block as this file's, and go on with the other files."""
    try:
        yield
    except Exception as error:
        errors[file] = Finished(None, error, trace=traceback.format_exc())


def _first_error(errors: dict[Path, Finished]) -> Exception:
    """If no file can be used, the flags are likely at fault, and one error says why."""
    return cast(Exception, next(iter(errors.values())).error)


def folder_names(files: Sequence[Path]) -> list[str]:
    """A distinct name for each file's folder of results.

    It is the file's stem. Names that clash gain the files' folders, then their suffixes, and then
    their numbers in the series.
    """
    paths = [Path(os.path.abspath(file)) for file in files]
    names = [_stem(path).strip(". ") or "scan" for path in paths]

    def clashes() -> list[list[int]]:
        alike: dict[str, list[int]] = {}
        for index, name in enumerate(names):
            alike.setdefault(name.casefold(), []).append(index)  # as some file systems compare
        return [group for group in alike.values() if len(group) > 1]

    for group in clashes():
        folders = [paths[index].parent.parts[1:] for index in group]
        while all(folders) and len({parts[0] for parts in folders}) == 1:
            folders = [parts[1:] for parts in folders]
        for index, parts in zip(group, folders, strict=True):
            names[index] = "-".join([*parts, names[index]])
    for index in (index for group in clashes() for index in group):
        names[index] += paths[index].name.removeprefix(_stem(paths[index])).replace(".", "-")
    while groups := clashes():
        for index in groups[0]:
            names[index] += f"-{index + 1}"
    return names


def _stem(file: Path) -> str:
    """The file's name without its format's suffix, such as .nii.gz."""
    return Path(file.stem).stem if file.suffix.lower() == ".gz" else file.stem
