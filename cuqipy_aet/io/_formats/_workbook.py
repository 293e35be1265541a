"""The sheets of Excel workbooks as lines of text, through openpyxl."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

from ..._errors import Message, Option, TooLarge, Unsupported
from ..._reading import check_unpacked, library, parsing
from .._table import check_rows

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
MAX_BYTES = 250_000_000  # unpacked; more would take minutes
MAX_CELLS = 20_000_000  # empty ones too


class Sheet(NamedTuple):
    """The cells of a sheet as text, row by row from its first."""

    name: str
    hidden: bool
    rows: list[list[str]]


def load_sheets(file: Path, wanted: str | None) -> list[Sheet]:
    """All sheets, or the wanted one. A formula gives its stored value, or else its own text."""
    openpyxl = library("openpyxl", "XLSX")
    with parsing("XLSX", "Save it again as .xlsx, or as CSV."), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        has_formulas, uncalculated = _survey(file)
        with file.open("rb") as one, file.open("rb") as other:
            options = {"read_only": True, "keep_links": False}
            with (
                closing(openpyxl.load_workbook(one, data_only=True, **options)) as values,
                closing(openpyxl.load_workbook(other, **options)) as formulas,
            ):
                found, budget = [], MAX_CELLS
                for sheet in _chosen(values.worksheets, wanted):
                    twin = formulas[sheet.title] if has_formulas else None
                    rows = list(_rows(sheet, twin, uncalculated, budget))
                    budget -= sum(map(len, rows))
                    found.append(Sheet(sheet.title, sheet.sheet_state != "visible", rows))
    return found


def _survey(file: Path) -> tuple[bool, bool]:
    """Whether there are formulas, and whether the program that wrote them did not calculate."""
    formulas = uncalculated = False
    with zipfile.ZipFile(file) as archive:
        parts = [each for each in archive.infolist() if "/media/" not in each.filename]
        check_unpacked(sum(each.file_size for each in parts), MAX_BYTES)
        for content in map(archive.read, parts):
            if re.search(rb"<!(?:DOCTYPE|ENTITY)", content[:4096].replace(b"\0", b"")):
                raise ValueError("it declares XML entities")
            formulas |= bool(re.search(rb"[<:]f[ >]", content))
            uncalculated |= bool(re.search(rb"fullCalcOnLoad=.(?:1|true)", content))
    return formulas, uncalculated


def _chosen(sheets: list[Any], wanted: str | None) -> list[Any]:
    if wanted is None:
        return sheets
    name = str(wanted).strip().lower()
    found = [sheet for sheet in sheets if sheet.title.strip().lower() == name]
    if not found and name.isdecimal() and int(name):
        found = sheets[int(name) - 1 :]
    if not found:
        listed = ", ".join(repr(sheet.title) for sheet in sheets[:12])
        cause = f"There is no sheet {wanted!r}. Give "
        raise Unsupported(Message(cause, Option("sheet"), f" one of {listed}."))
    return found[:1]


def _rows(sheet: Any, twin: Any, uncalculated: bool, budget: int) -> Iterator[list[str]]:
    for each in filter(None, (sheet, twin)):
        each.reset_dimensions()  # some programs state them wrongly
    written = twin.iter_rows() if twin else repeat(())
    for count, (cells, sources) in enumerate(zip(sheet.iter_rows(), written, strict=False)):
        check_rows(count, "rows or more")
        if (budget := budget - len(cells)) < 0:
            raise TooLarge(f"The workbook has over {MAX_CELLS:,} cells. Save the table as CSV.")
        row = [_text(cell.value) for cell in cells]
        for k, source in enumerate(sources):
            # Programs that do not calculate store nothing for a formula, or a zero.
            lacking = cells[k].data_type == "n" and (not row[k] or (uncalculated and row[k] == "0"))
            if source.data_type == "f" and lacking:
                row[k] = str(getattr(source.value, "text", source.value))
        yield row


def _text(value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else " ".join(str(value).split())
    # Without a decimal mark, no option or cell of text can change what a number means.
    digits, _, power = repr(value).partition("e")
    whole, _, decimals = digits.removesuffix(".0").partition(".")
    exponent = int(power or 0) - len(decimals)
    return f"{int(whole + decimals)}e{exponent}" if exponent else whole + decimals
