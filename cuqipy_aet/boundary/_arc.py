"""The accessible part Γ1 of the boundary."""

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import frozen
from .._util.checks import number, radians, real_array
from .._util.errors import Advice, Message
from .._util.guard import Guarded
from .._util.types import Array
from ..mesh import REFINE, Mesh, as_mesh, cell_edges
from ._facets import chosen_facets
from ._outline import (
    NO_ENDS,
    crossing,
    loop_edges,
    outline_points,
    path_distances,
    perimeter_shares,
    require_planar,
)

_ROUNDING = 1e-7  # a vertex within this share of a turn from an end of the arc belongs to it


class Arc(Guarded):
    """The accessible part Γ1 of a mesh's boundary.

    Make one with `arc_by_angle`, `arc_by_length` or `arc_by_group`, or from vertex numbers. On a
    solid it is a part of the surface, whose vertices have no order and whose `parameter` is unused.
    The arguments are kept as attributes.

    Parameters
    ----------
    mesh : Mesh
        The body.
    vertices : array_like of int
        The boundary vertices on Γ1, in order along it.
    parameter : array_like, optional
        Each vertex's position along Γ1, from 0 to 1; by default its share of the arc's length.
    requested_ends : ndarray, optional
        The exact end points that angles or lengths asked for, which may lie between vertices.
        `aet.mesh.from_outline` and `aet.mesh.from_mask` take them as `ends`.

    Attributes
    ----------
    edges : ndarray, shape (k, 2)
        The boundary edges between the arc's vertices. In a plane the body is on their left.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(4)
    >>> aet.boundary.Arc(mesh, mesh.boundary_loops[0][:5])
    Arc(5 of 24 boundary vertices)
    """

    _FIXED = ("mesh", "vertices", "edges", "requested_ends")

    def __init__(
        self,
        mesh: Mesh,
        vertices: ArrayLike,
        parameter: ArrayLike | None = None,
        *,
        requested_ends: Array = NO_ENDS,
    ) -> None:
        self.mesh, self.requested_ends = as_mesh(mesh), requested_ends
        vertices = real_array(vertices, "vertices").ravel()
        if not np.isin(vertices, self.mesh.boundary_vertices).all():
            raise ValueError(
                "The arc must consist of boundary vertices; see mesh.boundary_vertices."
            )
        self.vertices = frozen(vertices.astype(np.int64))
        if len(np.unique(self.vertices)) < len(self.vertices):
            raise ValueError("The arc lists a vertex twice. Give each vertex once.")
        edges = loop_edges(self.mesh) if self.mesh.dimension == 2 else _surface_edges(self.mesh)
        self.edges = frozen(edges[np.isin(edges, self.vertices).all(axis=1)])
        if len(self.vertices) < 3 or len(self.edges) == 0:
            cause = (
                f"The arc Γ1 is empty or too short: it holds {len(self.vertices)} boundary "
                "vertices and needs a run of at least 3. Widen the arc or "
            )
            raise ValueError(Message(cause, REFINE, "."))
        if parameter is None:
            closed = len(self.edges) == len(self.vertices)
            distance = path_distances(self.mesh.vertices[self.vertices])
            parameter = distance[:-1] / distance[-1 if closed else -2]
        self.parameter = frozen(real_array(parameter, "parameter"))
        if self.parameter.shape != self.vertices.shape:
            raise ValueError("parameter must hold one position for each vertex of the arc.")

    @property
    def facets(self) -> Array:
        """The boundary facets between the arc's vertices: `edges` in the plane, else triangles."""
        outer = self.edges if self.mesh.dimension == 2 else self.mesh.facets.outer
        return outer[np.isin(outer, self.vertices).all(axis=1)]

    def __repr__(self) -> str:
        return f"Arc({len(self.vertices)} of {len(self.mesh.boundary_vertices)} boundary vertices)"


def _surface_edges(mesh: Mesh) -> Array:
    return np.unique(np.sort(cell_edges(mesh.facets.outer).reshape(-1, 2)), axis=0)


def arc_by_angle(mesh: Mesh, start: float, stop: float) -> Arc:
    """Select the outer boundary between two polar angles about ``mesh.center``.

    If every ray from the centre meets the outline once, the arc's `parameter` is proportional to
    the angle. Otherwise the arc runs between the outermost crossings of the two rays, and its
    `parameter` is proportional to the length.

    Parameters
    ----------
    mesh : Mesh
        The body.
    start, stop : float
        Angles in radians; the arc runs counter-clockwise from `start` to `stop`.

    Returns
    -------
    Arc

    Examples
    --------
    >>> aet.boundary.arc_by_angle(aet.mesh.unit_disc(4), 0, np.pi / 2)
    Arc(7 of 24 boundary vertices)
    """
    mesh = require_planar(mesh, "Views and arcs by angle")
    start, stop = number(start, "start"), number(stop, "stop")
    span = _span(start / (2 * np.pi), stop / (2 * np.pi), "2π (angles are in radians)")
    radians(start, "start")
    x, y = (mesh.vertices[mesh.boundary_loops[0]] - mesh.center).T
    first, last = crossing(mesh, start), crossing(mesh, stop)
    if np.all(x * np.roll(y, -1) > y * np.roll(x, -1)):
        return _stretch(mesh, (np.arctan2(y, x) - start) / (2 * np.pi), span, (first, last))
    span = 1 if span == 1 else (last - first) % 1
    return _stretch(mesh, perimeter_shares(mesh)[:-1] - first, span, (first, last))


