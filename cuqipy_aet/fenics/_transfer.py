"""Cell means of a dolfin field that lives on another mesh."""

from __future__ import annotations

from itertools import combinations, permutations
from typing import TYPE_CHECKING

import numpy as np

from .._util.types import Array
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
    if source.dimension != mesh.dimension:
        raise ValueError(
            f"The field lives on a {source.dimension}D mesh, but the body is {mesh.dimension}D. "
            "Give a field on a mesh of the same body."
        )
    nodal, corners = _quadratic_pieces(field, home), source.vertex_map[home.cells()]
    finer = (source.num_cells / mesh.num_cells) ** (1 / mesh.dimension)
    rule = _rule(mesh.dimension, int(np.clip(np.ceil(finer), 2, _MAX_SPLITS)))
    points = np.einsum("qk,ckd->cqd", rule, mesh.vertices[mesh.cells])
    found = locate(source, points.reshape(-1, mesh.dimension))
    inside = (found.cells >= 0).reshape(points.shape[:2])
    covered = Location(np.where(inside.any(axis=1), 0, -1), found.barycentric)
    require_inside(source, mesh.centroids, covered)

    # dolfin lists a cell's corners in another order than we do.
    matches = corners[found.cells, :, None] == source.cells[found.cells, None, :]
    weights = np.einsum("nkm,nm->nk", matches, found.barycentric)
    edges = list(combinations(range(mesh.dimension + 1), 2))[::-1]  # in dolfin's order
    on_edges = 4 * weights[:, edges].prod(axis=2)
    shapes = np.hstack([weights * (2 * weights - 1), on_edges])
    values = np.einsum("nk,nk->n", shapes, nodal[found.cells])
    return values.reshape(inside.shape).mean(axis=1, where=inside)


def _quadratic_pieces(field: ufl.core.expr.Expr, home: dolfin.Mesh) -> Array:
    """The nearest quadratic on each cell: its values at the corners, then on the edges."""
    dl = load_dolfin()
    space, dx = dl.FunctionSpace(home, "DG", 2), dl.dx(domain=home)
    test, pieces = dl.TestFunction(space), dl.Function(space)
    dl.LocalSolver(dl.TrialFunction(space) * test * dx, field * test * dx).solve_local_rhs(pieces)
    dofs = space.dofmap().entity_dofs(home, home.topology().dim())
    return pieces.vector().get_local()[dofs].reshape(home.num_cells(), -1)


def _rule(dimension: int, splits: int) -> Array:
    """Barycentric points of equal weight, exact for quadratics on splits^dimension parts."""
    # The simplex 1 > x > y > z > 0 consists of those of the same kind in the cubes of a grid.
    steps = np.eye(dimension)[list(permutations(range(dimension)))]
    paths = np.pad(steps, [(0, 0), (1, 0), (0, 0)]).cumsum(axis=1)
    centres = paths.mean(axis=1, keepdims=True)
    inner = centres + (paths - centres) / np.sqrt(dimension + 2)
    cubes = np.argwhere(np.ones((splits,) * dimension))
    points = (cubes[:, None, None] + inner).reshape(-1, dimension) / splits
    return -np.diff(points[(np.diff(points) < 0).all(axis=1)], prepend=1, append=0)
