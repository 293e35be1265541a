"""Read and write power densities, and read the point spread that they were measured with."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _formats as formats
from .._formats import POWER_DENSITY, Columns, Options, Sheets, Table, listed, pair_names
from .._util.arrays import frozen
from .._util.checks import choice, coordinates, integer, real_array
from .._util.errors import Advice, MeshMismatch, Message, Option
from .._util.guard import record
from .._util.types import Array, PathLike
from ..mesh import (
    Mesh,
    PixelGrid,
    as_mesh,
    locate,
    require_coverage,
    require_inside,
    with_mask,
)
from ._crop import pixels_in_body
from ._grids import GridTable
from ._pixels_on_mesh import blank_pixels
from ._positions import find_grid, matching_rows, row_points, rows_by_count, with_placement_hints
from ._safe_writing import write_csv
from ._tables import open_table


@record
@dataclass(frozen=True, eq=False)
class PowerDensities:
    """Power densities and where they were measured, as `read_data` returns them.

    Pass them on as ``aet.reconstruct(mesh, inputs, data.values, points=data.points)``.

    Attributes
    ----------
    values : ndarray
        The values in one flat vector, pair after pair: h11, h12, ..., h22, ... NaN marks a missing
        value.
    points : None, "vertices" or ndarray of shape (n, dimension)
        Where the values lie. None means one value per cell and "vertices" one per vertex, each in
        the mesh's order. An array holds any other points, in the mesh's unit of length.
    num_inputs : int
        The number of boundary inputs.
    grid : PixelGrid or None
        The grid of pixels or voxels that the data came on, if any. Give it to `write_outputs` to
        get the result on the same grid.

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

    The file holds columns or arrays named x, y, h11 and, for more inputs, h12, h22, ..., h1_10. A
    solid needs z too. Without coordinates, the file needs one row per cell or one per vertex. The
    notes below list the formats and the size limits, which hold for the other readers too. Nothing
    in a file is unpickled or evaluated.

    Parameters
    ----------
    path : str or path
        The file, whose suffix gives its format.
    mesh : Mesh
        The body. A grid is cropped to it, with a warning; other points must lie in it. The data may
        cover only a part of it, but points that span under an eighth of it are refused as being in
        other units.
    num_inputs : int, optional
        Read the pairs of the first `num_inputs` inputs only. By default all are read.
    length_scale : float
        The factor from the file's unit of length to the mesh's: 1000 for metres on a mesh in
        millimetres. It multiplies the coordinates only. Power densities scale with 1/length², so
        they must already be in the mesh's units.
    decimal : {".", ","}, optional
        The decimal mark of a text table. It is needed only for ambiguous numbers such as 1,234, and
        for grouped thousands.
    at : {"cells", "vertices"}, optional
        Where the values belong. It is needed only if the file could mean either.
    axes : str, optional
        The coordinate along each index of a grid. With "yx", ``h11[j, i]`` lies at
        ``(x[i], y[j])``; that is the default for a square grid that has x and y as axes. The order
        of voxels follows from the lengths of the axes or from the body's shape, and must otherwise
        be given.

        For an image without coordinates, a minus sign marks a coordinate that falls, and "image"
        stands for "-yx" or "z-yx", whose rows run down. The default is what the file states, unless
        that is oblique. TIFF and PNG files that state nothing are read as "image", with a warning.
        The first index of NIfTI, NRRD and MetaImage is the fastest.
    columns : mapping, optional
        Where to find some of x, y, z, h11, h12, ...: the name of a column or an array, as in
        ``{"h11": "run2/power"}``, or the number of a page, counted from 1.
    sheet : str or tuple of str, optional
        The sheet of a workbook, or several names to prefer. It is needed only if several sheets
        hold such a table.
    spacing : float or array_like, optional
        The side of an image's pixels, or their sides along x, y (and z). The default is what the
        file states, in its own unit; a screen's or printer's resolution does not count.
    origin : array_like or "center", optional
        The least x, y (and z) of the centres of an image's pixels, or "center" to centre the image
        on 0. The default is what the file states, and otherwise 0, with a warning.
    frame : {"LPS", "RAS"}, optional
        The mesh's anatomical frame, into which an image is turned from its own. NIfTI is in RAS,
        MetaImage is in LPS, and NRRD names its frame; the two differ by half a turn about z. The
        default is ``mesh.frame``; if that is None, the file's positions are taken as they are. A
        scan that fits the mesh only in the other frame is refused. A centred and nearly symmetric
        body fits in both, so give `frame` for it.
    crop : bool or PixelGrid
        A scan is always cropped to the mesh, whether zeros or noise lie outside, and background
        pixels just inside the outline are dropped too. If the body in the scan does not fit the
        mesh, the scan is refused unless `crop` is True. That check can miss a shift of under three
        pixels, or a larger one where the edge is blurred or lost in noise. For a mesh that was made
        from `read_grid`, give that grid: its pixels are kept, unless they are zero or outside the
        mesh.

    Returns
    -------
    PowerDensities
        The values and their points. The points are None if the file has a row for every cell, and
        "vertices" if it has one for every vertex.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or too large, or does not fit the mesh. The message names
        the remedy, and for a format such as DICOM a program that converts it.

    Notes
    -----
    **Formats.** Workbooks, TIFF, NIfTI, NRRD, MetaImage and Exodus need the extra "formats".

    - ``.xlsx`` and ``.xlsm`` hold a table. Formulas need stored values.
    - ``.npz``, ``.mat``, ``.h5``, ``.nxs`` and ``.nc`` hold named arrays, also in structs and
      groups. HDF5's soft links and external storage are not followed.
    - ``.vtu``, ``.vtk``, ``.xdmf``, ``.msh`` and other mesh files hold point or cell data. On
      another mesh than their own, the values are placed by position.
    - ``.npy``, ``.tif``, ``.nii``, ``.nii.gz``, ``.nrrd``, ``.nhdr``, ``.mha`` and ``.mhd`` hold
      one array without a name, which is h11. The pages of a stack are h11, h12, h22, ...
    - ``.png`` serves for masks and labels only.
    - Any other suffix means a text table, which is gzipped if the name ends in ``.gz``.

    **Values.** NaN marks a missing value, and a whole pair may be absent as long as each input is
    in some measured pair. h21 counts as h12, and negative values are valid. Units that a file names
    are not converted, and columns that name different units are refused.

    **Grids.** A grid has its pixel centres x, y (and z) as meshgrids or as axes. A table whose
    points lie on a grid counts as one, whereas turned or curved meshgrids are plain points.

    **Text tables.**

    - The encoding is UTF-8, UTF-16 or a legacy code page. Cells are separated by commas,
      semicolons, tabs, vertical bars or spaces, and numbers have a decimal point or comma.
    - A header is required, within the first 1,000 lines. Its names may come in any case and order,
      and in spellings such as ``H_{11}``, ``x (mm)`` and COMSOL's.
    - Positions may also be named ``xc``, ``pos_x``, ``Centroid X``, ``Points:0``, ``x1`` and the
      like. Among arrays, one named ``points`` or ``coords`` may hold them all.
    - Titles, a row of units, unknown columns, empty rows and comments are skipped.
    - An empty cell, ``NaN``, ``NA``, ``N/A``, ``#N/A``, ``null`` or ``None`` is a missing value. In
      a table of one column, write ``NaN``.
    - A table of scattered points that was cut between two lines looks whole. ``print(data)`` shows
      how many points were read.

    **What a file states** of its values and its geometry is applied.

    - netCDF and HDF5: ``scale_factor``, ``add_offset`` and ``_Unsigned``. Missing values are marked
      by ``_FillValue``, ``missing_value``, the valid range, or a negative or huge fill value. Named
      dimensions, their labels or an attribute ``axes`` give the order of indices.
    - NPZ and MAT: a text named ``axes``, such as "xy".
    - NIfTI: the slope and the intercept, and the sform or else the qform. A warning says if those
      two disagree.
    - NRRD: ``old min`` and ``old max``; 3D Slicer's names of segments; the space directions and
      origin, or each axis's spacing and range; and a unit for each axis.
    - MetaImage: the intensity's slope and offset, and the direction, spacing and offset.
    - TIFF: the resolution, orientation and position; ImageJ's origin; ImageJ's and OME's units for
      each axis; GDAL's missing value; and ImageJ's polynomial calibrations, whereas other
      calibrations are refused. In ITK's files, y rises with the rows.

    An image's lengths stay in the unit of its x axis, and inches get a warning. The position of a
    microscope's stage or of a map is not applied, and a warning says so.

    **Size limits.**

    - A file, or unpacked text, may have 1 GB, and other unpacked content 2 GB.
    - A workbook may unpack to 250 MB and 20,000,000 cells.
    - A table may have 5,000,000 rows, and a scan as many pixels or voxels.
    - A regular grid in a ``.vtk`` file may have 4,000,000 points.

    Examples
    --------
    >>> np.savez("data.npz", x=[-0.5, 0, 0.5], y=[0, 0.5, 0], h11=[1.5, 2, 2.5])
    >>> aet.io.read_data("data.npz", aet.mesh.unit_disc(4))
    PowerDensities(1 input, 3 points)
    """
    mesh = as_mesh(mesh)
    num_inputs = None if num_inputs is None else integer(num_inputs, "num_inputs")
    options = Options(
        POWER_DENSITY, decimal, sheet, length_scale, axes, columns, spacing, origin, frame, at=at
    )
    with open_table(path, options, mesh) as table, with_placement_hints(table, mesh, options):
        found = list(filter(POWER_DENSITY.is_value, table.columns))
        count = num_inputs or max(map(formats.last_input, found))
        _require_inputs(table, found, count)
        names = list(formats.pair_names(count))
        present = [name for name in names if name in found]
        values = np.full((len(names), len(table)), np.nan)
        values[np.isin(names, present)] = table.stack(present)
        measured = [name for name in present if table.filled_rows([name]).size]
        if not measured:
            raise ValueError(f"Every value of {', '.join(present)} is empty or NaN.")
        _require_inputs(table, measured, count)
        points: Array | str | None
        if "x" in table.columns:
            rows, points = _rows_by_position(table, mesh, options.length_scale, values, crop)
        else:
            rows, points = rows_by_count(table, mesh, options.at)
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
    """Raise an error unless each of `count` inputs is in one of the `measured` pairs."""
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


def _rows_by_position(
    table: GridTable, mesh: Mesh, length_scale: float, values: Array, crop: bool | PixelGrid
) -> tuple[Array, Array | str | None]:
    """The rows to keep, and their points as `PowerDensities` holds them.

    If the rows lie on a grid, they are cropped to the body, and ``table.grid`` marks those that are
    kept.
    """
    rows = np.flatnonzero(~np.isnan(values).all(axis=0))
    points = row_points(table, mesh, rows, length_scale)
    for place, label in (("cells", None), ("vertices", "vertices")):
        order = matching_rows(mesh, points, place)
        if order is not None:
            return order, label
    if scan := find_grid(table, mesh.dimension, length_scale):
        grid, pixels = scan
        images = np.full((len(values), grid.mask.size), np.nan)
        images[:, pixels[rows]] = values[:, rows]
        images = images.reshape(-1, *grid.mask.shape)
        if isinstance(crop, PixelGrid):
            kept = _pixels_of_own_mesh(mesh, grid, images, crop, table.notes)
        else:
            kept = pixels_in_body(mesh, grid, images, crop, table.notes)
        rows = rows[kept.ravel()[pixels[rows]]]
        table.grid = with_mask(grid, pixels[rows])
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


def _pixels_of_own_mesh(
    mesh: Mesh, grid: PixelGrid, images: Array, body: PixelGrid, notes: list[str]
) -> Array:
    """The pixels to keep if the mesh was made from the scan, so that it is known to fit."""
    if (body.axes, body.mask.shape) != (grid.axes, grid.mask.shape):
        raise ValueError(f"crop is {body}, but the file holds {grid}. Give the file's own grid.")
    meshed = body.mask.copy()
    meshed[body.mask] = locate(mesh, grid.points()[body.mask]).cells >= 0
    if (gaps := (meshed & blank_pixels(images)).sum()) > 0:
        text = (
            f"{gaps:,} pixel(s) within the body are zero or NaN, and are taken as not measured. "
            "If they are holes in it, give a mask or an outline"
        )
        notes.append(Message(text, Advice("", " as --mesh FILE"), "."))
    kept = meshed & ~blank_pixels(images)
    if not kept.any():
        raise MeshMismatch("No pixel with a signal lies in the mesh.")
    return kept


def read_psf(path: PathLike) -> Array:
    """Read a point spread: a file's only array, or the one named psf.

    Image formats are refused, because their rows may run either way.
    """
    with formats.reading(path) as file:
        if formats.format_of(file).gives not in ("array", "arrays"):
            raise ValueError(
                "A point spread is read from a .npy, .npz or .mat file. Save it as one array with "
                "the rising indices (y, x) or (z, y, x)."
            )
        arrays = cast(formats.Arrays, formats.load(file, Options(POWER_DENSITY)))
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
    """Write power densities as a CSV file, which `read_data` reads back exactly.

    The columns are x, y (and z on a solid), h11, h12, ...

    Parameters
    ----------
    path : str or path
        The file to write.
    mesh : Mesh
        The body.
    values : array_like
        The power densities: flat, pair after pair, or with one row per pair. NaN marks a missing
        value.
    points : None, "vertices" or array_like of shape (n, dimension)
        Where the values lie. None stands for the cells.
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
