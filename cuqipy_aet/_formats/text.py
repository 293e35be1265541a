"""Text tables as people save them: CSV, TSV and columns between spaces.

`read_lines` decodes the file, `find_header` finds the names and the delimiter, and `table_below`
converts the rows. The sheets of a workbook take the last two steps too.
"""

import codecs
import csv
import re
from _csv import Reader
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._util.errors import Message, Option
from .._util.types import Array
from .content import Table
from .files import HEAD_BYTES, check_rows, decode, unpacked
from .names import Quantity, standard_name, standard_names
from .options import Options, or_columns_option

# The encoding and the header.
DELIMITERS = ("\t", ";", ",", "|", " ")
MAX_PREAMBLE = 1000  # the lines in which a header is sought
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LINE_OF_NUMBERS = re.compile(r"[-+.,;|\s\"]*\d[-+.,;|\s\"\deE]*")
_DATA_ROW = re.compile(r"(?i)\W*(?:\d|nan)(?:[\W\de]|nan?)*")  # numbers, or NaN
_COMSOL_PREAMBLE = re.compile(r"%\s*(?:Model|Table|Description)[:,]")
# COMSOL ends a label in its study's parameters, such as "@ t=0" or "@ 2: freq=1 kHz, a=3".
_SETTING = r"[\w.()]+ ?= ?[^\s,;|\"]+(?: (?:[kMGmuµnc]?(?:Hz|s|m|V|A)|K|rad|deg)(?![^\s,;\"]))?"
_STUDY = re.compile(rf" *@ *(?:\d+: *)?{_SETTING}(?:[,;] *{_SETTING})*")

# The cells of the rows.
_CHUNK = 200  # rows converted at a time; more would keep the garbage collector busy
_COMMENT = ("# ", "% ", "```")
_STARTS_NUMBER = re.compile(r"[\s(\[]*[-+−]?[.,]?\d")  # or a point such as (1, 2)
# A cell in a row of units, such as "mm", "[W/m²]", "1/s" or "-".
_UNIT = re.compile(r"(?i)(?!inf|.*\s[-+]?\d)[(\[]?(?:[^\W\d]|[°%]|-$|-[)\]]|1/).*")
MISSING = frozenset(["", "nan", "na", "n/a", "#n/a", "<na>", "null", "none"])
_ASCII = {ord("−"): "-"} | {0xFF00 + k: chr(0x20 + k) for k in range(0x0B, 0x1A)}  # full-width
_DECIMAL_OPTIONS = Option("decimal", ","), " or ", Option("decimal", ".")
_GIVE_DECIMAL = Message("Give ", *_DECIMAL_OPTIONS, " to say which mark starts the decimals.")
# Cells in which the mark could group thousands, and cells in which it cannot.
_GROUPED = {mark: rf" *[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}} *$" for mark in ".,"}
_AMBIGUOUS = {mark: re.compile(rf"(?m)\n{cell}") for mark, cell in _GROUPED.items()}
_CERTAIN = {mark: re.compile(rf"(?m)\n(?!{cell}).*[{mark}]") for mark, cell in _GROUPED.items()}


class NoHeader(ValueError):
    """No line names a column of values."""


class Header(NamedTuple):
    """The line of a table that names its columns."""

    line: int  # counted from 1
    delimiter: str
    labels: list[str]
    positions: dict[str, int]  # the index of each known column, by its standard name
    units: dict[str, str]

    @property
    def width(self) -> int:
        """The number of columns up to the last label."""
        return len(self.labels)


def load_text(file: Path, options: Options) -> Table:
    """The table of a text file."""
    lines = read_lines(file)
    return table_below(lines, find_header(lines, options), options)


def read_lines(file: Path) -> list[str]:
    """The lines of a file; the last is empty if the file ends with a line break."""
    text = _decode(unpacked(file, table=True)).replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text and re.search(r"^.*\x00[^\x00]|[\x01-\x08]", text[:HEAD_BYTES]):
        raise ValueError(
            "This is a binary file, not a text table. Save it as CSV, or as named arrays in a "
            "file ending in .npz or .mat."
        )
    check_rows(text.count("\n") - 1)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"Line {line} holds zero bytes: the file is truncated or not text. Export it again."
        )
    return text.removesuffix("\x1a").split("\n")


