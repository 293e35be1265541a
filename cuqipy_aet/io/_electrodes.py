"""Read the places, sizes and contact impedances of electrodes."""

from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from .. import boundary
from .._formats import ELECTRODES, Arrays, Options, Sheets, Table, format_of, load, opened
from .._util.errors import MeshMismatch, Message, Option
from .._util.types import Array, PathLike
from ..boundary import Electrodes
from ..mesh import Mesh, as_mesh, holds_mesh, mesh_from_arrays, refine, simplex_codes
from ._positions import row_points
from ._tables import (
    ANGLE_UNITS,
    FULL_TURN,
    load_table,
    note_skipped,
    require_one_unit,
    sorted_by_number,
    unit_of_angles,
)

_SHARES = {"share": 1.0, "shares": 1.0, "%": 100.0, "percent": 100.0}  # for the whole perimeter
_LENGTHS = ("m", "cm", "mm", "um", "μm")
_TO_WIDTH = {"width": 1, "diameter": 1, "radius": 2}  # the factor from each size to a width
_SI_IMPEDANCE = ("", "ohmm2", "ωm2")  # spellings of ohm m², without spaces and signs


def read_electrodes(
    path: PathLike,
    mesh: Mesh,
    *,
    angle_unit: str | None = None,
    decimal: str | None = None,
    sheet: Sheets = None,
    variable: str | None = None,
) -> Electrodes:
    """Read the places, sizes and contact impedances of up to 512 electrodes.

    A table has one row for each electrode, and these columns.

    - The centre is x, y (and z). In a plane it may instead be angle_deg or angle_rad about
      ``mesh.center``, or share, which is a share of the perimeter.
    - The size is width, diameter or radius; a rectangle on a solid has a width and a height. Beside
      angles or shares, name its unit: width_deg, width_share or width_mm. Lengths are not
      converted, and so must be in the mesh's unit.
    - The optional column impedance holds the contact impedances, in ohm m² if the units are SI.
      Without it they are unknown.
    - The optional column electrode numbers the rows, which may then come in any order.

    The file may also be the EIDORS model that the mesh was read from. Then ``electrode(k).nodes``
    or ``.faces`` place the electrodes, and ``.z_contact`` gives their impedances. Point electrodes
    have no size, and are refused. Stimulation patterns are not read.

    Parameters
    ----------
    path : str or path
        A table or a file of named arrays, in the formats of `read_data`.
    mesh : Mesh
        The body.
    angle_unit : {"degrees", "radians"}, optional
        As for `read_inputs`.
    decimal, sheet : optional
        As for `read_data`.
    variable : str, optional
        The struct that holds the model, as for `aet.mesh.read`.

    Returns
    -------
    Electrodes
        The electrodes on the boundary of `mesh`.

    Examples
    --------
    >>> np.savez("belt.npz", angle_deg=[0, 100, 200], width_deg=[20, 20, 30])
    >>> aet.io.read_electrodes("belt.npz", aet.mesh.unit_disc(8))
    Electrodes(3, contact impedance unknown)
    """
    mesh = as_mesh(mesh)
    options = Options(ELECTRODES, decimal, sheet, angle_unit=angle_unit, variable=variable)
    with opened(path, options, partial(_load_table_or_model, mesh=mesh)) as table:
        if "facets" in table.columns:
            rows, placed = np.arange(len(table)), Electrodes(mesh, table.columns["facets"])
        else:
            rows = sorted_by_number(table, table.filled_rows(table.columns), "electrode")
            placed = _place_electrodes(table, mesh, rows, options)
        note_skipped(table, "electrode, x, y, z, angle or share, the size and impedance")
        return placed.with_impedance(_impedance(table, rows))


