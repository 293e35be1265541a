"""Averaging data around each vertex, where the mesh's error is an order smaller.

The gradient of a linear element errs in opposite ways on neighbouring cells. A fit to single cells
lessens that chequerboard by flattening the field, which biases the conductivity far from Γ1.
Many points in one cell also share that cell's error, so they must not count as independent.
"""

from typing import NamedTuple

import numpy as np

from .._util.types import Array
from ..distribution import PointwiseNoise
from ..geometry import PowerDensityField
from ..mesh import corner_matrix
from ..model import ConductivityModel, PowerDensityModel
from ..noise import NoiseStructure, find_spikes
from .errors import CROWDED, per_datum

_MODEL_ERROR, _POOLED_MODEL_ERROR = 0.03, 0.02
_WIDE = 1.5  # cells; the mean over a narrower pixel is about the value at its centre


def coarse_form(
    model: PowerDensityModel, data: Array, noise: NoiseStructure
) -> tuple[PowerDensityModel, Array, PointwiseNoise]:
    """The model, the data and the noise for a prior that is smooth from cell to cell."""
    field, mesh = model.range_geometry, model.mesh
    scale, error = noise.std * noise.inflation, _MODEL_ERROR
    if not field.is_filtered and field.pixel.max() <= _WIDE * np.median(mesh.widths):
        if field.pixel.any():
            field = field.at(field.points)
        if _should_pool(field):
            (data, scale), error = _pooled_at_vertices(field, data, scale), _POOLED_MODEL_ERROR
            field = field.at("vertices")
        model = model.observing(field)
    error = float(np.hypot(error, noise.growth * np.max(noise.inflation)))
    return model, data, PointwiseNoise(model, scale, model_error=error, name="y").settled(data)


class FineForm(NamedTuple):
    """The model and the data for a prior on every cell."""

    model: ConductivityModel
    data: Array
    shares: Array | None = None  # the share of the noise that each pooled value keeps, if pooled

    def noise(self, given: NoiseStructure) -> NoiseStructure:
        """The noise of the pooled data, from the noise of the data as they were given."""
        if self.shares is None:
            return given
        std = per_datum(given.std * given.inflation, len(self.data)) * self.shares
        return NoiseStructure(std, given.growth * float(np.max(given.inflation)))


def fine_form(model: ConductivityModel, data: Array, noise: NoiseStructure) -> FineForm:
    """The model and the data for a prior on every cell, pooled if they stand for single cells.

    Pixels stay as they are. So do the data of solids, where two dozen cells meet at a vertex.
    """
    if not isinstance(model, PowerDensityModel):
        return FineForm(model, data)
    field = model.range_geometry
    if (
        field.mesh.dimension > 2
        or field.is_filtered
        or field.pixel.any()
        or not _should_pool(field)
    ):
        return FineForm(model, data)
    pooled, scale = _pooled_at_vertices(field, data, noise.std)
    shares = scale / per_datum(noise.std, len(scale))
    return FineForm(model.observing(field.at("vertices")), pooled, shares)


def _should_pool(field: PowerDensityField) -> bool:
    """Whether the values stand for single cells, or crowd them."""
    if field.location != "points":
        return field.location == "cells"
    count, occupied = len(field.points), len(np.unique(field.cells))
    offsets = np.linalg.norm(field.points - field.mesh.centroids[field.cells], axis=1)
    centred = np.all(offsets < 0.035 * field.mesh.widths[field.cells])
    return bool(count > CROWDED * occupied or (centred and occupied > field.mesh.num_vertices))


def _pooled_at_vertices(field: PowerDensityField, values: Array, std: Array) -> tuple[Array, Array]:
    """The area-weighted mean over the cells around each vertex, and its noise; both flat."""
    mesh, cells = field.mesh, field.cells
    around = corner_matrix(mesh, 1.0).T
    means, scales = [], []
    for pair, deviation in zip(field.split(values), std, strict=True):
        pair = np.where(find_spikes(field.points, pair, deviation), np.nan, pair)
        counts = np.bincount(cells, ~np.isnan(pair), mesh.num_cells)
        areas = mesh.areas * (counts > 0)
        weights = areas / np.maximum(counts, 1)  # of each value in a cell
        total = around @ areas
        total[total == 0] = np.nan
        means.append(
            around @ (weights * np.bincount(cells, np.nan_to_num(pair), len(areas))) / total
        )
        # Each value serves every corner. Raising the variance so often counts it once.
        spread = np.sqrt((mesh.dimension + 1) * (around @ (counts * weights**2))) / total
        scales.append(deviation * np.nan_to_num(spread, nan=1.0))
    return np.concatenate(means), np.concatenate(scales)
