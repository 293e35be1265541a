"""Turn the cells of a text table into numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Sequence

import numpy as np

from .._types import Array

MISSING = frozenset(["", "nan", "na", "n/a", "#n/a", "<na>", "null", "none"])
_OPTION = "Give decimal=',' or decimal='.' to say which mark starts the decimals."


def _mark_pattern(mark: str) -> re.Pattern[str]:
    """Finds a cell in which `mark` cannot be a separator of thousands."""
    return re.compile(rf"(?m)^(?! *[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}} *$).*[{mark}]")


_CERTAIN = {mark: _mark_pattern(mark) for mark in ".,"}


class Numbers:
    """Converts a file's cells, and gathers the evidence of what its commas and points mean."""

    def __init__(self, decimal: str | None, delimiter: str) -> None:
        self._decimal, self._delimiter = decimal, delimiter
        self._first: dict[str, str] = {}  # where each mark first occurs
        self._certain: set[str] = set()  # the marks that have occurred as decimal marks

    def convert(self, name: str, cells: Sequence[str], lines: Sequence[int]) -> Array:
        """The numbers in a run of one column's cells; NaN where they are missing."""
        text = "\n".join(cells).replace("−", "-")

        def place(row: int) -> str:
            return f"{name} in line {lines[row]} is {cells[row].strip()[:40]!r}"

        for mark in ".,":
            if mark not in self._certain and mark in text:
                self._first.setdefault(mark, place(text.count("\n", 0, text.index(mark))))
                if _CERTAIN[mark].search(text):
                    self._certain.add(mark)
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
                    raise ValueError(
                        f"{place(row)}, which is not a number. {self._remedy(cells[row])}"
                    ) from None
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
        if re.fullmatch(r"[-+]?\d+([.,' \xa0\u202f]\d+)+", cell.strip()):
            if self._decimal is None:
                return _OPTION
            return f"It does not fit decimal={self._decimal!r}; correct the one or the other."
        return "Write a plain number such as -1.5, or leave the cell empty if it is missing."

    def check(self) -> None:
        """Raise an error if the cells converted so far could mean other numbers."""
        if self._decimal is not None:
            return
        if len(self._first) == 2:
            raise ValueError(
                f"The numbers mix commas and points: {self._first[',']}, but {self._first['.']}. "
                f"{_OPTION}"
            )
        for mark in self._first.keys() - self._certain:
            # Semicolons come from countries where a point may group thousands.
            if mark == "," or self._delimiter == ";":
                raise ValueError(
                    f"{self._first[mark]}, which is ambiguous: {mark!r} may start the decimals "
                    f"or group thousands. {_OPTION}"
                )
