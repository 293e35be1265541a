"""The points of an outline, from a text file, a sheet or arrays.

Names and numbers are read as in other tables. But an outline may lack a header, and its blank lines
set loops apart. So its start is found by the first line of numbers, where `text.find_header` looks
for the best line of names.
"""

import csv
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from .._util.checks import real_array
from .content import Arrays, Table
from .files import check_rows
from .names import OUTLINE, base_name, standard_names
from .options import Options
from .registry import TEXT, format_of, load
from .text import (
    DELIMITERS,
    MAX_PREAMBLE,
    MISSING,
    Header,
    NumberParser,
    attach_units,
    read_lines,
    split,
)
from .xlsx import outline_lines

_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d[\d.,' \xa0\u202f]*(?:[eE][-+−]?\d+)?\s*")
_COMMENT = re.compile(r"\s*(?:[#%](?![A-Z/0]+[!?]|N/A)|```)")  # not a spreadsheet's error


def load_outline(file: Path, options: Options) -> Table:
    """The table of an outline: the columns x and y, and z and loop if the file has them."""
    found = format_of(file, OUTLINE)
    options.used.add("length_scale")
    if found.gives == "table":
        options.used.add("decimal")
    if found is TEXT:
        return _from_lines(read_lines(file), options.decimal)
    if found.gives != "table":
        return _from_arrays(cast(Arrays, load(file, options)))
    lines, chosen = outline_lines(file, options.sheet)
    if chosen:
        options.used.add("sheet")
    return replace(_from_lines(lines, options.decimal), line_word="row")


def _known_columns(labels: Sequence[str]) -> tuple[dict[str, int], dict[str, str]]:
    """The indices and the units of x, y, z and loop among the labels; empty without x and y."""
    names = standard_names(labels, OUTLINE)
    places = {each.name: k for k, each in reversed(names.items())}
    if not {"x", "y"} <= places.keys():
        return {}, {}
    if any(places[name] != k for k, (name, _) in names.items() if name != "loop"):
        raise ValueError("Several columns stand for one coordinate. Keep one x and one y.")
    return places, dict(names.values())


def _from_arrays(arrays: Arrays) -> Table:
    values = [real_array(array, label).squeeze() for label, array in arrays.items()]
    places, units = _known_columns([*map(base_name, arrays)])
    columns = {name: values[k] for name, k in places.items()}
    tables = [each for each in values if each.ndim == 2]
    if not columns and len(tables) == 1 and 2 in tables[0].shape:
        columns["x"], columns["y"] = tables[0].T if tables[0].shape[1] == 2 else tables[0]
    elif not columns or tables or len({each.shape for each in columns.values()}) > 1:
        raise ValueError(
            "An outline needs vectors x and y of one length, or one array of shape (n, 2), and no "
            f"other table or image. {arrays.describe()}"
        )
    check_rows(columns["x"].size)
    return Table({name: np.atleast_1d(each) for name, each in columns.items()}, units)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = attach_units(line)
    try:
        cells = [cell.strip() for cell in next(split([line], delimiter), [])]
    except csv.Error:
        return [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_first_point(lines: list[str]) -> Header:
    """A header whose `line` is the last above the points, with their delimiter and any names."""
    header = Header(0, "", [], {}, {})
    for index, line in enumerate(lines[:MAX_PREAMBLE]):
        readings = {each: _cells(re.sub(r"^\s*[#%]+", "", line), each) for each in DELIMITERS}
        # With decimal commas, "1,5 2,5" has spaces between its numbers, and "1, 2" has not.
        order = "\t;| ," if re.search(r"\d,\d+ +[-+−]?\d+(?:,\d|\s*$)", line) else "\t;|, "
        for delimiter in () if _COMMENT.match(line) else order:
            if all(_has_numbers(readings[delimiter], header)):
                # A row with one bad cell is no title: it must be reported, not skipped.
                above = range(header.line, index)
                rows = (k for k in above if not _COMMENT.match(lines[k]))
                faulty = (k for k in rows if any(_has_numbers(_cells(lines[k], delimiter), header)))
                return header._replace(line=next(faulty, index), delimiter=delimiter)
        labels = max(readings.values(), key=lambda each: len(_known_columns(each)[0]))
        if _known_columns(labels)[0]:
            header = Header(index + 1, "", labels, *_known_columns(labels))
    raise ValueError("No line holds the x and y of a point. Give two columns, named x and y.")


def _has_numbers(cells: list[str], header: Header) -> list[bool]:
    """Whether the cell of x, and the cell of y, hold a number."""
    wanted = [header.positions[name] for name in "xy"] if header.positions else (0, 1)
    return [max(wanted) < len(cells) and bool(_NUMBER.fullmatch(cells[k])) for k in wanted]


def _from_lines(lines: list[str], decimal: str | None) -> Table:
    first, delimiter, names, places, units = _find_first_point(lines)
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
    numbers, labels = NumberParser(decimal, delimiter), cells.pop("loop", None)
    columns = {name: numbers.convert(name, each, where) for name, each in cells.items()}
    numbers.check()
    if labels and any(labels):
        codes = np.unique(labels, return_inverse=True)[1]
        columns["loop"] = np.where([each.lower() in MISSING for each in labels], np.nan, codes)
    return Table(columns, units, np.array(where), notes=notes)
