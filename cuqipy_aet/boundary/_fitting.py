"""Meshing a planar body so that an arc or electrodes end on vertices."""

import warnings
from collections.abc import Callable

from scipy.spatial import cKDTree

from .._util.types import Array
from ..mesh import Mesh
from ._arc import Arc
from ._electrodes import Electrodes

_ROUNDS = 8  # each gains two digits or more on a smooth outline
_ON_VERTEX = 1e-10  # of the body's radius: below what arcs and electrodes put down to rounding


def mesh_to_fit(
    make: Callable[[Array | None], Mesh], place: Callable[[Mesh], Arc | Electrodes | None]
) -> Mesh:
    """A mesh with vertices at the ends of what is placed on it by angle or by length.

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