def _decode(content: bytes) -> str:
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None
    )
    if encoding is None and content[:4].count(0) == 2:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        return content.decode(encoding) if encoding else decode(content)
    except UnicodeDecodeError:
        raise ValueError("The Unicode text is truncated or damaged. Export it again.") from None


def split(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Reader:
    """A ``csv.reader`` of the lines; the delimiter " " stands for any run of white space."""
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    ended = (line + "\n" for line in lines)  # a quoted cell keeps its line breaks
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)


def attach_units(line: str) -> str:
    """Turn "x (mm)" into "x(mm)", so that splitting at spaces leaves each unit with its label."""
    return re.sub(r"(?<!\s)\s+(?=[(\[])", "", line)


def find_header(
    lines: list[str], options: Options, delimiters: Iterable[str] = DELIMITERS
) -> Header:
    """The line that names the most known columns, among them a column of values."""
    candidates, quantity, chosen = [], options.quantity, options.columns
    for index, line in enumerate(lines[:MAX_PREAMBLE]):
        if (_DATA_ROW.fullmatch(line) and not chosen) or _COMSOL_PREAMBLE.match(line):
            continue
        for delimiter in delimiters:
            labels = _labels(line, delimiter)
            known = standard_names(labels, quantity, chosen).values()
            if any(quantity.is_value(name) for name, _ in known):
                candidates.append(((len(known), len(known) / len(labels)), index, delimiter))
    if not candidates:
        values = [repr(label) for name, label in chosen.items() if quantity.is_value(name)]
        cause = f"No header names a column {values[0] if values else quantity.first}"
        raise NoHeader(Message(cause, _no_header_advice(lines, quantity)))
    _, index, delimiter = max(candidates, key=lambda candidate: candidate[0])
    labels = _labels(lines[index], delimiter)
    if len(labels) > 2 and all(map(_DATA_ROW.fullmatch, labels[1:])):
        raise ValueError(
            f"Line {index + 1}, {lines[index][:60]!r}, holds a name and then its numbers. "
            "Transpose the table, so that each quantity is a column."
        )
    for above, line in enumerate(lines[:index]):
        if _LINE_OF_NUMBERS.fullmatch(line) and (
            above > candidates[0][1] or len(_labels(line, delimiter)) == len(labels)
        ):
            raise ValueError(
                f"Line {above + 1}, {line[:60]!r}, holds numbers above the header in line "
                f"{index + 1}. Keep one table, with its header on top."
            )
    rows = [line for line in lines[index + 1 : index + 20] if _LINE_OF_NUMBERS.fullmatch(line)]
    if rows and delimiter == " " and len(rows[0].split()) < len(labels):
        apart = _labels(re.sub(r"(?<=[^#%\s])\s{2,}", "\t", lines[index]), "\t")
        labels = apart if len(apart) == len(rows[0].split()) else labels  # as in "Centroid X"
    positions, units = _known_columns(labels, quantity, chosen, index + 1)
    if len(labels) > 1:
        delimiter = _body_delimiter(rows, delimiter, len(labels))
    return Header(index + 1, delimiter, labels, positions, units)


def _no_header_advice(lines: list[str], quantity: Quantity) -> str:
    """The end of the error for a missing header: what stands in its place, and the remedy."""
    above = list(takewhile(lambda line: not _DATA_ROW.fullmatch(line), lines[:MAX_PREAMBLE]))

    def likeness(index: int) -> tuple[int, int]:
        readings = (_labels(above[index], delimiter) for delimiter in DELIMITERS)
        return max(len(standard_names(labels, quantity)) for labels in readings), index

    worded = [index for index, line in enumerate(above) if re.search(r"\w", line)]
    if worded and (len(above) < len(lines[:MAX_PREAMBLE]) or max(map(likeness, worded))[0]):
        index = max(worded, key=likeness)
        return Message(
            f"; the header in line {index + 1} is {' '.join(above[index].split())[:200]!r}. "
            f"Rename the column of values to {quantity.first}",
            or_columns_option(quantity),
        )
    first = next((line for line in lines if line.strip()), "")
    return (
        f"; the file starts with {first[:60]!r}. "
        f"Put a line such as {quantity.example!r} above the numbers."
    )


