"""Averaging data around each vertex, where the mesh's error is an order smaller.

The gradient of a linear element errs in opposite ways on neighbouring cells. A fit to single cells
lessens that chequerboard by flattening the field, which biases the conductivity far from Γ1.
Many points in one cell also share that cell's error, so they must not count as independent.
"""

import numpy as np

from .._types import Array
from ..distribution import PointwiseNoise
from ..geometry import PowerDensityField
from ..mesh import corner_matrix
from ..model import PowerDensityModel
from ..noise import find_spikes
from ._mesh_error import Disturbance, MeshError

_MODEL_ERROR, _POOLED_MODEL_ERROR = 0.03, 0.02
_WIDE = 1.5  # cells; the mean over a narrower pixel is about the value at its centre
_CROWDED = 1.5  # points per occupied cell


def coarse_form(
    model: PowerDensityModel, data: Array, noise: Disturbance
) -> tuple[PowerDensityModel, Array, PointwiseNoise]:
    """The model, the data and the noise for a prior that is smooth from cell to cell."""
    field, mesh = model.range_geometry, model.mesh
    scale, error = noise.std * noise.inflation, _MODEL_ERROR
    if not field.blur and field.pixel.max() <= _WIDE * np.median(mesh.widths):
        if field.pixel.any():
            field = PowerDensityField(mesh, field.num_inputs, points=field.points)
        if _should_pool(field):
            (data, scale), error = _pooled_at_vertices(field, data, scale), _POOLED_MODEL_ERROR
            field = PowerDensityField(mesh, field.num_inputs, points="vertices")
        model = model.observing(field)
    error = float(np.hypot(error, noise.growth * np.max(noise.inflation)))
    return model, data, PointwiseNoise(model, scale, model_error=error, name="y").settled(data)


def fine_errors(model: PowerDensityModel, data: Array, noise: Disturbance) -> MeshError:
    """The model, the data and their errors for a prior on every cell. Pixels stay as they are."""
    field = model.range_geometry
    solid = field.mesh.dimension > 2  # two dozen cells meet at a vertex: thin layers would go
    if solid or field.blur or field.pixel.any() or not _should_pool(field):
        return MeshError(model, data, noise)
    pooled, scale = _pooled_at_vertices(field, data, noise.std * noise.inflation)
    vertices = PowerDensityField(field.mesh, field.num_inputs, points="vertices")
    growth = noise.growth * float(np.max(noise.inflation))
    return MeshError(model.observing(vertices), pooled, Disturbance(scale, growth))


def _should_pool(field: PowerDensityField) -> bool:
    """Whether the values stand for single cells, or crowd them."""
    if field.location != "points":
        return field.location == "cells"
    count, occupied = len(field.points), len(np.unique(field.cells))
    offsets = np.linalg.norm(field.points - field.mesh.centroids[field.cells], axis=1)
    centred = np.all(offsets < 0.035 * field.mesh.widths[field.cells])
    return bool(count > _CROWDED * occupied or (centred and occupied > field.mesh.num_vertices))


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
