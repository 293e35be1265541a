"""Place the rows of a table in a mesh: by their coordinates, or by their number."""

import numpy as np

from .._checks import frozen
from .._errors import Advice, MeshMismatch, Message, Option, message_of
from .._types import Array
from ..mesh import Mesh, locate, require_coverage, require_inside
from ._crop import cropped
from ._load import coordinates, match, vertex_count, vertex_rows
from ._overlay import blank
from ._pixels import PixelGrid, grid_of_points, masked
from ._request import Request
from ._table import Table


def by_position(
    table: Table, mesh: Mesh, request: Request, values: Array, crop: bool | PixelGrid
) -> tuple[Array, Array | str | None]:
    """The rows to take and their points. The table is left with the grid that they lie on."""
    rows = np.flatnonzero(~np.isnan(values).all(axis=0))
    points = coordinates(table, mesh, rows, request.length_scale)
    for place, label in (("cells", None), ("vertices", "vertices")):
        order = match(mesh, points, place)
        if order is not None:
            return order, label
    if scan := find_grid(table, mesh.dimension, request.length_scale):
        grid, pixels = scan
        images = np.full((len(values), grid.mask.size), np.nan)
        images[:, pixels[rows]] = values[:, rows]
        images = images.reshape(-1, *grid.mask.shape)
        try:
            if isinstance(crop, PixelGrid):
                kept = _own_pixels(mesh, grid, images, crop, table.notes)
            else:
                kept = cropped(mesh, grid, images, crop, table.notes)
        except MeshMismatch as error:
            raise with_hints(error, table, grid) from None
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


def find_grid(table: Table, dimension: int, length_scale: float) -> tuple[PixelGrid, Array] | None:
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


def with_hints(error: MeshMismatch, table: Table, grid: PixelGrid) -> MeshMismatch:
    """The error of a grid that does not fit, with the options that would move it."""
    unit = f" The file's lengths are in {grid.form.unit}." * bool(grid.form.unit)
    hints: tuple[str | Option, ...] = ()
    if "origin" in table.used:
        hints = (
            " ",
            Option("origin"),
            ", ",
            Option("spacing"),
            " and ",
            Option("axes"),
            " place an image.",
        )
    elif table.grid is not None and not grid.form.meshgrids:
        hints = (
            f" The indices are taken in the order {grid.axes}; ",
            Option("axes"),
            " gives another.",
        )
    return MeshMismatch(Message(message_of(error), unit, *hints))


def by_count(table: Table, mesh: Mesh, places: tuple[str, ...]) -> tuple[Array, str | None]:
    """The rows of the cells or of the vertices, and None or "vertices" to say which."""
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
