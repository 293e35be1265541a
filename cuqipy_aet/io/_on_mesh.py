"""The table of the values that a mesh file holds on its points or its cells."""

from pathlib import Path

import numpy as np

from .._errors import Message, Option
from ..mesh import read_values
from ._named import from_arrays
from ._names import could_be, example_value, standard_names
from ._request import Request, or_choose
from ._table import Table


def from_mesh_file(file: Path, letter: str, request: Request) -> Table:
    """The values, each with the position of its vertex or of its cell's centre."""
    content = read_values(file, request.mesh)
    places = {"cells": content.cells, "vertices": content.vertices}
    found = {}
    for place, (_, arrays) in places.items():
        known = standard_names(list(arrays), letter, request.columns)
        if names := {name for name, _ in known.values() if name[0] == letter}:
            found[place] = names
    only, *others = list(content.cells.arrays) or [""]
    if not (found or others or request.columns) and only and could_be(only, letter):
        found["cells"] = set()
    if not found:
        cells, nodes = (", ".join(list(each.arrays)[:12]) or "none" for each in places.values())
        wanted = next(iter(request.columns.values()), example_value(letter))
        cause = (
            f"The file has no array {wanted}. Its cell data are: {cells}; its point data: "
            f"{nodes}. Name an array {example_value(letter)}"
        )
        raise ValueError(Message(cause, or_choose(letter)))
    if len(found) > 1 and letter == "h" and request.at is None:
        held = "; ".join(f"{', '.join(sorted(found[place]))} on the {place}" for place in found)
        either = Option("at", "cells"), " or ", Option("at", "vertices")
        raise ValueError(Message(f"The file has {held}. Give ", *either, "."))
    preferred = "vertices" if letter == "f" else request.at
    place = preferred if preferred in found else next(iter(found))
    points, arrays = places[place]
    # The mesh says where the values lie, whatever other arrays are called.
    known = standard_names(list(arrays), letter, request.columns)
    arrays = {
        label: values
        for k, (label, values) in enumerate(arrays.items())
        if not found[place] or (k in known and known[k].name[0] == letter)
    }
    axes = dict(zip("xyz", np.transpose(points), strict=False))
    table = from_arrays(arrays | axes, letter, request)
    table.names = content.names
    table.used |= {"at"} if place == request.at else set()
    return table
