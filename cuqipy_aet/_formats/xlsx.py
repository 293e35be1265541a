"""Tables on the sheets of Excel workbooks, through openpyxl."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

from .._util.errors import Message, Option, TooLarge, Unsupported, message_of
from .content import Table
from .files import check_rows, check_unpacked, library, parsing
from .names import (
    BOUNDARY_VOLTAGES,
    CURRENTS,
    ELECTRODE_VOLTAGES,
    ELECTRODES,
    POWER_DENSITY,
    TISSUES,
    listed,
)
from .options import Options, Sheets
from .text import DELIMITERS, Header, NoHeader, find_header, table_below

MAX_BYTES = 250_000_000  # when unpacked; more would take minutes
MAX_CELLS = 20_000_000  # empty cells count too
_HEADER_ROWS = 1100  # the rows that may hold the header, and some below them
_STRICT = rb"http://purl\.oclc\.org/ooxml/(\w+)/"  # the namespaces of Strict Open XML
_TABLES = (POWER_DENSITY, BOUNDARY_VOLTAGES, CURRENTS, ELECTRODE_VOLTAGES, ELECTRODES, TISSUES)


class Sheet(NamedTuple):
    """The cells of a sheet as text, row by row from its first."""

    name: str
    hidden: bool
    rows: list[list[str]]


def load_workbook(file: Path, options: Options) -> Table:
    """The table on the sheet that is asked for, or on the only one that has such a table."""
    sheets = _sheets(file, options.sheet)
    holding = [sheet for sheet in sheets if _has_header(sheet, options)]
    chosen = _named(holding, options.sheet)
    holding = chosen or [sheet for sheet in holding if not sheet.hidden] or holding
    if len(holding) > 1:
        titles = listed(repr(sheet.name) for sheet in holding)
        cause = f"The sheets {titles} each hold such a table. Keep one, or give "
        raise ValueError(Message(cause, Option("sheet", holding[0].name), "."))
    if not any(any(row) for sheet in sheets for row in sheet.rows):
        raise ValueError("The workbook is empty. Export it again.")
    sheet = holding[0] if holding else max(sheets, key=lambda sheet: len(sheet.rows))
    try:
        header = _header(sheet, options)
        # Remarks beside the table are none of its cells.
        width = header.width if header.delimiter == "\t" else None
        table = table_below(_lines(sheet.rows, width), header, options)
    except ValueError as error:
        parts = (
            _lines_as_rows(part) if isinstance(part, str) else part
            for part in message_of(error).parts
        )
        raise ValueError(Message(f"sheet {sheet.name!r}: ", *parts)) from None
    table.heading = f"{_lines_as_rows(table.heading)} of sheet {sheet.name!r}"
    table.line_word = "row"
    if chosen or isinstance(options.sheet, str):
        options.used.add("sheet")
    return table


def _named(sheets: list[Sheet], wanted: Sheets) -> list[Sheet]:
    """The sheets of these names, in any case."""
    wanted = (wanted,) if isinstance(wanted, str) else wanted or ()
    return [each for each in sheets if each.name.casefold() in map(str.casefold, wanted)]


def outline_lines(file: Path, wanted: Sheets) -> tuple[list[str], bool]:
    """The lines of the sheet with an outline, and whether it was chosen by its name."""
    sheets = _sheets(file, wanted)
    filled = [each for each in sheets if any(map(any, each.rows))]
    others = [each for each in filled if not any(_has_header(each, Options(k)) for k in _TABLES)]
    chosen = _named(others or filled, wanted)
    found = chosen or [each for each in others or filled if not each.hidden]
    if len(found) != 1:
        cause = f"{len(found)} sheets are filled. Keep one, with the outline on it"
        choice = (", or give ", Option("sheet", found[0].name)) if found else ()
        raise ValueError(Message(cause, *choice, "."))
    return ["\t".join(row) for row in found[0].rows], bool(chosen)


def _header(sheet: Sheet, options: Options) -> Header:
    """The header of a sheet. A sheet of one column may hold the unsplit lines of a CSV file."""
    top = sheet.rows[:_HEADER_ROWS]
    delimiters = DELIMITERS[:1] if any(any(row[1:]) for row in top) else DELIMITERS
    return find_header(_lines(top), options, delimiters)


def _has_header(sheet: Sheet, options: Options) -> bool:
    """Whether a sheet holds a table of the wanted quantity."""
    try:
        header = _header(sheet, options)
    except ValueError as error:
        return not isinstance(error, NoHeader)
    below = sheet.rows[header.line : header.line + 20]  # a legend names columns too
    if header.delimiter != "\t":
        return any(re.match(r"\W*\d", "".join(row)) for row in below)
    columns = [k for name, k in header.positions.items() if options.quantity.is_value(name)]
    cells = [row[k] for row in sheet.rows[header.line :] for k in columns if k < len(row)]
    return any(re.match(r"=|\W*\d", cell) for cell in cells)


def _lines(rows: list[list[str]], width: int | None = None) -> list[str]:
    """The rows as tab-separated lines, down to the last row that holds anything."""
    rows = [row[:width] for row in rows]
    while rows and not any(rows[-1]):
        rows.pop()
    lines = []
    for row in rows:
        cells = ['"' + cell.replace('"', '""') + '"' if cell[:1] == '"' else cell for cell in row]
        cells += [""] * ((width or 0) - len(cells))
        lines.append("\t".join(cells) if any(cells) else '""')
    return [*lines, ""]


def _lines_as_rows(text: str) -> str:
    """Reword "line 3" as "row 3" in a message."""
    return re.sub(r"\b([Ll])ine (?=\d)", lambda match: "Row " if match[1] == "L" else "row ", text)


def _sheets(file: Path, wanted: Sheets) -> list[Sheet]:
    """All sheets, or the wanted one. A formula gives its stored value, or else its own text."""
    with (
        parsing("XLSX", "Save it again as .xlsx, or as CSV."),
        library("openpyxl", "XLSX") as openpyxl,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")  # about styles and extensions
        content, has_formulas, uncalculated = _prepared(file)
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), True, data_only=only, keep_links=False)
            for only in (True, False)
        )
        found, budget = [], MAX_CELLS
        for sheet in _chosen(values.worksheets, wanted):
            formula_sheet = formulas[sheet.title] if has_formulas else None
            rows = list(_rows(sheet, formula_sheet, uncalculated, budget))
            budget -= sum(map(len, rows))
            found.append(Sheet(sheet.title, sheet.sheet_state != "visible", rows))
    return found


def _prepared(file: Path) -> tuple[bytes, bool, bool]:
    """The file as openpyxl needs it, whether it has formulas, and whether they lack values."""
    formulas, uncalculated, buffer = False, False, io.BytesIO()
    with zipfile.ZipFile(file) as archive, zipfile.ZipFile(buffer, "w") as usual:
        parts = [each for each in archive.infolist() if "/media/" not in each.filename]
        check_unpacked(sum(each.file_size for each in parts), MAX_BYTES)
        for each, content in zip(parts, map(archive.read, parts), strict=True):
            if re.search(rb"<!(?:DOCTYPE|ENTITY)", content[:4096].replace(b"\0", b"")):
                raise ValueError("it declares XML entities")
            formulas |= bool(re.search(rb"[<:]f[ >]", content))
            uncalculated |= bool(re.search(rb"fullCalcOnLoad=.(?:1|true)", content))
            content = re.sub(_STRICT, rb"http://schemas.openxmlformats.org/\1/2006/", content)
            usual.writestr(each.filename, content)
    return buffer.getvalue(), formulas, uncalculated


def _chosen(sheets: list[Any], wanted: Sheets) -> list[Any]:
    if not isinstance(wanted, str):
        return sheets
    name = wanted.strip().lower()
    found = [sheet for sheet in sheets if sheet.title.strip().lower() == name]
    if not found and name.isdecimal() and int(name):
        found = sheets[int(name) - 1 :]
    if not found:
        titles = listed(repr(sheet.title) for sheet in sheets)
        cause = f"There is no sheet {wanted!r}. Give "
        raise Unsupported(Message(cause, Option("sheet"), f" one of {titles}."))
    return found[:1]


def _rows(sheet: Any, formula_sheet: Any, uncalculated: bool, budget: int) -> Iterator[list[str]]:
    """The rows of a sheet as text. `budget` is the number of cells that may still be read."""
    for each in filter(None, (sheet, formula_sheet)):
        each.reset_dimensions()  # some programs state them wrongly
    written = formula_sheet.iter_rows() if formula_sheet else repeat(())
    for count, (cells, sources) in enumerate(zip(sheet.iter_rows(), written, strict=False)):
        check_rows(count, "rows or more")
        if (budget := budget - len(cells)) < 0:
            raise TooLarge(f"The workbook has over {MAX_CELLS:,} cells. Save the table as CSV.")
        row = [_cell_text(cell.value) for cell in cells]
        for k, source in enumerate(sources):
            # Programs that do not calculate store nothing for a formula, or a zero.
            lacking = cells[k].data_type == "n" and (not row[k] or (uncalculated and row[k] == "0"))
            if source.data_type == "f" and lacking:
                row[k] = str(getattr(source.value, "text", source.value))
        yield row


def _cell_text(value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else " ".join(str(value).split())
    # Without a decimal mark, no option or cell of text can change what a number means.
    digits, _, power = repr(value).partition("e")
    whole, _, decimals = digits.removesuffix(".0").partition(".")
    exponent = int(power or 0) - len(decimals)
    return f"{int(whole + decimals)}e{exponent}" if exponent else whole + decimals
