"""Places along the outline of a planar mesh, and meshes that have vertices at such places.

A place is a share of the perimeter, counter-clockwise from the outer loop's first vertex.
"""

import warnings
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.spatial import cKDTree

from .._util.arrays import frozen
from .._util.errors import Advice, Message, Part
from .._util.types import Array
from ..mesh import Mesh, as_mesh

NO_ENDS = frozen(np.empty((0, 2)))
_PAIRS = 10**6  # of a point and an edge, compared at a time


_ON_A_SOLID = Advice(
    "boundary.from_functions or from_values, on the mesh or on boundary.arc_by_group",
    "--voltages linear or --voltages FILE, alone or with --arc-group",
)

_ROUNDS = 8  # of meshing again; on a smooth outline each gains two digits or more
_ON_VERTEX = 1e-10  # share of the body's radius; arcs and electrodes round off more than this


def require_planar(mesh: Mesh, what: str, *remedy: Part) -> Mesh:
    """Refuse a solid for `what`, which needs an outline. The default remedy is for voltages."""
    mesh = as_mesh(mesh)
    if mesh.dimension != 2:
        cause = f"{what} are for the outline of a planar body, but this mesh is a solid. Use "
        raise ValueError(Message(cause, *(remedy or [_ON_A_SOLID]), "."))
    return mesh


def loop_edges(mesh: Mesh) -> Array:
    """The boundary edge that starts at each of ``mesh.boundary_vertices``."""
    return np.vstack([np.column_stack([loop, np.roll(loop, -1)]) for loop in mesh.boundary_loops])


def path_distances(points: Array) -> Array:
    """Return the distance along a closed path to each point, followed by its whole length."""
    return np.concatenate(
        [[0], np.cumsum(np.hypot.reduce(np.roll(points, -1, axis=0) - points, axis=1))]
    )


def perimeter_shares(mesh: Mesh) -> Array:
    """Return the share of the perimeter before each vertex of the outline, followed by 1."""
    distance = path_distances(mesh.vertices[mesh.boundary_loops[0]])
    return distance / distance[-1]


def crossing(mesh: Mesh, angle: float) -> float:
    """Return the share of the perimeter at which a ray from the centre last meets the outline."""
    x, y = (mesh.vertices[mesh.boundary_loops[0]] - mesh.center).T
    here = (x + 1j * y) * np.exp(-1j * angle)
    ahead = np.roll(here, -1)
    edges = np.flatnonzero((here.imag <= 0) != (ahead.imag <= 0))
    part = here.imag[edges] / (here - ahead).imag[edges]
    best = np.argmax(here.real[edges] + part * (ahead - here).real[edges])
    shares = perimeter_shares(mesh)
    return float(shares[edges[best]] + part[best] * np.diff(shares)[edges[best]])


def outline_points(mesh: Mesh, shares: Array) -> Array:
    """Return the points at these shares of the perimeter."""
    loop, knots = mesh.boundary_loops[0], perimeter_shares(mesh)
    closed = mesh.vertices[np.append(loop, loop[0])]
    return frozen(np.column_stack([np.interp(shares % 1, knots, each) for each in closed.T]))


def nearest_on_edges(mesh: Mesh, edges: Array, points: Array) -> tuple[Array, Array, Array]:
    """Project points on some edges of a planar mesh, given as rows of two vertices.

    Returns, for each point, the row of the nearest edge, the share of the way along that edge, from
    0 to 1, and the distance.
    """
    starts, stops = (mesh.vertices[edges] @ [1, 1j]).T
    steps, found = stops - starts, []
    for chunk in np.array_split(points @ [1, 1j], 1 + len(points) * len(edges) // _PAIRS):
        offsets = chunk[:, None] - starts
        parts = (offsets / steps).real.clip(0, 1)
        distances = np.abs(offsets - parts * steps)
        best = np.arange(len(chunk)), distances.argmin(axis=1)
        found.append((best[1], parts[best], distances[best]))
    nearest, parts, distances = map(np.concatenate, zip(*found, strict=True))
    return nearest, parts, distances


class Placed(Protocol):
    """An arc or electrodes, which remember where angles or lengths put their ends."""

    requested_ends: Array


def mesh_to_fit(
    make: Callable[[Array | None], Mesh], place: Callable[[Mesh], Placed | None]
) -> Mesh:
    """Mesh a body with vertices at the ends of an arc or of electrodes placed by angle or length.

    Angles count about a mesh's centre and lengths along its edges, and both shift a little with
    the vertices. So the body is meshed again until the ends stay where they are.

    Parameters
    ----------
    make : callable
        Meshes the body with the given ``ends``, as `from_outline` and `from_mask` do. It first
        gets None, and only that call's warnings are passed on.
    place : callable
        Gives the arc or the electrodes on a mesh. Its warnings are dropped.

    Examples
    --------
    >>> mesh = mesh_to_fit(
    ...     lambda ends: aet.mesh.from_outline([[0, 0], [3, 0], [0, 2]], 0.2, ends=ends),
    ...     lambda mesh: aet.boundary.belt(mesh, 8),
    ... )
    >>> np.unique(aet.boundary.belt(mesh, 8).shares)
    array([0., 1.])
    """
    mesh = make(None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for _ in range(_ROUNDS):
            placed = place(mesh)
            if placed is None or not len(placed.requested_ends):
                break
            vertices = cKDTree(mesh.vertices[mesh.boundary_vertices])
            if vertices.query(placed.requested_ends)[0].max() <= _ON_VERTEX * mesh.radius:
                break
            mesh = make(placed.requested_ends)
    return mesh
