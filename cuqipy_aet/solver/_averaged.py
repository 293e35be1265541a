"""A Gaussian fit to a level-set posterior, with derivatives averaged over its own spread.

If the field at a cell is N(μ, v), the logistic's mean and variance have closed forms through
its likeness to the normal distribution function. The expected misfit is then about the misfit
of the mean conductivity, plus ½ Σ d Var(σ) over the cells, where d is the information that the
data hold on a cell's conductivity. That second term keeps the field clear of the threshold
wherever the data would notice an inclusion. The fit alternates between minimising the expected
misfit over the mean, and taking v from the inverse Hessian.
"""

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtr

from .._linalg.dense import gram
from .._types import Array
from ..geometry import CellField, FieldMap, PowerDensityField, Sigmoid
from ..mesh._operators import smooth_cells
from ._descent import descend, marginal_variances, positive_factor
from ._objective import Objective

_PROBIT = 1.702  # the logistic of t is within 0.01 of the normal distribution function at t/1.702
_ROUNDS = 7


class _MeanSigmoid(Sigmoid):
    """The mean of a `Sigmoid` over a field with a given variance on each cell."""

    def __init__(self, sigmoid: Sigmoid, variance: Array) -> None:
        self.__dict__.update(vars(sigmoid), _last_share=(None, np.empty(0)))
        self._width = np.sqrt(variance + (_PROBIT / self.sharpness) ** 2)
        # The share's variance is about this times p(1 − p); that is exact at the threshold.
        self._spread = 2 / np.pi * np.arcsin(variance / self._width**2)

    def _share(self, field: Array) -> Array:
        return ndtr((field - self.threshold) / self._width)

    def _distance(self, par: Array) -> Array:
        return (self._field(par) - self.threshold) / self._width

    def _share_slope(self, par: Array) -> Array:
        squared = np.minimum(self._distance(par) ** 2, 400)  # subnormal numbers are slow
        return np.exp(-squared / 2) / (np.sqrt(2 * np.pi) * self._width)


class _ExpectedObjective(Objective):
    """`Objective` at the mean conductivity, plus the cost of its variance."""

    def __init__(self, objective: Objective, mean: _MeanSigmoid, information: Array) -> None:
        self.__dict__.update(vars(objective))
        self.model = objective.model.with_geometry(mean)
        self._mean, self._cost = mean, information * mean._spread / 2
        self._terms = mean.geometry.par_dim

    def __call__(self, x: Array) -> tuple[float, Array]:
        value, gradient = super().__call__(x)
        mean, levels = self._mean, self._mean.levels(x)
        if not np.isfinite(value):
            return value, gradient
        share, slope, contrast = mean._share_at(x), mean._share_slope(x), levels[1] - levels[0]
        push = contrast**2 * self._cost * (1 - 2 * share) * slope
        gradient[: self._terms] += mean.geometry.gradient(push, x[: self._terms])
        cost = float(self._cost @ (share * (1 - share)))
        if mean.level_spread:
            gradient[-2:] += 2 * cost * contrast * mean.level_spread * levels * [-1, 1]
        return value + cost * contrast**2, gradient

    def hessian(self, x: Array) -> Array:
        mean, field = self._mean, slice(self._terms)
        share, slope = mean._share_at(x), mean._share_slope(x)
        bend = -slope * (2 * slope + (1 - 2 * share) * mean._distance(x) / mean._width)
        self.last_hessian = super().hessian(x)
        basis = mean.geometry.jacobian(x[field])
        weights = np.diff(mean.levels(x)) ** 2 * self._cost * np.maximum(bend, 0)
        self.last_hessian[field, field] += gram(basis, weights * (weights > 1e-6))
        return self.last_hessian


def field_variances(geometry: FieldMap, x: Array, factor: Array) -> Array:
    """The variance on each cell of the field under a map, given the precision's factor."""
    basis = geometry.geometry.jacobian(x[: geometry.geometry.par_dim])
    if geometry.par_dim > basis.shape[1]:
        basis = np.pad(basis, ((0, 0), (0, geometry.par_dim - basis.shape[1])))
    return marginal_variances(factor, basis)


def averaged_fit(objective: Objective, x: Array) -> tuple[Array, Array]:
    """The centre and the precision, starting from the MAP point."""
    sigmoid = objective.model.domain_geometry
    information = _information(objective, x)
    variance = field_variances(sigmoid, x, positive_factor(objective.hessian(x)))
    # Let the spread grow from that of the logistic itself, so that no inclusion is washed out.
    variance = np.minimum(variance, (_PROBIT / sigmoid.sharpness) ** 2)
    precision = None
    for _ in range(_ROUNDS):
        expected = _ExpectedObjective(objective, _MeanSigmoid(sigmoid, variance), information)
        x = descend(expected, x, 1, 3.0).x
        # The Hessian at a wall is stiff and off it slack; their running mean settles.
        new = expected.last_hessian
        precision = new if precision is None else 0.35 * precision + 0.65 * new
        variance = field_variances(sigmoid, x, positive_factor(precision))
    assert precision is not None
    return x, precision


def _information(objective: Objective, x: Array) -> Array:
    """The misfit's curvature by each cell's conductivity, for changes a few cells wide."""
    model = objective.model
    sigma, weights = model.domain_geometry.par2fun(x), objective.weights(objective.residual(x))
    if sp.issparse(weights):
        weights = np.abs(weights @ np.ones(len(objective.data)))
    if isinstance(model.range_geometry, PowerDensityField):
        # A ripple in σ at an angle φ to the current changes h by δh/h = −cos(2φ) δσ/σ.
        power = model.range_geometry._observe_adjoint(weights * np.square(model(x)))
        return power.sum(axis=0) / (2 * sigma**2)
    # Otherwise, see how strongly data noise echoes in each place.
    mesh, rng = model.mesh, np.random.default_rng(0)
    on_cells = model.with_geometry(CellField(mesh))
    draws = np.sqrt(weights) * rng.standard_normal((32, len(weights)))
    echo = np.column_stack([on_cells.gradient(draw, sigma) for draw in draws])
    white = np.sqrt(mesh.areas)[:, None] * rng.standard_normal(echo.shape)
    echo, white = (
        smooth_cells(mesh, np.square(smooth_cells(mesh, load / mesh.areas[:, None], 3)).sum(1), 3)
        for load in (echo, white)
    )
    return mesh.areas * echo / white
