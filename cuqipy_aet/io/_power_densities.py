"""Read measured power densities, and the point spread that they were measured with."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _formats as formats
from .._formats import POWER, Columns, Options, Sheets, Table, listed, pair_names
from .._util.checks import choice, coordinates, frozen, integer, real_array
from .._util.errors import Advice, MeshMismatch, Message, Option
from .._util.guard import record
from .._util.types import Array, PathLike
from ..mesh import (
    Mesh,
    PixelGrid,
    as_mesh,
    locate,
    masked,
    require_coverage,
    require_inside,
)
from ._crop import cropped
from ._grids import GridTable
from ._pixels_on_mesh import blank
from ._positions import by_count, find_grid, hinting, match, row_points
from ._safe_writing import write_csv
from ._tables import open_table


@record
@dataclass(frozen=True, eq=False)
class PowerDensities:
    """Power densities and where they were measured, as `read_data` returns them.

    Attributes
    ----------
    values : ndarray
        Flat, pair after pair: h11, h12, ..., h22, ... NaN marks a missing value.
    points : None, "vertices" or ndarray of shape (n, dimension)
        None stands for one value per cell, in the order of ``mesh.cells``.
    num_inputs : int
        The number of boundary inputs.
    grid : PixelGrid or None
        The pixels or voxels that the data came on, for `write_outputs`.

    Examples
    --------
    >>> aet.io.PowerDensities(np.ones(18), None, num_inputs=2)
    PowerDensities(2 inputs, 6 cells)
    """

    values: Array
    points: Array | str | None
    num_inputs: int
    grid: PixelGrid | None = None

    def __repr__(self) -> str:
        size = 2 * len(self.values) // (self.num_inputs * (self.num_inputs + 1))
        place = self.points if isinstance(self.points, str) else "points"
        missing = np.isnan(self.values).sum()
        return (
            f"PowerDensities({self.num_inputs} input{'s' * (self.num_inputs > 1)}, {size} "
            f"{'cells' if self.points is None else place}"
            f"{f', {missing} missing' if missing else ''})"
        )


def read_data(
    path: PathLike,
    mesh: Mesh,
    *,
    num_inputs: int | None = None,
    length_scale: float = 1.0,
    decimal: str | None = None,
    at: str | None = None,
    axes: str | None = None,
    columns: Columns | None = None,
    sheet: Sheets = None,
    spacing: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    frame: str | None = None,
    crop: bool | PixelGrid = False,
) -> PowerDensities:
    """Read power densities at cells, vertices, scattered points, pixels or voxels.

    Parameters
    ----------
    path : str or path
        A table (text, .gz, .xlsx), named arrays (.npz, .mat, .h5, .nc) or a mesh with values (.vtu,
        .vtk, .xdmf, .msh, ...), with x, y, h11 and, for more inputs, h12, h22, ...; or one array
        without a name (.npy, .tif, .nii, .nrrd, .mha), which is h11. Usual names such as Points:0
        or xc serve for x and y. Without them there is one row per cell or per vertex. Arrays may
        be grids, with x, y (and z) as meshgrids or as axes. Empty cells and NaN are missing. So is
        a whole pair that the file lacks, as long as each input has a part in some pair.
    mesh : Mesh
        The body. A grid is cropped to it, with a warning; other points must lie in it.
    num_inputs : int, optional
        Read the pairs of the first `num_inputs` inputs. By default, those of all in the file.
    length_scale : float
        The factor from the file's unit of length to the mesh's: 1000 for metres on a mesh in
        millimetres. It multiplies the coordinates only.
    decimal : {".", ","}, optional
        The decimal mark of a text table; needed only for ambiguous numbers such as 1,234.
    at : {"cells", "vertices"}, optional
        Where the values belong; needed only if the file could mean either.
    axes : str, optional
        The coordinate along each index of a grid: with "yx", the default for a square one with
        axes x and y, ``h11[j, i]`` lies at ``(x[i], y[j])``. In an image, a coordinate after a
        minus sign falls; "image" is "-yx" or "z-yx", with rows that run down.
    columns : mapping, optional
        Where some of x, y, z, h11, h12, ... are: the name of a column or an array, such as
        ``{"h11": "run2/power"}``, or the number of a page, from 1.
    sheet : str or tuple of str, optional
        The sheet of a workbook, or some to prefer; needed only if several hold such a table.
    spacing : float or array_like, optional
        The side of an image's pixels, or their sides along x, y (and z), in place of the file's.
    origin : array_like or "center", optional
        The least x, y (and z) of the centres of an image's pixels; "center" centres it on 0.
    frame : {"LPS", "RAS"}, optional
        The mesh's frame, into which a NIfTI, NRRD or MetaImage file is turned from its own. By
        default it is ``mesh.frame``; if that is None, the file's positions are taken as they are.
    crop : bool or PixelGrid
        Crop a grid to the mesh even if the body that it shows does not fit the mesh. For a mesh
        made from `read_grid`, give that grid: its pixels are kept, unless zero or outside the mesh.

    Returns
    -------
    PowerDensities
        For ``aet.reconstruct(mesh, inputs, data.values, points=data.points)``.

    Examples
    --------
    >>> np.savez("data.npz", x=[-0.5, 0, 0.5], y=[0, 0.5, 0], h11=[1.5, 2, 2.5])
    >>> aet.io.read_data("data.npz", aet.mesh.unit_disc(4))
    PowerDensities(1 input, 3 points)
    """
    mesh = as_mesh(mesh)
    num_inputs = None if num_inputs is None else integer(num_inputs, "num_inputs")
    options = Options(
        POWER, decimal, sheet, length_scale, axes, columns, spacing, origin, frame, at=at
    )
    with open_table(path, options, mesh) as table, hinting(table, mesh, options):
        found = list(filter(POWER.is_value, table.columns))
        count = num_inputs or max(map(formats.last_input, found))
        _require_inputs(table, found, count)
        names = list(formats.pair_names(count))
        present = [name for name in names if name in found]
        values = np.full((len(names), len(table)), np.nan)
        values[np.isin(names, present)] = table.stack(present)
        measured = [name for name in present if table.filled([name]).size]
        if not measured:
            raise ValueError(f"Every value of {', '.join(present)} is empty or NaN.")
        _require_inputs(table, measured, count)
        points: Array | str | None
        if "x" in table.columns:
            rows, points = _by_position(table, mesh, options.length_scale, values, crop)
        else:
            rows, points = by_count(table, mesh, options.at)
        if absent := [name for name in names if name not in present]:
            table.notes.append(f"The file lacks {listed(absent, 6)}, taken as not measured.")
        if empty := [name for name in present if name not in measured]:
            table.notes.append(f"Every value of {', '.join(empty)} is missing.")
        if not isinstance(points, np.ndarray) and options.at == (points or "cells"):
            options.used.add("at")
        if crop is True and table.grid is None:
            table.notes.append(Message(Option("crop"), " has no effect on points off a grid."))
    return PowerDensities(frozen(values[:, rows].ravel()), points, count, table.grid)


def _require_inputs(table: Table, measured: list[str], count: int) -> None:
    # No column names an input past 99, so the first one without a pair lies within these.
    known = min(count, 100)
    pairs = formats.pair_names(max(known, *map(formats.last_input, measured)))
    used = {number for name in measured for number in pairs[name] if pairs[name][1] <= count}
    if unused := [formats.pair_name(k, k) for k in range(1, known + 1) if k not in used]:
        text = (
            f"Each of {count} input(s) needs a measured power density, but {table.heading} has "
            f"only {', '.join(measured)} and lacks {listed(unused, 6)}. "
            "Add what is missing, number the inputs without gaps, or give a smaller "
        )
        raise ValueError(Message(text, Option("num_inputs"), "."))


def _by_position(
    table: GridTable, mesh: Mesh, length_scale: float, values: Array, crop: bool | PixelGrid
) -> tuple[Array, Array | str | None]:
    """The rows to take and their points. The table is left with the grid that they lie on."""
    rows = np.flatnonzero(~np.isnan(values).all(axis=0))
    points = row_points(table, mesh, rows, length_scale)
    for place, label in (("cells", None), ("vertices", "vertices")):
        order = match(mesh, points, place)
        if order is not None:
            return order, label
    if scan := find_grid(table, mesh.dimension, length_scale):
        grid, pixels = scan
        images = np.full((len(values), grid.mask.size), np.nan)
        images[:, pixels[rows]] = values[:, rows]
        images = images.reshape(-1, *grid.mask.shape)
        if isinstance(crop, PixelGrid):
            kept = _own_pixels(mesh, grid, images, crop, table.notes)
        else:
            kept = cropped(mesh, grid, images, crop, table.notes)
        rows = rows[kept.ravel()[pixels[rows]]]
        table.grid = masked(grid, pixels[rows])
    points = points[rows]
    if scan is None:
        require_inside(mesh, points, locate(mesh, points))
    require_coverage(mesh, points)
    if mesh.dimension == 3 and len(points) > 1 and not np.ptp(points[:, 2]):
        table.notes.append(
            f"The data are two-dimensional, all at z = {points[0, 2]:g}, but the mesh is a solid. "
            "They are taken for one slice, and say little about the rest of it."
        )
    return rows, frozen(points)


def _own_pixels(
    mesh: Mesh, grid: PixelGrid, images: Array, body: PixelGrid, notes: list[str]
) -> Array:
    """The pixels to keep if the mesh was made from the scan, so that it is known to fit."""
    if (body.axes, body.mask.shape) != (grid.axes, grid.mask.shape):
        raise ValueError(f"crop is {body}, but the file holds {grid}. Give the file's own grid.")
    meshed = body.mask.copy()
    meshed[body.mask] = locate(mesh, grid.points()[body.mask]).cells >= 0
    if (gaps := (meshed & blank(images)).sum()) > 0:
        text = (
            f"{gaps:,} pixel(s) within the body are zero or NaN, and are taken as not measured. "
            "If they are holes in it, give a mask or an outline"
        )
        notes.append(Message(text, Advice("", " as --mesh FILE"), "."))
    kept = meshed & ~blank(images)
    if not kept.any():
        raise MeshMismatch("No pixel with a signal lies in the mesh.")
    return kept


def read_psf(path: PathLike) -> Array:
    """A point spread: the only array of a file, or that named psf. Images' rows run either way."""
    with formats.reading(path) as file:
        if formats.format_of(file).gives not in ("array", "arrays"):
            raise ValueError(
                "A point spread is read from a .npy, .npz or .mat file. Save it as one array with "
                "the rising indices (y, x) or (z, y, x)."
            )
        arrays = cast(formats.Arrays, formats.load(file, Options(POWER)))
        found = [each for name, each in arrays.items() if name.lower() == "psf" or len(arrays) == 1]
        if len(found) != 1:
            raise ValueError(f"Name one array psf. {arrays.describe()}")
        return found[0]


