"""Convert meshes, fields and matrices between arrays and dolfin."""

from __future__ import annotations

from itertools import combinations, permutations
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._util.checks import real_array
from .._util.types import Array
from ..mesh import Location, Mesh, as_mesh, locate, require_inside, same_cells
from ._load import load_dolfin

if TYPE_CHECKING:
    import dolfin
    import ufl

_CELL_NAMES = {2: "triangle", 3: "tetrahedron"}
# UFL combines functions only if they live on one dolfin mesh, so each of ours has one twin.
_TWINS: WeakKeyDictionary[Mesh, dolfin.Mesh] = WeakKeyDictionary()
_MAX_SPLITS = 8  # parts of a cell's edge, in the quadrature of a field from another mesh


def to_dolfin(mesh: Mesh) -> dolfin.Mesh:
    """Return the ``dolfin.Mesh`` with the same numbering of vertices and cells.

    A mesh always gives the same object, on which `to_function` and the FEniCS back end put their
    functions too. Copy it, with ``dolfin.Mesh(...)``, before moving its vertices.

    Parameters
    ----------
    mesh : Mesh
        The mesh to convert. A dolfin mesh is returned as it is.

    Returns
    -------
    dolfin.Mesh

    Examples
    --------
    >>> aet.fenics.to_dolfin(aet.mesh.unit_disc(2)).num_cells()
    24
    """
    dl = load_dolfin()
    if isinstance(mesh, dl.Mesh):
        return mesh
    mesh = as_mesh(mesh)
    twin = _TWINS.get(mesh)
    if twin is None or not np.array_equal(twin.coordinates(), mesh.vertices):
        twin, editor = dl.Mesh(dl.MPI.comm_self), dl.MeshEditor()
        editor.open(twin, _CELL_NAMES[mesh.dimension], mesh.dimension, mesh.dimension)
        editor.init_vertices(mesh.num_vertices)
        editor.init_cells(mesh.num_cells)
        for index, vertex in enumerate(mesh.vertices.tolist()):
            editor.add_vertex(index, vertex)
        for index, cell in enumerate(mesh.cells.tolist()):
            editor.add_cell(index, cell)
        editor.close()
        _TWINS[mesh] = twin
    return twin


def from_dolfin(mesh: dolfin.Mesh) -> Mesh:
    """Convert a ``dolfin.Mesh`` of triangles or tetrahedra, keeping the order of its cells.

    This is seldom needed, since every function that takes a `Mesh` also takes a dolfin mesh.

    Parameters
    ----------
    mesh : dolfin.Mesh
        The mesh to convert.

    Returns
    -------
    Mesh

    Examples
    --------
    >>> import dolfin
    >>> aet.fenics.from_dolfin(dolfin.UnitSquareMesh(2, 2))
    Mesh(9 vertices, 8 cells)
    """
    return as_mesh(mesh)


def to_function(mesh: Mesh, values: ArrayLike) -> dolfin.Function:
    """Make a ``dolfin.Function``: piecewise constant from cell values, linear from vertex values.

    Parameters
    ----------
    mesh : Mesh or dolfin.Mesh
        The function lives on ``to_dolfin(mesh)``.
    values : array_like
        One per cell or one per vertex, in the mesh's order. If a mesh has as many cells as
        vertices, they are taken for cell values.

    Returns
    -------
    dolfin.Function

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(2)
    >>> round(float(aet.fenics.to_function(mesh, mesh.vertices[:, 0])(0.3, 0.1)), 6)
    0.3
    """
    dl, twin, array = load_dolfin(), to_dolfin(mesh), real_array(values, "values")
    if array.shape == (twin.num_cells(),):
        space = dl.FunctionSpace(twin, "DG", 0)
        dofs = entity_dofs(space)
    elif array.shape == (twin.num_vertices(),):
        space = dl.FunctionSpace(twin, "Lagrange", 1)
        dofs = entity_dofs(space, 0)
    else:
        raise ValueError(
            f"values has shape {array.shape}. Give one per cell ({twin.num_cells()}) or one per "
            f"vertex ({twin.num_vertices()}); model.range_geometry.split parts the pairs of data."
        )
    return assign(dl.Function(space), array, dofs)


