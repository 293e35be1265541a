"""What tables of inputs and of electrodes share: numbered rows and columns, and angles."""

import numpy as np

from .._formats import Options, Quantity, Table, last_input, listed
from .._util.errors import Message, Option
from .._util.types import Array

FULL_TURN = {"degrees": 360.0, "radians": 2 * np.pi}
SPELLINGS = dict.fromkeys(["deg", "degree", "degrees", "°"], "degrees") | dict.fromkeys(
    ["rad", "radian", "radians"], "radians"
)


def numbered_columns(table: Table, quantity: Quantity) -> list[str]:
    """The columns of values, which must count from 1."""
    found, first = list(filter(quantity.is_value, table.columns)), quantity.first
    names = [f"{found[0][0]}{k + 1}" for k in range(len(found))]
    if missing := [first[0] + name[1:] for name in names if name not in found]:
        raise ValueError(
            f"There is {first[0]}{max(map(last_input, found))} but no {missing[0]} in "
            f"{table.heading}. Number the columns from 1, without gaps."
        )
    return names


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
    if table.skipped:
        table.notes.append(
            f"The numbers in {listed(table.skipped)} are skipped. Remove or rename them; the "
            f"columns that are read are {known}."
        )


def unit_of_angles(table: Table, angles: Array, options: Options) -> str:
    """The unit that is given or stated; or else the likely one, with a note."""
    unit = options.angle_unit
    options.used.add("angle_unit")
    label, span = table.units.get("angle", ""), np.ptp(angles)
    stated = SPELLINGS.get(label)
    extent = f"The angles run from {angles.min():.6g} to {angles.max():.6g}"
    remedy = Message("Name the column angle_deg or angle_rad, or give ", Option("angle_unit"), ".")
    if unit and stated and unit != stated:
        cause = f"The file gives its angles in {stated}, but "
        raise ValueError(Message(cause, Option("angle_unit"), f" is {unit!r}."))
    unit = unit or stated
    if unit is None:
        unit = "degrees" if span > 1.01 * FULL_TURN["radians"] else "radians"
        if label or np.abs(angles).max() > 2 * FULL_TURN[unit]:
            raise ValueError(Message(f"{extent} {label}".strip(), ", in no known unit. ", remedy))
        table.notes.append(Message(f"{extent} without a unit, and are read as {unit}. ", remedy))
    if span > 1.01 * FULL_TURN[unit]:
        raise ValueError(f"{extent}, which is more than a full turn in {unit}. Check the unit.")
    return unit
