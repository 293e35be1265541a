"""Read and write the voltages that are applied on the boundary."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .._formats import BOUNDARY_VOLTAGES, Options, Sheets, Table, last_input, reading
from .._util.errors import Message, Option
from .._util.types import Array, PathLike
from ..boundary import MAX_INPUTS, Arc, Inputs, require_inputs
from ..mesh import Mesh, as_mesh
from ._boundary_interpolation import (
    cast_rays,
    edge_lengths,
    inputs_at_vertices,
    inputs_from_profile,
    inputs_on_surface,
    interpolate,
    project,
    surface_distances,
)
from ._positions import describe_vertices, matching_rows, row_points, vertex_rows
from ._safe_writing import write_csv
from ._tables import FULL_TURN, load_table, numbered_columns, open_table, unit_of_angles

_MAX_SAMPLES = 100_000
# A point may miss the boundary by these shares of the body's radius, or of the nearest edge.
_NEAR_BODY, _NEAR_EDGE = 0.05, 0.2
_ON_VERTEX = 2e-3  # in cell widths; it allows for rounded coordinates


def read_inputs(
    path: PathLike,
    mesh: Mesh,
    *,
    arc: Arc | None = None,
    length_scale: float = 1.0,
    angle_unit: str | None = None,
    decimal: str | None = None,
    sheet: Sheets = None,
) -> Inputs:
    """Read the voltages that are applied on the boundary, and interpolate them linearly along it.

    The voltages are the columns or arrays f1, f2, ..., one for each of up to 64 inputs. They are
    applied on Γ1, and the rest of the boundary is grounded. The rows are placed in one of three
    ways.

    - Columns x and y (and z) give points in any order. Each must lie within 5% of ``mesh.radius``,
      or a fifth of an edge, from the boundary.
    - In a plane, a column angle_deg or angle_rad gives polar angles about ``mesh.center``. Every
      ray from there must meet the outline once.
    - Without such columns, there is one row for each vertex of the mesh or of `arc`.

    A file may have up to 100,000 boundary points. On a solid, points other than vertices must cover
    `arc`, or else the whole surface.

    Parameters
    ----------
    path : str or path
        A table, a file of named arrays or a mesh with values, in the formats of `read_data`.
    mesh : Mesh
        The body.
    arc : Arc, optional
        Γ1; voltages elsewhere are ignored. By default it is the part of the boundary that the rows
        cover, less any stretch where all inputs are zero. A gap between rows is uncovered if it is
        over 2.5 times as wide as the others, or 40% of the perimeter. Give `arc` if the samples are
        few or uneven.
    length_scale : float
        The factor from the file's unit of length to the mesh's. It multiplies the coordinates.
    angle_unit : {"degrees", "radians"}, optional
        The unit of the angles, if the column's name does not give it, as angle_deg and "angle
        (rad)" do. With neither, angles that span more than 2π are read as degrees and others as
        radians, with a warning.
    decimal, sheet : optional
        As for `read_data`.

    Returns
    -------
    Inputs
        The voltages on Γ1.

    Examples
    --------
    >>> angle = np.linspace(0, 90, 31)
    >>> np.savez("voltages.npz", angle_deg=angle, f1=np.cos(np.radians(4 * angle)) - 1)
    >>> aet.io.read_inputs("voltages.npz", aet.mesh.unit_disc(8))
    Inputs(1 on Arc(13 of 48 boundary vertices))
    """
    mesh = as_mesh(mesh)
    options = Options(BOUNDARY_VOLTAGES, decimal, sheet, length_scale, angle_unit=angle_unit)
    if arc is not None and not (isinstance(arc, Arc) and arc.mesh == mesh):
        raise ValueError("arc must be an Arc of this mesh; see aet.boundary.arc_by_angle.")
    with open_table(path, options, mesh) as table:
        last = max(map(last_input, filter(BOUNDARY_VOLTAGES.is_value, table.columns)))
        if last > MAX_INPUTS:
            raise ValueError(f"The file has f{last}, but the limit is {MAX_INPUTS} inputs.")
        names = numbered_columns(table, BOUNDARY_VOLTAGES)
        values, rows = table.stack(names), table.filled_rows(names)
        if rows.size == 0:
            raise ValueError(f"Every value of {', '.join(names)} is empty or NaN.")
        table.require(names, rows)
        if "x" in table.columns:
            points = row_points(table, mesh, rows, options.length_scale)
            return _by_position(table, mesh, arc, rows, points, values)
        if "angle" in table.columns:
            return _by_angle(table, mesh, arc, rows, options, values)
        return _by_count(table, mesh, arc, values)


def inputs_belong_to_mesh(path: PathLike, mesh: Mesh, **given: Any) -> bool:
    """Whether a file of voltages belongs to this very mesh, and must be read on it before refining.

    That is so if its rows have no positions, lie on the vertices, or are those of `write_inputs`.
    `given` holds options of `read_inputs`.
    """
    with reading(path) as file:
        table = load_table(file, options := Options(BOUNDARY_VOLTAGES, **given), mesh)
        if not table.columns.keys() >= {"x", "y"}:
            return "angle" not in table.columns
        rows = np.flatnonzero(~np.isnan(table.stack("xy")).any(axis=0))
        points = row_points(table, mesh, rows, options.length_scale)[rows]
    if np.all(cKDTree(mesh.vertices).query(points)[0] <= _ON_VERTEX * np.median(mesh.widths)):
        return True
    values = np.nan_to_num(table.stack(filter(BOUNDARY_VOLTAGES.is_value, table.columns)))
    return _as_written(mesh, points, values[:, rows]) is not None


def _by_position(
    table: Table, mesh: Mesh, arc: Arc | None, rows: Array, points: Array, values: Array
) -> Inputs:
    written = _as_written(mesh, points[rows], values[:, rows])
    if written and (arc is None or np.array_equal(arc.vertices, written.arc.vertices)):
        return Inputs(arc or written.arc, written.values, written.edge_values)
    order = matching_rows(mesh, points, "vertices")
    if order is not None:
        return inputs_at_vertices(mesh, arc, values[:, order])
    _check_samples(table, rows, points[rows] / mesh.radius, values)
    if mesh.dimension == 3:
        _require_near(table, mesh, rows, points, *surface_distances(mesh, points[rows]))
        return inputs_on_surface(mesh, arc, points[rows], values[:, rows])
    samples, distance = project(mesh, points[rows])
    lengths = edge_lengths(mesh)
    _require_near(table, mesh, rows, points, distance, lengths[samples.edges])
    return inputs_from_profile(mesh, arc, interpolate(mesh, samples, values[:, rows], lengths, arc))


def _require_near(
    table: Table, mesh: Mesh, rows: Array, points: Array, distance: Array, lengths: Array
) -> None:
    """Raise an error if a point is too far from the boundary, whose edges there have `lengths`."""
    far = distance > np.maximum(_NEAR_BODY * mesh.radius, _NEAR_EDGE * lengths)
    if far.any():
        first = ", ".join(f"{value:.6g}" for value in points[rows[far][0]])
        ratio = np.ptp(points[rows], axis=0).max() / np.ptp(mesh.vertices, axis=0).max()
        text = (
            f"{far.sum()} of {len(rows)} points are not on the boundary, first ({first}) "
            f"in {table.where(rows[far][0])}, at a distance of {distance[far][0]:.3g}. The points "
            f"span {ratio:.3g} times the mesh. Check that both share one origin; for other "
            "length units, give "
        )
        raise ValueError(Message(text, Option("length_scale"), "."))


def _as_written(mesh: Mesh, points: Array, values: Array) -> Inputs | None:
    """The inputs that `write_inputs` stored, if the points are exactly those it writes."""
    distance, nearest = cKDTree(mesh.vertices[mesh.boundary_vertices]).query(points)
    with suppress(ValueError):
        arc = Arc(mesh, mesh.boundary_vertices[nearest[distance == 0]])
        nodes, order = arc_nodes(arc)
        if np.array_equal(nodes, points):
            at_vertices, at_edges = np.split(values[:, np.argsort(order)], [len(arc.vertices)], 1)
            return Inputs(arc, at_vertices, at_edges)
    return None


def _by_angle(
    table: Table, mesh: Mesh, arc: Arc | None, rows: Array, options: Options, values: Array
) -> Inputs:
    if mesh.dimension == 3:
        raise ValueError("An angle names no point on a solid. Give columns x, y and z instead.")
    table.require(["angle"], rows)
    angles = table.columns["angle"][rows]
    angles = angles * (2 * np.pi / FULL_TURN[unit_of_angles(table, angles, options)])
    _check_samples(table, rows, np.column_stack([np.cos(angles), np.sin(angles)]), values)
    samples, spans = cast_rays(mesh, angles)
    return inputs_from_profile(mesh, arc, interpolate(mesh, samples, values[:, rows], spans, arc))


def _check_samples(table: Table, rows: Array, places: Array, values: Array) -> None:
    """Refuse too many samples, and two at one place that disagree."""
    if len(rows) > _MAX_SAMPLES:
        raise ValueError(
            f"The file has {len(rows):,} boundary points; the limit is {_MAX_SAMPLES:,}. Thin them."
        )
    _, first, group = np.unique(
        np.round(places, 9) + 0.0, axis=0, return_index=True, return_inverse=True
    )
    values, group = values[:, rows], group.ravel()
    spread = np.abs(values - values[:, first[group]])
    clash = np.argwhere(spread > 1e-3 * np.abs(values).max(axis=1, keepdims=True))
    if clash.size:
        index, later = clash[0]
        earlier = first[group[later]]
        raise ValueError(
            f"f{index + 1} has two values at one point: {values[index, earlier]:g} in "
            f"{table.where(rows[earlier])} and {values[index, later]:g} in "
            f"{table.where(rows[later])}. Keep one."
        )


def _by_count(table: Table, mesh: Mesh, arc: Arc | None, values: Array) -> Inputs:
    for rows in table.row_choices():
        order = vertex_rows(mesh, rows)
        if order is not None:
            table.note_order("mesh's vertices")
            return inputs_at_vertices(mesh, arc, values[:, order])
        if arc is not None and len(rows) == len(arc.vertices):
            table.note_order("arc's vertices")
            return Inputs(arc, values[:, rows])
    raise ValueError(
        f"The file has neither x and y nor angle, so it needs one row per vertex, but it has "
        f"{len(table.row_choices()[0])} rows and the mesh has {describe_vertices(mesh)}"
        f"{f', the arc {len(arc.vertices)}' if arc else ''}. "
        f"Add {'x and y, or angle' if mesh.dimension == 2 else 'x, y and z'}."
    )


def write_inputs(path: PathLike, inputs: Inputs, *, overwrite: bool = False) -> None:
    """Write boundary voltages as a CSV file, which `read_inputs` reads back exactly.

    The columns are x, y (and z on a solid), f1, f2, ... The rows run along Γ1, through its vertices
    and the midpoints of its edges.

    Parameters
    ----------
    path : str or path
        The file to write.
    inputs : Inputs
        The voltages. A drive by currents cannot be written so.
    overwrite : bool
        Whether to replace an existing file.

    Examples
    --------
    >>> inputs = aet.boundary.limited_view(aet.mesh.unit_disc(4), view=1 / 2, count=2)
    >>> aet.io.write_inputs("half.csv", inputs)
    >>> aet.io.read_inputs("half.csv", inputs.mesh) == inputs
    True
    """
    if not isinstance(require_inputs(inputs), Inputs):
        raise ValueError(f"Only the voltages on Γ1 can be written, which {inputs} leaves unknown.")
    points, order = arc_nodes(inputs.arc)
    values = np.hstack([inputs.values, inputs.edge_values])[:, order]
    write_csv(path, points, [f"f{index + 1}" for index in range(len(inputs))], values, overwrite)


def arc_nodes(arc: Arc) -> tuple[Array, Array]:
    """The points that `write_inputs` writes: each vertex of the arc, then its edge's midpoint.

    Also returns the index of each point in the list of all the arc's vertices and then all its
    edges.
    """
    rank = np.zeros(arc.mesh.num_vertices)
    rank[arc.vertices] = np.arange(len(arc.vertices))
    order = np.argsort(np.append(rank[arc.vertices], rank[arc.edges[:, 0]] + 0.5), kind="stable")
    vertices = arc.mesh.vertices
    return np.vstack([vertices[arc.vertices], vertices[arc.edges].mean(axis=1)])[order], order
