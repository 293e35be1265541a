"""Find a table among the sheets of a workbook."""

import re
from pathlib import Path

from .._errors import Message, Option, message_of
from ._formats import Sheet, load_sheets
from ._header import DELIMITERS, Header, NoHeader, find_header
from ._request import Request, Sheets
from ._table import Table
from ._text import read_text

_TOP = 1100  # rows: those that may hold the header, and some below


def from_workbook(file: Path, letter: str, decimal: str | None, request: Request) -> Table:
    """The table on the sheet that is asked for, or on the only one that has such a table."""
    sheets = load_sheets(file, request.sheet if isinstance(request.sheet, str) else None)
    holding = [sheet for sheet in sheets if has_header(sheet, letter, request)]
    chosen = named(holding, request.sheet)
    holding = chosen or [sheet for sheet in holding if not sheet.hidden] or holding
    if len(holding) > 1:
        names = ", ".join(repr(sheet.name) for sheet in holding[:12])
        cause = f"The sheets {names} each hold such a table. Keep one, or give "
        raise ValueError(Message(cause, Option("sheet", holding[0].name), "."))
    if not any(any(row) for sheet in sheets for row in sheet.rows):
        raise ValueError("The workbook is empty. Export it again.")
    sheet = holding[0] if holding else max(sheets, key=lambda sheet: len(sheet.rows))
    try:
        header = _header(sheet, letter, request)
        # Remarks beside the table are none of its cells.
        width = header.width if header.delimiter == "\t" else None
        table = read_text(_lines(sheet.rows, width), header, letter, decimal)
    except ValueError as error:
        parts = (
            _in_rows(part) if isinstance(part, str) else part for part in message_of(error).parts
        )
        raise ValueError(Message(f"sheet {sheet.name!r}: ", *parts)) from None
    table.heading, table.row = f"{_in_rows(table.heading)} of sheet {sheet.name!r}", "row"
    if chosen or isinstance(request.sheet, str):
        table.used.add("sheet")
    return table


def named(sheets: list[Sheet], names: Sheets) -> list[Sheet]:
    """The sheets of these names, in any case."""
    wanted = [names] if isinstance(names, str) else names or ()
    return [each for each in sheets if each.name.casefold() in map(str.casefold, wanted)]


def outline_lines(file: Path, names: Sheets) -> tuple[list[str], bool]:
    """The lines of the sheet with an outline, and whether it was chosen by its name."""
    sheets = load_sheets(file, names if isinstance(names, str) else None)
    filled = [each for each in sheets if any(map(any, each.rows))]
    others = [each for each in filled if not any(has_header(each, k, Request()) for k in "hfiuwv")]
    chosen = named(others or filled, names)
    found = chosen or [each for each in others or filled if not each.hidden]
    if len(found) != 1:
        cause = f"{len(found)} sheets are filled. Keep one, with the outline on it"
        choice = (", or give ", Option("sheet", found[0].name)) if found else ()
        raise ValueError(Message(cause, *choice, "."))
    return ["\t".join(row) for row in found[0].rows], bool(chosen)


def _header(sheet: Sheet, letter: str, request: Request) -> Header:
    """A sheet of one column may hold the lines of a CSV file that were never split."""
    top = sheet.rows[:_TOP]
    delimiters = DELIMITERS[:1] if any(any(row[1:]) for row in top) else DELIMITERS
    return find_header(_lines(top), letter, request.columns, delimiters)


def has_header(sheet: Sheet, letter: str, request: Request) -> bool:
    """Whether a sheet holds a table of `letter` values."""
    try:
        header = _header(sheet, letter, request)
    except ValueError as error:
        return not isinstance(error, NoHeader)
    below = sheet.rows[header.line : header.line + 20]  # a legend names columns too
    if header.delimiter != "\t":
        return any(re.match(r"\W*\d", "".join(row)) for row in below)
    columns = [k for name, k in header.positions.items() if name[0] == letter]
    cells = [row[k] for row in sheet.rows[header.line :] for k in columns if k < len(row)]
    return any(re.match(r"=|\W*\d", cell) for cell in cells)


def _lines(rows: list[list[str]], width: int | None = None) -> list[str]:
    """Tab-separated lines, down to the last that holds anything."""
    rows = [row[:width] for row in rows]
    while rows and not any(rows[-1]):
        rows.pop()
    lines = []
    for row in rows:
        cells = ['"' + cell.replace('"', '""') + '"' if cell[:1] == '"' else cell for cell in row]
        cells += [""] * ((width or 0) - len(cells))
        lines.append("\t".join(cells) if any(cells) else '""')
    return [*lines, ""]


def _in_rows(text: str) -> str:
    return re.sub(r"\b([Ll])ine (?=\d)", lambda match: "Row " if match[1] == "L" else "row ", text)
