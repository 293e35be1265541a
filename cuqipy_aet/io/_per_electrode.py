"""Tables of currents and of measured voltages: a value for each electrode and input."""

from pathlib import Path

import numpy as np

from .._checks import choice
from .._reading import reading
from .._types import Array, PathLike
from ..boundary import MAX_INPUTS, Currents, Electrodes
from ._load import load_table
from ._request import Request, Sheets
from ._table import Table, warn_of

_SI_UNITS = {"i": ("", "a", "a/m"), "u": ("", "v")}


def read_currents(
    path: PathLike, electrodes: Electrodes, *, decimal: str | None = None, sheet: Sheets = None
) -> Currents:
    """Read the currents into the body through each electrode.

    Parameters
    ----------
    path : str or path
        A table, or a file of named arrays, with a row for each electrode and the columns I1,
        I2, ..., one for each input. A column named electrode numbers the rows; a square table
        needs it. With a column named input instead, rows are inputs and columns electrodes.
    electrodes : Electrodes
    decimal, sheet : str, optional
        As for `read_inputs`.

    Examples
    --------
    >>> np.savez("currents.npz", I1=[1, 0, -1, 0], I2=[0, 1, 0, -1])
    >>> aet.io.read_currents("currents.npz", aet.boundary.belt(aet.mesh.unit_disc(8), 4))
    Currents(2 through Electrodes(4, contact impedance unknown))
    """
    count = _count(electrodes)
    with reading(path) as file:
        table, values = _read(file, "i", count, decimal, sheet)
        if (empty := np.argwhere(np.isnan(values)) + 1).size:
            raise ValueError(
                f"Input {empty[0, 0]} has no current at electrode {empty[0, 1]}. "
                "Give 0 for an idle electrode."
            )
        currents = Currents(electrodes, values)
    warn_of(table, file, table.ignored(1, decimal, sheet=sheet))
    return currents


def read_electrode_voltages(
    path: PathLike, electrodes: Electrodes, *, decimal: str | None = None, sheet: Sheets = None
) -> Array:
    """Read measured voltages, as `aet.reconstruct` takes them: with shape (inputs, electrodes).

    Parameters
    ----------
    path : str or path
        As for `read_currents`, with the columns U1, U2, ... Each input may have any ground.
        An empty cell or NaN is unmeasured.
    electrodes : Electrodes
    decimal, sheet : str, optional

    Examples
    --------
    >>> np.savez("measured.npz", U1=[2, 1, 0, np.nan])
    >>> aet.io.read_electrode_voltages("measured.npz", aet.boundary.belt(aet.mesh.unit_disc(8), 4))
    array([[ 2.,  1.,  0., nan]])
    """
    count = _count(electrodes)
    with reading(path) as file:
        table, values = _read(file, "u", count, decimal, sheet)
        if np.isnan(values).all():
            raise ValueError("Every voltage is empty or NaN. Export the file again.")
    if (empty := np.flatnonzero(np.isnan(values).all(axis=1)) + 1).size:
        table.notes.append(f"Every voltage of input {', '.join(map(str, empty))} is missing.")
    warn_of(table, file, table.ignored(1, decimal, sheet=sheet))
    return values


def write_per_electrode(path: Path, letter: str, values: Array) -> None:
    """Write values of shape (inputs, electrodes) as CSV, in full precision."""
    header = ["electrode", *(f"{letter}{k + 1}" for k in range(len(values)))]
    rows = [map(repr, [k + 1, *row]) for k, row in enumerate(values.T.tolist())]
    path.write_text("".join(",".join(row) + "\n" for row in [header, *rows]), encoding="ascii")


def _count(electrodes: Electrodes) -> int:
    if not isinstance(electrodes, Electrodes):
        raise TypeError(
            f"Expected Electrodes after the path, not {type(electrodes).__name__}. "
            "Currents hold theirs as inputs.electrodes."
        )
    return len(electrodes)


