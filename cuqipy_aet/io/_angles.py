"""The unit of a table's angles."""

import numpy as np

from .._errors import Message, Option
from .._types import Array
from ._table import Table

_UNIT = Option("angle_unit")
FULL_TURN = {"degrees": 360.0, "radians": 2 * np.pi}
SPELLINGS = dict.fromkeys(["deg", "degree", "degrees", "°"], "degrees") | dict.fromkeys(
    ["rad", "radian", "radians"], "radians"
)


def unit_of_angles(table: Table, angles: Array, unit: str | None) -> str:
    """The unit that is given or stated; or else the likely one, with a note."""
    label, span = table.units.get("angle", ""), np.ptp(angles)
    stated = SPELLINGS.get(label)
    extent = f"The angles run from {angles.min():.6g} to {angles.max():.6g}"
    remedy = Message("Name the column angle_deg or angle_rad, or give ", _UNIT, ".")
    if unit and stated and unit != stated:
        cause = f"The file gives its angles in {stated}, but "
        raise ValueError(Message(cause, _UNIT, f" is {unit!r}."))
    unit = unit or stated
    if unit is None:
        unit = "degrees" if span > 1.01 * FULL_TURN["radians"] else "radians"
        if label or np.abs(angles).max() > 2 * FULL_TURN[unit]:
            raise ValueError(Message(f"{extent} {label}".strip(), ", in no known unit. ", remedy))
        table.notes.append(Message(f"{extent} without a unit, and are read as {unit}. ", remedy))
    if span > 1.01 * FULL_TURN[unit]:
        raise ValueError(f"{extent}, which is more than a full turn in {unit}. Check the unit.")
    return unit
