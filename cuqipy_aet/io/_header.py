"""Decode a text table, and find its header and its delimiter."""

import codecs
import csv
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from .._arrays import decode
from ._table import EXAMPLES, check_rows, standard_name

DELIMITERS = ("\t", ";", ",", "|", " ")
_MAX_PREAMBLE = 1000  # lines
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBERS = re.compile(r"[-+.,;|\s\"]*\d[-+.,;|\s\"\deE]*")


class Header(NamedTuple):
    line: int  # counted from 1
    delimiter: str
    width: int  # up to the last label
    positions: dict[str, int]  # of the known columns
    units: dict[str, str]


def read_lines(file: Path) -> list[str]:
    """The lines of a file; the last is empty if the file ends with a line break."""
    content = file.read_bytes()
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x93NUMPY", b"\x1f\x8b", b"\x89HDF")):
        raise ValueError(
            "This is a workbook, an archive or another binary file, not a text table. "
            "Save it as CSV, or as named arrays in a file ending in .npz or .mat."
        )
    text = _decode(content).replace("\r\n", "\n").replace("\r", "\n")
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


def split(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Any:
    """A ``csv.reader`` of the lines; the delimiter " " stands for any run of white space."""
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    ended = (line + "\n" for line in lines)  # a quoted cell keeps its line breaks
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)


def find_header(lines: list[str], letter: str) -> Header:
    """The line that names the most known columns, among them a column of values."""
    candidates = []
    for index, line in enumerate(lines[:_MAX_PREAMBLE]):
        if letter not in line.lower() or len(line) > csv.field_size_limit():
            continue
        for delimiter in DELIMITERS:
            labels = _labels(line, delimiter)
            known = [found[0] for label in labels if (found := standard_name(label, letter))]
            if any(name[0] == letter for name in known):
                candidates.append(((len(known), len(known) / len(labels)), index, delimiter))
    if not candidates:
        first = next((line for line in lines if line.strip()), "")
        raise ValueError(
            f"No header names a column {EXAMPLES[letter][6:]}; the file starts with "
            f"{first[:60]!r}. Put a line such as {EXAMPLES[letter]!r} above the numbers."
        )
    _, index, delimiter = max(candidates, key=lambda candidate: candidate[0])
    labels = _labels(lines[index], delimiter)
    for above, line in enumerate(lines[:index]):
        if _NUMBERS.fullmatch(line) and (
            above > candidates[0][1] or len(_labels(line, delimiter)) == len(labels)
        ):
            raise ValueError(
                f"Line {above + 1}, {line[:60]!r}, holds numbers above the header in line "
                f"{index + 1}. Keep one table, with its header on top."
            )
    positions, units = _columns(labels, letter, index + 1)
    if len(labels) > 1:
        delimiter = _body_delimiter(lines[index + 1 : index + 20], delimiter, len(labels))
    return Header(index + 1, delimiter, len(labels), positions, units)


def _labels(line: str, delimiter: str) -> list[str]:
    line = re.sub(r"^\s*[#%]+ +", "", line)  # NumPy and COMSOL write the header as a comment
    if delimiter == " ":
        line = re.sub(r"(?<!\s)\s+(?=[(\[])", "", line)  # a unit belongs to its label
    labels: list[str] = next(split([line], delimiter), [])
    while labels and not labels[-1].strip():
        labels.pop()
    return labels


def _columns(labels: list[str], letter: str, line: int) -> tuple[dict[str, int], dict[str, str]]:
    positions: dict[str, int] = {}
    units = {}
    for position, label in enumerate(labels):
        if found := standard_name(label, letter):
            name, units[name] = found
            if name in positions:
                raise ValueError(
                    f"The columns {labels[positions[name]].strip()!r} and {label.strip()!r} in "
                    f"line {line} both stand for {name}. Remove or rename one."
                )
            positions[name] = position
    return positions, units


def _body_delimiter(lines: list[str], delimiter: str, width: int) -> str:
    """A header typed by hand, as for ``numpy.savetxt``, need not match the rows."""
    rows = [line for line in lines if _NUMBERS.fullmatch(line)]
    if rows and not any(delimiter in row.strip() for row in rows):
        fitting = (other for other in DELIMITERS if len(_labels(rows[0], other)) == width)
        return next(fitting, delimiter)
    return delimiter
