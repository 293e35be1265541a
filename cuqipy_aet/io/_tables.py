"""Open a file of any format as a table, and check the columns that several readers share."""

import re
from collections.abc import Iterable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

import numpy as np

from .. import _formats as formats
from .._formats import (
    LABELS,
    Arrays,
    Image,
    MeshArrays,
    Options,
    Quantity,
    Table,
    last_input,
    listed,
    opened,
    standard_names,
)
from .._util.errors import Message, Option
from .._util.types import Array, PathLike
from ..mesh import Mesh, holds_mesh, located_values, mesh_from_arrays
from ._arrays import as_image, table_of_arrays, table_of_image
from ._grids import GridTable

FULL_TURN = {"degrees": 360.0, "radians": 2 * np.pi}
ANGLE_UNITS = dict.fromkeys(["deg", "degree", "degrees", "°"], "degrees") | dict.fromkeys(
    ["rad", "radian", "radians"], "radians"
)


def open_table(
    path: PathLike, options: Options, mesh: Mesh | None = None
) -> AbstractContextManager[GridTable]:
    """Load a file as a table for a ``with`` block.

    A ValueError in the block gains the file's name, and the table's notes become warnings after it.
    """
    return opened(path, options, partial(load_table, mesh=mesh))


def load_table(file: Path, options: Options, mesh: Mesh | None = None) -> GridTable:
    """The columns of a file that the reader knows, whatever the file's format.

    The mesh, if there is one yet, settles what an array's shape leaves open.
    """
    if mesh is not None:
        options.dimension = mesh.dimension
    content = formats.load(file, options)
    asked_by_name = list(options.columns.values()) == ["arr_0"]
    if isinstance(content, Arrays) and list(content) == ["arr_0"] and not asked_by_name:
        content = as_image(content["arr_0"], content.form, options, mesh)
    if isinstance(content, Arrays):
        table = table_of_arrays(_labels_of_model(content, options, mesh), options, mesh)
    elif isinstance(content, Image):
        table = table_of_image(content, options, mesh)
    elif isinstance(content, MeshArrays):
        table = _table_of_mesh(content, options, mesh)
    else:
        table = GridTable(**vars(content))
    _check_columns(table, options)
    if "x" in table.columns:
        options.used.add("length_scale")
    return table


def _check_columns(table: Table, options: Options) -> None:
    """Refuse a table whose columns are incomplete, misnumbered or in different units."""
    for name, label in options.columns.items():
        if name not in table.columns:
            cause = f" gives {label!r} for {name}, but {table.heading} has no such name."
            raise ValueError(Message(Option("columns"), cause))
    if ("x" in table.columns) != ("y" in table.columns) and "angle" not in table.columns:
        have, lack = "xy" if "x" in table.columns else "yx"
        raise ValueError(f"The file has {have} but no {lack}. Give both coordinates.")
    values = list(filter(options.quantity.is_value, table.columns))
    if wrong := [name for name in values if name[1:2] == "0"]:
        raise ValueError(f"The file has {wrong[0]}, but inputs are numbered from 1. Rename it.")
    require_one_unit(table, "xyz")
    # Units such as W/m and mW/cm differ in prefixes alone.
    bases = {k: k[0] + re.sub(r"\b[cmkμu](?=[wmva])", "", table.units.get(k, "")) for k in values}
    for base in set(bases.values()):
        require_one_unit(table, [name for name in values if bases[name] == base])


def require_one_unit(table: Table, names: Iterable[str]) -> None:
    """Refuse columns that state different units, since none is converted."""
    units = {unit: name for name in names if (unit := table.units.get(name))}
    if len(units) > 1:
        stated = " but ".join(f"{name} is in {unit!r}" for unit, name in units.items())
        raise ValueError(f"{stated}, which is not the same unit. Use one unit.")


