"""Statistics of the conductivity when its parameters are Gaussian."""

from collections.abc import Callable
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
    if not isinstance(cells, Sigmoid):
        centre, variance, ends = _push(cells.map, field, spread, reach)
        return Summary(centre, np.sqrt(variance), ends[0], ends[1], percent, None, None, cells)

    share, variance, ends = _push(cells._share, field, spread, reach)
    levels, covariance = cells.levels(mean), np.zeros((2, 2))
    if cells.level_spread:
        covariance = la.cho_solve((factor, True), np.eye(len(mean))[:, -2:])[-2:]
        covariance *= cells.level_spread**2 * np.outer(levels, levels)
    # The levels are linearised, and taken as independent of the field.
    contrast, mix, step = levels[1] - levels[0], np.array([1 - share, share]), np.array([-1, 1])
    by_levels = np.einsum("ic,ij,jc->c", mix, covariance, mix)
    std = np.sqrt(variance * (contrast**2 + step @ covariance @ step) + by_levels)
    median = levels[0] + contrast * cells._share(field)
    offsets = np.sort(levels[0] + contrast * ends, axis=0) - median
    below, above = np.sqrt(offsets**2 + reach**2 * by_levels)
    probability = ndtr((field - cells.threshold) / np.maximum(spread, 1e-12))
    centre = levels[0] + contrast * share
    return Summary(centre, std, median - below, median + above, percent, probability, None, cells)


def _push(
    function: Callable[[Array], Array], field: Array, spread: Array, reach: float
) -> tuple[Array, Array, Array]:
    """The mean, the variance and the interval of a monotone function of a normal variable."""
    middle, first, second = function(field), np.zeros(len(field)), np.zeros(len(field))
    weights = np.exp(-(_NODES**2) / 2)
    for node, weight in zip(_NODES, weights / weights.sum(), strict=True):
        change = function(field + node * spread) - middle
        first += weight * change
        second += weight * change**2
    ends = np.sort([function(field + sign * reach * spread) for sign in (-1, 1)], axis=0)
    return middle + first, np.maximum(second - first**2, 0), ends
