"""The table of a file of named arrays."""

from dataclasses import replace
from itertools import product

import numpy as np

from .._arrays import describe
from .._checks import real_array
from .._errors import Message
from .._types import Array
from ._frame import attach_grid
from ._names import (
    EXAMPLES,
    FIELDS,
    FIRST_VALUE,
    SPATIAL,
    Name,
    called,
    could_be,
    example_value,
    standard_name,
    standard_names,
)
from ._pixels import Form
from ._request import Request, choosing, or_choose
from ._table import Table, check_rows

# Names of one array that holds all coordinates, the likeliest first.
_POINTS = (
    "points xy coordinates coords xyz positions position pos centroids centers centres "
    "vertices nodes"
)


def from_arrays(
    arrays: dict[str, Array], letter: str, request: Request, form: Form | None = None
) -> Table:
    """The known arrays as columns. An array in a group or a struct is named ``group.array``."""
    arrays, chosen = _with_choices(arrays, letter, request)
    names = {label: standard_name(_short(label), letter) for label in arrays} | chosen
    values = next((arrays[k] for k, name in names.items() if name and name[0][0] == letter), None)
    if values is None:
        cause = (
            f"The file has no array {example_value(letter)}. Name the arrays "
            f"{EXAMPLES[letter]} and so on"
        )
        raise ValueError(Message(cause, or_choose(letter), f" {describe(arrays)}"))
    if not values.size:
        raise ValueError(
            f"The values are an empty array, of shape {values.shape}. Save them again."
        )
    shape = np.atleast_1d(values.squeeze()).shape
    # An array of another length says nothing of where the values lie.
    labels = [
        label
        for label, array in arrays.items()
        if names[label] or len(shape) > 1 or values.size in (array.size, *array.shape)
    ]
    known = standard_names([chosen[k].name if k in chosen else _short(k) for k in labels], letter)
    found: dict[str, dict[str, Array]] = {}
    units = {}
    for index, (name, unit) in known.items():
        label, units[name] = labels[index], unit
        check_rows(arrays[label].size, "pixels" if len(shape) > 1 else "rows")
        array = np.atleast_1d(real_array(arrays[label], label).squeeze())
        found.setdefault(name, {})[label] = array
    columns = {name: _choose(name, each, shape, letter) for name, each in found.items()}
    if len(shape) != 3 and "z" in columns and columns["z"].shape != shape:
        del columns["z"]
    if len(shape) > (3 if letter in FIELDS else 1):
        raise ValueError(
            f"The values have shape {shape}. Save each quantity as a vector of its own"
            f"{', or as a grid of pixels or voxels' * (letter in FIELDS)}."
        )
    table = Table(columns, units, skipped=[k for i, k in enumerate(labels) if i not in known])
    if len(shape) > 1:
        attach_grid(table, shape, request, form or Form())
    elif letter in SPATIAL and "x" not in columns and "y" not in columns:
        columns |= _listed_points(arrays, shape[0])
    return flattened(table, shape)


def flattened(table: Table, shape: tuple[int, ...]) -> Table:
    """The table with flat columns, which must have had this shape and be free of infinities."""
    for name, column in table.columns.items():
        if column.shape != shape:
            raise ValueError(
                f"{name} has shape {column.shape}, but the values have shape {shape}. "
                "Give every array one entry per point."
            )
        if np.isinf(column).any():
            entry = np.isinf(column).argmax()
            raise ValueError(
                f"{name} is {column.flat[entry]} in entry {entry + 1}, which is infinite. "
                "Correct it, or use NaN if the value is missing."
            )
    return replace(table, columns={name: each.ravel() for name, each in table.columns.items()})


def _short(label: str) -> str:
    return label.rpartition(".")[2]


def _with_choices(
    arrays: dict[str, Array], letter: str, request: Request
) -> tuple[dict[str, Array], dict[str, Name]]:
    """The arrays without the rivals of those that are chosen by name, and the chosen ones."""
    labels = list(arrays)
    chosen: dict[str, Name] = {}
    for name, wanted in request.columns.items():
        path = wanted.strip("/").replace("/", ".")
        found = (
            called(labels, wanted)
            or called(labels, path)
            or called(list(map(_short, labels)), path)
        )
        if not found:
            raise ValueError(f"The file has no array {wanted!r} for {name}. {describe(arrays)}")
        chosen |= {labels[k]: Name(name, unit) for k, unit in found.items()}
    meanings = {k: each.name for k in labels if (each := standard_name(_short(k), letter))}
    if letter in "cl" and FIRST_VALUE[letter] not in [*meanings.values(), *request.columns]:
        others = [k for k in labels if k not in {*meanings, *chosen} and arrays[k].size > 3]
        if len(others) == 1 and could_be(_short(others[0]), letter):
            chosen[others[0]] = Name(FIRST_VALUE[letter], "")
    rivals = {k for k, name in meanings.items() if name in request.columns and k not in chosen}
    # Another group that holds such values is another scan, with coordinates of its own.
    groups = {k.rpartition(".")[0] for k in rivals if meanings[k][0] == letter}
    groups -= {"", *(k.rpartition(".")[0] for k in chosen)}
    kept = [k for k in labels if k not in rivals and k.rpartition(".")[0] not in groups]
    homes = {k.rpartition(".")[0] for k, name in chosen.items() if name.name[0] == letter}
    own = {meanings[k] for k in kept if k in meanings and k.rpartition(".")[0] in homes}
    kept = [
        k
        for k in kept
        if k in chosen or meanings.get(k) not in own or k.rpartition(".")[0] in homes
    ]
    return {label: arrays[label] for label in kept}, chosen


def _choose(name: str, arrays: dict[str, Array], shape: tuple[int, ...], letter: str) -> Array:
    """Of axes x and a meshgrid X, the meshgrid serves; any other repeated name is an error."""
    fitting = [array for array in arrays.values() if array.shape == shape]
    if len(arrays) == 1:
        return next(iter(arrays.values()))
    if name[0] != letter and len(fitting) == 1:
        return fitting[0]
    cause = f"The arrays {' and '.join(list(arrays)[:12])} each stand for {name}. Keep only one"
    choice = (", or give ", choosing(name, next(iter(arrays)))) if letter in FIELDS else ()
    raise ValueError(Message(cause, *choice, "."))


def _listed_points(arrays: dict[str, Array], size: int) -> dict[str, Array]:
    for name, (label, array) in product(_POINTS.split(), arrays.items()):
        if _short(label).lower() == name:
            for layout in (array.T, array):
                if layout.shape in ((2, size), (3, size)):
                    return dict(zip("xyz", real_array(layout, label), strict=False))
    return {}
