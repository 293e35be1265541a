"""Say where the pixels of an array lie: by its x and y, or by a spacing, an origin and axes."""

from dataclasses import replace

import numpy as np

from .._errors import Advice, MeshMismatch, Message, Option
from .._types import Array
from ._formats import Image
from ._pixels import Form, grid_of_axes, grid_of_meshgrids
from ._request import IMAGE, Request, choosing, directions
from ._table import Table

_WAYS = {
    2: Message(
        *(Option("axes", "yx"), " if the value [j, i] lies at (x[i], y[j]), "),
        *(Option("axes", IMAGE), " if the rows run down instead, or "),
        *(Option("axes", "xy"), " if the first index is x."),
    ),
    3: Message(
        *(Option("axes", "xyz"), " if the value [i, j, k] lies at (x[i], y[j], z[k]), "),
        *(Option("axes", "zyx"), " for a stack of images, or "),
        *(Option("axes", IMAGE), " for one whose rows run down."),
    ),
}
_SQUARE = Message(
    "The grid is square, so its shape does not tell the order of the indices. The value [j, i] is "
    "taken to lie at (x[i], y[j]). Give ",
    *(
        Option("axes", "yx"),
        " to confirm it, or ",
        Option("axes", "xy"),
        " if the first index is x.",
    ),
)


def attach_grid(table: Table, shape: tuple[int, ...], request: Request, form: Form) -> None:
    """Give arrays of pixels their coordinates. The order of voxels may be left open."""
    columns, names = table.columns, "xyz"[: len(shape)]
    if not set(names) & columns.keys() and request.spacing is not None:
        place_image(table, Image(np.empty((0, *shape))), request, form)
    elif not set(names) <= columns.keys():
        cause = (
            f"The values form a grid of shape {shape}, which needs arrays x and y: the pixel "
            "centres, as axes or as meshgrids. "
            if len(shape) == 2
            else f"The values have shape {shape}, a grid of voxels, which needs arrays x, y and z: "
            "the centres, as axes or as meshgrids. If it holds several quantities, save each as a "
            "grid or a vector of its own. "
        )
        named = "If they have other names, give those as in ", choosing("x", "NAME"), ". "
        remedy = "Without coordinates, give ", Option("spacing"), "."
        raise ValueError(Message(cause, *named, *remedy))
    elif any(columns[name].ndim > 1 for name in names):
        if all(columns[name].shape == shape for name in names) and ("z" in columns) == (
            "z" in names
        ):
            spread = [columns[name] for name in names]
            table.grid = grid_of_meshgrids(
                spread, request.length_scale, replace(form, meshgrids=True)
            )
    else:
        order = _stated_order(table, shape, request)
        centres = [columns.pop(name) for name in names]
        if len(shape) == 3:
            table.voxels = shape, centres, order, form
        else:
            if order is None and request.mesh is None and shape[0] == shape[1]:
                table.notes.append(_SQUARE)
            spread_axes(table, centres, _planar_order(shape, centres, order), request, form)


def _stated_order(table: Table, shape: tuple[int, ...], request: Request) -> str | None:
    if request.axes is None:
        return None
    signs = directions(request.axes, shape)
    if min(signs.values()) < 0:
        cause = "The file's x and y say in which direction its pixels run. Give only their order: "
        raise ValueError(Message(cause, Option("axes", "".join(signs)), "."))
    table.used.add("axes")
    return "".join(signs)


def _planar_order(shape: tuple[int, ...], centres: list[Array], order: str | None) -> str:
    """If both ways fit, rows run along y, as with meshgrid."""
    x, y = map(len, centres)
    for each in [order] if order else ["yx", "xy"]:
        if shape == {"yx": (y, x), "xy": (x, y)}[each]:
            return each
    cause = f"The grid has shape {shape}, but x has {x} entries and y has {y}. "
    check = (", and check ", Option("axes")) if order else ()
    raise ValueError(Message(cause, "Give the centres of the pixels, not their edges", *check, "."))


def spread_axes(
    table: Table, centres: list[Array], order: str, request: Request, form: Form
) -> None:
    """Give the table the coordinates of all pixels, and their grid."""
    spread = np.meshgrid(*(centres["xyz".index(name)] for name in order), indexing="ij")
    table.columns |= {name: spread[order.index(name)] for name in sorted(order)}
    table.grid = grid_of_axes(centres, order, request.length_scale, form)


def place_image(table: Table, image: Image, request: Request, form: Form) -> None:
    """Place pixels by the options, and by their file where the options say nothing."""
    shape = image.pages.shape[1:]
    if request.mesh is not None and len(shape) > request.mesh.dimension:
        raise MeshMismatch(
            f"The values are three-dimensional, with shape {shape}, but the mesh is planar. Give "
            "a mesh of tetrahedra, or keep one slice."
        )
    axes = request.axes or image.axes
    if axes is None:
        also = (" Also give ", Option("spacing"), ".") * (
            request.spacing is None and not image.spacing
        )
        raise ValueError(Message(image.unoriented, " Give ", _WAYS[len(shape)], *also))
    signs = directions(axes, shape)
    sides = _spacing(image, request, list(signs))
    lengths = {name: sides[name] * (size - 1) for name, size in zip(signs, shape, strict=True)}
    origin = image.origin if request.axes is None else {}
    if isinstance(request.origin, str):
        origin = {name: -length / 2 for name, length in lengths.items()}
    elif request.origin is not None:
        origin = _by_coordinate(request.origin, len(shape), "origin")
    centres = {
        name: (origin.get(name, 0.0) + sides[name] * np.arange(size))[::sign]
        for (name, sign), size in zip(signs.items(), shape, strict=True)
    }
    if request.spacing is None:
        form = replace(form, unit=image.unit)
    table.used |= {"spacing", "origin", "axes"}
    spread_axes(table, [centres[name] for name in sorted(signs)], "".join(signs), request, form)
    if request.axes is None and image.customary:
        text = "The first row is taken for the top of the picture, where y is largest. Give "
        ways = Option("axes", IMAGE), " to confirm it, or ", Option("axes", "".join(signs))
        table.notes.append(Message(text, *ways, " if y rises with the rows."))
    if not origin:
        text = "The file gives no position, so the pixels' least coordinates are taken as 0. Give "
        place = Advice("origin", " ".join(["--origin", *"XYZ"[: len(shape)]]))
        centred = Option("origin", "center"), " to centre the image on 0."
        table.notes.append(Message(text, place, " for others, or ", *centred))


def _spacing(image: Image, request: Request, names: list[str]) -> dict[str, float]:
    if request.spacing is not None:
        return _by_coordinate(request.spacing, len(names), "spacing")
    # A side belongs to an index of the array, whichever coordinate the options put along it.
    keys = list(directions(image.axes, image.pages.shape[1:])) if image.axes else "012"
    sides = {name: image.spacing.get(key, 0.0) for name, key in zip(names, keys, strict=False)}
    if lacking := sorted(name for name, side in sides.items() if not 0 < side < np.inf):
        cause = (
            f"This image does not state the size of its pixels along {' and '.join(lacking)}; "
            "a resolution for screens or printers is none. Give "
        )
        remedy = ", or save arrays x, y and the values in a file ending in .npz."
        raise ValueError(Message(cause, Option("spacing"), remedy))
    return sides


def _by_coordinate(values: Array, dimension: int, option: str) -> dict[str, float]:
    if values.size not in (1, dimension):
        cause = f" has {values.size} numbers, but the grid has {dimension} dimensions."
        raise ValueError(Message(Option(option), cause))
    return dict(zip("xyz", np.broadcast_to(values, dimension).tolist(), strict=False))
