"""Named columns of numbers."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._errors import IgnoredOption, Message, Option, TooLarge
from .._types import Array
from ._pixels import Form, PixelGrid

MAX_ROWS = 5_000_000
_PLACED = "which is no image, or has x and y of its own"
_NEEDLESS = {
    "sheet": "which is no workbook",
    "spacing": _PLACED,
    "origin": _PLACED,
    "axes": "which is no grid with its coordinates as axes",
}


@dataclass
class Table:
    """The columns of a file that a reader knows, under their standard names."""

    columns: dict[str, Array]
    units: dict[str, str]
    lines: Array | None = None  # of each row, in a text file
    bare: Array | None = None  # marks rows of nothing but separators
    heading: str = "the file"  # where the names stand, for messages
    notes: list[str] = field(default_factory=list)  # for the reader to warn of
    skipped: list[str] = field(default_factory=list)  # numbers under names that we do not know
    # A shape and axes that are not yet paired, with their order if it is stated.
    voxels: tuple[tuple[int, ...], list[Array], str | None, Form] | None = None
    grid: PixelGrid | None = None  # of which the rows are the pixels, in C order
    words: dict[str, list[str]] = field(default_factory=dict)  # columns that are kept as text
    names: dict[str, int] = field(default_factory=dict)  # that the file gives to its labels
    used: set[str] = field(default_factory=set)  # the options that had an effect on loading
    row: str = "line"  # what `lines` count

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def where(self, row: int) -> str:
        """A row's place in the file, for messages."""
        return f"entry {row + 1}" if self.lines is None else f"{self.row} {self.lines[row]}"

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

    def note_order(self, place: str) -> None:
        """Note that the rows are placed by their order, if skipped numbers could say otherwise."""
        if skipped := self.skipped + ["z"] * ("z" in self.columns):
            self.notes.append(
                f"The rows are taken in the order of the {place}, and the numbers in "
                f"{', '.join(skipped[:12])}{', ...' * (len(skipped) > 12)} are skipped. If those "
                "hold the positions, name them x and y (and z); if not, remove them."
            )

    def ignored(self, length_scale: float, decimal: str | None, **others: object) -> dict[str, str]:
        """Those of these options that have no effect on this table, each with the reason."""
        given = [name for name, value in others.items() if value is not None]
        reasons = {name: _NEEDLESS[name] for name in given if name not in self.used}
        if "sheet" in reasons and self.row == "row":
            reasons["sheet"] = "which has no such table on a sheet of that name"
        if length_scale != 1 and "x" not in self.columns:
            reasons["length_scale"] = "which has no x and y"
        if decimal is not None and self.lines is None:
            reasons["decimal"] = "which is not text"
        return reasons

    def countings(self) -> list[Array]:
        """The rows without, and then with, those that may be padding or missing values."""
        rows = np.arange(len(self))
        return [rows] if self.bare is None else [rows[~self.bare], rows]


def warn_of(table: Table, file: Path, ignored: dict[str, str]) -> None:
    """Give the table's notes, and say why each of the `ignored` options had no effect."""
    for note in table.notes:
        warnings.warn(Message(f"{file}: ", note), stacklevel=3)
    for option, reason in ignored.items():
        text = Message(Option(option), f" has no effect on {file}, {reason}.")
        warnings.warn(text, IgnoredOption, stacklevel=3)


def check_rows(count: int, what: str = "rows") -> None:
    """Refuse a table past the stated limit."""
    if count > MAX_ROWS:
        raise TooLarge(
            f"The file has {count:,} {what}; the limit is {MAX_ROWS:,}. Average or thin the data."
        )
