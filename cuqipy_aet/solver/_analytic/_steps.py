"""The two steps: integrate the gradient of the angle θ, and then that of log σ."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._util.types import Array
from ...boundary import Inputs
from ...mesh import Mesh, cells_to_vertices, gradient_matrix, stiffness_matrix, vertices_to_cells
from ._data_matrix import Frame, SmoothedData, solve_positive

_CLEAR = 5.0  # an eigenvalue this many times the noise gives its direction half the weight
_MAX_CONTRAST = 1e6  # the largest factor from the boundary's σ; only pure noise reaches it
_RIGID = 1e12  # this multiple of the largest weight fixes a boundary value up to rounding


class _BoundaryValues(NamedTuple):
    """Values at ``mesh.boundary_vertices``, with weights from 0 (unknown) to infinity (exact)."""

    values: Array
    weights: Array

    def only(self, index: int) -> "_BoundaryValues":
        """A copy in which the value at `index` is exact and all others are unknown."""
        return self._replace(weights=np.where(np.arange(len(self.values)) == index, np.inf, 0))


class TwoSteps:
    """Both integrations, carried out for the departure from a uniform body.

    The angle θ may wind many times along the boundary, but its departure stays small, so
    that nothing needs unwrapping across the body.

    Parameters
    ----------
    data : SmoothedData
        The data matrix, with its expected error.
    fields : ndarray
        The two electric fields of the uniform body, positively oriented.
    slopes : ndarray
        The tangential derivatives of their voltages.
    weighted : bool
        As for `AnalyticSolver`.
    """

    def __init__(self, data: SmoothedData, fields: Array, slopes: Array, weighted: bool) -> None:
        self._data, self._mesh, self._weighted = data, data.mesh, weighted
        mesh, to_vertices = self._mesh, cells_to_vertices(self._mesh)
        loop, ones = mesh.boundary_vertices, np.ones(mesh.num_cells)
        self._weights = data.weights if weighted else ones
        self._share = data.data_share if weighted else ones
        first, second = (to_vertices @ fields.T).T
        angle = np.angle(first - 1j * second)  # θ of the uniform body
        self._uniform_angle, self._uniform_gradient = _angle_on_cells(mesh, angle)

        # The direction of s_1 = α(1 + ν) at that θ; where the data say little, the uniform body's.
        share = to_vertices @ self._share
        rotation = np.exp(1j * angle) * (1 + data.frame.distortion) * first.conj()
        self._first_direction = np.angle(first) + share * np.angle(rotation)

        change, log_ratio = _boundary_values_from_data(mesh, slopes, data.frame, data.uniform)
        driven = slopes.any(axis=0)
        # On Γ1 the formulas need both eigenvalues of the data matrix, elsewhere only the larger.
        precision = (to_vertices @ data.error**-2)[loop]
        strength = np.hypot(data.frame.large, _CLEAR * data.noise)
        clear = ((data.frame.large / strength) ** 2 * data.covered)[loop]
        confidence = np.where(driven, share[loop], clear if weighted else 1)
        self._boundary_change = _BoundaryValues(confidence * change, np.full(len(loop), np.inf))
        self._boundary_log_ratio = _BoundaryValues(log_ratio, precision * driven)

    def best_anchor(self, conductivity: Array | None) -> int:
        """The boundary vertex with the best data, among those where σ is known."""
        known = ~np.isnan(self._boundary_log_ratio.values if conductivity is None else conductivity)
        return int(np.argmax(np.where(known, self._boundary_log_ratio.weights, -1)))

    def angle_change(self, boundary_angle: Array | None, anchor: int | None) -> Array:
        """Step 1: return θ minus the uniform body's θ, at the vertices.

        In both steps an `anchor`, if given, is the one boundary vertex whose value is used.
        """
        mesh, data, known = self._mesh, self._data, self._boundary_change
        if boundary_angle is not None:
            change = _wrap(boundary_angle - self._first_direction[mesh.boundary_vertices])
            known = _BoundaryValues(np.where(np.isnan(change), known.values, change), known.weights)
        # The gradient from the formulas has the same mesh error as the data's, so the two cancel.
        uniform = data.uniform.angle_gradient if self._weighted else self._uniform_gradient
        return self._integrate(data.frame.angle_gradient - uniform, known, anchor)

    def direction(self, change: Array) -> Array:
        """The direction of ∇u_1 on the cells, given the result of step 1."""
        return _wrap(_angle_on_cells(self._mesh, self._first_direction + change)[0])

    def conductivity(self, change: Array, boundary: Array | None, anchor: int | None) -> Array:
        """Step 2: return σ on the cells, given step 1 and any known σ on the `boundary`."""
        data, to_cells = self._data, vertices_to_cells(self._mesh)
        known = self._known_log_ratio(boundary)
        gradient = data.frame.log_gradient(self._uniform_angle + to_cells @ change)
        log_ratio = to_cells @ self._integrate(gradient, known, anchor)
        centre, bound = np.nanmedian(known.values), np.log(_MAX_CONTRAST)
        return data.level * np.exp(np.clip(log_ratio, centre - bound, centre + bound))

    def uniform_body_error(self, boundary: Array | None, anchor: int | None) -> Array:
        """The error in log σ that step 2 makes for the uniform body, on the cells."""
        weights = self._known_log_ratio(boundary).weights
        known = _BoundaryValues(np.zeros(len(weights)), weights)
        gradient = self._data.uniform.log_gradient(self._uniform_angle)
        return vertices_to_cells(self._mesh) @ self._integrate(gradient, known, anchor)

    def _known_log_ratio(self, boundary: Array | None) -> _BoundaryValues:
        """log(σ / the uniform body's σ) on the boundary: the user's, or else from the data."""
        if boundary is None:
            return self._boundary_log_ratio
        weights = np.where(boundary > 0, np.inf, 0)
        return _BoundaryValues(np.log(boundary / self._data.level), weights)

    def _integrate(self, gradient: Array, known: _BoundaryValues, anchor: int | None) -> Array:
        known = known if anchor is None else known.only(anchor)
        return _integrate(self._mesh, self._share * gradient, self._weights, known)


def tangential_slopes(inputs: Inputs) -> Array:
    """Each input's derivative along the boundary at its vertices, shape (inputs, vertices)."""
    loop = inputs.mesh.boundary_vertices
    points, voltages = inputs.mesh.vertices[loop], inputs.vertex_values()[:, loop]
    chords = np.hypot(*(np.roll(points, -1, axis=0) - np.roll(points, 1, axis=0)).T)
    rises = np.roll(voltages, -1, axis=1) - np.roll(voltages, 1, axis=1)
    return np.where(np.abs(rises) > 1e-12 * np.ptp(voltages, axis=1)[:, None], rises, 0) / chords


def _boundary_values_from_data(
    mesh: Mesh, slopes: Array, frame: Frame, uniform: Frame
) -> tuple[Array, Array]:
    """θ and log σ at the boundary vertices, each minus its value in a uniform body.

    Where the voltages vary, the tangential parts of s_1 and s_2 are √σ times their `slopes`,
    which gives θ and σ. Elsewhere both fields are normal to the boundary, which gives θ alone,
    and log σ is NaN. Taking the difference cancels the tangent, and most of the mesh error.
    """
    loop = mesh.boundary_vertices
    driven = slopes.any(axis=0)
    slope = np.where(driven, slopes[0] - 1j * slopes[1], 1)

    def along_tangent(source: Frame) -> Array:
        """exp(iθ) / √σ, divided by the unit tangent."""
        nu = source.distortion[loop]
        return (slope - np.conj(nu * slope)) / (source.size[loop] * (1 - np.abs(nu) ** 2))

    ratio = along_tangent(frame) / along_tangent(uniform)
    normal = np.angle(uniform.distortion[loop] * frame.distortion[loop].conj()) / 2
    return (
        np.where(driven, np.angle(ratio), normal),
        np.where(driven, -2 * np.log(np.abs(ratio)), np.nan),
    )


def _integrate(mesh: Mesh, gradient: Array, weights: Array, known: _BoundaryValues) -> Array:
    """The vertex values x that minimise ∫ w |∇x − gradient|² and the misfit to `known`.

    With w = 1 and exact values on the whole boundary, this is the paper's Poisson problem.
    With one exact value, x is a weighted mean of the line integrals along all paths from it.
    """
    penalty, values = np.zeros((2, mesh.num_vertices))
    penalty[mesh.boundary_vertices] = np.minimum(known.weights, _RIGID * weights.max())
    values[mesh.boundary_vertices] = np.where(known.weights > 0, known.values, 0)
    flux = weights * mesh.areas * gradient
    load = gradient_matrix(mesh).T @ np.append(flux.real, flux.imag) + penalty * values
    return solve_positive(stiffness_matrix(mesh, weights) + sp.diags(penalty), load[None])[0]


def _angle_on_cells(mesh: Mesh, angle: Array) -> tuple[Array, Array]:
    """The mean and the gradient on each cell of vertex angles that are known modulo 2π."""
    corners = np.unwrap(angle[mesh.cells], axis=1)
    return corners.mean(axis=1), ((mesh.gradients @ [1, 1j]) * corners).sum(axis=1)


def _wrap(angle: Array) -> Array:
    """The same angles, between -π and π."""
    return np.angle(np.exp(1j * angle))
