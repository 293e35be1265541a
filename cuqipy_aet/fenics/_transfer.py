"""Cell means of a dolfin field that lives on another mesh."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from ..mesh import Location, Mesh, as_mesh, locate, require_inside
from ._load import load_dolfin

if TYPE_CHECKING:
    import dolfin
    import ufl

_MAX_SPLITS = 8


def transferred_means(mesh: Mesh, field: ufl.core.expr.Expr, home: dolfin.Mesh) -> Array:
    """Average a field on the dolfin mesh `home` over the cells of `mesh`, by quadrature.

    Two polygons of one curved body differ, so the part of a cell outside `home` is left out.
    """
    source = as_mesh(home)
    nodal, corners = _quadratic_pieces(field, home), source.vertex_map[home.cells()]
    splits = np.clip(np.ceil(np.sqrt(source.num_cells / mesh.num_cells)), 2, _MAX_SPLITS)
    points = np.einsum("qk,ckd->cqd", _rule(int(splits)), mesh.vertices[mesh.cells])
    found = locate(source, points.reshape(-1, 2))
    inside = (found.cells >= 0).reshape(points.shape[:2])
    covered = Location(np.where(inside.any(axis=1), 0, -1), found.barycentric)
    require_inside(source, mesh.centroids, covered)

    # dolfin lists a cell's corners in another order than we do.
    matches = corners[found.cells, :, None] == source.cells[found.cells, None, :]
    weights = np.einsum("nkm,nm->nk", matches, found.barycentric)
    on_edges = 4 * np.roll(weights, 1, axis=1) * np.roll(weights, 2, axis=1)
    shapes = np.hstack([weights * (2 * weights - 1), on_edges])
    values = np.einsum("nk,nk->n", shapes, nodal[found.cells])
    return values.reshape(inside.shape).mean(axis=1, where=inside)


def _quadratic_pieces(field: ufl.core.expr.Expr, home: dolfin.Mesh) -> Array:
    """The nearest quadratic on each cell: its values at the corners, then the opposite edges."""
    dl = load_dolfin()
    space, dx = dl.FunctionSpace(home, "DG", 2), dl.dx(domain=home)
    test, pieces = dl.TestFunction(space), dl.Function(space)
    dl.LocalSolver(dl.TrialFunction(space) * test * dx, field * test * dx).solve_local_rhs(pieces)
    return pieces.vector().get_local()[space.dofmap().entity_dofs(home, 2)].reshape(-1, 6)


def _rule(splits: int) -> Array:
    """Barycentric points of equal weight, exact for quadratics on each of splits² triangles."""
    upright = np.array([[1, 1], [4, 1], [1, 4]]) / 6
    offsets = np.argwhere(np.ones((splits, splits)))
    points = (offsets[:, None] + np.vstack([upright, 1 - upright])).reshape(-1, 2) / splits
    points = points[points.sum(axis=1) < 1]
    return np.column_stack([points, 1 - points.sum(axis=1)])
