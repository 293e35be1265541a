"""Statistics of the conductivity when its parameters are Gaussian."""

from typing import Any

import numpy as np
import scipy.linalg as la
from scipy.special import ndtr, ndtri

from .._types import Array
from ..geometry import FieldMap, Sigmoid
from ..geometry._foreign import on_cells
from ..statistics import Summary
from ..statistics._diagnostics import share_of
from ._averaged import field_variances
from ._descent import marginal_variances

_NODES = np.linspace(-5, 5, 201)  # close enough to resolve a sharp logistic


def gaussian_summary(geometry: Any, mean: Array, factor: Array, percent: float) -> Summary:
    """Push each cell's Gaussian marginal through the map, or linearise another geometry."""
    reach = ndtri((1 + share_of(percent)) / 2)
    cells = on_cells(geometry)
    if not isinstance(cells, FieldMap):
        centre, std = cells.par2fun(mean), np.sqrt(marginal_variances(factor, cells.jacobian(mean)))
        return Summary(
            centre, std, centre - reach * std, centre + reach * std, percent, None, None, cells
        )
    field, spread = cells._field(mean), np.sqrt(field_variances(cells, mean, factor))
    transform, level_variance, probability = cells.map, 0.0, None
    if isinstance(cells, Sigmoid):
        background, inclusion = cells.levels(mean)
        probability = ndtr((field - cells.threshold) / np.maximum(spread, 1e-12))

        def transform(field: Array) -> Array:
            return background + (inclusion - background) * cells._share(field)

        if cells.level_spread:
            by_levels = cells._slopes(mean)[1]
            covariance = la.cho_solve((factor, True), np.eye(len(mean))[:, -2:])[-2:]
            level_variance = np.einsum("ci,ij,cj->c", by_levels, covariance, by_levels)
    middle, first, second = transform(field), np.zeros(len(field)), np.zeros(len(field))
    weights = np.exp(-(_NODES**2) / 2)
    for node, weight in zip(_NODES, weights / weights.sum(), strict=True):
        change = transform(field + node * spread) - middle
        first += weight * change
        second += weight * change**2
    std = np.sqrt(np.maximum(second - first**2, 0) + level_variance)
    ends = np.sort([transform(field + sign * reach * spread) - middle for sign in (-1, 1)], axis=0)
    below, above = np.sqrt(ends**2 + reach**2 * level_variance)
    return Summary(
        middle + first, std, middle - below, middle + above, percent, probability, None, cells
    )
