"""Read measured power densities."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from .._checks import choice, frozen, integer, positive
from .._errors import MeshMismatch, Message, Option
from .._guard import record
from .._reading import reading
from .._types import Array, PathLike
from ..mesh import Mesh, as_mesh, locate, require_coverage, require_inside
from ._load import coordinates, load_table, match, vertex_count, vertex_rows
from ._names import last_input, pair_name
from ._table import Table, warn_of
from ._voxels import ORDERS, place_voxels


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

    Examples
    --------
    >>> aet.io.PowerDensities(np.ones(18), None, num_inputs=2)
    PowerDensities(2 inputs, 6 cells)
    """

    values: Array
    points: Array | str | None
    num_inputs: int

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
) -> PowerDensities:
    """Read power densities at cells, vertices, scattered points, pixels or voxels.

    Parameters
    ----------
    path : str or path
        A text table, or an .npz or .mat file, with columns or arrays x, y, h11 and, for more
        inputs, h12, h22, ... Usual names such as Points:0 or xc serve for x and y. Without
        them there is one row per cell or per vertex, and a warning names any skipped numbers.
        Arrays may be pixel grids, with x and y as meshgrids or as axes; where both ways fit the
        axes, ``h11[j, i]`` belongs to ``(x[i], y[j])``. Empty cells and NaN are missing values.
        So is a whole pair that the file lacks, as long as each input has a part in some pair.
        On a solid, z stands beside x and y, and arrays may be grids of voxels.
    mesh : Mesh
        The body, which must hold every point that has a value.
    num_inputs : int, optional
        Read the pairs of the first `num_inputs` inputs. By default, those of all in the file.
    length_scale : float
        The factor from the file's unit of length to the mesh's: 1000 for metres on a mesh in
        millimetres. It multiplies the coordinates only.
    decimal : {".", ","}, optional
        The decimal mark of a text table; needed only for ambiguous numbers such as 1,234.
    at : {"cells", "vertices"}, optional
        Where rows without x and y belong; needed only if the mesh has equally many of both.
    axes : {"xyz", "yxz", "zyx", ...}, optional
        The coordinate along each index of a grid of voxels; needed only if neither the lengths
        of x, y and z nor the body's shape tell.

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
    mesh, length_scale = as_mesh(mesh), positive(length_scale, "length_scale")
    num_inputs = None if num_inputs is None else integer(num_inputs, "num_inputs")
    decimal = None if decimal is None else choice(decimal, "decimal", (".", ","))
    places = ("cells", "vertices") if at is None else (choice(at, "at", ("cells", "vertices")),)
    axes = None if axes is None else choice(axes, "axes", ORDERS)
    with reading(path) as file:
        table = load_table(file, "h", decimal)
        names = _pair_names(table, num_inputs)
        present = [name for name in names if name in table.columns]
        values = np.full((len(names), len(table)), np.nan)
        values[np.isin(names, present)] = table.stack(present)
        given = ~np.isnan(values)
        if not given.any():
            raise ValueError(f"Every value of {', '.join(present)} is empty or NaN.")
        measured = [name for name, row in zip(names, given, strict=True) if row.any()]
        _require_inputs(table, measured, last_input(names[-1]))
        place_voxels(table, mesh, given.any(axis=0), length_scale, axes)
        points: Array | str | None
        if "x" in table.columns:
            rows, points = _by_position(table, mesh, given.any(axis=0), length_scale)
        else:
            rows, points = _by_count(table, mesh, places)
            table.note_order(f"mesh's {points or 'cells'}")
    if absent := [name for name in names if name not in present]:
        table.notes.append(f"The file lacks {_some(absent)}, taken as not measured.")
    if empty := [name for name in present if name not in measured]:
        table.notes.append(f"Every value of {', '.join(empty)} is missing.")
    ignored = table.ignored(length_scale, decimal)
    found = "cells" if points is None else points
    if at is not None and not (isinstance(found, str) and found in places):
        ignored["at"] = "whose x and y place its rows"
    if axes is not None and table.voxels is None:
        ignored["axes"] = "which is no grid of voxels with x, y and z as axes"
    warn_of(table, file, ignored)
    return PowerDensities(frozen(values[:, rows].ravel()), points, last_input(names[-1]))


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


def _by_position(
    table: Table, mesh: Mesh, measured: Array, length_scale: float
) -> tuple[Array, Array | str | None]:
    rows = np.flatnonzero(measured)
    points = coordinates(table, mesh, rows, length_scale)
    for place, label in (("cells", None), ("vertices", "vertices")):
        order = match(mesh, points, place)
        if order is not None:
            return order, label
    points = points[rows]
    require_inside(mesh, points, locate(mesh, points))
    require_coverage(mesh, points)
    if mesh.dimension == 3 and len(points) > 1 and not np.ptp(points[:, 2]):
        table.notes.append(
            f"The data are two-dimensional, all at z = {points[0, 2]:g}, but the mesh is a solid. "
            "They are taken for one slice, and say little about the rest of it."
        )
    return rows, frozen(points)


def _by_count(table: Table, mesh: Mesh, places: tuple[str, ...]) -> tuple[Array, str | None]:
    for rows in table.countings():
        order = vertex_rows(mesh, rows) if "vertices" in places else None
        if "cells" in places and len(rows) == mesh.num_cells:
            if order is not None:
                cause = f"The {len(rows)} rows could belong to the cells or to the vertices. Give "
                either = Option("at", "cells"), " or ", Option("at", "vertices")
                raise ValueError(Message(cause, *either, ", or add columns x and y."))
            return rows, None
        if order is not None:
            return order, "vertices"
    raise MeshMismatch(
        f"The file has no x and y, so it needs one row for each of the {' or '.join(places)}, "
        f"but it has {len(table.countings()[0])} rows and the mesh has {mesh.num_cells} cells and "
        f"{vertex_count(mesh)}. Add x and y, write NaN for missing values, or check that the "
        "file is not truncated and belongs to this mesh."
    )