def _labels_of_model(arrays: Arrays, options: Options, mesh: Mesh | None) -> Arrays:
    """The labels of the cells of a model, as of EIDORS, if labels are wanted and none is so named.

    Otherwise the arrays are returned as they are.
    """
    if options.quantity is not LABELS or options.columns:
        return arrays
    if "label" in dict(standard_names([*map(formats.base_name, arrays)], LABELS).values()):
        return arrays
    if not holds_mesh(arrays, surely=True) or (model := mesh_from_arrays(arrays)).labels is None:
        return arrays
    same = mesh is not None and np.array_equal(mesh.cells, model.mesh.cells)
    return Arrays({"label": model.labels} | ({} if same else {"xyz": model.mesh.centroids}))


def _table_of_mesh(content: MeshArrays, options: Options, mesh: Mesh | None) -> GridTable:
    """The values of a mesh file, each with the position of its vertex or of its cell's centre."""
    quantity, places, found = options.quantity, located_values(content, mesh), {}
    for place, (_, arrays) in places.items():
        known = standard_names(list(arrays), quantity, options.columns)
        if labels := [list(arrays)[k] for k, (name, _) in known.items() if quantity.is_value(name)]:
            found[place] = labels
    only = list(places["cells"][1])
    if (
        len(only) == 1
        and not (found or options.columns)
        and formats.may_stand_for(only[0], quantity)
    ):
        found["cells"] = only
    if not found:
        cells, nodes = (listed(arrays) or "none" for _, arrays in places.values())
        cause = (
            f"The file has no array {next(iter(options.columns.values()), quantity.first)}. Its "
            f"cell data are: {cells}; its point data: {nodes}. Name an array {quantity.first}"
        )
        raise ValueError(Message(cause, formats.or_columns_option(quantity)))
    if len(found) > 1 and quantity is formats.POWER_DENSITY and options.at is None:
        held = "; ".join(f"{listed(labels)} on the {place}" for place, labels in found.items())
        either = Option("at", "cells"), " or ", Option("at", "vertices")
        raise ValueError(Message(f"The file has {held}. Give ", *either, "."))
    preferred = "vertices" if quantity is formats.BOUNDARY_VOLTAGES else options.at
    place = preferred if preferred in found else next(iter(found))
    # The mesh says where the values lie, even if some of its arrays are named x and y.
    points, arrays = places[place]
    axes = dict(zip("xyz", np.transpose(points), strict=False))
    values = {label: arrays[label] for label in found[place]}
    table = table_of_arrays(Arrays(values | axes), options, mesh)
    table.label_names = content.label_names
    if place == options.at:
        options.used.add("at")
    return table


def numbered_columns(table: Table, quantity: Quantity) -> list[str]:
    """The standard names of the columns of values, such as f1, f2, which must have no gaps."""
    found, first = list(filter(quantity.is_value, table.columns)), quantity.first
    names = [f"{found[0][0]}{k + 1}" for k in range(len(found))]
    if missing := [first[0] + name[1:] for name in names if name not in found]:
        raise ValueError(
            f"There is {first[0]}{max(map(last_input, found))} but no {missing[0]} in "
            f"{table.heading}. Number the columns from 1, without gaps."
        )
    return names


def sorted_by_number(table: Table, rows: Array, name: str) -> Array:
    """The rows in the order of the column `name`, if there is one. It counts from 0 or from 1."""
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
    """Note any skipped columns of numbers, since one may be a `known` column that is misspelt."""
    if table.skipped:
        table.notes.append(
            f"The numbers in {listed(table.skipped)} are skipped. Remove or rename them; the "
            f"columns that are read are {known}."
        )


def unit_of_angles(table: Table, angles: Array, options: Options) -> str:
    """The unit of the angles, as the option or the file says; or else a guess, with a note."""
    unit = options.angle_unit
    options.used.add("angle_unit")
    label, span = table.units.get("angle", ""), np.ptp(angles)
    stated = ANGLE_UNITS.get(label)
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
