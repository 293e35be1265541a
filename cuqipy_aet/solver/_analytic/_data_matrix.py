"""The data matrix H = [[h11, h12], [h12, h22]] on the mesh, and what it says of the two fields.

`VertexFit` turns measured values into functions that can be differentiated. `Frame` applies the
method's formulas to them. `SmoothedData` does both, for the data and for a uniform body, and so
finds the error to expect in each cell.
"""

from collections.abc import Callable

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.spatial import cKDTree

from ..._util.types import Array
from ...geometry import PowerDensityField
from ...mesh import (
    Mesh,
    cells_to_vertices,
    corner_matrix,
    gradient_matrix,
    jump_matrix,
    locate,
    smooth_cells,
    stiffness_matrix,
    vertex_areas,
    vertices_to_cells,
)

_SMOOTHING_ONSET = 0.015  # the share of noise in the smaller eigenvalue at which smoothing starts
_LONGEST_SMOOTHING = 0.055  # as a share of the body's radius
# The fit's scale is linear up to this multiple of the noise, or this share of the median h11 + h22.
_LINEAR_OVER_NOISE, _LINEAR_OVER_TRACE = 30.0, 0.03
_FLOOR = 0.5  # the least eigenvalue, as a share of the noise that is left after smoothing
_ARTEFACT_GAIN = 8.0  # the uniform body's error is systematic, so it adds up over cells
# The error of a change of log σ across one cell at which data and "no change" weigh the same.
_PRIOR_ERROR = 0.6
_NO_DATA = 1e3  # the error of a cell with no values near it
_MAX_CONDITION = 1e10  # the largest ratio of the two eigenvalues
_NEIGHBOURS = 8  # the nearest values, from which the density of the data is found
_LEAST_SMOOTHING = 0.05  # the squared length, as a share of the area per vertex or per value
_KERNEL_AREA = 20.0  # a fit with length ℓ averages the values in an area of about 20 ℓ²
_GAP = 2.0  # a vertex this many spacings from the nearest value has no data


