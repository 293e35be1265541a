"""The conductivity of each label."""

import os
import re
import unicodedata
from collections.abc import Mapping

import numpy as np

from .._checks import number as finite
from .._reading import reading
from .._types import PathLike
from ._formats import WORKBOOK_SUFFIXES
from ._load import load_table
from ._request import Request, Sheets
from ._table import Table, warn_of

Values = Mapping[int | str, float] | PathLike


def label_values(
    values: Values, names: Mapping[str, int], decimal: str | None, sheet: Sheets
) -> dict[float, float]:
    """The conductivities by label, from a mapping or a table; `names` stand for some labels."""
    if isinstance(values, Mapping):
        entries = [
            (str(key), finite(value, f"values[{key!r}]"), "values") for key, value in values.items()
        ]
        return _by_label(entries, names)
    if not isinstance(values, str | os.PathLike):
        raise TypeError("values must map labels to conductivities, or be the path of a table.")
    with reading(values) as file:
        table = load_table(
            file, "v", decimal, Request(sheet=(sheet,) if isinstance(sheet, str) else sheet)
        )
        found = _by_label(_entries(table), names)
    warn_of(table, file, {})
    return found


def needless(
    table: Table, request: Request, decimal: str | None, values: Values | None
) -> dict[str, str]:
    """The options that neither a conductivity's file nor its table of values has a use for."""
    options = request.options()
    if str(values).lower().endswith(WORKBOOK_SUFFIXES):
        del options["sheet"]
    return table.ignored(request.length_scale, decimal if values is None else None, **options)


def _entries(table: Table) -> list[tuple[str, float, str]]:
    """Each label with its value and its place in the file."""
    columns = {
        name: list(map(repr, each.tolist())) for name, each in table.columns.items()
    } | table.words
    labels = columns.get("label") or columns.get("tissue")
    if labels is None:
        raise ValueError(f"There is no column label in {table.heading}. Add it, or rename one.")
    entries = []
    for row, (label, value) in enumerate(zip(labels, table.columns["value"].tolist(), strict=True)):
        if np.isnan(value):
            continue  # an error only if the body has this label
        if not label:
            raise ValueError(
                f"The label in {table.where(row)} is empty. Give it, or remove the row."
            )
        entries.append((label, value, table.where(row)))
    note_unit(table, "value")
    return entries


def note_unit(table: Table, column: str) -> None:
    """Note a unit of conductivity that is not the usual one."""
    unit = table.units.get(column, "")
    if re.sub(r"[\s^·*]", "", unit.replace("−", "-")) not in ("", "s/m", "sm-1", "m", "s"):
        table.notes.append(f"The conductivities are in {unit!r}, and are not converted to S/m.")


def _by_label(
    entries: list[tuple[str, float, str]], names: Mapping[str, int]
) -> dict[float, float]:
    found: dict[float, float] = {}
    for text, value, place in entries:
        label = _number(text, names, place)
        if found.setdefault(label, value) != value:
            raise ValueError(
                f"The label {text} has two values, {found[label]:g} and, in {place}, {value:g}. "
                "Keep one."
            )
    return found


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _number(label: str, names: Mapping[str, int], place: str) -> float:
    """A label is a name in the mesh file, a whole number, or a colour such as #ff8000."""
    for name, number in names.items():
        if _plain(name) == _plain(label):
            return number
    if whole := re.fullmatch(r"([-+]?\d+)(?:[.,]0{0,2}|[.,]0{4,})?", label.replace("−", "-")):
        return int(whole[1])
    if re.fullmatch(r"#[\da-fA-F]{6}", label):
        return int(label[1:], 16)
    if (
        re.fullmatch(r"\d(?:[.,]\d+)?[eE][-+]?\d+", label)
        and not float(label.replace(",", ".")) % 1
    ):
        return float(label.replace(",", "."))
    known = f", or one of the names {', '.join(names)}" * bool(names)
    raise ValueError(f"The label {label!r} in {place} is unknown. Give a whole number{known}.")