def write_data(
    path: PathLike,
    mesh: Mesh,
    values: ArrayLike,
    *,
    points: ArrayLike | None = None,
    overwrite: bool = False,
) -> None:
    """Write power densities as CSV with the columns x, y, h11, h12, ..., in full precision.

    On a solid, z follows y.

    Parameters
    ----------
    path : str or path
    mesh : Mesh
    values : array_like
        Flat, pair after pair, or with one row per pair. NaN marks a missing value.
    points : None, "vertices" or array_like of shape (n, dimension)
        Where the values belong; None stands for the cells.
    overwrite : bool
        Whether to replace an existing file.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(2)
    >>> aet.io.write_data("ones.csv", mesh, np.ones(3 * mesh.num_cells))
    >>> aet.io.read_data("ones.csv", mesh)
    PowerDensities(2 inputs, 24 cells)
    """
    mesh, values = as_mesh(mesh), real_array(values, "values")
    if points is None:
        places = mesh.centroids
    elif isinstance(points, str):
        choice(points, "points", ("vertices",))
        places = mesh.vertices
    else:
        places = coordinates(points, mesh.dimension)
    size = len(places)
    count = math.isqrt(2 * (values.size // size))  # of inputs, which form this many pairs:
    num_pairs = count * (count + 1) // 2
    if count == 0 or values.shape not in ((num_pairs * size,), (num_pairs, size)):
        raise ValueError(
            f"values must hold {size} numbers for each of 1, 3, 6, ... pairs of inputs, flat or "
            f"with one row per pair, not have shape {values.shape}."
        )
    if np.isinf(values).any():
        raise ValueError("values hold infinity. Use NaN for a missing value.")
    write_csv(path, places, list(pair_names(count)), values.reshape(num_pairs, size), overwrite)