class SmoothedData:
    """The measured data matrix and that of a uniform body, both smoothed in the same way.

    The uniform body has known fields and no gradient of σ. It therefore provides the angle to
    fall back on, and a direct measure of the error that the mesh and the smoothing cause.

    Parameters
    ----------
    geometry : PowerDensityField
        Where the data lie.
    data : ndarray
        The rows h11, h12 and h22 of a positively oriented pair; NaN where missing.
    fields : ndarray
        The pair's two electric fields on the cells of a uniform body.
    noise : float
        The standard deviation of each value.
    floor, smoothing : float or None
        As for `AnalyticSolver`.

    Attributes
    ----------
    level : float
        The conductivity of the uniform body, chosen to match the data.
    matrix : ndarray
        The fitted data at the vertices, before the floor.
    frame, uniform : Frame
        The formulas, applied to the data and to those of the uniform body.
    length, noise : ndarray
        At the vertices: the smoothing length, and the noise that it leaves.
    error : ndarray
        On the cells: the expected relative error of the gradients that the formulas give.
    """

    def __init__(
        self,
        geometry: PowerDensityField,
        data: Array,
        fields: Array,
        noise: float,
        floor: float | None,
        smoothing: float | None,
    ) -> None:
        self.mesh = mesh = geometry.mesh
        self._geometry, self._present = geometry, ~np.isnan(data).any(axis=0)
        self._data = data = data[:, self._present]
        self._fit = fit = VertexFit(geometry, self._present)
        model = self._simulate(1.0, fields)
        self.level = float(np.abs(data[[0, 2]]).sum() / model[[0, 2]].sum())
        model *= self.level

        if smoothing is None:
            # Noise hides a small eigenvalue, but the uniform body tells its order of size.
            small, expected = (_eigenvalues(self._local_mean(h))[0] for h in (data, model))
            small = np.maximum(small, np.maximum(expected / 2, 1e-6 * noise + 1e-300))
            gain = np.sqrt(_SMOOTHING_ONSET * small / (noise + 1e-12 * small))
            self.length = np.minimum(fit.length_for(gain), _LONGEST_SMOOTHING * mesh.radius)
        else:
            self.length = np.full(mesh.num_vertices, smoothing)
        self.noise = noise * fit.noise_gain(self.length)
        trace = float(np.median(model[0] + model[2]))
        linear_range = max(_LINEAR_OVER_NOISE * noise, _LINEAR_OVER_TRACE * trace)
        self.matrix, model = self._fit_matrices([data, model], linear_range)
        least = np.maximum(_FLOOR * self.noise, 1e-14 * data.max()) if floor is None else floor
        self.frame, self.uniform = Frame(mesh, self.matrix, least), Frame(mesh, model, least)
        self.error = self._expected_error()

    @property
    def weights(self) -> Array:
        """On the cells, the precision of the data plus that of a uniform body as the prior."""
        return self.error**-2 + _PRIOR_ERROR**-2

    @property
    def data_share(self) -> Array:
        """On the cells, the share of `weights` that comes from the data, from 0 to 1."""
        return self.error**-2 / self.weights

    @property
    def covered(self) -> Array:
        """For each vertex, whether values lie near it."""
        return self._fit.covered

    @property
    def floored(self) -> Array:
        """For each cell, whether the floor acted at one of its corners."""
        return self.frame.floored[self.mesh.cells].any(axis=1)

    def log_ratio(self, conductivity: Array, fields: Array) -> Array:
        """On the cells, log(measured / predicted) of h11 + h22, for σ and its electric `fields`."""
        measured, simulated = (
            np.log(np.maximum(self._blur(self._local_mean(h[0] + h[2])), 1e-14 * h.max()))
            for h in (self._data, self._simulate(conductivity, fields))
        )
        return measured - simulated

    def _fit_matrices(self, matrices: list[Array], linear_range: float) -> list[Array]:
        """Fit on a scale that is linear below `linear_range` and logarithmic above it.

        Noise then averages out without bias, and an edge of high contrast cannot overshoot
        to a negative eigenvalue.
        """
        compressed = np.vstack([_matrix_function(np.arcsinh, h / linear_range) for h in matrices])
        bound = np.abs(compressed).max() + 1  # only a fit far from all values reaches it
        fitted = np.split(np.clip(self._fit(compressed, self.length), -bound, bound), len(matrices))
        return [linear_range * _matrix_function(np.sinh, h) for h in fitted]

    def _expected_error(self) -> Array:
        mesh, to_cells = self.mesh, vertices_to_cells(self.mesh)
        small, large = to_cells @ self.frame.small, to_cells @ self.frame.large
        step = to_cells @ np.sqrt(self._fit.resolution) / mesh.radius
        artefact = np.abs(smooth_cells(mesh, self.uniform.log_gradient(0))) ** 2 * mesh.areas
        variance = (
            (to_cells @ self.noise / small) ** 2
            + (step / 2) ** 2 * large / small  # mesh error in the fields
            + (step**2 * large / small) ** 2  # the fields turn within a cell, which widens H
            + _ARTEFACT_GAIN**2 * smooth_cells(mesh, artefact)
        )
        return np.where(self.covered[mesh.cells].all(axis=1), np.sqrt(variance), _NO_DATA)

    def _simulate(self, conductivity: Array | float, fields: Array) -> Array:
        """The power densities of these electric fields, at the points that have data."""
        products = conductivity * (fields[[0, 0, 1]].conj() * fields[[0, 1, 1]]).real
        return self._geometry.observe(products).reshape(3, -1)[:, self._present]

    def _local_mean(self, values: Array) -> Array:
        """At each vertex, the mean of the few dozen nearest values."""
        means = values[..., self._fit.nearest].mean(axis=-1)
        return (cells_to_vertices(self.mesh) @ self._blur(means.T)).T

    def _blur(self, on_vertices: Array) -> Array:
        """Map vertex values to the cells, and average each cell with its neighbours."""
        return smooth_cells(self.mesh, vertices_to_cells(self.mesh) @ on_vertices)


