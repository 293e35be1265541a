"""How far linear elements on this mesh may miss the power densities, from place to place."""

import numpy as np

from .._types import Array
from ..distribution import PointwiseNoise
from ..mesh import cells_to_vertices, vertices_to_cells
from ..model import PowerDensityModel

_DOF = 6.0  # of Student's t: fewer forgive more outliers, and make more local minima


class MeshError:
    """The noise that a fit should allow for, given the power densities that it predicts.

    Linear elements err by about the gap between a cell's power and the mean around its corners.
    That gap is wide at edges and on steep flanks, and closes as the mesh is refined.
    """

    def __init__(self, model: PowerDensityModel, scales: Array, growth: float = 0.0) -> None:
        """`scales` is the deviation of each datum's noise, and `growth` its share of the size."""
        self.model, self.field, self.scales, self.growth = (
            model,
            model.range_geometry,
            scales,
            growth,
        )
        self._down, self._up = vertices_to_cells(model.mesh), cells_to_vertices(model.mesh)

    def parts(self, conductivity: Array) -> tuple[Array, Array]:
        """For each datum, √(h_ii h_jj) and the gap."""
        field, power = self.field, self.model.pde.solution(conductivity).power
        gaps = np.array([np.square(pair - self._down @ (self._up @ pair)) for pair in power])
        roots = np.sqrt(np.abs(field.split(field.observe(power))[[i == j for i, j in field.pairs]]))
        return np.concatenate([roots[i] * roots[j] for i, j in field.pairs]), np.sqrt(
            field.observe(gaps)
        )

    def noise(self, conductivity: Array, share: float) -> PointwiseNoise:
        """With this further `share` of the size as error."""
        size, gap = self.parts(conductivity)
        return self.noise_of(np.sqrt((share**2 + self.growth**2) * size**2 + gap**2), share)

    def noise_of(self, errors: Array, share: float) -> PointwiseNoise:
        return PointwiseNoise(
            self.model, self.scales, model_error=share, dof=_DOF, size=errors / share, name="y"
        )