def cell_means(mesh: Mesh, field: ufl.core.expr.Expr) -> Array:
    """The mean on each cell of a scalar dolfin function, expression or UFL expression."""
    dl = load_dolfin()
    if field.ufl_shape != ():
        raise ValueError(
            f"The field has values of shape {field.ufl_shape}, but must be scalar. "
            "Anisotropic conductivities are not supported."
        )
    try:
        (domain,) = field.ufl_domains() or [None]
    except (TypeError, ValueError):  # UFL fails to sort several domains
        raise ValueError(
            "The expression mixes functions on several meshes. Interpolate them to one."
        ) from None
    home = to_dolfin(mesh) if domain is None else domain.ufl_cargo()
    if not same_cells(mesh, home.coordinates(), home.cells()):
        return _transferred_means(mesh, field, home)
    space = dl.FunctionSpace(home, "DG", 0)
    integrals = dl.assemble(field * dl.TestFunction(space) * dl.dx(domain=home))
    return integrals.get_local()[entity_dofs(space)] / mesh.areas


def entity_dofs(space: dolfin.FunctionSpace, dimension: int | None = None) -> Array:
    """Return the degree of freedom of each cell, or of each vertex (dimension 0) or edge (1)."""
    dimension = space.mesh().topology().dim() if dimension is None else dimension
    space.mesh().init(dimension)
    return np.array(space.dofmap().entity_dofs(space.mesh(), dimension), dtype=np.int64)


def entity_numbers(mesh: dolfin.Mesh, corners: Array) -> Array:
    """Return dolfin's number for each edge or facet, given as a row of its vertices."""
    dimension = corners.shape[1] - 1
    mesh.init(dimension)
    known = np.reshape(mesh.topology()(dimension, 0)(), (-1, dimension + 1))
    numbers = {frozenset(row): number for number, row in enumerate(known.tolist())}
    return np.array([numbers[frozenset(row)] for row in corners.tolist()], dtype=np.int64)


def assign(
    function: dolfin.Function, values: Array, dofs: Array | slice = slice(None)
) -> dolfin.Function:
    """Set a function to `values` at `dofs` and to zero elsewhere, and return it."""
    vector = function.vector()
    local = np.zeros(vector.local_size())
    local[dofs] = values
    vector.set_local(local)
    vector.apply("insert")
    return function


def assemble_sparse(form: ufl.StoredLayout) -> sp.csr_matrix:
    """The matrix of a bilinear form."""
    dl = load_dolfin()
    matrix = dl.as_backend_type(dl.assemble(form)).mat()
    return sp.csr_matrix(matrix.getValuesCSR()[::-1], shape=matrix.getSize())


def _transferred_means(mesh: Mesh, field: ufl.core.expr.Expr, home: dolfin.Mesh) -> Array:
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
    rule = _quadratic_rule(mesh.dimension, int(np.clip(np.ceil(finer), 2, _MAX_SPLITS)))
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
    """Project the field on quadratics, and return each cell's values at corners and edges."""
    dl = load_dolfin()
    space, dx = dl.FunctionSpace(home, "DG", 2), dl.dx(domain=home)
    test, pieces = dl.TestFunction(space), dl.Function(space)
    dl.LocalSolver(dl.TrialFunction(space) * test * dx, field * test * dx).solve_local_rhs(pieces)
    dofs = space.dofmap().entity_dofs(home, home.topology().dim())
    return pieces.vector().get_local()[dofs].reshape(home.num_cells(), -1)


def _quadratic_rule(dimension: int, splits: int) -> Array:
    """Return barycentric points of equal weight that integrate piecewise quadratics exactly.

    The pieces are the ``splits ** dimension`` parts of a simplex, as in `mesh.equal_weight_rule`.
    """
    steps = np.eye(dimension)[list(permutations(range(dimension)))]
    paths = np.pad(steps, [(0, 0), (1, 0), (0, 0)]).cumsum(axis=1)
    centres = paths.mean(axis=1, keepdims=True)
    inner = centres + (paths - centres) / np.sqrt(dimension + 2)
    cubes = np.argwhere(np.ones((splits,) * dimension))
    points = (cubes[:, None, None] + inner).reshape(-1, dimension) / splits
    return -np.diff(points[(np.diff(points) < 0).all(axis=1)], prepend=1, append=0)
