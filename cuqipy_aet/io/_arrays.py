"""Make a table of a file's named arrays, or of the pages of its one array without a name."""

import math
import re
from dataclasses import replace
from itertools import product

import numpy as np

from .._formats import (
    Arrays,
    Image,
    Name,
    Named,
    Options,
    StoredLayout,
    base_name,
    check_rows,
    columns_option,
    find_label,
    listed,
    may_stand_for,
    or_columns_option,
    pair_names,
    standard_name,
    standard_names,
)
from .._util.errors import Message, Option
from .._util.types import Array
from ..mesh import Mesh
from ._grids import GridTable, flatten, grid_of_arrays, grid_of_image

# Names of one array that holds all coordinates, the likeliest first.
_POINTS = "points xy coordinates coords xyz positions position pos centroids centers centres"


def table_of_arrays(arrays: Arrays, options: Options, mesh: Mesh | None) -> GridTable:
    """The table with a column for each array whose name the reader knows."""
    table, values, form, order = _known_arrays(arrays, options)
    if values.ndim > 1:
        table.grid = grid_of_arrays(table, values, order, form, options, mesh)
    flatten(table, values.shape)
    return table


def _known_arrays(
    arrays: Arrays, options: Options
) -> tuple[GridTable, Array, StoredLayout, str | None]:
    """Find the arrays that the reader knows, and keep them in their own shapes.

    Returns the table of those arrays, the first array of values, the file's form, and the order of
    the indices if the file states it.
    """
    quantity, (labels, chosen) = options.quantity, _candidates(arrays, options)
    names = {label: standard_name(base_name(label), quantity) for label in labels} | chosen
    first = next((k for k in labels if (own := names[k]) and quantity.is_value(own.name)), None)
    if first is None:
        cause = f"The file has no array {quantity.first}. Name the arrays {quantity.example}, ..."
        raise ValueError(Message(cause, or_columns_option(quantity), f" {arrays.describe()}"))
    values = np.atleast_1d(arrays[first].squeeze())
    if not (size := values.size):
        raise ValueError(f"The values are an empty array, of shape {values.shape}. Save them anew.")
    if values.ndim > (3 if quantity.is_field else 1):
        raise ValueError(
            f"The values have shape {values.shape}. Save each quantity as a vector of its own"
            f"{', or as a grid of pixels or voxels' * quantity.is_field}."
        )
    check_rows(size, "pixels" if values.ndim > 1 else "rows", quantity.may_be_thinned)
    if values.ndim == 1:  # an array of another length says nothing of where the values lie
        labels = [k for k in labels if names[k] or size in (arrays[k].size, *arrays[k].shape)]
    known = standard_names(
        [chosen[k].name if k in chosen else base_name(k) for k in labels], quantity
    )
    table = GridTable({}, skipped=[label for k, label in enumerate(labels) if k not in known])
    dimensions, sources = _dimensions(arrays, first), {}
    # The coordinate along each named dimension: by the dimension's name, or by the axis on it.
    along = {k: meant.name for k in dimensions if (meant := standard_name(k, quantity))}
    for name, unit in dict(known.values()).items():
        matches = {labels[k]: arrays[labels[k]].squeeze() for k in known if known[k].name == name}
        label = _one_array_for(name, matches, values.shape, options)
        array, own_dimensions = np.atleast_1d(arrays[label].squeeze()), _dimensions(arrays, label)
        if own_dimensions and sorted(own_dimensions) == sorted(dimensions):
            array = array.transpose([own_dimensions.index(each) for each in dimensions])
        if name in "xyz":
            sources[name] = base_name(label)
            along |= dict.fromkeys([*own_dimensions, base_name(label)] * (array.ndim == 1), name)
        if name != "z" or values.ndim == 3 or array.shape == values.shape:
            table.columns[name] = array
            table.units[name] = unit or arrays.units.get(label, "").lower()
    if values.ndim == 1 and "x" in quantity.spellings and not table.columns.keys() & {"x", "y"}:
        table.columns |= _array_of_points(arrays, size)
    axes = "".join(along.get(each, "?") for each in dimensions)
    header = arrays.form.header | {"dimensions": dimensions, "labels": sources}
    form = replace(arrays.form, header=header, unit=table.units.get("x", ""))
    return table, values, form, axes if sorted(axes) == list("xyz"[: values.ndim]) else None


