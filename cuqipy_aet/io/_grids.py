"""Find the grid of an array: from its x and y, from its file, or from spacing, origin and axes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import _formats as formats
from .._formats import Image, Options, StoredLayout, Table, directions, row_limit
from .._util.checks import real_array
from .._util.errors import Advice, MeshMismatch, Message, Option
from .._util.types import Array
from ..mesh import (
    Mesh,
    PixelGrid,
    axis_of,
    fitting_orders,
    locate,
    meshgrids,
    pixel_steps,
    undecided_order,
    whole_grid,
)
from ._pixels_on_mesh import blank_pixels

_RULED_OUT = 4  # an order is wrong if it leaves over this many times the fewest voxels outside
_TRIAL_VOXELS = 20_000  # enough to find the sides on which an order leaves the body
_AXES_ADVICE = {
    2: Message(
        *(Option("axes", "yx"), " if the value [j, i] lies at (x[i], y[j]), "),
        *(Option("axes", "image"), " if the rows run down instead, or "),
        *(Option("axes", "xy"), " if the first index is x."),
    ),
    3: Message(
        *(Option("axes", "xyz"), " if the value [i, j, k] lies at (x[i], y[j], z[k]), "),
        *(Option("axes", "zyx"), " for a stack of images, or "),
        *(Option("axes", "image"), " for one whose rows run down."),
    ),
}


@dataclass
class GridTable(Table):
    """A table whose rows may be the pixels of a grid, in C order."""

    grid: PixelGrid | None = None


def flatten(table: GridTable, shape: tuple[int, ...]) -> None:
    """Turn the table's arrays of this shape into columns of floats, in place.

    The centres of the table's grid become the columns x, y (and z). The grid itself is dropped if
    an axis does not run in one direction.
    """
    for name, column in table.columns.items():
        if column.shape != shape:
            raise ValueError(
                f"{name} has shape {column.shape}, but the values have shape {shape}. "
                "Give every array one entry per point."
            )
    if (grid := table.grid) is not None:
        grid = _thinned(table, grid) if math.prod(shape) > row_limit() else grid
        table.columns = dict(zip("xyz", meshgrids(grid), strict=False)) | table.columns
        turns = (abs(np.sign(np.diff(each)).sum()) < max(len(each) - 1, 1) for each in grid.centres)
        table.grid = None if any(turns) else grid
    for name, column in table.columns.items():
        formats.check_rows(column.size)
        table.columns[name] = column = real_array(column, name).ravel()
        if np.isinf(column).any():
            entry = np.isinf(column).argmax()
            raise ValueError(
                f"{name} is {column[entry]} in entry {entry + 1}, which is infinite. "
                "Correct it, or use NaN if the value is missing."
            )


def _thinned(table: GridTable, grid: PixelGrid) -> PixelGrid:
    """Keep only every few pixels of the table, to come within the limit, and return their grid.

    The finest axes are thinned most.
    """
    shape, sides = np.array(grid.mask.shape), pixel_steps(grid)
    strides = np.ones(len(shape), int)
    while np.prod(np.ceil(shape / strides)) > row_limit():
        strides[np.where(shape > 4 * strides, sides * (strides + 1), np.inf).argmin()] += 1
    kept = tuple(slice((n - 1) % k // 2, None, k) for n, k in zip(shape, strides, strict=True))
    table.columns = {name: column[kept] for name, column in table.columns.items()}
    table.notes.append(
        f"Its {' x '.join(map(str, shape))} pixels are more than {row_limit():,}, so one in each "
        f"{' x '.join(map(str, strides))} is read. Crop it if finer parts matter."
    )
    centres = [each[kept[grid.axes.index(k)]] for k, each in zip("xyz", grid.centres, strict=False)]
    form = replace(grid.form, suffix=".npz", header={})
    return whole_grid(centres, grid.axes, grid.length_scale, form)


def _require_rank(shape: tuple[int, ...], mesh: Mesh | None) -> None:
    """Refuse voxels on a planar mesh."""
    if mesh is not None and len(shape) > mesh.dimension:
        raise MeshMismatch(
            f"The values are three-dimensional, with shape {shape}, but the mesh is planar. Give "
            "a mesh of tetrahedra, or keep one slice."
        )


def grid_of_image(table: GridTable, image: Image, options: Options, mesh: Mesh | None) -> PixelGrid:
    """The grid of an image, by the options, and by its file where the options say nothing."""
    shape, form = image.pages.shape[1:], image.form
    _require_rank(shape, mesh)
    if (axes := options.axes or image.axes) is None:
        lacking = options.spacing is None and not any(image.sides)
        also = (" Also give ", Option("spacing"), ".") * lacking
        raise ValueError(Message(image.why_no_axes, " Give ", _AXES_ADVICE[len(shape)], *also))
    signs = directions(axes, shape)
    sides = _spacing(image, options, list(signs))
    lengths = {name: sides[name] * (size - 1) for name, size in zip(signs, shape, strict=True)}
    origin = dict(image.origin) if options.axes is None else {}
    for (name, sign), zero in zip(signs.items(), image.origin_index or (), strict=False):
        origin[name] = -sides[name] * zero if sign > 0 else sides[name] * zero - lengths[name]
    # Turn the image from its own anatomical frame into the mesh's.
    own = form.frame if options.axes is None else None
    frame = own and (options.frame or (mesh and mesh.frame) or own)
    for name, have, want in zip(sorted(signs), own or "", frame or "", strict=False):
        if have != want:
            signs[name] *= -1
            origin |= {name: -origin[name] - lengths[name]} if origin else {}
    if frame != own and not options.frame:
        table.notes.append(f"It is in the frame {own}, and is turned into the mesh's, {frame}.")
    if isinstance(options.origin, str):
        origin = {name: -length / 2 for name, length in lengths.items()}
    elif options.origin is not None:
        origin = _by_coordinate(options.origin, len(shape), "origin")
    centres = {
        name: (origin.get(name, 0.0) + sides[name] * np.arange(size))[::sign]
        for (name, sign), size in zip(signs.items(), shape, strict=True)
    }
    form = replace(form, unit=form.unit * (options.spacing is None), frame=frame)
    options.used |= {"spacing", "origin", "axes"}
    if own:
        options.used.add("frame")
    if options.axes is None and image.axes_assumed:
        text = "The first row is taken for the top of the picture, where y is largest. Give "
        ways = Option("axes", "image"), " to confirm it, or ", Option("axes", "".join(signs))
        table.notes.append(Message(text, *ways, " if y rises with the rows."))
    if not origin:
        text = f"{image.why_no_origin}, so the pixels' least coordinates are taken as 0. Give "
        place = Advice("origin", " ".join(["--origin", *"XYZ"[: len(shape)]]))
        centred = Option("origin", "center"), " to centre the image on 0."
        table.notes.append(Message(text, place, " for others, or ", *centred))
    if form.unit == "inch" and options.length_scale == 1:
        text = "Its lengths are in inches, as ITK and others store any. For millimetres, give "
        table.notes.append(Message(text, Option("length_scale"), " of 25.4."))
    along = [centres[name] for name in sorted(signs)]
    return whole_grid(along, "".join(signs), options.length_scale, form)


def _spacing(image: Image, options: Options, names: list[str]) -> dict[str, float]:
    if options.spacing is not None:
        return _by_coordinate(options.spacing, len(names), "spacing")
    sides = dict(zip(names, image.sides, strict=False))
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


def grid_of_arrays(
    table: GridTable,
    values: Array,
    order: str | None,
    form: StoredLayout,
    options: Options,
    mesh: Mesh | None,
) -> PixelGrid | None:
    """The grid of the values, from the arrays x, y (and z); None if it is turned or curved.

    `order` is the order of the indices, if the file states it.
    """
    columns, shape, names = table.columns, values.shape, "xyz"[: values.ndim]
    if not columns.keys() & set(names) and options.spacing is not None:
        return grid_of_image(table, Image(values[None], form, order), options, mesh)
    if not columns.keys() >= set(names):
        cause = (
            f"The values form a grid of shape {shape}, which needs arrays {', '.join(names[:-1])} "
            f"and {names[-1]}: the pixel centres, as axes or as meshgrids. If it holds several "
            "quantities, save each as a grid or a vector of its own. "
        )
        named = (
            "If they have other names, give those as in ",
            formats.columns_option("x", "NAME"),
            ". ",
        )
        raise ValueError(Message(cause, *named, "Without any, give ", Option("spacing"), "."))
    if any(columns[name].ndim > 1 for name in names):
        if any(columns[k].shape != shape for k in names) or ("z" in columns) != ("z" in names):
            return None
        lines = [axis_of(real_array(columns[name], name), len(shape)) for name in names]
        along = {line[1]: name for name, line in zip(names, lines, strict=True) if line}
        if len(along) < len(names):
            return None
        order, form = "".join(along[k] for k in range(len(names))), replace(form, meshgrids=True)
        return whole_grid([line[0] for line in lines if line], order, options.length_scale, form)
    if options.axes is not None:
        order = "".join(signs := directions(options.axes, shape))
        if min(signs.values()) < 0:
            cause = "The file's x and y say in which direction they run. Give only their order: "
            raise ValueError(Message(cause, Option("axes", order), "."))
        options.used.add("axes")
    _require_rank(shape, mesh)
    centres = [real_array(columns.pop(name), name) for name in names]
    fitting = fitting_orders([(each, None) for each in centres], shape, order)
    if len(shape) == 3 and not all(np.isfinite(each).all() for each in centres):
        raise ValueError("The axes x, y and z must be finite. Give the centre of every voxel.")
    if len(fitting) > 1 and len(shape) == 3:
        fitting = [_order_of_body(table, centres, fitting, options.length_scale, mesh)]
    elif len(fitting) > 1 and mesh is None:
        text = (
            "The grid is square, so its shape does not tell the order of the indices. The value "
            "[j, i] is taken to lie at (x[i], y[j]). Give "
        )
        ways = Option("axes", "yx"), " to confirm it, or ", Option("axes", "xy")
        table.notes.append(Message(text, *ways, " if the first index is x."))
    return whole_grid(centres, fitting[-1], options.length_scale, form)


def _order_of_body(
    table: GridTable,
    centres: list[Array],
    orders: list[str],
    length_scale: float,
    mesh: Mesh | None,
) -> str:
    """The only order of the voxels that leaves no value outside, or far fewer than any other."""
    if mesh is None:
        raise undecided_order(f"The voxels' indices could be in the order {' or '.join(orders)}.")
    filled, outside = ~blank_pixels(table.stack(table.columns)), {}
    rows = np.random.default_rng(0).permutation(np.flatnonzero(filled))[:_TRIAL_VOXELS]
    for order in orders:
        indices = dict(zip(order, np.unravel_index(rows, filled.shape), strict=True))
        points = np.column_stack([each[indices[k]] for k, each in zip("xyz", centres, strict=True)])
        outside[order] = np.sum(locate(mesh, length_scale * points).cells < 0)
    inside = [order for order in orders if outside[order] <= _RULED_OUT * min(outside.values())]
    if len(inside) > 1 and min(outside.values()):
        cause = "Values lie outside the mesh in every order of the voxels' indices"
        raise undecided_order(f"{cause}, so the body does not tell the order.")
    if len(inside) > 1:
        either = " or ".join(inside)
        raise undecided_order(f"The voxels fit the body with their indices in the order {either}.")
    text = f"The voxels' indices are taken in the order {inside[0]}, which alone fits the body. "
    table.notes.append(Message(text, "Give ", Option("axes", inside[0]), " to confirm it."))
    return inside[0]
