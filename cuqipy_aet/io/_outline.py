"""Read the outline of a planar body, with its holes.

Unlike other tables, an outline has no column of values, may lack a header, and gives a meaning
to blank lines. So its rows are found here, while names and numbers are read as everywhere.
"""

import csv
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._arrays import ARRAY_SUFFIXES, describe, load_arrays
from .._checks import choice, positive, real_array
from .._file_kinds import naming_the_kind
from .._reading import reading
from .._types import Array, PathLike
from ..mesh import encloses, is_flat
from . import _formats as formats
from ._header import DELIMITERS, Header, read_lines, split
from ._names import standard_names
from ._numbers import MISSING, Numbers
from ._request import Sheets
from ._sheets import outline_lines
from ._table import Table, check_rows, warn_of

_LOOP = re.compile(r"(?i)\W*(?:loop|ring|contour|curve|polygon|part|hole)(?:[ _]?(?:id|no))?\W*")
_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d[\d.,' \xa0\u202f]*(?:[eE][-+−]?\d+)?\s*")
_COMMENT = re.compile(r"\s*(?:[#%](?![A-Z/0]+[!?]|N/A)|```)")  # not a spreadsheet's error
_PREAMBLE = 1000  # lines
_SUFFIXES = (*ARRAY_SUFFIXES, *formats.HDF5_SUFFIXES, *formats.WORKBOOK_SUFFIXES, ".npy", ".gz")
_REMEDY = "Save it as CSV with the columns x and y, or as arrays of those names in an .npz file."


def read_outline(
    path: PathLike, *, length_scale: float = 1.0, decimal: str | None = None, sheet: Sheets = None
) -> tuple[Array, list[Array]]:
    """Read the outline of a planar body and those of its holes, for `mesh.from_outline`.

    Parameters
    ----------
    path : str or path
        A table of x and y, with or without a header, or a file of such arrays or of one with two
        columns. The rows run in order around the body. Holes are set apart by a blank or NaN row,
        or by a column named loop. The widest loop is the outline.
    length_scale, decimal, sheet : optional
        As for `read_data`.

    Returns
    -------
    points : ndarray, shape (n, 2)
    holes : list of ndarray

    Examples
    --------
    >>> np.savetxt("outline.txt", [[0, 0], [20, 0], [20, 10], [0, 30]])
    >>> points, holes = aet.io.read_outline("outline.txt", length_scale=0.1)
    >>> round(float(aet.mesh.from_outline(points, 0.5, holes=holes).areas.sum()), 6)
    4.0
    """
    length_scale = positive(length_scale, "length_scale")
    decimal = None if decimal is None else choice(decimal, "decimal", (".", ","))
    with reading(path) as file:
        with naming_the_kind(file, _SUFFIXES, _REMEDY):
            table = _load(file, decimal, sheet)
        outline, *holes = (length_scale * loop for loop in _loops(table))
    warn_of(table, file, table.ignored(length_scale, decimal, sheet=sheet))
    return outline, holes


def _load(file: Path, decimal: str | None, sheet: Sheets) -> Table:
    suffix = file.suffix.lower()
    if suffix in ARRAY_SUFFIXES:
        return _from_arrays(load_arrays(file))
    if suffix in formats.HDF5_SUFFIXES:
        return _from_arrays(formats.load_hdf5(file))
    if suffix == ".npy":
        return _from_arrays({"the array": formats.load_npy(file)})
    if suffix in formats.WORKBOOK_SUFFIXES:
        lines, chosen = outline_lines(file, sheet)
        return replace(_from_lines(lines, decimal), used={"sheet"} if chosen else set(), row="row")
    return _from_lines(read_lines(file), decimal)


def _known(labels: Sequence[str]) -> tuple[dict[str, int], dict[str, str]]:
    """The places of x, y, z and loop among the labels, and the units; none without x and y."""
    names = {k: each for k, each in standard_names(labels, "h").items() if each.name in "xyz"}
    places = {each.name: k for k, each in names.items()}
    if not {"x", "y"} <= places.keys():
        return {}, {}
    if len(places) < len(names):
        raise ValueError("Several columns stand for one coordinate. Keep one x and one y.")
    if loops := [k for k, label in enumerate(labels) if _LOOP.fullmatch(label)]:
        places["loop"] = loops[0]
    return places, dict(names.values())


def _from_arrays(arrays: dict[str, Array]) -> Table:
    values = [real_array(array, label).squeeze() for label, array in arrays.items()]
    places, units = _known([label.rpartition(".")[2] for label in arrays])
    columns = {name: values[k] for name, k in places.items()}
    tables = [each for each in values if each.ndim == 2]
    if not columns and len(tables) == 1 and 2 in tables[0].shape:
        columns = dict(
            zip("xy", tables[0].T if tables[0].shape[1] == 2 else tables[0], strict=True)
        )
    elif not columns or tables or len({each.shape for each in columns.values()}) > 1:
        raise ValueError(
            "An outline needs vectors x and y of one length, or one array of shape (n, 2), and no "
            f"other table or image. {describe(arrays)}"
        )
    check_rows(columns["x"].size)
    return Table({name: np.atleast_1d(each) for name, each in columns.items()}, units)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit belongs to its label
        line = re.sub(r"(?<!\s)\s+(?=[(\[])", "", line)
    try:
        cells = [cell.strip() for cell in next(split([line], delimiter), [])]
    except csv.Error:
        return [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _header(lines: list[str]) -> Header:
    """The line above the points, or line 0, with their delimiter and the names above them."""
    header = Header(0, "", [], {}, {})
    for index, line in enumerate(lines[:_PREAMBLE]):
        readings = {each: _cells(re.sub(r"^\s*[#%]+", "", line), each) for each in DELIMITERS}
        # With decimal commas, "1,5 2,5" has spaces between its numbers, and "1, 2" has not.
        order = "\t;| ," if re.search(r"\d,\d+ +[-+−]?\d+(?:,\d|\s*$)", line) else "\t;|, "
        for delimiter in () if _COMMENT.match(line) else order:
            if all(_numeric(readings[delimiter], header)):
                # A row with one bad cell is no title: it must be reported, not skipped.
                above = range(header.line, index)
                rows = (k for k in above if not _COMMENT.match(lines[k]))
                faulty = (k for k in rows if any(_numeric(_cells(lines[k], delimiter), header)))
                return header._replace(line=next(faulty, index), delimiter=delimiter)
        labels = max(readings.values(), key=lambda each: len(_known(each)[0]))
        if _known(labels)[0]:
            header = Header(index + 1, "", labels, *_known(labels))
    raise ValueError("No line holds the x and y of a point. Give two columns, named x and y.")


def _numeric(cells: list[str], header: Header) -> list[bool]:
    wanted = [header.positions[name] for name in "xy"] if header.positions else (0, 1)
    return [max(wanted) < len(cells) and bool(_NUMBER.fullmatch(cells[k])) for k in wanted]


def _from_lines(lines: list[str], decimal: str | None) -> Table:
    first, delimiter, names, places, units = _header(lines)
    where = [n for n, line in enumerate(lines, 1) if n > first and not _COMMENT.match(line)]
    rows, notes = [_cells(lines[n - 1], delimiter) for n in where], []
    # Without names, a third column must be constant, as z is.
    level = len({tuple(row[2:]) for row in rows if row[1:]}) == 1
    for n, row in zip(where, rows, strict=True):
        if any(map(_NUMBER.fullmatch, row[len(names) or 2 + level :])):
            raise ValueError(
                f"Line {n}, {lines[n - 1][:60]!r}, has numbers in columns without a name. Name "
                "them all in a line such as 'x, y, loop'; with decimal commas, separate the cells "
                "by semicolons."
            )
    if not places:
        places = {"x": 0, "y": 1}
        if above := [line for line in lines[:first] if line.strip() and not _COMMENT.match(line)]:
            notes = [f"{above[-1][:60]!r} names no x and y, so the columns are read in that order."]
        elif rows[0] == ["0", "1"] and "." in "".join(lines[first:]):
            notes = ["0 and 1 are read as the first point. If they name the columns, write x, y."]
    cells = {name: [row[k] if k < len(row) else "" for row in rows] for name, k in places.items()}
    numbers, labels = Numbers(decimal, delimiter), cells.pop("loop", None)
    columns = {name: numbers.convert(name, each, where) for name, each in cells.items()}
    numbers.check()
    if labels and any(labels):
        codes = np.unique(labels, return_inverse=True)[1]
        columns["loop"] = np.where([each.lower() in MISSING for each in labels], np.nan, codes)
    return Table(columns, units, np.array(where), notes=notes)


def _loops(table: Table) -> list[Array]:
    """The points of each loop, the outline first."""
    points = table.stack("xy").T
    rows = np.flatnonzero(~np.isnan(points).all(axis=1))
    table.require([name for name in table.columns if name != "z"], rows)
    if len(units := {table.units.get(name) for name in "xy"} - {"", None}) > 1:
        raise ValueError(f"x and y are in {' and '.join(sorted(map(repr, units)))}. Use one unit.")
    if len(rows) < 3 or np.isinf(points).any():
        raise ValueError("An outline needs at least 3 points, all finite. Give a row for each.")
    if "z" in table.columns and not is_flat(np.nan_to_num(table.stack("xyz").T[rows])):
        raise ValueError("z varies, so the outline is not in one plane. Keep one slice of it.")
    if "loop" in table.columns:
        labels = table.columns["loop"][rows]
        parts = [rows[labels == label] for label in dict.fromkeys(labels.tolist())]
    else:  # some programs leave a blank line after every row
        parts = np.split(rows, np.flatnonzero(np.diff(rows) > np.diff(rows).min()) + 1)
        while len(parts) > 1 and len(parts[0]) < 3:  # too few for a loop, so the gap is a stray one
            parts[:2] = [np.concatenate(parts[:2])]
    parts.insert(0, parts.pop(int(np.argmax([np.ptp(points[p], axis=0).sum() for p in parts]))))
    outline = points[parts[0]] @ [1, 1j]
    for part in parts[1:]:
        if len(part) < 3 or not encloses(outline, points[part[len(part) // 2]] @ [1, 1j]):
            raise ValueError(
                f"The {len(part)} point(s) from {table.where(part[0])} on form no hole within the "
                "outline. A blank or NaN row, or another value of loop, starts a new loop: remove "
                "any that stands within one, and keep each body in a file of its own."
            )
    return [points[part] for part in parts]