def _labels(line: str, delimiter: str) -> list[str]:
    """Split a line that may be a header into its labels."""
    if len(line) > csv.field_size_limit():
        return []
    line = re.sub(r"^\s*[#%]+ +", "", line)  # NumPy and COMSOL write the header as a comment
    line = _STUDY.sub(lambda study: re.sub("[,;]", "&", "".join(study[0].split())), line)
    if delimiter == " ":
        line = attach_units(line)
        line = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", lambda unit: "".join(unit[0].split()), line)
    labels = next(split([line], delimiter), [])
    while labels and not labels[-1].strip():
        labels.pop()
    return labels


def _known_columns(
    labels: list[str], quantity: Quantity, chosen: Mapping[str, str], line: int
) -> tuple[dict[str, int], dict[str, str]]:
    """The index and the unit of each known column, by its standard name."""
    positions: dict[str, int] = {}
    units = {}
    for position, (name, unit) in sorted(standard_names(labels, quantity, chosen).items()):
        if name in positions:
            raise ValueError(
                f"The columns {labels[positions[name]].strip()!r} and {labels[position].strip()!r} "
                f"in line {line} both stand for {name}. Remove or rename one."
            )
        positions[name], units[name] = position, unit
    return positions, units


def _body_delimiter(rows: list[str], delimiter: str, width: int) -> str:
    """The rows' own delimiter. A header typed by hand, as for ``numpy.savetxt``, may differ."""
    if rows and not any(delimiter in row.strip() for row in rows):
        fitting = (other for other in DELIMITERS if len(_labels(rows[0], other)) == width)
        return next(fitting, delimiter)
    return delimiter


def table_below(lines: list[str], header: Header, options: Options) -> Table:
    """The table of the known columns in the lines below a header."""
    worded = header.positions.keys() & options.quantity.text_columns
    words: dict[str, list[str]] = {name: [] for name in worded}
    options.used.add("decimal")
    numbers = NumberParser(options.decimal, header.delimiter if header.width > 1 else "")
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
            numeric |= {k for k in unknown - numeric if any(map(_STARTS_NUMBER.match, columns[k]))}
        places += where
        bare += [not (row[0].strip() or "".join(row).strip()) for row in cells]
    if all(bare):
        raise ValueError(f"There are no rows below the header in line {header.line}.")
    numbers.check()
    joined = {name: np.concatenate(part) for name, part in parts.items()}
    heading = f"the header in line {header.line}"
    table = Table(joined, header.units, np.array(places), np.array(bare), heading)
    table.skipped = [header.labels[k].strip() or f"column {k + 1}" for k in sorted(numeric)]
    table.text_columns = words
    if places[-1] == len(lines) and not bare[-1]:
        table.notes += _truncation_notes(lines, header)
    return table


def _rows(lines: list[str], header: Header, quantity: Quantity) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row, without blank lines and comments."""
    reader = split(islice(lines, header.line, None), header.delimiter, strict=True)
    width, line = header.width, header.line
    first = min(k for name, k in header.positions.items() if name not in quantity.text_columns)
    label = header.labels[first]
    try:
        for row in reader:
            line = header.line + reader.line_num
            if len(row) != width or row[0].startswith(_COMMENT) or width == 1:
                row = _irregular_row(row, header, line, lines)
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


def _irregular_row(row: list[str], header: Header, line: int, lines: list[str]) -> list[str]:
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


def _truncation_notes(lines: list[str], header: Header) -> list[str]:
    """A note if the last line, which has no line break, ends in an unusually short cell."""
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


class NumberParser:
    """Converts a file's cells to numbers, and keeps track of what its commas and points mean."""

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
                return _GIVE_DECIMAL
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
                raise ValueError(Message(place, ", which is ambiguous: ", doubt, _GIVE_DECIMAL))