class Frame:
    """The formulas of Monard and Bal (2012), applied to a data matrix H at the vertices.

    Vectors are complex numbers and D = ∂/∂x − i ∂/∂y. For T = H^(-1/2), the fields
    s_i = √σ ∇u_i of a positively oriented pair are s_1 = α(1 + ν) and s_2 = iα(1 − ν), with
    α = a exp(iθ). The size a and the distortion ν, of modulus below 1, are functions of H, so only
    the angle θ is unknown. The equations div(√σ s_i) = 0 and curl(s_i / √σ) = 0 then read

        Dθ = i D log a − i conj(ν) Dν / (1 − |ν|²),    ∇log σ = −2 exp(2iθ) Dν / (1 − |ν|²),

    which are the paper's f and, once corrected, its g. Eigenvalues of H below `floor` are raised
    to it.

    Attributes
    ----------
    small, large : ndarray
        The eigenvalues at the vertices, after the floor.
    floored : ndarray of bool
        For each vertex, whether the floor acted.
    size, distortion : ndarray
        a and ν at the vertices.
    angle_gradient : ndarray
        ∇θ on the cells.
    """

    def __init__(self, mesh: Mesh, matrix: Array, floor: Array | float) -> None:
        small, large = _eigenvalues(matrix)
        self.large = np.maximum(large, floor)
        self.small = np.maximum(small, np.maximum(floor, self.large / _MAX_CONDITION))
        self.floored = small < self.small
        self.size = (np.sqrt(self.large) + np.sqrt(self.small)) / 2
        self.distortion = _axis(matrix) * (1 - np.sqrt(self.small) / self.size)

        derivative = mesh.gradients @ [1, -1j]
        corners = self.distortion[mesh.cells]
        centre = corners.mean(axis=1)
        self._slope = (derivative * _hyperbolic_offsets(corners, centre[:, None])).sum(axis=1)
        growth = (derivative * np.log(self.size)[mesh.cells]).sum(axis=1)
        self.angle_gradient = np.conj(1j * (growth - centre.conj() * self._slope))

    def log_gradient(self, angle: Array | float) -> Array:
        """∇log σ on the cells, given θ there."""
        return -2 * np.exp(2j * angle) * self._slope


def _eigenvalues(matrix: Array) -> tuple[Array, Array]:
    """The smaller and the larger eigenvalue, from the rows h11, h12 and h22."""
    h11, h12, h22 = matrix
    mean, spread = (h11 + h22) / 2, np.hypot((h11 - h22) / 2, h12)
    return mean - spread, mean + spread


def _matrix_function(function: Callable[[Array], Array], matrix: Array) -> Array:
    """The matrix with the same eigenvectors and with `function` applied to the eigenvalues."""
    small, large = map(function, _eigenvalues(matrix))
    mean, spread = (large + small) / 2, (large - small) / 2 * _axis(matrix)
    return np.array([mean + spread.real, spread.imag, mean - spread.real])


def _axis(matrix: Array) -> Array:
    """exp(2iφ), for the direction φ of the larger eigenvalue."""
    return np.exp(1j * np.arctan2(2 * matrix[1], matrix[0] - matrix[2]))


def _hyperbolic_offsets(nu: Array, centre: Array) -> Array:
    """(ν − centre) / (1 − |centre|²) to first order, measured in the hyperbolic disc.

    Across an edge in σ, ν moves along a geodesic of that disc, so large jumps keep their size.
    """
    moved = (nu - centre) / (1 - centre.conj() * nu)
    radius = np.clip(np.abs(moved), 1e-12, 1 - 1e-12)
    return moved * np.arctanh(radius) / radius


class VertexFit:
    """Fits a piecewise linear function to values, by least squares with a penalty on curvature.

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
        return np.sqrt(
            self._area_per_value / (self.resolution + _KERNEL_AREA * self._squared_length(length))
        )

    def length_for(self, gain: Array) -> Array:
        """The smoothing length at which the fit averages over ``1 / gain**2`` values."""
        return np.sqrt(self._area_per_value / _KERNEL_AREA) / gain

    def __call__(self, values: Array, length: Array | float) -> Array:
        """Fit each row of `values`, smoothing over `length`: a number or one per vertex."""
        ends, jumps = _gradient_jumps(self._mesh)
        area = self._squared_length(length)
        weighted = self._sampling.T @ sp.diags(self._weights)
        curvature = jumps.T @ sp.diags(np.tile(area[ends].mean(axis=1) ** 2, 2)) @ jumps
        # A little tension keeps the fit bounded where it has no data.
        tension = vertices_to_cells(self._mesh) @ (area * np.where(self.covered, 1e-6, 1e-2))
        matrix = weighted @ self._sampling + curvature + stiffness_matrix(self._mesh, tension)
        return solve_positive(matrix, (weighted @ values.T).T)

    def _squared_length(self, length: Array | float) -> Array:
        return np.maximum(np.square(length), _LEAST_SMOOTHING * self.resolution)


def solve_positive(matrix: sp.spmatrix, rows: Array) -> Array:
    """Solve a positive definite system for each of `rows`."""
    size = matrix.diagonal().max()
    factor = qdldl.Solver(sp.triu(matrix / size, format="csc"), upper=True)
    return np.array([factor.solve(row / size) for row in rows])


def _sampling_matrix(geometry: PowerDensityField) -> sp.csr_matrix:
    """The matrix that interpolates vertex values to the points where the data lie."""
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
