"""Read measured power densities."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from .._checks import choice, frozen, integer
from .._errors import Message, Option
from .._guard import record
from .._reading import reading
from .._types import Array, PathLike
from ..mesh import Mesh, as_mesh
from ._load import load_table
from ._names import last_input, pair_name
from ._pixels import PixelGrid
from ._places import by_count, by_position
from ._request import Columns, Sheets, checked_request
from ._table import Table, warn_of
from ._voxels import place_voxels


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
    crop: bool | PixelGrid = False,
) -> PowerDensities:
    """Read power densities at cells, vertices, scattered points, pixels or voxels.

    Parameters
    ----------
    path : str or path
        A table (text, .gz, .xlsx), named arrays (.npz, .mat, .h5) or a mesh with values (.vtu,
        .vtk, .xdmf, .msh), with x, y, h11 and, for more inputs, h12, h22, ...; or one array
        without a name (.npy, .tif, .nii), which is h11. Usual names such as Points:0 or xc serve
        for x and y. Without them there is one row per cell or per vertex. Arrays may be grids,
        with x, y (and z) as meshgrids or as axes. Empty cells and NaN are missing values. So is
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
    decimal = None if decimal is None else choice(decimal, "decimal", (".", ","))
    at = None if at is None else choice(at, "at", ("cells", "vertices"))
    places = ("cells", "vertices") if at is None else (at,)
    request = checked_request(
        "h",
        mesh,
        columns=columns,
        sheet=sheet,
        spacing=spacing,
        origin=origin,
        axes=axes,
        length_scale=length_scale,
        at=at,
    )
    with reading(path) as file:
        table = load_table(file, "h", decimal, request)
        names = _pair_names(table, num_inputs)
        present = [name for name in names if name in table.columns]
        values = np.full((len(names), len(table)), np.nan)
        values[np.isin(names, present)] = table.stack(present)
        given = ~np.isnan(values)
        if not given.any():
            raise ValueError(f"Every value of {', '.join(present)} is empty or NaN.")
        measured = [name for name, row in zip(names, given, strict=True) if row.any()]
        _require_inputs(table, measured, last_input(names[-1]))
        place_voxels(table, request, (given & (values != 0)).any(axis=0))
        points: Array | str | None
        if "x" in table.columns:
            rows, points = by_position(table, mesh, request, values, crop)
        else:
            rows, points = by_count(table, mesh, places)
            table.note_order(f"mesh's {points or 'cells'}")
    if absent := [name for name in names if name not in present]:
        table.notes.append(f"The file lacks {_some(absent)}, taken as not measured.")
    if empty := [name for name in present if name not in measured]:
        table.notes.append(f"Every value of {', '.join(empty)} is missing.")
    ignored = table.ignored(request.length_scale, decimal, **request.options())
    found = "cells" if points is None else points
    if (
        at is not None
        and not (isinstance(found, str) and found in places)
        and "at" not in table.used
    ):
        ignored["at"] = "whose x and y place its rows"
    if crop is True and table.grid is None:
        ignored["crop"] = "whose points lie on no grid"
    warn_of(table, file, ignored)
    return PowerDensities(
        frozen(values[:, rows].ravel()), points, last_input(names[-1]), table.grid
    )


def _pair_names(table: Table, num_inputs: int | None) -> list[str]:
    found = [name for name in table.columns if name[0] == "h"]
    count = num_inputs or max(map(last_input, found))
    _require_inputs(table, found, count)
    return list(_pairs(count))


def _pairs(count: int) -> dict[str, tuple[int, int]]:
    return {
        pair_name(*pair): pair for pair in combinations_with_replacement(range(1, count + 1), 2)
    }


def _require_inputs(table: Table, measured: list[str], count: int) -> None:
    # No column names an input past 99, so the first one without a pair lies within these.
    known = min(count, 100)
    pairs = _pairs(max(known, *map(last_input, measured)))
    used = {number for name in measured for number in pairs[name] if pairs[name][1] <= count}
    if unused := [number for number in range(1, known + 1) if number not in used]:
        text = (
            f"Each of {count} input(s) needs a measured power density, but {table.heading} has "
            f"only {', '.join(measured)} and lacks {_some([pair_name(k, k) for k in unused])}. "
            "Add what is missing, number the inputs without gaps, or give a smaller "
        )
        raise ValueError(Message(text, Option("num_inputs"), "."))


def _some(names: list[str]) -> str:
    return ", ".join(names[:6]) + ", ..." * (len(names) > 6)
