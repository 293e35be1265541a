"""Statistics of the conductivity when its parameters are Gaussian."""

from collections.abc import Callable
from dataclasses import replace

import cuqi
import numpy as np
from scipy.special import ndtri

from .._linalg import overrides
from .._util.types import Array
from ..geometry import FieldMap, MeshGeometry, on_cells
from ..statistics import Summary, fraction_from_percent, summarize
from .job import Approximation

_NODES = np.linspace(-5, 5, 201)  # close enough to resolve a sharp logistic
_QUANTILES = 1000  # of the field, from which those of a map that is not monotone are found
_DRAWS = 4000  # where no formula holds; their error is a fiftieth of a deviation


def gaussian_summary(
    geometry: cuqi.geometry.Geometry, approximation: Approximation, percent: float
) -> Summary:
    """Push each cell's Gaussian marginal through the maps, or draw where that cannot be done."""
    (centre, curvature), cells = approximation, on_cells(geometry)
    base, function = _pointwise(cells)
    if not is_linear(base, approximation):
        return drawn_summary(cells, approximation, percent)
    field = base.linearize(centre)
    mean, variance, ends = push(function, field.value, np.sqrt(curvature.variances(field)), percent)
    return Summary(mean, np.sqrt(variance), ends[0], ends[1], percent, None, None, cells)


def is_linear(field: MeshGeometry, approximation: Approximation) -> bool:
    """Whether a field is linear in the parameters, and so Gaussian, to judge by one draw."""
    centre, curvature = approximation
    step = curvature.draw(1, np.random.default_rng(0))[: field.par_dim, 0]
    state = field.linearize(centre[: field.par_dim])
    change = field.par2fun(centre[: field.par_dim] + step) - state.value
    return bool(np.abs(change - state.jvp(step)).max() <= 1e-5 * np.abs(change).max())


def drawn_summary(geometry: MeshGeometry, approximation: Approximation, percent: float) -> Summary:
    """The statistics of seeded draws."""
    offsets = approximation.curvature.draw(_DRAWS, np.random.default_rng(0))
    draws = cuqi.samples.Samples(approximation.centre[:, None] + offsets, geometry)
    return replace(summarize(draws, percent, warn=False, progress=False), diagnostics=None)


def _pointwise(geometry: MeshGeometry) -> tuple[MeshGeometry, Callable[[Array], Array]]:
    """The geometry beneath all maps that act cell by cell, and those maps in one."""
    if (
        not isinstance(geometry, FieldMap)
        or overrides(geometry, FieldMap, "par2fun")
        or geometry.par_dim != geometry.geometry.par_dim
    ):
        return geometry, np.array
    base, inner = _pointwise(geometry.geometry)
    return base, lambda field: geometry.map(inner(field))


def push(
    function: Callable[[Array], Array], field: Array, spread: Array, percent: float
) -> tuple[Array, Array, Array]:
    """The mean, the variance and the equal-tailed interval of a function of a normal variable."""
    middle, (first, second) = function(field), np.zeros((2, len(field)))
    weights, tails = (
        np.exp(-(_NODES**2) / 2),
        (1 + fraction_from_percent(percent) * np.array([-1, 1])) / 2,
    )
    (rises, falls), last = np.zeros((2, len(field)), dtype=bool), None
    for node, weight in zip(_NODES, weights / weights.sum(), strict=True):
        change = function(field + node * spread) - middle
        first += weight * change
        second += weight * change**2
        if last is not None:
            rises, falls = rises | (change > last), falls | (change < last)
        last = change
    ends = np.sort([function(field + reach * spread) for reach in ndtri(tails)], axis=0)
    if (turns := rises & falls).any():
        nodes = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        values = [function(field + node * spread)[turns] for node in nodes]
        ends[:, turns] = np.quantile(values, tails, axis=0, method="hazen")
    return middle + first, np.maximum(second - first**2, 0), ends
