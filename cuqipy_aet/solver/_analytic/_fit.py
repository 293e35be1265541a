"""From measured values to continuous, piecewise linear functions that can be differentiated."""

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.spatial import cKDTree

from ..._util.types import Array
from ...geometry import PowerDensityField
from ...mesh import (
    Mesh,
    corner_matrix,
    gradient_matrix,
    jump_matrix,
    locate,
    stiffness_matrix,
    vertex_areas,
    vertices_to_cells,
)

_NEIGHBOURS = 8
_LEAST_SMOOTHING = 0.05  # the squared length, as a share of the area per vertex or per value
_KERNEL_AREA = 20.0  # a fit with length ℓ averages the values in an area of about 20 ℓ²
_GAP = 2.0  # a vertex this many spacings from the nearest value has no data


class VertexFit:
    """Least squares with a penalty on curvature, from the values present to the vertices.

    Unlike an average of nearby values, the fit reproduces linear functions up to the boundary
    and blurs edges little. It serves cells, vertices and scattered points alike.

    Attributes
    ----------
    covered : ndarray of bool
        For each vertex, whether values lie near it.
    nearest : ndarray
        For each vertex, the indices of the nearest values.
    resolution : ndarray
        For each vertex, the area per vertex or per value, whichever is larger.
    """

    def __init__(self, geometry: PowerDensityField, present: Array) -> None:
        self._mesh = mesh = geometry.mesh
        self._sampling = _sampling_matrix(geometry)[present]
        points = geometry.points[present]
        tree = cKDTree(points)
        reach = tree.query(points, [_NEIGHBOURS + 1])[0][:, 0]
        self._weights = np.maximum(np.pi * reach**2 / _NEIGHBOURS, 1e-6 * mesh.areas.min())
        gaps, self.nearest = tree.query(mesh.vertices, _NEIGHBOURS)
        self._area_per_value = self._weights[self.nearest].mean(axis=1)
        self.covered = gaps[:, 0] <= _GAP * np.sqrt(self._area_per_value)
        self.covered |= self._sampling.getnnz(axis=0) > 0
        self.resolution = np.maximum(vertex_areas(mesh), self._area_per_value)

    def noise_gain(self, length: Array | float) -> Array:
        """The deviation of the fit at each vertex, for values with unit noise."""
        return np.sqrt(self._area_per_value / (self.resolution + _KERNEL_AREA * self._area(length)))

    def length_for(self, gain: Array) -> Array:
        """The smoothing length at which the fit averages over ``1 / gain**2`` values."""
        return np.sqrt(self._area_per_value / _KERNEL_AREA) / gain

    def __call__(self, values: Array, length: Array | float) -> Array:
        """Fit each row of `values`, smoothing over `length`: a number or one per vertex."""
        ends, jumps = _gradient_jumps(self._mesh)
        area = self._area(length)
        weighted = self._sampling.T @ sp.diags(self._weights)
        curvature = jumps.T @ sp.diags(np.tile(area[ends].mean(axis=1) ** 2, 2)) @ jumps
        # A little tension keeps the fit bounded where it has no data.
        tension = vertices_to_cells(self._mesh) @ (area * np.where(self.covered, 1e-6, 1e-2))
        matrix = weighted @ self._sampling + curvature + stiffness_matrix(self._mesh, tension)
        return solve_positive(matrix, (weighted @ values.T).T)

    def _area(self, length: Array | float) -> Array:
        return np.maximum(np.square(length), _LEAST_SMOOTHING * self.resolution)


def solve_positive(matrix: sp.spmatrix, rows: Array) -> Array:
    """Solve a positive definite system for each of `rows`."""
    size = matrix.diagonal().max()
    factor = qdldl.Solver(sp.triu(matrix / size, format="csc"), upper=True)
    return np.array([factor.solve(row / size) for row in rows])


def _sampling_matrix(geometry: PowerDensityField) -> sp.csr_matrix:
    """From vertex values to values where the data lie."""
    mesh = geometry.mesh
    if geometry.location == "cells":
        return vertices_to_cells(mesh)
    if geometry.location == "vertices":
        return sp.identity(mesh.num_vertices, format="csr")
    cells, barycentric = locate(mesh, geometry.points)
    return corner_matrix(mesh, barycentric, mesh.cells[cells])


def _gradient_jumps(mesh: Mesh) -> tuple[Array, sp.csr_matrix]:
    """The inner edges, and the map from vertex values to the gradient's jump across each."""
    jumps = sp.block_diag([jump_matrix(mesh)] * 2, format="csr")
    return mesh.facets.inner, jumps @ gradient_matrix(mesh)
