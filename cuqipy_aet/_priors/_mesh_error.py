"""The errors of power densities: the instrument's noise, and that of linear elements."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._types import Array
from ..distribution import PointwiseNoise, ResidualNoise, SharedNoise, SharedPrecision
from ..geometry import local_size
from ..mesh import cells_to_vertices, vertices_to_cells
from ..model import PowerDensityModel
from ..noise import bumps

SHARE = 0.02  # of the power density: errors that no gap shows. Less fits speckle; more blurs.
_DOF = 6.0  # of Student's t: fewer forgive more outliers, and make more local minima
_POOLED = 0.5  # of the gap: the errors of the cells around a vertex cancel in part
_LEAST_WHITE = 0.15  # of correlated noise: its bumps miss about a tenth of it
_LONG = 3.0  # an inflation from which modelling the correlation is worth its cost
# Values per cell. Modelling the correlation puts the weight on fine detail, which a coarser mesh
# cannot draw; the fit then gives up the tissues' levels for it. Inflated white noise is safe.
_CROWDED = 1.5


class Disturbance(NamedTuple):
    """The instrument's noise; see `noise.NoiseStructure`. Arrays hold a value per pair or datum."""

    std: Array
    growth: float = 0.0
    length: float = 0.0  # of its correlation
    inflation: Array | float = 1.0
    white: Array | float = 0.0  # the deviation of its part that is not correlated


class MeshError:
    """The noise that a fit should allow for, given the power densities that it predicts.

    Linear elements err by about the gap between a cell's power and the mean around its corners.
    That gap is wide at edges and on steep flanks, and closes as the mesh is refined.
    """

    def __init__(self, model: PowerDensityModel, data: Array, disturbance: Disturbance) -> None:
        self.model, self.data, self.disturbance = model, data, disturbance
        self.field = model.range_geometry
        field, mesh = self.field, model.mesh
        self._down, self._up = vertices_to_cells(mesh), cells_to_vertices(mesh)
        # The values within one cell share its error.
        shares = field.observe(np.tile(mesh.areas, (len(field.pairs), 1)))
        self._crowding = np.maximum(shares * len(field.points) / mesh.areas.sum(), 1)
        if field.location != "points":
            self._crowding[:] = 1

    def per_datum(self, values: Array | float) -> Array:
        return np.repeat(values, self.field.par_dim // np.size(values))

    @cached_property
    def _patterns(self) -> sp.csr_matrix | None:
        noise, field = self.disturbance, self.field
        if np.max(noise.inflation) < _LONG or np.median(self._crowding) > _CROWDED:
            return None
        sizes = self.per_datum(np.sqrt(np.maximum(noise.std**2 - np.square(noise.white), 0)))
        if noise.growth:
            sizes = np.hypot(sizes, noise.growth * local_size(field, self.data))
        return (
            sp.diags(sizes) @ sp.block_diag([bumps(field.points, noise.length)] * len(field.pairs))
        ).tocsr()

    def parts(self, power: Array) -> tuple[Array, Array]:
        """For each datum, √(h_ii h_jj) and the gap, from the power densities on cells."""
        field = self.field
        gaps = np.array([np.square(pair - self._down @ (self._up @ pair)) for pair in power])
        gaps *= _POOLED**2 if field.location == "vertices" and not field.blur else 1
        roots = np.sqrt(np.abs(field.split(field.observe(power))[[i == j for i, j in field.pairs]]))
        return np.concatenate([roots[i] * roots[j] for i, j in field.pairs]), np.sqrt(
            field.observe(gaps)
        )

    def independent(
        self, model: PowerDensityModel, fits: list[Array], share: float = SHARE
    ) -> PointwiseNoise:
        """The errors that are not shared, for the mean of those of some conductivities."""
        noise, squares = self.disturbance, np.zeros(self.field.par_dim)
        std, growth = noise.std * noise.inflation, noise.growth * float(np.max(noise.inflation))
        if self._patterns is not None:
            std, growth = (
                np.maximum(noise.white, _LEAST_WHITE * noise.std),
                _LEAST_WHITE * noise.growth,
            )
        for size, gap in (self.parts(model.pde.solution(each).power) for each in fits):
            squares += self._crowding * ((share * size) ** 2 + gap**2) + (growth * size) ** 2
        size = np.sqrt(squares / len(fits)) / share
        return PointwiseNoise(model, std, model_error=share, dof=_DOF, size=size, name="y")

    def noise(
        self, model: PowerDensityModel, fits: list[Array], share: float = SHARE
    ) -> ResidualNoise:
        """All the errors. A larger `share` loosens the fit."""
        noise = self.independent(model, fits, share)
        if self._patterns is None:
            return noise
        own = noise.squared_errors(np.ones(len(self.data))) * ~np.isnan(self.data)
        return SharedNoise(model, SharedPrecision(own, self._patterns))

    def deviations(self, conductivity: Array) -> Array:
        """The expected error of each datum by itself."""
        (size, gap), noise = (
            self.parts(self.model.pde.solution(conductivity).power),
            self.disturbance,
        )
        relative = np.hypot(SHARE, noise.growth) * size
        return np.sqrt(self.per_datum(noise.std) ** 2 + relative**2 + gap**2)

    def typical(self, model: PowerDensityModel, conductivity: Array) -> float:
        """The median gap, as a share of the power density."""
        size, gap = self.parts(model.pde.solution(conductivity).power)
        return float(np.median(gap / np.maximum(size, np.finfo(float).tiny)))
