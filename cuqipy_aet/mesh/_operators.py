"""Finite-element matrices and filters, for linear (P1) functions and for constants on cells."""

from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from .._linalg import multiply
from .._util.types import Array
from ._mesh import Mesh


def corner_matrix(mesh: Mesh, weights: Array | float, rows: Array | None = None) -> sp.csr_matrix:
    """Return the matrix that sums vertex values over each cell's corners, with these weights.

    `rows` may list other simplices, such as facets, to take the place of the cells.
    """
    rows = mesh.cells if rows is None else rows
    data = np.broadcast_to(weights, rows.shape).astype(float).ravel()
    starts = np.arange(0, data.size + 1, rows.shape[1])
    return sp.csr_matrix((data, rows.flatten(), starts), shape=(len(rows), mesh.num_vertices))


def gradient_matrix(mesh: Mesh) -> sp.csr_matrix:
    """Return the matrix from vertex values to the derivatives on cells: all along x, then y, z."""
    along = [corner_matrix(mesh, mesh.gradients[..., k]) for k in range(mesh.dimension)]
    return sp.vstack(along, format="csr")


def stiffness_matrix(mesh: Mesh, coefficient: Array | float = 1.0) -> sp.csr_matrix:
    """The matrix of ∫ c ∇φ_m·∇φ_n for a cell-wise coefficient c."""
    gradient, weights = gradient_matrix(mesh), np.tile(coefficient * mesh.areas, mesh.dimension)
    return (gradient.T @ sp.diags(weights) @ gradient).tocsr()


def mass_root(mesh: Mesh) -> sp.csr_matrix:
    """Return a sparse matrix B for which BᵀB is the mass matrix.

    It has a row for each vertex, and then one for each cell.
    """
    count = mesh.dimension + 1
    shared = corner_matrix(mesh, np.sqrt(mesh.areas / (count * (count + 1)))[:, None])
    return sp.vstack([sp.diags(np.sqrt(vertex_areas(mesh) / (count + 1))), shared], format="csr")


def mass_matrix(mesh: Mesh) -> sp.csr_matrix:
    """The matrix of ∫ φ_m φ_n."""
    root = mass_root(mesh)
    return (root.T @ root).tocsr()


def vertex_areas(mesh: Mesh) -> Array:
    """Return the area or volume that belongs to each vertex, which is ∫ φ_n."""
    return vertices_to_cells(mesh).T @ mesh.areas


def vertices_to_cells(mesh: Mesh) -> sp.csr_matrix:
    """Return the matrix from a P1 function to its mean on each cell."""
    return corner_matrix(mesh, 1 / (mesh.dimension + 1))


def cells_to_vertices(mesh: Mesh) -> sp.csr_matrix:
    """Return the matrix from cell values to their area-weighted mean around each vertex."""
    shares = corner_matrix(mesh, mesh.areas[:, None] / (mesh.dimension + 1))
    return (sp.diags(1 / vertex_areas(mesh)) @ shares.T).tocsr()


def jump_matrix(mesh: Mesh) -> sp.csr_matrix:
    """Return the matrix from cell values to their jump across each inner facet."""
    pairs = mesh.facets.neighbours
    signs, starts = np.tile([1.0, -1.0], len(pairs)), np.arange(0, pairs.size + 1, 2)
    return sp.csr_matrix((signs, pairs.flatten(), starts), shape=(len(pairs), mesh.num_cells))


def smooth_cells(mesh: Mesh, values: Array, passes: int = 1) -> Array:
    """Average cell values with their neighbours'. The reach grows as the root of `passes`."""
    down, up = _smoothers(mesh)
    for _ in range(passes):
        values = multiply(down, multiply(up, values))
    return values


@lru_cache(2)
def _smoothers(mesh: Mesh) -> tuple[sp.csr_matrix, sp.csr_matrix]:
    return vertices_to_cells(mesh), cells_to_vertices(mesh)


def smoothing_passes(mesh: Mesh, length: float) -> float:
    """Count the passes of `smooth_cells` that match a Gaussian filter of deviation `length`."""
    offsets = mesh.vertices[mesh.cells] - mesh.centroids[:, None]
    return float(length**2 / np.average(2 * np.mean(offsets**2, axis=(1, 2)), weights=mesh.areas))


def largest_jumps(mesh: Mesh, values: Array) -> Array:
    """Return, for each cell, the largest difference between its value and a neighbour's."""
    jumps = np.zeros(len(values))
    np.maximum.at(jumps, mesh.facets.neighbours, np.abs(jump_matrix(mesh) @ values)[:, None])
    return jumps


def edge_width(mesh: Mesh, values: Array) -> float:
    """Estimate how blurred the jumps in cell values are, as the deviation of a Gaussian blur.

    The squared gradient of a blurred step integrates to a constant over its width, so the rate at
    which smoothing lowers that integral tells the width.
    """
    stiffness, up, passes = stiffness_matrix(mesh), cells_to_vertices(mesh), 6
    sharp, smooth = (up @ each for each in (values, smooth_cells(mesh, values, passes)))
    ratio = (sharp @ stiffness @ sharp + 1e-300) / (smooth @ stiffness @ smooth + 1e-300)
    own = passes / max(ratio**2 - 1, 1e-9) - 0.7  # cells and vertices add most of a pass
    return float(np.sqrt(max(own, 0) / smoothing_passes(mesh, 1.0)))


def patch_means(mesh: Mesh, count: int) -> sp.csr_matrix:
    """Return the matrix from cell values to their means over up to `count` compact patches.

    The patches come from repeated bisection, and so hold nearly equal numbers of cells.
    """
    patches = [np.arange(mesh.num_cells)]
    while 2 * len(patches) <= min(count, mesh.num_cells):
        places = [mesh.centroids[patch] for patch in patches]
        orders = (
            np.argsort(each[:, np.ptp(each, axis=0).argmax()], kind="stable") for each in places
        )
        patches = [
            half
            for patch, order in zip(patches, orders, strict=True)
            for half in np.array_split(patch[order], 2)
        ]
    shares = np.concatenate([mesh.areas[patch] / mesh.areas[patch].sum() for patch in patches])
    starts = np.cumsum([0, *map(len, patches)])
    return sp.csr_matrix((shares, np.concatenate(patches), starts), (len(patches), mesh.num_cells))


def polynomials(mesh: Mesh, points: Array, degree: int) -> Array:
    """Evaluate the monomials up to `degree` at the points, as columns of rising degree.

    Coordinates are measured from the body's centre, in units of its radius.
    """
    powers = sorted(np.argwhere(np.ones((degree + 1,) * mesh.dimension)), key=sum)
    scaled = (points - mesh.center) / mesh.radius
    return np.column_stack([np.prod(scaled**k, axis=1) for k in powers if k.sum() <= degree])
