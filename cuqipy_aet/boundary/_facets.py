"""Choose boundary facets, and integrate over them."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from .._formats import listed
from .._util.arrays import evaluate
from .._util.types import Array, Function
from ..mesh import Mesh, Refinement, corner_matrix, facet_sizes, simplex_codes, unit_vectors


def facet_numbers(mesh: Mesh, facets: Array) -> Array:
    """Return each facet's row in ``mesh.facets.outer``, or −1 if it is not on the boundary."""
    known, wanted = (simplex_codes(each, mesh.num_vertices) for each in (mesh.facets.outer, facets))
    order = np.argsort(known)
    places = order[np.minimum(np.searchsorted(known[order], wanted), len(known) - 1)]
    return np.where(known[places] == wanted, places, -1)


def facet_centres(mesh: Mesh) -> Array:
    return mesh.vertices[mesh.facets.outer].mean(axis=1)


def outer_sizes(mesh: Mesh) -> Array:
    """The length or the area of each boundary facet."""
    return facet_sizes(mesh.vertices, mesh.facets.outer)


def vertex_normals(mesh: Mesh) -> Array:
    """The outward unit normal at each vertex of the boundary, and zero at the others."""
    totals, normals = np.zeros((2, *mesh.vertices.shape))
    np.add.at(totals, mesh.cells, mesh.areas[:, None, None] * mesh.gradients)  # ∫ ∇φ = ∮ φ ν
    normals[mesh.boundary_vertices] = unit_vectors(totals[mesh.boundary_vertices])
    return normals


def chosen_facets(mesh: Mesh, where: str | int | Function | Sequence[int] | Array) -> Array:
    """Mark the boundary facets in a named group, among some vertices, or where a function holds."""
    if callable(where):
        return evaluate(where, facet_centres(mesh)) > 0
    if isinstance(where, list | tuple | range | np.ndarray):
        return _among(mesh, np.ravel(where))
    if not isinstance(where, str | int | np.integer):
        raise TypeError(
            f"Expected the name of a mesh group, a function of position or vertices, not {where!r}."
        )
    if str(where) not in mesh.groups:
        known = ", ".join(map(repr, list(mesh.groups)[:40])) or "none"
        raise ValueError(f"The mesh has no group named {where!r}. Its groups: {known}.")
    numbers = facet_numbers(mesh, mesh.groups[str(where)])
    if np.any(numbers < 0):
        raise ValueError(f"Group {where!r} reaches inside the body. Choose a boundary group.")
    return np.bincount(numbers, minlength=len(mesh.facets.outer)) > 0


def _among(mesh: Mesh, vertices: Array) -> Array:
    """Mark the boundary facets whose corners are all among the vertices."""
    count, first = mesh.num_vertices, listed(vertices, 6)
    if vertices.dtype.kind not in "iuf" or not np.isin(vertices, np.arange(count)).all():
        raise ValueError(
            f"Vertices are numbered from 0 to {count - 1}, but the list is [{first}]. Subtract 1 "
            "from MATLAB's numbers; for coordinates, use boundary.electrodes_at."
        )
    if not (chosen := np.isin(mesh.facets.outer, vertices).all(axis=1)).any():
        raise ValueError(
            f"The vertices [{first}] cover no facet of the boundary. List all corners of at least "
            "one, counting from 0; for a point, give a width to boundary.electrodes_at."
        )
    return chosen


def hat_integrals(mesh: Mesh, values: Array) -> Array:
    """Integrate f φ_n over the boundary for each vertex n. A row of `values` is f on the facets."""
    return (values * outer_sizes(mesh)) @ corner_matrix(mesh, 1 / mesh.dimension, mesh.facets.outer)


def boundary_mass(mesh: Mesh, weights: Array) -> sp.csr_matrix:
    """The matrix of ∫ w φ_m φ_n over the boundary, for a weight on each of its facets."""
    used, count = weights > 0, mesh.dimension
    corners = corner_matrix(mesh, 1.0, mesh.facets.outer[used])
    sizes = weights[used] * facet_sizes(mesh.vertices, mesh.facets.outer[used])
    shared = corners.T @ sp.diags(sizes / (count * (count + 1))) @ corners
    return (shared + sp.diags(shared.diagonal())).tocsr()


def on_children(coarse: Mesh, refinement: Refinement, values: Array) -> Array:
    """Carry rows of values on the boundary facets over to the facets of the refined mesh."""
    children = facet_numbers(refinement.mesh, refinement.split(coarse.facets.outer))
    fine = np.zeros((len(values), len(children)))
    fine[:, children] = np.tile(values, len(children) // values.shape[1])
    return fine
