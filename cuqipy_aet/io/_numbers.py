"""Turn the cells of a text table into numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Sequence

import numpy as np

from .._errors import Message, Option
from .._types import Array

MISSING = frozenset(["", "nan", "na", "n/a", "#n/a", "<na>", "null", "none"])
_ASCII = {ord("−"): "-"} | {0xFF00 + k: chr(0x20 + k) for k in range(0x0B, 0x1A)}  # full-width
_EITHER = Option("decimal", ","), " or ", Option("decimal", ".")
_OPTION = Message("Give ", *_EITHER, " to say which mark starts the decimals.")
# Cells in which the mark could group thousands, and cells in which it cannot.
_GROUPED = {mark: rf" *[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}} *$" for mark in ".,"}
_AMBIGUOUS = {mark: re.compile(rf"(?m)\n{cell}") for mark, cell in _GROUPED.items()}
_CERTAIN = {mark: re.compile(rf"(?m)\n(?!{cell}).*[{mark}]") for mark, cell in _GROUPED.items()}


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
                return Message(
                    "If its thousands are grouped, give ", Option("decimal", marks[-1]), "."
                )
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
