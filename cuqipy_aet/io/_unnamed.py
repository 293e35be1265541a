"""The table of a file that holds one array without a name, such as an image."""

import math
from itertools import combinations_with_replacement

import numpy as np

from .._checks import real_array
from .._errors import Message, Option
from .._types import Array
from ._formats import Image
from ._frame import place_image
from ._named import flattened
from ._names import EXAMPLES, FIELDS, FIRST_VALUE, pair_name
from ._pixels import Form
from ._request import Request, choosing
from ._table import Table, check_rows


def from_image(image: Image, letter: str, request: Request, suffix: str) -> Table:
    """Pages are quantities, which `columns` may pick by their numbers from 1."""
    shape = image.pages.shape[1:]
    check_rows(math.prod(shape), "pixels" if len(shape) > 1 else "rows")
    table = Table({}, {})
    for name, page in _pages(table, len(image.pages), letter, request).items():
        table.columns[name] = real_array(image.pages[page], "The image")
    if len(shape) > 1 and "x" not in table.columns:
        place_image(table, image, request, Form(suffix, header=image.header))
    return flattened(table, shape)


def from_array(array: Array, letter: str, request: Request, suffix: str) -> Table:
    """A vector, an image or a volume, perhaps with one more index that counts quantities."""
    if letter not in FIELDS:
        raise ValueError(
            f"The file holds one array without a name. Save arrays named {EXAMPLES[letter]} with "
            "numpy.savez, or a table with those columns."
        )
    array, mesh = np.atleast_1d(array.squeeze()), request.mesh
    counts = [mesh.num_cells, mesh.num_vertices, len(mesh.vertex_map)] if mesh else []
    pictured = any(each is not None for each in (request.spacing, request.origin, request.axes))
    if array.ndim == 1:
        rank = 1
        pairs = {array.size // n for n in counts if not array.size % n and _inputs(array.size // n)}
        if letter == "h" and len(pairs) == 1:  # flat, pair after pair
            array = array.reshape(pairs.pop(), -1)
    elif array.ndim == 2:
        listed = "x" in request.columns or (
            max(array.shape) in counts and min(array.shape) < max(array.shape)
        )
        rank = 1 if listed and not pictured else 2
    else:
        rank = request.dimension or (3 if letter != "h" or array.ndim > 3 else 0)
        if not rank:
            cause = f"An array of shape {array.shape} could be pairs of inputs, or a solid. Give "
            raise ValueError(
                Message(
                    cause,
                    Option("spacing"),
                    " and ",
                    Option("axes"),
                    ", with two coordinates or three.",
                )
            )
    if array.ndim > rank + 1 or not array.size:
        raise ValueError(f"The array has shape {array.shape}. Save a vector, an image or a volume.")
    if array.ndim == rank:
        array = array[None]
    elif array.shape[-1] < array.shape[0]:
        array = np.moveaxis(array, -1, 0)
        if rank == 1 and not request.columns:
            cause = f"The array's {len(array)} columns have no names. Number them from 1, as in "
            raise ValueError(Message(cause, choosing(FIRST_VALUE[letter], len(array)), "."))
    return from_image(Image(array), letter, request, suffix)


def _inputs(pairs: int) -> int:
    """The number of inputs that have this many pairs, or 0."""
    count = math.isqrt(2 * pairs)
    return count * (count * (count + 1) == 2 * pairs and count < 100)


def _pages(table: Table, count: int, letter: str, request: Request) -> dict[str, int]:
    first = FIRST_VALUE[letter]
    if request.columns:
        for name, page in request.columns.items():
            if not (page.isdecimal() and 1 <= int(page) <= count):
                cause = f" gives {page!r} for {name}, but there are only pages 1 to {count}."
                raise ValueError(Message(Option("columns"), cause))
        if not any(name[0] == letter for name in request.columns):
            raise ValueError(
                Message("Say where the values are, as in ", choosing(first, count), ".")
            )
        return {name: int(page) - 1 for name, page in request.columns.items()}
    if count == 1:
        return {first: 0}
    if letter != "h" or not _inputs(count):
        cause = f"The file has {count} pages without names. Say which to read, as in "
        solid = " If they are slices of a solid, give a mesh of tetrahedra." * (
            request.dimension == 2
        )
        raise ValueError(Message(cause, choosing(first, 1), ".", solid))
    pairs = combinations_with_replacement(range(1, _inputs(count) + 1), 2)
    names = [pair_name(*pair) for pair in pairs]
    listed = ", ".join(names[:6]) + ", ..." * (count > 6)
    text = f"Its {count} parts have no names, and are taken for {listed}. "
    table.notes.append(
        Message(text, "To confirm or change that, number each as in ", choosing(first, 1), ".")
    )
    return {name: page for page, name in enumerate(names)}
