"""Finite-element matrices: linear (P1) functions on vertices, constants on cells."""

import numpy as np
import scipy.sparse as sp

from .._types import Array
from ._mesh import Mesh


def shape_gradients(mesh: Mesh) -> Array:
    """The gradient of each corner's hat function, shape (cells, 3, 2)."""
    corners = mesh.vertices[mesh.cells]
    opposite = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    return opposite[..., ::-1] * [-1, 1] / (2 * mesh.areas[:, None, None])


def corner_matrix(mesh: Mesh, weights: Array | float) -> sp.csr_matrix:
    """The (cells, vertices) matrix with one weight for each corner of each cell."""
    data = np.broadcast_to(weights, mesh.cells.shape).astype(float).ravel()
    starts = np.arange(0, data.size + 1, 3)
    shape = (mesh.num_cells, mesh.num_vertices)
    return sp.csr_matrix((data, mesh.cells.flatten(), starts), shape=shape)


def gradient_matrix(mesh: Mesh) -> sp.csr_matrix:
    """From vertex values to the x-derivative on every cell, then the y-derivative."""
    gradients = shape_gradients(mesh)
    return sp.vstack([corner_matrix(mesh, gradients[..., k]) for k in range(2)], format="csr")


def stiffness_matrix(mesh: Mesh, coefficient: Array | float = 1.0) -> sp.csr_matrix:
    """The matrix of ∫ c ∇φ_m·∇φ_n for a cell-wise coefficient c."""
    gradient = gradient_matrix(mesh)
    return (gradient.T @ sp.diags(np.tile(coefficient * mesh.areas, 2)) @ gradient).tocsr()


def mass_matrix(mesh: Mesh) -> sp.csr_matrix:
    """The matrix of ∫ φ_m φ_n."""
    corners = corner_matrix(mesh, 1.0)
    shared = corners.T @ sp.diags(mesh.areas / 12) @ corners
    return (shared + sp.diags(shared.diagonal())).tocsr()


def vertex_areas(mesh: Mesh) -> Array:
    """∫ φ_n for each vertex."""
    return vertices_to_cells(mesh).T @ mesh.areas


def vertices_to_cells(mesh: Mesh) -> sp.csr_matrix:
    """From a P1 function to its mean on each cell."""
    return corner_matrix(mesh, 1 / 3)


def cells_to_vertices(mesh: Mesh) -> sp.csr_matrix:
    """From cell values to their area-weighted mean around each vertex."""
    return (
        sp.diags(1 / vertex_areas(mesh)) @ corner_matrix(mesh, mesh.areas[:, None] / 3).T
    ).tocsr()


def smooth_cells(mesh: Mesh, values: Array, passes: int = 1) -> Array:
    """Average cell values with their neighbours', over about √passes cells."""
    down, up = vertices_to_cells(mesh), cells_to_vertices(mesh)
    for _ in range(passes):
        values = down @ (up @ values)
    return values
