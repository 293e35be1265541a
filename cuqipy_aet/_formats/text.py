"""Read CSV, TSV and space-separated tables as people save them."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from .._util.errors import Message, Option
from .._util.types import Array
from .content import Table
from .header import Header, find_header, read_lines, split
from .names import Quantity, standard_name
from .options import Options

_CHUNK = 200  # rows converted at a time; more would keep the garbage collector busy
_COMMENT = ("# ", "% ", "```")
_NUMERIC = re.compile(r"[\s(\[]*[-+−]?[.,]?\d")  # how a number starts, or a point such as (1, 2)
_UNIT = re.compile(r"(?i)(?!inf|.*\s[-+]?\d)[(\[]?(?:[^\W\d]|[°%]|-$|-[)\]]|1/).*")
MISSING = frozenset(["", "nan", "na", "n/a", "#n/a", "<na>", "null", "none"])
_ASCII = {ord("−"): "-"} | {0xFF00 + k: chr(0x20 + k) for k in range(0x0B, 0x1A)}  # full-width
_EITHER = Option("decimal", ","), " or ", Option("decimal", ".")
_OPTION = Message("Give ", *_EITHER, " to say which mark starts the decimals.")
# Cells in which the mark could group thousands, and cells in which it cannot.
_GROUPED = {mark: rf" *[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}} *$" for mark in ".,"}
_AMBIGUOUS = {mark: re.compile(rf"(?m)\n{cell}") for mark, cell in _GROUPED.items()}
_CERTAIN = {mark: re.compile(rf"(?m)\n(?!{cell}).*[{mark}]") for mark, cell in _GROUPED.items()}


def load_text(file: Path, options: Options) -> Table:
    """The table of a text file."""
    lines = read_lines(file)
    return read_text(lines, find_header(lines, options), options)


def read_text(lines: list[str], header: Header, options: Options) -> Table:
    """The known columns below a header."""
    worded = header.positions.keys() & options.quantity.words
    words: dict[str, list[str]] = {name: [] for name in worded}
    options.used.add("decimal")
    numbers = Numbers(options.decimal, header.delimiter if header.width > 1 else "")
    rows = _rows(lines, header, options.quantity)
    parts: dict[str, list[Array]] = {name: [] for name in header.positions if name not in worded}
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
        if "x" not in header.positions or "mesh" not in options.quantity.takes:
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


def _rows(lines: list[str], header: Header, quantity: Quantity) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row, without blank lines and comments."""
    reader = split(islice(lines, header.line, None), header.delimiter, strict=True)
    width, line = header.width, header.line
    first = min(k for name, k in header.positions.items() if name not in quantity.words)
    label = header.labels[first]
    try:
        for row in reader:
            line = header.line + reader.line_num
            if len(row) != width or row[0].startswith(_COMMENT) or width == 1:
                row = _fit(row, header, line, lines)
                if not row:
                    continue
            cell = row[first]
            if cell[:1] not in "-0123456789" and (cell == label or standard_name(cell, quantity)):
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


class Numbers:
    """Converts a file's cells, and gathers the evidence of what its commas and points mean."""

    def __init__(self, decimal: str | None, delimiter: str) -> None:
        self._decimal, self._delimiter = decimal, delimiter
        self._ambiguous: dict[str, str] = {}  # where each mark first could group thousands
        self._certain: set[str] = set()  # the marks that have occurred as decimal marks

    def convert(self, name: str, cells: Sequence[str], lines: Sequence[int]) -> Array:
        """The numbers in a run of one column's cells; NaN where they are missing."""
        text = "\n".join(cells)
        if text.count("\n") >= len(cells):
            text = "\n".join(cell.replace("\n", " ") for cell in cells)
        text = text if text.isascii() else text.translate(_ASCII)

        def place(row: int) -> str:
            return f"{name} in line {lines[row]} is {cells[row].strip()[:40]!r}"

        for mark in ".,":
            if mark not in text:
                continue
            if mark not in self._certain and _CERTAIN[mark].search("\n" + text):
                self._certain.add(mark)
            if mark not in self._ambiguous and (match := _AMBIGUOUS[mark].search("\n" + text)):
                self._ambiguous[mark] = place(text.count("\n", 0, match.start()))
        # float() would take 1_000 for a number.
        words = self._with_points(text).replace("_", "?").split("\n")
        try:
            values = np.array(list(map(float, words)))
        except ValueError:
            values = np.full(len(words), np.nan)
            for row, word in enumerate(words):
                if word.strip().lower() in MISSING:
                    continue
                try:
                    values[row] = float(word)
                except ValueError:
                    cause = f"{place(row)}, which is not a number. "
                    raise ValueError(Message(cause, self._remedy(cells[row]))) from None
        if np.isinf(values).any():
            raise ValueError(
                f"{place(int(np.isinf(values).argmax()))}, which is infinite. "
                "Correct it, or leave the cell empty if the value is missing."
            )
        return values

    def _with_points(self, text: str) -> str:
        if self._decimal is None:
            return text.replace(",", ".")
        other = "." if self._decimal == "," else ","
        grouped = rf"(?m)^ *[-+]?[1-9]\d{{0,2}}(?:[{other}' \xa0\u202f]\d{{3}})+(?!\d)"
        text = re.sub(grouped, lambda match: re.sub(r"[^-\d]", "", match[0]), text)
        return text.replace(other, "?").replace(",", ".")

    def _remedy(self, cell: str) -> str:
        if cell.startswith("="):
            return (
                "It is a formula whose value is not stored. Open the file in a spreadsheet "
                "program, recalculate it and save it."
            )
        if re.fullmatch(r"[-+]?\d+([.,' \xa0\u202f]\d+)+", cell.strip()):
            marks = re.findall(r"[^-+\d]", cell.strip())
            if self._decimal is None and len(set(marks)) > 1 and marks[-1] in ".,":
                option = Option("decimal", marks[-1])
                return Message("If its thousands are grouped, give ", option, ".")
            if self._decimal is None:
                return _OPTION
            given = Option("decimal", self._decimal)
            return Message("It does not fit ", given, "; correct the one or the other.")
        return "Write a plain number such as -1.5, or leave the cell empty if it is missing."

    def check(self) -> None:
        """Raise an error if the cells converted so far could mean other numbers."""
        if self._decimal is not None:
            return
        for mark, place in self._ambiguous.items():
            mixed = len(self._certain | self._ambiguous.keys()) == 2
            # Semicolons come from countries where a point may group thousands.
            if mixed or (mark not in self._certain and (mark == "," or self._delimiter == ";")):
                both = ", and the file has both commas and points" * mixed
                doubt = f"{mark!r} may start the decimals or group thousands{both}. "
                raise ValueError(Message(place, ", which is ambiguous: ", doubt, _OPTION))
