"""Named columns of numbers."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._errors import IgnoredOption, Message, Option
from .._types import Array

MAX_ROWS = 5_000_000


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
    voxels: tuple[tuple[int, ...], list[Array]] | None = None  # a shape and axes, not yet paired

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

    def note_order(self, place: str) -> None:
        """Note that the rows are placed by their order, if skipped numbers could say otherwise."""
        if skipped := self.skipped + ["z"] * ("z" in self.columns):
            self.notes.append(
                f"The rows are taken in the order of the {place}, and the numbers in "
                f"{', '.join(skipped[:12])}{', ...' * (len(skipped) > 12)} are skipped. If those "
                "hold the positions, name them x and y (and z); if not, remove them."
            )

    def ignored(self, length_scale: float, decimal: str | None) -> dict[str, str]:
        """Those of these options that have no effect on this table, each with the reason."""
        reasons = {}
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


def check_rows(count: int) -> None:
    """Refuse a table past the stated limit."""
    if count > MAX_ROWS:
        raise ValueError(
            f"The file has {count:,} rows; the limit is {MAX_ROWS:,}. Average or thin the data."
        )