def _candidates(arrays: Arrays, options: Options) -> tuple[list[str], dict[str, Name]]:
    """The names of the arrays to consider, and the standard names that `columns` gives to some.

    An array is left out if the user chose another for its standard name, or if it belongs to
    another scan in the same file.
    """
    quantity, labels, shorts = options.quantity, list(arrays), list(map(base_name, arrays))
    chosen: dict[str, Name] = {}
    for name, wanted in options.columns.items():
        path = wanted.strip("/").replace("/", ".")
        found = find_label(labels, wanted) or find_label(labels, path) or find_label(shorts, path)
        if not found:
            raise ValueError(f"The file has no array {wanted!r} for {name}. {arrays.describe()}")
        chosen |= {labels[k]: Name(name, unit) for k, unit in found.items()}
    group = {label: label.rpartition(".")[0] for label in labels}
    picked = {id(arrays[k]) for k in chosen}  # an array may have several names
    asked = {group[k] for k in labels if id(arrays[k]) in picked}
    # What lies in a cell array or in an array of structs counts only if it is asked for.
    labels = [k for k in labels if not re.search(r"\)\.|\d\}", k) or group[k] in asked]
    meanings = {k: each.name for k in labels if (each := standard_name(base_name(k), quantity))}
    # A file's only other array may be the values, whatever its name.
    others = {id(arrays[k]): k for k in labels if k not in meanings | chosen and arrays[k].size > 3}
    if len(others) == 1 and quantity.first not in [*meanings.values(), *options.columns]:
        only = others.popitem()[1]
        chosen |= (
            {only: Name(quantity.first, "")} if may_stand_for(base_name(only), quantity) else {}
        )
    displaced = {k for k, name in meanings.items() if name in options.columns and k not in chosen}
    # Another group that holds such values is another scan, with coordinates of its own.
    scans = {group[k] for k in displaced if quantity.is_value(meanings[k])} - {"", *asked}
    kept = [k for k in labels if k not in displaced and group[k] not in scans]
    # What lies in the same group as the chosen values is preferred to its like elsewhere.
    groups = {group[k] for k, name in chosen.items() if quantity.is_value(name.name)}
    own = {meanings[k] for k in kept if k in meanings and group[k] in groups}
    kept = [k for k in kept if k in chosen or meanings.get(k) not in own or group[k] in groups]
    return kept, chosen


def _dimensions(arrays: Arrays, label: str) -> list[str]:
    """The names of an array's indices that have more than one entry, if they all have names."""
    pairs = zip(arrays.dimensions.get(label, ()), arrays[label].shape, strict=False)
    names = [name for name, size in pairs if size > 1]
    return names if all(names) and len(set(names)) == len(names) else []


def _one_array_for(name: str, matches: Named, shape: tuple[int, ...], options: Options) -> str:
    """Choose among the arrays that all stand for `name`.

    A meshgrid X is preferred to an axis x. Any other arrays must be one array under several names,
    or copies of it.
    """
    fitting = [label for label, array in matches.items() if array.shape == shape]
    first, *others = fitting if fitting and not options.quantity.is_value(name) else matches
    array = matches[first]
    aliases = all(
        base_name(k) == base_name(first) or np.shares_memory(matches[k], array) for k in others
    )
    if aliases and all(np.array_equal(array, matches[k], equal_nan=True) for k in others):
        return first
    cause = f"The arrays {' and '.join(list(matches)[:12])} each stand for {name}. Keep only one"
    choice = (", or give ", columns_option(name, first)) * options.quantity.is_field
    raise ValueError(Message(cause, *choice, "."))


def _array_of_points(arrays: Arrays, size: int) -> Named:
    """The columns x, y (and z) from one array that holds all `size` points, if there is one."""
    for name, (label, array) in product([*_POINTS.split(), "vertices", "nodes"], arrays.items()):
        if base_name(label).lower() == name:
            for layout in (array.T, array):
                if layout.shape in ((2, size), (3, size)):
                    return dict(zip("xyz", layout, strict=False))
    return {}


