"""Decode a text table, and find its header and its delimiter."""

import codecs
import csv
import re
from _csv import Reader
from collections.abc import Iterable, Mapping
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from .._util.errors import Message
from .files import HEAD_BYTES, check_rows, decode, unpacked
from .names import Quantity, standard_names
from .options import Options, or_choose

DELIMITERS = ("\t", ";", ",", "|", " ")
_MAX_PREAMBLE = 1000  # lines
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBERS = re.compile(r"[-+.,;|\s\"]*\d[-+.,;|\s\"\deE]*")
_ROW = re.compile(r"(?i)\W*(?:\d|nan)(?:[\W\de]|nan?)*")  # of numbers, some perhaps missing
_COMSOL_PREAMBLE = re.compile(r"%\s*(?:Model|Table|Description)[:,]")
# COMSOL ends a label in its study's parameters, such as "@ t=0" or "@ 2: freq=1 kHz, a=3".
_SETTING = r"[\w.()]+ ?= ?[^\s,;|\"]+(?: (?:[kMGmuµnc]?(?:Hz|s|m|V|A)|K|rad|deg)(?![^\s,;\"]))?"
_STUDY = re.compile(rf" *@ *(?:\d+: *)?{_SETTING}(?:[,;] *{_SETTING})*")


class NoHeader(ValueError):
    """No line names a column of values."""


class Header(NamedTuple):
    line: int  # counted from 1
    delimiter: str
    labels: list[str]
    positions: dict[str, int]  # of the known columns
    units: dict[str, str]

    @property
    def width(self) -> int:
        """The number of columns up to the last label."""
        return len(self.labels)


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
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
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


def find_header(
    lines: list[str], options: Options, delimiters: Iterable[str] = DELIMITERS
) -> Header:
    """The line that names the most known columns, among them a column of values."""
    candidates, quantity, chosen = [], options.quantity, options.columns
    for index, line in enumerate(lines[:_MAX_PREAMBLE]):
        if (_ROW.fullmatch(line) and not chosen) or _COMSOL_PREAMBLE.match(line):
            continue
        for delimiter in delimiters:
            labels = _labels(line, delimiter)
            known = standard_names(labels, quantity, chosen).values()
            if any(quantity.is_value(name) for name, _ in known):
                candidates.append(((len(known), len(known) / len(labels)), index, delimiter))
    if not candidates:
        values = [repr(label) for name, label in chosen.items() if quantity.is_value(name)]
        cause = f"No header names a column {values[0] if values else quantity.first}"
        raise NoHeader(Message(cause, _instead(lines, quantity)))
    _, index, delimiter = max(candidates, key=lambda candidate: candidate[0])
    labels = _labels(lines[index], delimiter)
    if len(labels) > 2 and all(map(_ROW.fullmatch, labels[1:])):
        raise ValueError(
            f"Line {index + 1}, {lines[index][:60]!r}, holds a name and then its numbers. "
            "Transpose the table, so that each quantity is a column."
        )
    for above, line in enumerate(lines[:index]):
        if _NUMBERS.fullmatch(line) and (
            above > candidates[0][1] or len(_labels(line, delimiter)) == len(labels)
        ):
            raise ValueError(
                f"Line {above + 1}, {line[:60]!r}, holds numbers above the header in line "
                f"{index + 1}. Keep one table, with its header on top."
            )
    rows = [line for line in lines[index + 1 : index + 20] if _NUMBERS.fullmatch(line)]
    if rows and delimiter == " " and len(rows[0].split()) < len(labels):
        apart = _labels(re.sub(r"(?<=[^#%\s])\s{2,}", "\t", lines[index]), "\t")
        labels = apart if len(apart) == len(rows[0].split()) else labels  # as in "Centroid X"
    positions, units = _columns(labels, quantity, chosen, index + 1)
    if len(labels) > 1:
        delimiter = _body_delimiter(rows, delimiter, len(labels))
    return Header(index + 1, delimiter, labels, positions, units)


def _instead(lines: list[str], quantity: Quantity) -> str:
    """What stands where the header should be, and the remedy."""
    above = list(takewhile(lambda line: not _ROW.fullmatch(line), lines[:_MAX_PREAMBLE]))

    def likeness(index: int) -> tuple[int, int]:
        readings = (_labels(above[index], delimiter) for delimiter in DELIMITERS)
        return max(len(standard_names(labels, quantity)) for labels in readings), index

    worded = [index for index, line in enumerate(above) if re.search(r"\w", line)]
    if worded and (len(above) < len(lines[:_MAX_PREAMBLE]) or max(map(likeness, worded))[0]):
        index = max(worded, key=likeness)
        return Message(
            f"; the header in line {index + 1} is {' '.join(above[index].split())[:200]!r}. "
            f"Rename the column of values to {quantity.first}",
            or_choose(quantity),
        )
    first = next((line for line in lines if line.strip()), "")
    return (
        f"; the file starts with {first[:60]!r}. "
        f"Put a line such as {quantity.header!r} above the numbers."
    )


def _labels(line: str, delimiter: str) -> list[str]:
    if len(line) > csv.field_size_limit():
        return []
    line = re.sub(r"^\s*[#%]+ +", "", line)  # NumPy and COMSOL write the header as a comment
    line = _STUDY.sub(lambda study: re.sub("[,;]", "&", "".join(study[0].split())), line)
    if delimiter == " ":  # a unit belongs to its label
        line = re.sub(r"(?<!\s)\s+(?=[(\[])", "", line)
        line = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", lambda unit: "".join(unit[0].split()), line)
    labels = next(split([line], delimiter), [])
    while labels and not labels[-1].strip():
        labels.pop()
    return labels


def _columns(
    labels: list[str], quantity: Quantity, chosen: Mapping[str, str], line: int
) -> tuple[dict[str, int], dict[str, str]]:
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
    """A header typed by hand, as for ``numpy.savetxt``, need not match the rows."""
    if rows and not any(delimiter in row.strip() for row in rows):
        fitting = (other for other in DELIMITERS if len(_labels(rows[0], other)) == width)
        return next(fitting, delimiter)
    return delimiter
