"""Named columns of numbers, and the ways in which people spell the names."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from .._types import Array

MAX_ROWS = 5_000_000
EXAMPLES = {"h": "x, y, h11", "f": "x, y, f1"}  # by the first letter of the value columns

_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.*)[)\]]|/\s*(\S+))")
_PAIR = re.compile(r"h[ _-]?[({\[]?(?:(\d)(\d)|(\d{1,2})(?:_|, ?)(\d{1,2}))[)}\]]?")
_VOLTAGE = re.compile(r"f[ _-]?[({\[]?(\d{1,3})[)}\]]?")
_COORDINATE = re.compile(r"([xyz])(?:[ _-]?(?:coord|coordinate|pos|position))?(?:[ _]([cmuμ]?m))?")
_ANGLE = re.compile(r"(?:angle|theta|phi|θ|φ)[ _-]?(?:in )?(deg|degrees|rad|radians|°)?")


@dataclass
class Table:
    """The columns of a file that a reader knows, under their standard names."""

    columns: dict[str, Array]
    units: dict[str, str]
    lines: Array | None = None  # of each row, in a text file
    bare: Array | None = None  # marks rows of nothing but separators
    heading: str = "the file"  # where the names stand, for messages
    notes: list[str] = field(default_factory=list)  # for the reader to warn of

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def where(self, row: int) -> str:
        """A row's place in the file, for messages."""
        return f"entry {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def stack(self, names: Iterable[str]) -> Array:
        """Some columns, as the rows of an array."""
        return np.array([self.columns[name] for name in names])

    def require(self, names: Iterable[str], rows: Array) -> None:
        """Raise an error if one of these columns lacks a value in one of these rows."""
        for name in names:
            missing = rows[np.isnan(self.columns[name][rows])]
            if missing.size:
                raise ValueError(
                    f"{name} is empty or NaN in {self.where(missing[0])}. "
                    "Give a number, or remove the row."
                )

    def countings(self) -> list[Array]:
        """The rows without, and then with, those that may be padding or missing values."""
        rows = np.arange(len(self))
        return [rows] if self.bare is None else [rows[~self.bare], rows]


def pair_name(i: int, j: int) -> str:
    """The column of the power density of inputs i ≤ j, counted from 1."""
    return f"h{i}{j}" if j < 10 else f"h{i}_{j}"


def last_input(name: str) -> int:
    """The highest input that a value column involves."""
    return int(name[1:] if name[0] == "f" else name.partition("_")[2] or name[2])


def standard_name(label: str, letter: str) -> tuple[str, str] | None:
    """The name and the unit that a label spells, if a file of `letter` values has such a column."""
    label = unicodedata.normalize("NFKC", label[:200]).lower().strip("#%$'\"\ufeff\u200b \t")
    name, unit = _match(label, letter)
    if not name and (parts := _UNIT.fullmatch(label)):
        name, unit = _match(parts[1], letter)[0], (parts[2] or parts[3] or "").strip()
    return (name, unit) if name else None


def _match(label: str, letter: str) -> tuple[str, str]:
    if match := _COORDINATE.fullmatch(label):
        return match[1], match[2] or ""
    if letter == "h" and (match := _PAIR.fullmatch(label)):
        return pair_name(*sorted(int(index) for index in match.groups() if index)), ""
    if letter == "f" and (match := _VOLTAGE.fullmatch(label)):
        return f"f{int(match[1])}", ""
    if letter == "f" and (match := _ANGLE.fullmatch(label)):
        return "angle", match[1] or ""
    return "", ""


def check_rows(count: int) -> None:
    """Refuse a table past the stated limit."""
    if count > MAX_ROWS:
        raise ValueError(
            f"The file has {count:,} rows; the limit is {MAX_ROWS:,}. Average or thin the data."
        )
