"""Find a body's pixels in a scan, a mask or a conductivity, before there is a mesh."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._formats import CONDUCTIVITY, LABELS, POWER_DENSITY, Columns, Options, Sheets
from .._util.errors import Advice, Message
from .._util.types import Array, PathLike
from ..mesh import PixelGrid, is_flat, with_mask
from ._conductivity import Values, label_entries, label_values
from ._grids import GridTable
from ._pixels_on_mesh import blank_pixels, border, connected_to
from ._positions import find_grid
from ._tables import open_table

_MOST_LABELS = 64  # more values than this are likelier shades of grey
_AS_MESH = Advice("", " as --mesh FILE")


def read_grid(
    path: PathLike,
    *,
    length_scale: float = 1.0,
    decimal: str | None = None,
    axes: str | None = None,
    columns: Columns | None = None,
    sheet: Sheets = None,
    spacing: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    frame: str | None = None,
) -> PixelGrid:
    """Find the body in a scan, as the pixels that hold data, so that a mesh can be made of them.

    A pixel is outside the body if it is absent, NaN or zero in all pairs, and is joined to the
    grid's border by other such pixels. Enclosed ones are missing data, not holes.

    Parameters
    ----------
    path : str or path
        Power densities on a grid, in any format of `read_data`. A table of x, y and h11 serves if
        its points lie on a grid.
    length_scale, decimal, axes, columns, sheet, spacing, origin, frame : optional
        As for `read_data`.

    Returns
    -------
    PixelGrid
        The scan's grid, whose `mask` is the body. `aet.mesh.from_mask` meshes it. Give the grid to
        `read_data` as `crop` when you read the scan on that mesh.

    Examples
    --------
    >>> np.savez("scan.npz", x=range(6), y=range(5), h11=np.pad(np.ones((3, 4)), 1))
    >>> aet.io.read_grid("scan.npz")
    PixelGrid(12 of 5 x 6 along yx)
    """
    options = Options(
        POWER_DENSITY, decimal, sheet, length_scale, axes, columns, spacing, origin, frame
    )
    with open_table(path, options) as table:
        grid, images = _images(table, options)
        if (empty := blank_pixels(images)).all():
            raise ValueError("Every value is zero, empty or NaN, so the scan shows no body.")
        if not empty.any():
            text = (
                "No pixel is zero or NaN, so the whole grid is taken for the body. If it is not, "
                "set the pixels outside it to NaN, or give a mask"
            )
            table.notes.append(Message(text, _AS_MESH, "."))
    return with_mask(grid, np.flatnonzero(~connected_to(empty, border(empty.shape))))


def read_mask(
    path: PathLike,
    *,
    length_scale: float = 1.0,
    decimal: str | None = None,
    axes: str | None = None,
    columns: Columns | None = None,
    sheet: Sheets = None,
    spacing: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    frame: str | None = None,
) -> PixelGrid:
    """Read the pixels of a body from a mask or an image of labels.

    Zero, NaN, black and transparent pixels are outside the body, or are holes in it. A mask may
    have up to 300,000,000 voxels. Past 5,000,000 only every few of them are read, with a warning.

    Parameters
    ----------
    path : str or path
        A PNG or any image of `read_data`; or arrays or a table with x, y (and z) and the values.
        The values are named mask or label, unless they are the only other array.
    length_scale, decimal, axes, columns, sheet, spacing, origin, frame : optional
        As for `read_data`. In `columns`, the values are called "label".

    Returns
    -------
    PixelGrid
        The image's grid, whose `mask` is the body. `aet.mesh.from_mask` meshes it.

    Examples
    --------
    >>> np.save("mask.npy", np.pad(np.ones((3, 4), bool), 1))
    >>> aet.io.read_mask("mask.npy", spacing=0.5, origin="center", axes="image").centres[1]
    array([ 1. ,  0.5,  0. , -0.5, -1. ])
    """
    options = Options(LABELS, decimal, sheet, length_scale, axes, columns, spacing, origin, frame)
    with open_table(path, options) as table:
        grid, images = _images(table, options)
        if not (mask := ~blank_pixels(images)).any():
            raise ValueError("The mask is empty: every pixel is zero or NaN. Mark the body with 1.")
        if mask[border(mask.shape)].all() and not mask.all():
            table.notes.append(
                "The pixels at the border are not zero, so they are taken for the body, and the "
                "zeros for holes. If the body is drawn in black, invert the mask."
            )
        if (count := len(np.unique(images[0][mask]))) > _MOST_LABELS:
            table.notes.append(
                f"The mask has {count:,} different values, and all but 0 are taken for the body. "
                "If they are shades of grey, threshold it."
            )
    return with_mask(grid, np.flatnonzero(mask))


def read_conducting_pixels(path: PathLike, values: Values | None, **given: Any) -> PixelGrid:
    """Read the pixels that conduct, from a file of `read_conductivity` with the options `given`.

    Zero and NaN are outside the body, or are holes in it. So is the label 0, unless it has a value.
    """
    options = Options(CONDUCTIVITY if values is None else LABELS, **given)
    entries = label_entries(values, options)
    with open_table(path, options) as table:
        grid, (image,) = _images(table, options)
        known = {0.0: 0.0} | (label_values(entries, table) or {})
        mask = ~(np.isnan(image) | np.isin(image, [k for k, value in known.items() if value == 0]))
        if not mask.any():
            raise ValueError("No pixel has a conductivity above 0, so there is no body.")
    return with_mask(grid, np.flatnonzero(mask))


def _images(table: GridTable, options: Options) -> tuple[PixelGrid, Array]:
    """The grid, and an image of each quantity with NaN where the table has no row."""
    values = table.stack(filter(options.quantity.is_value, table.columns))
    scan = None
    if "x" in table.columns:
        solid = "z" in table.columns and not is_flat(np.nan_to_num(table.stack("xyz").T))
        table.require("xyz"[: 2 + solid], np.flatnonzero(~np.isnan(values).all(axis=0)))
        scan = find_grid(table, 2 + solid, options.length_scale)
    if scan is None:
        cause = (
            "The values do not lie on a grid of pixels along x and y, so they do not show the "
            "body's shape. Give a mesh or an outline"
        )
        raise ValueError(Message(cause, _AS_MESH, "."))
    grid, pixels = scan
    images = np.full((len(values), grid.mask.size), np.nan)
    images[:, pixels[pixels >= 0]] = values[:, pixels >= 0]
    return grid, images.reshape(-1, *grid.mask.shape)
