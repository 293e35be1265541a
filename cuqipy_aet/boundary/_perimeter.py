"""Places along the outer boundary of a planar mesh, as shares of its length."""

import numpy as np

from .._util.checks import frozen
from .._util.types import Array
from ..mesh import Mesh

NO_ENDS = frozen(np.empty((0, 2)))


def path_distances(points: Array) -> Array:
    """The distance along a closed path to each point, and at last back to the first."""
    return np.concatenate(
        [[0], np.cumsum(np.hypot.reduce(np.roll(points, -1, axis=0) - points, axis=1))]
    )


def perimeter_shares(mesh: Mesh) -> Array:
    """The share of the outer boundary before each of its vertices, and at last 1."""
    distance = path_distances(mesh.vertices[mesh.boundary_loops[0]])
    return distance / distance[-1]


def crossing(mesh: Mesh, angle: float) -> float:
    """The share of the perimeter at the outline's farthest crossing of a line from the centre."""
    x, y = (mesh.vertices[mesh.boundary_loops[0]] - mesh.center).T
    here = (x + 1j * y) * np.exp(-1j * angle)
    ahead = np.roll(here, -1)
    edges = np.flatnonzero((here.imag <= 0) != (ahead.imag <= 0))
    part = here.imag[edges] / (here - ahead).imag[edges]
    best = np.argmax(here.real[edges] + part * (ahead - here).real[edges])
    shares = perimeter_shares(mesh)
    return float(shares[edges[best]] + part[best] * np.diff(shares)[edges[best]])


def outline_points(mesh: Mesh, shares: Array) -> Array:
    """The points at these shares of the perimeter, counted from its first vertex."""
    loop, knots = mesh.boundary_loops[0], perimeter_shares(mesh)
    closed = mesh.vertices[np.append(loop, loop[0])]
    return frozen(np.column_stack([np.interp(shares % 1, knots, each) for each in closed.T]))