def arc_by_length(mesh: Mesh, start: float, stop: float) -> Arc:
    """Select the outer boundary between two shares of its length.

    Parameters
    ----------
    mesh : Mesh
        The body.
    start, stop : float
        Fractions of the perimeter, counter-clockwise from the outermost point due east
        (+x) of ``mesh.center``.

    Returns
    -------
    Arc

    Examples
    --------
    >>> aet.boundary.arc_by_length(aet.mesh.unit_disc(4), 0.25, 0.75)
    Arc(13 of 24 boundary vertices)
    """
    mesh = require_planar(mesh, "Arcs by length")
    start, stop = number(start, "start"), number(stop, "stop")
    span = _span(start, stop, "1 (lengths are fractions of the perimeter)")
    east = crossing(mesh, 0)
    turns = perimeter_shares(mesh)[:-1] - east - start
    return _stretch(mesh, turns, span, (east + start, east + stop))


def arc_by_group(mesh: Mesh, name: str | int) -> Arc:
    """Select the boundary facets of a named group, such as a gmsh physical curve or surface.

    Parameters
    ----------
    mesh : Mesh
        The body.
    name : str or int
        A key of ``mesh.groups``. In a plane, it must be one unbroken stretch of the boundary.

    Returns
    -------
    Arc

    Examples
    --------
    >>> disc = aet.mesh.unit_disc(1)
    >>> mesh = aet.mesh.Mesh(disc.vertices, disc.cells, groups={"top": [[1, 2], [2, 3], [3, 4]]})
    >>> aet.boundary.arc_by_group(mesh, "top")
    Arc(4 of 6 boundary vertices)
    """
    mesh = as_mesh(mesh)
    if mesh.dimension == 3:
        return Arc(mesh, np.unique(mesh.facets.outer[chosen_facets(mesh, name)]))
    if str(name) not in mesh.groups:
        none = Message(
            "none; ",
            Advice("choose Γ1 by angle or length", "use --view, --arc-degrees or --arc-length"),
        )
        cause = f"The mesh has no group of edges named {name!r}. Its groups: "
        raise ValueError(Message(cause, ", ".join(map(repr, mesh.groups)) or none, "."))
    members = {frozenset(edge) for edge in mesh.groups[str(name)].tolist()}
    following = {a: b for a, b in loop_edges(mesh).tolist() if frozenset((a, b)) in members}
    if len(following) < len(members) or not following:
        raise ValueError(
            f"Group {name!r} is empty or has edges inside the body. Choose a boundary group."
        )
    open_ends = set(following) - set(following.values())
    path = [min(open_ends) if open_ends else max(following, key=lambda v: mesh.vertices[v, 0])]
    while path[-1] in following:
        path.append(following.pop(path[-1]))
    if following:
        raise ValueError(
            Message(
                f"Group {name!r} falls into separate stretches of the boundary. Choose one "
                "stretch, or give the voltages ",
                Advice(
                    "on the whole boundary with boundary.from_values.", "with --voltages alone."
                ),
            )
        )
    return Arc(mesh, path[:-1] if path[0] == path[-1] else path)


def _span(start: float, stop: float, full: str) -> float:
    """Return the arc's length in turns, from its ends in turns. `full` describes one turn."""
    span = stop - start
    if abs(span) > 1 + _ROUNDING:
        raise ValueError(f"The arc is longer than the boundary: stop - start exceeds {full}.")
    span = 1.0 if span > 1 - _ROUNDING else span % 1
    if span == 0:
        raise ValueError("The arc Γ1 is empty: it starts where it stops. Widen the arc.")
    return span


def _stretch(mesh: Mesh, turns: Array, span: float, ends: tuple[float, float]) -> Arc:
    """Make the arc of the outer vertices that lie at most `span` turns after its start."""
    position = (turns + _ROUNDING) % 1 - _ROUNDING
    order = np.argsort(position)
    order = order[position[order] <= span + _ROUNDING]
    parameter = np.clip(position[order] / (span or 1), 0, 1)
    wanted = outline_points(mesh, np.array(ends))
    return Arc(mesh, mesh.boundary_loops[0][order], parameter, requested_ends=wanted)
