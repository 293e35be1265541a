"""Read where the electrodes are."""

import numpy as np

from .._checks import choice
from .._errors import Message, Option
from .._reading import reading
from .._types import Array, PathLike
from ..boundary import Electrodes, electrodes_by_angle, electrodes_by_length
from ..mesh import Mesh, as_mesh
from ._angles import FULL_TURN, SPELLINGS, unit_of_angles
from ._load import load_table
from ._per_electrode import filled_rows, in_order, note_skipped
from ._request import Request, Sheets
from ._table import Table, warn_of

_SHARES = {"share": 1.0, "shares": 1.0, "%": 100.0, "percent": 100.0}  # the whole perimeter
_OHMS = ("", "ohmm2", "ωm2")  # without spaces and signs


def read_electrodes(
    path: PathLike,
    mesh: Mesh,
    *,
    angle_unit: str | None = None,
    decimal: str | None = None,
    sheet: Sheets = None,
) -> Electrodes:
    """Read the places, widths and contact impedances of electrodes on an outline.

    Parameters
    ----------
    path : str or path
        A table, or a file of named arrays, with a row for each electrode. Its columns are
        angle_deg and width_deg (or _rad), about ``mesh.center``; or share and width_share, of the
        perimeter. Optional ones are impedance, and electrode, which numbers the rows.
    mesh : Mesh
    angle_unit, decimal, sheet : optional
        As for `read_inputs`.

    Examples
    --------
    >>> np.savez("belt.npz", angle_deg=[0, 100, 200], width_deg=[20, 20, 30])
    >>> aet.io.read_electrodes("belt.npz", aet.mesh.unit_disc(8))
    Electrodes(3, contact impedance unknown)
    """
    mesh = as_mesh(mesh)
    angle_unit = None if angle_unit is None else choice(angle_unit, "angle_unit", FULL_TURN)
    decimal = None if decimal is None else choice(decimal, "decimal", (".", ","))
    with reading(path) as file:
        table = load_table(file, "w", decimal, Request(sheet=sheet))
        places = [name for name in ("angle", "share") if name in table.columns]
        if len(places) != 1:
            raise ValueError(
                f"The electrodes' centres need one column in {table.heading}, not {len(places)}: "
                "angle_deg, angle_rad, or share for shares of the perimeter."
            )
        rows = filled_rows(table)
        table.require([*places, "width"], rows)
        rows = in_order(table, rows, "electrode")
        impedance = _impedance(table, rows)
        if "angle" in places:
            centres, widths = _radians(table, rows, angle_unit)
            electrodes = electrodes_by_angle(mesh, centres, widths, contact_impedance=impedance)
        else:
            centres, widths = _shares(table, rows)
            electrodes = electrodes_by_length(mesh, centres, widths, contact_impedance=impedance)
    note_skipped(table, "electrode, angle or share, width and impedance")
    ignored = table.ignored(1, decimal, sheet=sheet)
    if angle_unit and "angle" not in places:
        ignored["angle_unit"] = "whose rows are not placed by angle"
    warn_of(table, file, ignored)
    return electrodes


def _radians(table: Table, rows: Array, given: str | None) -> tuple[Array, Array]:
    angles, widths = table.stack(["angle", "width"])[:, rows]
    unit, label = unit_of_angles(table, angles, given), table.units["width"]
    if label and label not in SPELLINGS:
        raise ValueError(
            f"The widths are in {label!r}, but beside angles they must be the angle that each "
            "electrode spans. Convert them, and name the column width_deg or width_rad."
        )
    if not (label or given):
        remedy = "Name the column width_deg or width_rad, or give ", Option("angle_unit"), "."
        table.notes.append(Message(f"The widths have no unit, and are read as {unit}. ", *remedy))
    turns = angles / FULL_TURN[unit], widths / FULL_TURN[SPELLINGS.get(label, unit)]
    return 2 * np.pi * turns[0], 2 * np.pi * turns[1]


def _shares(table: Table, rows: Array) -> tuple[Array, Array]:
    unit = table.units["share"] or "share"
    label = table.units["width"] or unit
    if wrong := {unit, label} - _SHARES.keys():
        raise ValueError(
            f"Centres and widths must both be shares of the perimeter, not in {min(wrong)!r}. "
            "Convert them, and name the columns share and width_share."
        )
    if not table.units["width"]:
        table.notes.append(
            "The widths have no unit, and are read as shares of the perimeter, like the centres. "
            "Name the column width_share."
        )
    centres, widths = table.stack(["share", "width"])[:, rows]
    return centres / _SHARES[unit], widths / _SHARES[label]


def _impedance(table: Table, rows: Array) -> Array | None:
    if "impedance" not in table.columns or np.isnan(table.columns["impedance"]).all():
        return None
    table.require(["impedance"], rows)
    values, unit = table.columns["impedance"][rows], table.units["impedance"]
    if (wrong := rows[values <= 0]).size:
        raise ValueError(
            f"The impedance in {table.where(wrong[0])} is not positive. Give a small value for a "
            "near-perfect contact, or remove the column to have it estimated."
        )
    if "".join(filter(str.isalnum, unit)) not in _OHMS:
        table.notes.append(
            f"The impedances are in {unit!r}, and are not converted. In SI units they are in "
            "ohm m^2: the contact's resistance times its area."
        )
    return values
