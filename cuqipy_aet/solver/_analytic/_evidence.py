"""The data matrix on the mesh, and how far it can be believed at each place."""

import numpy as np

from ..._util.types import Array
from ...geometry import PowerDensityField
from ...mesh import cells_to_vertices, smooth_cells, vertices_to_cells
from ._fit import VertexFit
from ._frame import Frame, eigenvalues, matrix_function

_SMOOTHING_ONSET = 0.015  # the share of noise in the smaller eigenvalue at which smoothing starts
_LONGEST_SMOOTHING = 0.055  # of the body's radius
_KNEE, _LEAST_KNEE = 30.0, 0.03  # of the noise, and of the typical h11 + h22
_FLOOR = 0.5  # of the noise that is left after smoothing
_ARTEFACT_GAIN = 8.0  # the uniform body's error is systematic, so it adds up over cells
# The error of a change of log σ across one cell at which data and "no change" weigh the same.
_PRIOR_ERROR = 0.6
_NO_DATA = 1e3  # the error of a cell with no values near it


class Evidence:
    """Measured data beside those of a uniform body, fitted and floored in the same way.

    The uniform body has known fields and no gradient of σ. It so provides the angle to fall
    back on, and a direct measure of the error that the mesh and the smoothing cause.

    Parameters
    ----------
    geometry : PowerDensityField
    data : ndarray
        The rows h11, h12 and h22 of a positively oriented pair; NaN where missing.
    fields : ndarray
        The pair's two fields on the cells of a uniform body.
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
        Of the data and of the uniform body.
    length, noise : ndarray
        At the vertices: the smoothing length, and the noise that it leaves.
    error : ndarray
        On the cells: the expected relative error of what the formulas make of the data.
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
            small, expected = (eigenvalues(self._local_mean(h))[0] for h in (data, model))
            small = np.maximum(small, np.maximum(expected / 2, 1e-6 * noise + 1e-300))
            gain = np.sqrt(_SMOOTHING_ONSET * small / (noise + 1e-12 * small))
            self.length = np.minimum(fit.length_for(gain), _LONGEST_SMOOTHING * mesh.radius)
        else:
            self.length = np.full(mesh.num_vertices, smoothing)
        self.noise = noise * fit.noise_gain(self.length)
        knee = max(_KNEE * noise, _LEAST_KNEE * float(np.median(model[0] + model[2])))
        self.matrix, model = self._fit_matrices([data, model], knee)
        least = np.maximum(_FLOOR * self.noise, 1e-14 * data.max()) if floor is None else floor
        self.frame, self.uniform = Frame(mesh, self.matrix, least), Frame(mesh, model, least)
        self.error = self._expected_error()

    @property
    def weights(self) -> Array:
        """On the cells, the precision of the data plus that of a uniform body as the prior."""
        return self.error**-2 + _PRIOR_ERROR**-2

    @property
    def share(self) -> Array:
        """On the cells, the data's part of `weights`."""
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
        """On the cells, the logarithm of the measured h11 + h22 over that of a conductivity."""
        measured, simulated = (
            np.log(np.maximum(self._blur(self._local_mean(h[0] + h[2])), 1e-14 * h.max()))
            for h in (self._data, self._simulate(conductivity, fields))
        )
        return measured - simulated

    def _fit_matrices(self, matrices: list[Array], knee: float) -> list[Array]:
        """Fit on a scale that is linear below `knee` and logarithmic above it.

        Noise then averages out without bias, and an edge of high contrast cannot overshoot
        to a negative eigenvalue.
        """
        compressed = np.vstack([matrix_function(np.arcsinh, h / knee) for h in matrices])
        bound = np.abs(compressed).max() + 1  # only a fit far from all values reaches it
        fitted = np.split(np.clip(self._fit(compressed, self.length), -bound, bound), len(matrices))
        return [knee * matrix_function(np.sinh, h) for h in fitted]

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
        """The data that these fields give, where values are present."""
        products = conductivity * (fields[[0, 0, 1]].conj() * fields[[0, 1, 1]]).real
        return self._geometry.observe(products).reshape(3, -1)[:, self._present]

    def _local_mean(self, values: Array) -> Array:
        """At each vertex, the mean of the few dozen nearest values."""
        means = values[..., self._fit.nearest].mean(axis=-1)
        return (cells_to_vertices(self.mesh) @ self._blur(means.T)).T

    def _blur(self, on_vertices: Array) -> Array:
        """From vertices to cells, taking in the neighbouring cells."""
        return smooth_cells(self.mesh, vertices_to_cells(self.mesh) @ on_vertices)
