"""``cuqipy-aet reconstruct`` with several files of data: one set-up, and a folder for each."""

import os
import sys
import traceback
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import cast

from .. import io, mesh
from .._reconstruct import Finished, Scan, make_request, run_series
from .._util.checks import digest
from .._util.errors import IgnoredOption
from .._util.storage import require_writable
from ..statistics import Reconstruction
from . import _fields, _instrument, _report, _scan, _source
from ._messages import PartlyFailed, explain, show_warning
from ._reading import image_options, reading_files
from ._shared import Body


class _Summary:
    """What became of each file. Errors and warnings are printed as they come."""

    def __init__(self, args: Namespace, files: Sequence[Path]) -> None:
        self._traceback, self._files = args.traceback, files
        self.names = dict(zip(files, folder_names(files), strict=True))
        self._lines: dict[Path, str] = {}
        self.failed: list[Path] = []

    def add(self, file: Path, finished: Finished) -> None:
        for alert in finished.alerts:
            show_warning(alert)
        if finished.error is not None:
            self.failed.append(file)
            self._lines[file] = "failed"
            text = f"cuqipy-aet: error: {self.names[file]}: {explain(finished.error)}"
            print(finished.trace * self._traceback + text, file=sys.stderr)
        elif finished.result is not None:
            earlier = " (done earlier)" * finished.is_reused
            self._lines[file] = _report.in_brief(finished.result) + earlier

    def report(self) -> _report.Report:
        return {
            f"Scan {number}": f"{self.names[file]}: {self._lines[file]}"
            for number, file in enumerate(self._files, 1)
        }


def run(args: Namespace) -> _report.Report:
    files = [args.data, *args.more]
    require_writable(args.out, create=False)
    summary = _Summary(args, files)
    report, scans = _read(args, files, summary)
    order = list(scans)
    try:
        run_series(
            list(scans.values()),
            lambda index, finished: summary.add(order[index], finished),
            args.jobs,
            args.overwrite,
            not args.quiet,
        )
    except KeyboardInterrupt:
        note = f"Finished scans are kept in {args.out}; run the same command again to resume."
        raise KeyboardInterrupt(note) from None
    report |= summary.report() | {"Files": f"a folder for each scan, in {args.out}"}
    if summary.failed:
        text = (
            f"{len(summary.failed)} of {len(files)} scans failed, as said above. Once that is "
            "mended, the same command does only those."
        )
        raise PartlyFailed(text, report)
    return report


def folder_names(files: Sequence[Path]) -> list[str]:
    """Each file's stem; where stems clash, with its folders, then its suffix, then its number."""
    paths = [Path(os.path.abspath(file)) for file in files]
    names = [_scan.stem(path).strip(". ") or "scan" for path in paths]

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
        names[index] += paths[index].name.removeprefix(_scan.stem(paths[index])).replace(".", "-")
    while groups := clashes():
        for index in groups[0]:
            names[index] += f"-{index + 1}"
    return names


def _read(
    args: Namespace, files: Sequence[Path], summary: _Summary
) -> tuple[_report.Report, dict[Path, Scan]]:
    """The summary of the set-up, and the scan of each file that can be read.

    The body and the number of inputs are those that most files have, so no odd file sets them.
    """
    each = {file: _scan.arguments_for(args, file) for file in files}
    if args.electrode_voltages and len({own.electrode_voltages for own in each.values()}) == 1:
        text = "All scans get the voltages in {}. For each its own, name them as in {{stem}}-U.csv."
        warnings.warn(text.format(each[files[0]].electrode_voltages), stacklevel=1)
    shown = {file: _shown_body(own) for file, own in each.items()}
    usual = Counter(filter(None, shown.values()))
    first = max(files, key=lambda file: usual[shown[file] or ""])
    source = _source.find(each[first])
    errors: dict[Path, Finished] = {}
    found, scans = {}, {}
    with reading_files(each[first], source):
        body = _scan.load_body(each[first], source)
        for file, own in each.items():
            with _noting(errors, file):
                found[file] = _fields.read_data(own, _as_own(body, file, shown), args.inputs)
        if not found:
            raise _first_error(errors)
        counts = Counter(data.num_inputs for data, _ in found.values())
        typical = max(found, key=lambda f: (counts[n := found[f][0].num_inputs], n))
        driven = _scan.load_inputs(each[typical], _as_own(body, typical, shown), found[typical][0])
        inputs, coupling = driven.inputs, _instrument.load_coupling(each[first], body)
        for file, (data, on_nodes) in found.items():
            with _noting(errors, file), warnings.catch_warnings():
                _scan.require_all_inputs(own := each[file], driven, data)
                told = _scan.measured_voltages(own, inputs)
                told |= _scan.options(own, body.mesh, data, on_nodes, coupling)
                warnings.simplefilter("ignore", IgnoredOption)  # said before the files were read
                request = make_request(body.mesh, inputs, data.values, **told)
                folder = (args.out / summary.names[file]).absolute()
                outputs, write = io.output_names(folder, data.grid), partial(_write, data.grid)
                scans[file] = Scan(folder.name, request, folder, outputs, write)
    if not scans:
        raise _first_error(errors)
    for file, finished in errors.items():
        summary.add(file, finished)
    data = found[typical][0]
    return _report.meshing(args, body) | {"Data": _scan.describe(driven, data)}, scans


def _shown_body(args: Namespace) -> str | None:
    """A digest of the body, if that is to come from the file of data and can be read there."""
    with suppress(ValueError, OSError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they come again when the file is read for good
        source = _source.find(args)
        if source.kind == "mesh" and _source.is_field_file(args, source.file):
            return mesh.read(args.data, variable=args.variable).digest
        if source.kind == "scan" and _source.is_field_file(args, source.file):
            grid = io.read_grid(args.data, **image_options(args, source))
            return digest(grid.axes, grid.mask, *grid.centres)
    return None


def _as_own(body: Body, file: Path, shown: dict[Path, str | None]) -> Body:
    """The body, as made from this file if that would give the same one."""
    if (origin := body.source.file) is None or not (shown[file] and shown.get(origin)):
        return body
    if shown[file] == shown[origin]:
        return body._replace(source=body.source._replace(file=file))
    warnings.warn(f"{file} shows another body than {origin}, whose mesh serves all.", stacklevel=1)
    return body


@contextmanager
def _noting(errors: dict[Path, Finished], file: Path) -> Iterator[None]:
    """Keep the block's error as that of this file."""
    try:
        yield
    except Exception as error:
        errors[file] = Finished(None, error, trace=traceback.format_exc())


def _first_error(errors: dict[Path, Finished]) -> Exception:
    """If no file can be used, the flags are likely at fault, and one error says why."""
    return cast(Exception, next(iter(errors.values())).error)


def _write(grid: io.PixelGrid | None, folder: Path, result: Reconstruction) -> None:
    with warnings.catch_warnings():
        warnings.showwarning = show_warning  # on a worker too
        io.write_outputs(folder, result, overwrite=True, grid=grid)
