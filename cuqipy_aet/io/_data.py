"""Read measured power densities, and the point spread that they were measured with."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _formats as formats
from .._formats import POWER, Columns, Options, Sheets, Table, listed, opened
from .._util.checks import frozen, integer
from .._util.errors import Message, Option
from .._util.guard import record
from .._util.types import Array, PathLike
from ..mesh import Mesh, PixelGrid, as_mesh
from ._places import by_count, by_position, hinting
from ._tables import load_table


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
    placing = length_scale, axes, columns, spacing, origin, frame
    options = Options(POWER, mesh, decimal, sheet, *placing, at=at)
    with opened(path, options, load_table) as table, hinting(table, mesh, options):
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
            rows, points = by_position(table, mesh, options.length_scale, values, crop)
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
