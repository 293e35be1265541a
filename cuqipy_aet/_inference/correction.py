"""The systematic part of the mesh's error in a solid, which is taken off the data.

Tetrahedra are coarse. Linear elements are too stiff around a small inclusion, and a cell that an
edge crosses conducts better along that edge than across it. Both raise the power within a tissue,
by a tenth at a contrast of five, and a fit would exaggerate the contrast to match. Quadratic
elements in layered cells err by about 1%. The difference changes slowly with the conductivity, so
it is found a few times along a search, and needs no derivative.
"""

from typing import NamedTuple, cast

import numpy as np

from .._util.types import Array
from ..mesh import Mesh, cells_to_vertices
from ..model import PowerDensityModel
from ..pde import QuadraticElements, SparseSolution

_TOLERANCE = 0.03  # of the quadratic elements' solve, relative to the correction
_REACH = 2  # cells, within which layers are sought; more would mix tissues across a gap
# How far cells stand out from all the smoothed values near them, as a share of those values' range.
# Tissues one cell thick give 0.06 to 0.15: the mesh follows them, and layers would misread their
# neighbours. Edges that cross the cells give 0.003 to 0.025.
_THIN = 0.04


class Correction(NamedTuple):
    """What must be added to the model's predictions to match quadratic elements."""

    values: Array | float = 0.0
    layered: bool = False  # whether edges are taken to cross the cells


class Corrector:
    """Finds the correction of one model, for any conductivity and any contacts."""

    def __init__(self, model: PowerDensityModel) -> None:
        self._elements, self._up = QuadraticElements(model.inputs), cells_to_vertices(model.mesh)

    def has_layers(self, logs: Array) -> bool:
        """Whether edges cross the cells, to judge by this log σ."""
        return not _has_thin_tissues(self._elements.mesh, logs, self._up @ logs)

    def at(self, model: PowerDensityModel, conductivity: Array, layered: bool) -> Correction:
        mesh, linear, logs = model.mesh, model.pde.solution(conductivity), np.log(conductivity)
        smooth = self._up @ logs
        along, across = conductivity, np.zeros((mesh.num_cells, mesh.dimension))
        if layered:
            along, series = _in_layers(mesh, logs)
            normals = np.einsum("cad,ca->cd", mesh.gradients, smooth[mesh.cells])
            squares = np.sum(normals**2, axis=1) + (1e-9 / mesh.widths) ** 2
            across = normals * np.sqrt(np.maximum(along - series, 0) / squares)[:, None]
        power = self._elements.power(
            cast(SparseSolution, linear), model.inputs, along, across, _TOLERANCE
        )
        return Correction(model.range_geometry.observe(power - linear.power), layered)


def _in_layers(mesh: Mesh, logs: Array) -> tuple[Array, Array]:
    """Each cell's conductivity along and across its layers.

    The layers have the least and the greatest values near the cell, mixed to give its own log σ.
    """
    low, high, pairs = logs.copy(), logs.copy(), mesh.facets.neighbours
    for _ in range(_REACH):
        np.minimum.at(low, pairs.ravel(), low[pairs[:, ::-1].ravel()])
        np.maximum.at(high, pairs.ravel(), high[pairs[:, ::-1].ravel()])
    share = (logs - low) / np.maximum(high - low, 1e-12)
    parallel = share * np.exp(high) + (1 - share) * np.exp(low)
    return parallel, 1 / (share * np.exp(-high) + (1 - share) * np.exp(-low))


def _has_thin_tissues(mesh: Mesh, logs: Array, smooth: Array) -> bool:
    """Whether many cells stand out from all the smoothed values near them."""
    low, high = -_greatest_near(mesh, -smooth), _greatest_near(mesh, smooth)
    beyond = logs - np.clip(logs, low, high)
    return bool(mesh.areas @ beyond**2 > _THIN**2 * (mesh.areas @ (high - low) ** 2))


def _greatest_near(mesh: Mesh, values: Array) -> Array:
    """For each cell, the greatest value at its corners and the vertices next to them."""
    near, within = values.copy(), values[mesh.cells.T].max(axis=0)
    for corners in mesh.cells.T:
        np.maximum.at(near, corners, within)
    return near[mesh.cells.T].max(axis=0)
