"""The two steps: first the angle, then the conductivity."""

import numpy as np

from ..._util.types import Array
from ...mesh import cells_to_vertices, vertices_to_cells
from ._boundary import from_data
from ._evidence import Evidence
from ._integrate import Known, angle_on_cells, integrate, wrap

_CLEAR = 5.0  # an eigenvalue this many times the noise gives its direction half the weight
_MAX_CONTRAST = 1e6  # either way from the boundary's; only data that are all noise reach it


class Steps:
    """Both integrations, carried out for the departure from a uniform body.

    The angle θ may wind many times along the boundary, but its departure stays small, so
    that nothing needs unwrapping across the body.

    Parameters
    ----------
    evidence : Evidence
    fields : ndarray
        The two fields of the uniform body, positively oriented.
    slopes : ndarray
        The tangential derivatives of their voltages.
    weighted : bool
    """

    def __init__(self, evidence: Evidence, fields: Array, slopes: Array, weighted: bool) -> None:
        self._evidence, self._mesh, self._weighted = evidence, evidence.mesh, weighted
        mesh, to_vertices = self._mesh, cells_to_vertices(self._mesh)
        loop, ones = mesh.boundary_vertices, np.ones(mesh.num_cells)
        self._weights = evidence.weights if weighted else ones
        self._share = evidence.share if weighted else ones
        first, second = (to_vertices @ fields.T).T
        self._base = np.angle(first - 1j * second)  # θ of the uniform body

        # The direction of s_1 = α(1 + ν) at that θ; where the data say little, the uniform body's.
        share = to_vertices @ self._share
        lean = np.exp(1j * self._base) * (1 + evidence.frame.distortion) * first.conj()
        self._first = np.angle(first) + share * np.angle(lean)

        turn, log_ratio = from_data(mesh, slopes, evidence.frame, evidence.uniform)
        driven = slopes.any(axis=0)
        # On Γ1 the formulas need both eigenvalues of the data matrix, elsewhere only the larger.
        precision = (to_vertices @ evidence.error**-2)[loop]
        strength = np.hypot(evidence.frame.large, _CLEAR * evidence.noise)
        clear = ((evidence.frame.large / strength) ** 2 * evidence.covered)[loop]
        belief = np.where(driven, share[loop], clear if weighted else 1)
        self._turn = Known(belief * turn, np.full(len(loop), np.inf))
        self._log_ratio = Known(log_ratio, precision * driven)

    def best_anchor(self, conductivity: Array | None) -> int:
        """The boundary vertex with the best data, among those where σ is known."""
        known = ~np.isnan(self._log_ratio.values if conductivity is None else conductivity)
        return int(np.argmax(np.where(known, self._log_ratio.weights, -1)))

    def turn(self, boundary_angle: Array | None, anchor: int | None) -> Array:
        """Step 1: θ less that of the uniform body, at the vertices."""
        mesh, evidence, known = self._mesh, self._evidence, self._turn
        if boundary_angle is not None:
            turn = wrap(boundary_angle - self._first[mesh.boundary_vertices])
            known = Known(np.where(np.isnan(turn), known.values, turn), known.weights)
        if self._weighted:
            base_gradient = evidence.uniform.angle_gradient  # its mesh error is the data's
        else:
            base_gradient = angle_on_cells(mesh, self._base)[1]
        return self._integrate(evidence.frame.angle_gradient - base_gradient, known, anchor)

    def direction(self, turn: Array) -> Array:
        """The direction of ∇u_1 on the cells."""
        return wrap(angle_on_cells(self._mesh, self._first + turn)[0])

    def conductivity(self, turn: Array, boundary: Array | None, anchor: int | None) -> Array:
        """Step 2: σ on the cells."""
        evidence, known, to_cells = self._evidence, self._log_ratio, vertices_to_cells(self._mesh)
        if boundary is not None:
            known = Known(np.log(boundary / evidence.level), np.where(boundary > 0, np.inf, 0))
        angle = angle_on_cells(self._mesh, self._base)[0] + to_cells @ turn
        log_ratio = to_cells @ self._integrate(evidence.frame.log_gradient(angle), known, anchor)
        centre, bound = np.nanmedian(known.values), np.log(_MAX_CONTRAST)
        return evidence.level * np.exp(np.clip(log_ratio, centre - bound, centre + bound))

    def drift(self, boundary: Array | None, anchor: int | None) -> Array:
        """The error in log σ that step 2 makes for the uniform body, on the cells."""
        weights = self._log_ratio.weights if boundary is None else np.where(boundary > 0, np.inf, 0)
        gradient = self._evidence.uniform.log_gradient(angle_on_cells(self._mesh, self._base)[0])
        known = Known(np.zeros(len(weights)), weights)
        return vertices_to_cells(self._mesh) @ self._integrate(gradient, known, anchor)

    def _integrate(self, gradient: Array, known: Known, anchor: int | None) -> Array:
        known = known if anchor is None else known.only(anchor)
        return integrate(self._mesh, self._share * gradient, self._weights, known)