def _read(
    file: Path, letter: str, count: int, decimal: str | None, sheet: Sheets
) -> tuple[Table, Array]:
    """The table, and its values with shape (inputs, electrodes)."""
    decimal = None if decimal is None else choice(decimal, "decimal", (".", ","))
    table, label = load_table(file, letter, decimal, Request(sheet=sheet)), letter.upper()
    names, rows = _value_names(table, letter), filled_rows(table)
    if {"electrode", "pattern"} <= table.columns.keys():
        raise ValueError(
            "The rows are numbered both by electrode and by input. Give one row for each "
            f"electrode, and the columns {label}1, {label}2, ... for the inputs."
        )
    if "pattern" in table.columns:
        if len(names) != count:
            raise ValueError(
                f"Each row is an input, so the {count} electrodes need the columns {label}1 to "
                f"{label}{count}, but {table.heading} ends at {label}{len(names)}."
            )
        values = table.stack(names)[:, in_order(table, rows, "pattern")].T
    else:
        values = table.stack(names)[:, _electrode_rows(table, rows, len(names), count)]
    if len(values) > MAX_INPUTS:
        raise ValueError(f"The file has {len(values)} inputs, but the limit is {MAX_INPUTS}.")
    _check_units(table, names)
    note_skipped(table, f"electrode or input, and {label}1, {label}2 and so on")
    return table, values


def _value_names(table: Table, letter: str) -> list[str]:
    found = {name for name in table.columns if name[0] == letter}
    names = [f"{letter}{k + 1}" for k in range(len(found))]
    if missing := [name.upper() for name in names if name not in found]:
        raise ValueError(
            f"There is no {missing[0]} in {table.heading}. Number the columns from 1, without gaps."
        )
    return names


def _electrode_rows(table: Table, rows: Array, columns: int, count: int) -> Array:
    numbered = "electrode" in table.columns
    if not numbered and len(rows) < count == len(table):
        rows = np.arange(count)  # the empty ones are unmeasured, not padding
    if len(rows) != count:
        hint = " If each row is an input, number the rows in a column named input."
        raise ValueError(
            f"The file has {len(rows)} rows, but there are {count} electrodes. Give one row for "
            f"each.{hint * (columns == count and not numbered)}"
        )
    if columns == count and not numbered:
        raise ValueError(
            f"The table has {count} rows and {count} columns, so either could be the electrodes. "
            "Number the rows in a column named electrode, or input, to say what they are."
        )
    return in_order(table, rows, "electrode")


def _check_units(table: Table, names: list[str]) -> None:
    units = sorted({table.units[name] for name in names} - {""})
    if len(units) > 1:
        raise ValueError(f"The columns are in {units[0]!r} and in {units[1]!r}. Use one unit.")
    if units and units[0] not in _SI_UNITS[names[0][0]]:
        table.notes.append(
            f"The values are in {units[0]!r}, and are not converted. The conductivity is in S/m "
            "only if currents are in A, voltages in V and lengths in m."
        )


def filled_rows(table: Table) -> Array:
    """The rows that hold any number."""
    return np.flatnonzero(~np.isnan(table.stack(table.columns)).all(axis=0))


def in_order(table: Table, rows: Array, name: str) -> Array:
    """The rows sorted by the column that numbers them from 1 or from 0, if there is one."""
    if name not in table.columns or not rows.size:
        return rows
    table.require([name], rows)
    rows = rows[np.argsort(table.columns[name][rows], kind="stable")]
    numbers = table.columns[name][rows]
    wanted = np.arange(len(rows)) + (numbers[0] != 0)
    if (wrong := np.flatnonzero(numbers != wanted)).size:
        raise ValueError(
            f"The {name}s must be numbered 1 to {len(rows)}, each once, but "
            f"{table.where(rows[wrong[0]])} has {numbers[wrong[0]]:g} where "
            f"{wanted[wrong[0]]} is due. Correct it, or add the missing row."
        )
    return rows


def note_skipped(table: Table, known: str) -> None:
    """Numbers under another name may well be a column that was meant to count."""
    if skipped := table.skipped:
        table.notes.append(
            f"The numbers in {', '.join(skipped[:12])}{', ...' * (len(skipped) > 12)} are skipped. "
            f"Remove or rename them; the columns that are read are {known}."
        )
