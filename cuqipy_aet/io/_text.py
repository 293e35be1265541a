"""Read CSV, TSV and space-separated tables as people save them."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ._header import Header, split
from ._names import standard_name
from ._numbers import MISSING, Numbers
from ._table import Table

_CHUNK = 200  # rows converted at a time; more would keep the garbage collector busy
_COMMENT = ("# ", "% ", "```")
_WORDED = {"v": {"label", "tissue"}}  # columns that may hold names
_NUMERIC = re.compile(r"[\s(\[]*[-+−]?[.,]?\d")  # how a number starts, or a point such as (1, 2)
_UNIT = re.compile(r"(?i)(?!inf|.*\s[-+]?\d)[(\[]?(?:[^\W\d]|[°%]|-$|-[)\]]|1/).*")


def read_text(lines: list[str], header: Header, letter: str, decimal: str | None) -> Table:
    """The known columns of a table whose value columns start with `letter`."""
    worded = _WORDED.get(letter, set()) & header.positions.keys()
    words: dict[str, list[str]] = {name: [] for name in worded}
    numbers = Numbers(decimal, header.delimiter if header.width > 1 else "")
    rows = _rows(lines, header, letter)
    parts: dict[str, list[np.ndarray]] = {
        name: [] for name in header.positions if name not in worded
    }
    places: list[int] = []
    bare: list[bool] = []
    unknown = set(range(header.width)) - set(header.positions.values())
    numeric: set[int] = set()
    while chunk := list(islice(rows, _CHUNK)):
        if not places and _take_units(chunk[0][1], header):
            del chunk[0]
        if not chunk:
            break
        where, cells = zip(*chunk, strict=True)
        columns = list(zip(*cells, strict=False))
        for name, position in header.positions.items():
            if name in worded:
                words[name] += map(str.strip, columns[position])
            else:
                parts[name].append(numbers.convert(name, columns[position], where))
        if "x" not in header.positions:
            numeric |= {k for k in unknown - numeric if any(map(_NUMERIC.match, columns[k]))}
        places += where
        bare += [not (row[0].strip() or "".join(row).strip()) for row in cells]
    if all(bare):
        raise ValueError(f"There are no rows below the header in line {header.line}.")
    numbers.check()
    joined = {name: np.concatenate(part) for name, part in parts.items()}
    heading = f"the header in line {header.line}"
    table = Table(joined, header.units, np.array(places), np.array(bare), heading)
    table.skipped = [header.labels[k].strip() or f"column {k + 1}" for k in sorted(numeric)]
    table.words = words
    if places[-1] == len(lines) and not bare[-1]:
        table.notes += _doubt_ending(lines, header)
    return table


def _rows(lines: list[str], header: Header, letter: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row, without blank lines and comments."""
    reader = split(islice(lines, header.line, None), header.delimiter, strict=True)
    width, line = header.width, header.line
    named = _WORDED.get(letter, set())
    first = min(k for name, k in header.positions.items() if name not in named)
    label = header.labels[first]
    try:
        for row in reader:
            line = header.line + reader.line_num
            if len(row) != width or row[0].startswith(_COMMENT) or width == 1:
                row = _fit(row, header, line, lines)
                if not row:
                    continue
            cell = row[first]
            if cell[:1] not in "-0123456789" and (cell == label or standard_name(cell, letter)):
                raise ValueError(
                    f"Line {line}, {lines[line - 1][:60]!r}, repeats the header of line "
                    f"{header.line}. Remove it, or keep each table in a file of its own."
                )
            yield line, row
    except csv.Error as error:
        raise ValueError(
            f"Line {line + 1}, {lines[line][:60]!r}, has a stray quotation mark or is truncated "
            f"({error}). Correct it, or export the file again."
        ) from None


def _fit(row: list[str], header: Header, line: int, lines: list[str]) -> list[str]:
    """The cells of an irregular row, or none if it is to be skipped."""
    text = lines[line - 1].strip()
    if not text or text.startswith(_COMMENT):
        return []
    if not "".join(row).strip():
        return [""] * header.width
    if len(row) >= header.width and not "".join(row[header.width :]).strip():
        return row
    if re.match(r"[#%](?!\d|[A-Z/0]+[!?]|N/A)", text):  # not a label or a spreadsheet's error
        return []
    if len(row) > header.width:
        remedy = "Name every column; with decimal commas, separate the cells by semicolons."
    elif any(later.strip() for later in islice(lines, line, None)):
        remedy = "Give every row all its cells, with NaN for a missing value."
    else:
        remedy = "The file seems to be truncated: export it again, or remove that line."
    raise ValueError(
        f"Line {line}, {text[:60]!r}, has {len(row)} cell(s), but the header in line "
        f"{header.line} has {header.width}. {remedy}"
    )


def _take_units(row: list[str], header: Header) -> bool:
    """Whether the first row holds units; if so, they are noted in the header."""
    cells = {name: row[position].strip().lower() for name, position in header.positions.items()}
    given = {name: cell for name, cell in cells.items() if cell not in MISSING}
    if not given or not all(_UNIT.fullmatch(cell) for cell in given.values()):
        return False
    for name, cell in given.items():
        header.units[name] = header.units[name] or cell.strip("()[]-")
    return True


def _doubt_ending(lines: list[str], header: Header) -> list[str]:
    """A last line without a line break is suspect if its last cell is unusually short."""
    rows = [row for row in split(lines[header.line :][-200:], header.delimiter) if row]
    cells = [row[-1].strip() for row in rows]
    lengths = [len(cell.lstrip("+-")) for cell in cells]
    known = len(rows[-1]) - 1 in header.positions.values()
    if not known or len(cells) < 10 or lengths[-1] >= min(lengths[:-1]):
        return []
    return [
        f"The file may be truncated: line {len(lines)} ends in {cells[-1]!r}, which is shorter "
        "than the values above it, and has no line break. If it is whole, add the line break."
    ]