def as_image(array: Array, form: StoredLayout, options: Options, mesh: Mesh | None) -> Image:
    """Take an array without a name for a vector, an image or a volume, or for pages of those."""
    if not (quantity := options.quantity).is_field:
        raise ValueError(
            f"The file holds one array without a name. Save arrays named {quantity.example} with "
            "numpy.savez, or a table with those columns."
        )
    array = np.atleast_1d(array.squeeze())
    counts = [mesh.num_cells, mesh.num_vertices, len(mesh.vertex_map)] if mesh else []
    has_placing = any(each is not None for each in (options.spacing, options.origin, options.axes))
    if array.ndim == 1:
        rank = 1
        pairs = {
            array.size // n
            for n in counts
            if not array.size % n and _inputs_with_pairs(array.size // n)
        }
        if not quantity.may_be_thinned and len(pairs) == 1:  # flat, pair after pair
            array = array.reshape(pairs.pop(), -1)
    elif array.ndim == 2:
        rows = max(array.shape) in counts and min(array.shape) < max(array.shape)
        rank = 1 if (rows or "x" in options.columns) and not has_placing else 2
    else:
        rank = options.dimension or (3 if quantity.may_be_thinned or array.ndim > 3 else 0)
        if not rank:
            cause = f"An array of shape {array.shape} could be pairs of inputs, or a solid. Give "
            both = Option("spacing"), " and ", Option("axes")
            raise ValueError(Message(cause, *both, ", with two coordinates or three."))
    if array.ndim > rank + 1 or not array.size:
        raise ValueError(f"The array has shape {array.shape}. Save a vector, an image or a volume.")
    if array.ndim == rank:
        array = array[None]
    elif array.shape[-1] < array.shape[0]:
        array = np.moveaxis(array, -1, 0)
        if rank == 1 and not options.columns:
            cause = f"The array's {len(array)} columns have no names. Number them from 1, as in "
            raise ValueError(Message(cause, columns_option(quantity.first, len(array)), "."))
    return Image(array, form)


def _inputs_with_pairs(pairs: int) -> int:
    """The number of inputs that form this many pairs, or 0 if there is no such number."""
    count = math.isqrt(2 * pairs)
    return count * (count * (count + 1) == 2 * pairs and count < 100)


def table_of_image(image: Image, options: Options, mesh: Mesh | None) -> GridTable:
    """The table with a column for each wanted page of an image, and a row for each pixel."""
    check_rows(image.pages[0].size, "pixels", options.quantity.may_be_thinned)
    table = GridTable({}, notes=image.notes, label_names=image.label_names)
    pages = _name_pages(table, len(image.pages), options)
    table.columns = {name: image.pages[page] for name, page in pages.items()}
    if image.pages.ndim > 2 and "x" not in pages:
        table.grid = grid_of_image(table, image, options, mesh)
    flatten(table, image.pages.shape[1:])
    if tuple(image.scaling) != (0, 1):
        for name in pages:
            table.columns[name] = np.polyval(image.scaling[::-1], table.columns[name])
    return table


def _name_pages(table: GridTable, count: int, options: Options) -> dict[str, int]:
    """The index of the page for each standard name, from `columns` or else in the usual order."""
    quantity, first = options.quantity, options.quantity.first
    if options.columns:
        for name, page in options.columns.items():
            if not (page.isdecimal() and 1 <= int(page) <= count):
                cause = f" gives {page!r} for {name}, but there are only pages 1 to {count}."
                raise ValueError(Message(Option("columns"), cause))
        if not any(quantity.is_value(name) for name in options.columns):
            raise ValueError(
                Message("Say where the values are: ", columns_option(first, count), ".")
            )
        return {name: int(page) - 1 for name, page in options.columns.items()}
    if count == 1:
        return {first: 0}
    if quantity.may_be_thinned or not _inputs_with_pairs(count):
        cause = f"The file has {count} pages without names. Say which to read, as in "
        solid = [" If they are slices of a solid, give a mesh of tetrahedra."]
        raise ValueError(
            Message(cause, columns_option(first, 1), ".", *solid * (options.dimension == 2))
        )
    names = list(pair_names(_inputs_with_pairs(count)))
    text = f"Its {count} parts have no names, and are taken for {listed(names, 6)}. "
    table.notes.append(
        Message(
            text, "To confirm or change that, number each as in ", columns_option(first, 1), "."
        )
    )
    return {name: page for page, name in enumerate(names)}
