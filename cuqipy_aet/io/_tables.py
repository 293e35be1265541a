"""Open a file of any format as a table of the columns that a reader knows."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from .. import _formats as formats
from .._formats import LABELS, Arrays, Image, MeshArrays, Options, Table, listed, standard_names
from .._util.errors import Message, Option
from ..mesh import holds_mesh, located_values, model_of
from ._grids import from_arrays, from_image


def load_table(file: Path, options: Options) -> Table:
    """The known columns of a file, with a row for each pixel of a grid."""
    content = formats.load(file, options)
    if isinstance(content, Arrays) and list(content) == ["arr_0"] != [*options.columns.values()]:
        content = formats.as_image(content["arr_0"], content.form, options)
    if isinstance(content, Arrays):
        content = from_arrays(_with_labels(content, options), options)
    elif isinstance(content, Image):
        content = from_image(content, options)
    elif isinstance(content, MeshArrays):
        content = _from_mesh(content, options)
    _check(content, options)
    options.used.update(["length_scale"] * ("x" in content.columns))
    return content


def _check(table: Table, options: Options) -> None:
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


def _with_labels(arrays: Arrays, options: Options) -> Arrays:
    """Those of a model's cells stand for any labels by name that the file lacks."""
    if options.quantity is not LABELS or options.columns:
        return arrays
    if "label" in dict(standard_names([*map(formats.short, arrays)], LABELS).values()):
        return arrays
    if not holds_mesh(arrays, surely=True) or (model := model_of(arrays)).labels is None:
        return arrays
    same = options.mesh is not None and np.array_equal(options.mesh.cells, model.mesh.cells)
    return Arrays({"label": model.labels} | ({} if same else {"xyz": model.mesh.centroids}))


def _from_mesh(content: MeshArrays, options: Options) -> Table:
    """The values of a mesh file, each with the position of its vertex or of its cell's centre."""
    quantity, places, found = options.quantity, located_values(content, options.mesh), {}
    for place, (_, arrays) in places.items():
        known = standard_names(list(arrays), quantity, options.columns)
        if labels := [list(arrays)[k] for k, (name, _) in known.items() if quantity.is_value(name)]:
            found[place] = labels
    only = list(places["cells"][1])
    if len(only) == 1 and not (found or options.columns) and formats.could_be(only[0], quantity):
        found["cells"] = only
    if not found:
        cells, nodes = (listed(arrays) or "none" for _, arrays in places.values())
        cause = (
            f"The file has no array {next(iter(options.columns.values()), quantity.first)}. Its "
            f"cell data are: {cells}; its point data: {nodes}. Name an array {quantity.first}"
        )
        raise ValueError(Message(cause, formats.or_choose(quantity)))
    if len(found) > 1 and quantity is formats.POWER and options.at is None:
        held = "; ".join(f"{listed(labels)} on the {place}" for place, labels in found.items())
        either = Option("at", "cells"), " or ", Option("at", "vertices")
        raise ValueError(Message(f"The file has {held}. Give ", *either, "."))
    preferred = "vertices" if quantity is formats.APPLIED else options.at
    place = preferred if preferred in found else next(iter(found))
    points, arrays = places[place]  # which say where the values lie, whatever others are called
    axes = dict(zip("xyz", np.transpose(points), strict=False))
    table = from_arrays(Arrays({label: arrays[label] for label in found[place]} | axes), options)
    table.names = content.names
    options.used |= {"at"} if place == options.at else set()
    return table