def _load_table_or_model(file: Path, options: Options, mesh: Mesh) -> Table:
    """The file's table, or one made of the electrodes of an EIDORS model.

    The latter has the column facets, in which each electrode's row marks the boundary facets that
    it covers.
    """
    named = format_of(file).gives == "arrays"
    arrays = cast(Arrays, load(file, options)) if named else Arrays()
    model = mesh_from_arrays(arrays) if holds_mesh(arrays, surely=True) else None
    if not (model and model.contacts and "electrode1" in model.mesh.groups):
        return load_table(file, options, mesh)
    own, contacts = model.mesh, model.contacts
    while own.num_cells < mesh.num_cells:
        own = refine(own)
    if not np.array_equal(np.sort(own.cells), np.sort(mesh.cells)):
        raise MeshMismatch("Its electrodes lie on another mesh. Read the mesh from this file too.")
    groups = [own.groups.get(f"electrode{k + 1}", np.empty(0)) for k in range(len(contacts))]
    if bare := [k + 1 for k, facets in enumerate(groups) if not len(facets)]:
        raise ValueError(
            f"The nodes of electrode {bare[0]} span no facet of the boundary, as for a point "
            "electrode. Electrodes need a size here: give a table of their x, y (and z) and width."
        )
    known = simplex_codes(mesh.facets.outer, mesh.num_vertices)
    shares = np.array([np.isin(known, simplex_codes(each, mesh.num_vertices)) for each in groups])
    return Table({"impedance": np.array(contacts), "facets": shares}, {"impedance": ""})


def _place_electrodes(table: Table, mesh: Mesh, rows: Array, options: Options) -> Electrodes:
    places: list[str] = [name for name in ("angle", "share") if name in table.columns]
    places = places or ["x"] * ("x" in table.columns)
    if len(places) != 1:
        raise ValueError(
            f"The electrodes' centres need one kind of column in {table.heading}, not "
            f"{len(places)}: x and y, angle_deg, angle_rad, or share for shares of the perimeter."
        )
    place, size = places[0], next(name for name in _TO_WIDTH if name in table.columns)
    sizes = [size, "height"] if {"z", "width", "height"} <= table.columns.keys() else [size]
    read = {"electrode", "impedance", *sizes, *("xyz" if place == "x" else places)}
    table.skipped += [name for name in table.columns if name not in read]
    table.require([place, *sizes], rows)
    centres, unit = table.columns[place][rows], table.units[size]
    widths, *heights = _TO_WIDTH[size] * table.stack(sizes)[:, rows]
    if place == "x":
        if unit in ANGLE_UNITS | _SHARES:
            raise ValueError(f"Beside x and y the {size} must be a length, not in {unit!r}.")
        require_one_unit(table, ["x", *sizes])
        points = row_points(table, mesh, rows, 1)[rows]
        return boundary.electrodes_at(mesh, points, widths, *heights)
    if place == "angle":
        own = unit_of_angles(table, centres, options)
        turns = {k: FULL_TURN[spelt] for k, spelt in ANGLE_UNITS.items()}
        remedy = Message("width_deg or width_rad, or give ", Option("angle_unit"))
    else:
        own, turns, remedy = table.units["share"] or "share", _SHARES, Message("width_share")
    if wrong := {own, own if unit in ("", *_LENGTHS) else unit} - turns.keys():
        cause = f"The table must be in {place}s or lengths, not in {min(wrong)!r}. Name the widths "
        raise ValueError(Message(cause, "width_mm for lengths, or else ", remedy, "."))
    if unit in _LENGTHS:
        points = boundary.outline_places(mesh, centres / turns[own], place == "angle")
        return boundary.electrodes_at(mesh, points, widths)
    if not unit and not (options.angle_unit and place == "angle"):
        text = f"The widths have no unit, and are read as {own}, like the centres. Name the column "
        table.notes.append(Message(text, "width_mm for lengths, or else ", remedy, "."))
    centres, widths = centres / turns[own], widths / turns[unit or own]
    if place == "angle":
        return boundary.electrodes_by_angle(mesh, 2 * np.pi * centres, 2 * np.pi * widths)
    return boundary.electrodes_by_length(mesh, centres, widths)


def _impedance(table: Table, rows: Array) -> Array | None:
    """The contact impedance in each of these rows, or None if the table gives none."""
    if "impedance" not in table.columns or np.isnan(table.columns["impedance"]).all():
        return None
    table.require(["impedance"], rows)
    values, unit = table.columns["impedance"][rows], table.units["impedance"]
    if (wrong := rows[values <= 0]).size:
        raise ValueError(
            f"The impedance in {table.where(wrong[0])} is not positive. Give a small value for a "
            "near-perfect contact, or remove the column to have it estimated."
        )
    if "".join(filter(str.isalnum, unit)) not in _SI_IMPEDANCE:
        table.notes.append(
            f"The impedances are in {unit!r}, and are not converted. In SI units they are in "
            "ohm m^2: the contact's resistance times its area."
        )
    return values
