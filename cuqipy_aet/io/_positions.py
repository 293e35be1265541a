"""Place the rows of a table in a mesh, by their coordinates or by their count."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy.spatial import cKDTree

from .._formats import Options, Table
from .._util.errors import MeshMismatch, Message, Option, Part, message_of
from .._util.types import Array
from ..mesh import (
    Mesh,
    PixelGrid,
    grid_of_points,
    is_flat,
    locate,
    vertex_areas,
)
from ._grids import GridTable
from ._pixels_on_mesh import blank_pixels

_SAME_PLACE = 2e-3  # in cell widths; it allows for rounded coordinates
_TRIAL_POINTS = 2000  # enough to tell whether they fit the mesh when turned


def row_points(table: Table, mesh: Mesh, rows: Array, length_scale: float) -> Array:
    """The point of every row, in the mesh's unit. The given `rows` must have all coordinates."""
    axes = "xyz"[: mesh.dimension]
    if axes[-1] not in table.columns:
        raise MeshMismatch(
            "The file is two-dimensional, with x and y but no z for each value, and the mesh is a "
            "solid. Add z, or give a planar mesh."
        )
    table.require(axes, rows)
    if mesh.dimension == 2 and "z" in table.columns:
        space = table.stack("xyz").T[rows]
        space = space[~np.isnan(space[:, 2])]
        if len(space) and not is_flat(space):
            raise MeshMismatch(
                f"z runs from {space[:, 2].min():.4g} to {space[:, 2].max():.4g}, so the points "
                "are not in one plane, but the mesh is planar. Give a mesh of tetrahedra, keep one "
                "slice, or rename z if it is no coordinate."
            )
    return length_scale * table.stack(axes).T


def matching_rows(mesh: Mesh, points: Array, place: str) -> Array | None:
    """The row that lies at each of the "cells" or "vertices"; None if the points are others."""
    cells = place == "cells"
    targets = mesh.centroids if cells else mesh.vertices
    rows = np.flatnonzero(~np.isnan(points).any(axis=1))
    if len(rows) != len(targets):
        return None
    distance, nearest = cKDTree(points[rows]).query(targets)
    size = (mesh.areas if cells else vertex_areas(mesh)) ** (1 / mesh.dimension)
    same = np.all(distance <= _SAME_PLACE * size) and len(np.unique(nearest)) == len(rows)
    return rows[nearest] if same else None


def vertex_rows(mesh: Mesh, rows: Array) -> Array | None:
    """The row of each vertex, if `rows` are as many as the vertices of the mesh or its file."""
    if len(rows) == mesh.num_vertices:
        return rows
    if len(rows) == len(mesh.vertex_map):
        vertices, first = np.unique(mesh.vertex_map, return_index=True)
        return rows[first[vertices >= 0]]
    return None


def describe_vertices(mesh: Mesh) -> str:
    """The number of vertices, for messages."""
    given = len(mesh.vertex_map)
    return f"{mesh.num_vertices} vertices" + f" ({given} as given)" * (given != mesh.num_vertices)


def find_grid(
    table: GridTable, dimension: int, length_scale: float
) -> tuple[PixelGrid, Array] | None:
    """The grid that the rows lie on, if any, and the flat index of each row's pixel."""
    if table.grid is not None and len(table.grid.axes) == dimension:
        return table.grid, np.arange(len(table))
    table.grid = None
    points = table.stack("xyz"[:dimension]).T
    placed = ~np.isnan(points).any(axis=1)
    found = grid_of_points(points[placed], length_scale)
    if found is None:
        return None
    pixels = np.full(len(table), -1)
    pixels[placed] = found[1]
    return found[0], pixels


@contextmanager
def with_placement_hints(table: GridTable, mesh: Mesh, options: Options) -> Iterator[None]:
    """Add advice on units, frames and axes to a `MeshMismatch` that the block raises."""
    grid = table.grid
    try:
        yield
    except MeshMismatch as error:
        hints: list[Part] = []
        frame = grid.form.frame if grid else None
        if grid and grid.form.unit:
            hints = [f" The file's lengths are in {grid.form.unit}."]
        if _fits_turned(table, mesh, options):
            other = Option("frame", "RAS" if frame == "LPS" else "LPS")
            hints += [
                " They fit with x and y negated, so one of the two is in the frame RAS, as NIfTI "
                "is, and the other in LPS, as are ITK's images and 3D Slicer's meshes. ",
                *(("Give ", other, ".") if frame else ["Negate x and y in one of them."]),
            ]
        elif "origin" in options.used:
            hints += [" ", Option("origin"), ", ", Option("spacing"), " and ", Option("axes")]
            hints += [" place an image."]
        elif grid and not grid.form.meshgrids:
            hints += [f" The indices are taken in the order {grid.axes}; ", Option("axes")]
            hints += [" gives another."]
        raise MeshMismatch(Message(message_of(error), *hints)) from None


def _fits_turned(table: Table, mesh: Mesh, options: Options) -> bool:
    """Whether half a turn about z brings far more of the values into the mesh."""
    if not table.columns.keys() >= set(axes := "xyz"[: mesh.dimension]):
        return False
    rows = np.flatnonzero(
        ~blank_pixels(table.stack(filter(options.quantity.is_value, table.columns)))
    )
    rows = np.random.default_rng(0).choice(rows, _TRIAL_POINTS) if rows.size else np.arange(1)
    points = options.length_scale * np.nan_to_num([table.columns[k][rows] for k in axes]).T
    both = np.vstack([points, points * [-1, -1, 1][: len(axes)]])
    plain, turned = np.reshape(locate(mesh, both).cells >= 0, (2, -1)).mean(axis=1)
    return bool(turned > max(2 * plain, 0.2) or (turned > 0.97 and plain < 0.9))


def rows_by_count(table: Table, mesh: Mesh, at: str | None = None) -> tuple[Array, str | None]:
    """Match rows without coordinates to the cells or to the vertices, by their count.

    Returns the row of each cell and None, or the row of each vertex and "vertices".
    """
    places = ("cells", "vertices") if at is None else (at,)
    for rows in table.row_choices():
        order = vertex_rows(mesh, rows) if "vertices" in places else None
        if "cells" in places and len(rows) == mesh.num_cells:
            if order is not None:
                cause = f"The {len(rows)} rows could belong to the cells or to the vertices. Give "
                either = Option("at", "cells"), " or ", Option("at", "vertices")
                raise ValueError(Message(cause, *either, ", or add columns x and y."))
            table.note_order("mesh's cells")
            return rows, None
        if order is not None:
            table.note_order("mesh's vertices")
            return order, "vertices"
    raise MeshMismatch(
        f"The file has no x and y, so it needs one row for each of the {' or '.join(places)}, "
        f"but it has {len(table.row_choices()[0])} rows and the mesh has {mesh.num_cells} cells "
        f"and {describe_vertices(mesh)}. Add x and y, write NaN for missing values, or check that "
        "the file is not truncated and belongs to this mesh."
    )
