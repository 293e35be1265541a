"""The user's data, checked and paired with a model and a noise distribution."""

from typing import Any

import cuqi
import numpy as np

from .._checks import planar_points, real_array
from .._types import Array
from ..boundary import Inputs
from ..distribution import PointwiseNoise
from ..geometry import CellField, MeshGeometry, PowerDensityField
from ..mesh._locate import locate, require_coverage, require_inside
from ..model import PowerDensityModel
from ..noise import estimate_std

MAX_VALUES = 20_000_000
_CROWDED = 1.5  # points per cell, above which those in a cell are averaged


class Data:
    """Power densities, or the signals from which they were recovered.

    `model` maps a conductivity on cells to the `values` that a posterior fits. The
    `power_densities` at `points` are as the user gave them.
    """

    def __init__(self, inputs: Inputs, data: Any, points: Any, noise_std: Any) -> None:
        self.inputs, self.mesh = inputs, inputs.mesh
        if np.size(data) > MAX_VALUES:
            raise ValueError(
                f"There are {np.size(data):,} data; the limit is {MAX_VALUES:,}. Thin them."
            )
        values, counts, cells = real_array(data, "The data"), np.ones(1), CellField(self.mesh)
        self._options: dict[str, Any]
        if points is not None and not isinstance(points, str):
            points, values = _drop_empty(planar_points(points), values, len(inputs.pairs))
            require_inside(self.mesh, points, locate(self.mesh, points))
            require_coverage(self.mesh, points)
        self.model: Any = PowerDensityModel(cells, inputs, points=points)
        field = self.model.range_geometry
        self.values = PointwiseNoise(self.model, 1.0, name="y")._checked(values)
        _require_power(field, self.values)
        self.typical = _typical_conductivity(self.model, self.values)
        self.points, self.power_densities = points, self.values
        self.are_signals = points is None and hasattr(data, "signal_problem")
        if self.are_signals:
            # Recovered power densities have correlated errors; the signals' are independent.
            self.model, self.values, scale = data.signal_problem(self.model)
            self.noise_std, self._options = None, {"scale": scale, "model_error": 0, "dof": None}
            return
        self.noise_std = _noise_std(field, self.values, noise_std)
        if field.location == "points" and len(points) > _CROWDED * len(np.unique(field._cells)):
            points, self.values, counts = _average_in_cells(field, self.values)
            self.model = PowerDensityModel(cells, inputs, points=points)
        size = len(self.model.range_geometry.points)
        noise = PointwiseNoise(
            self.model, np.repeat(self.noise_std, size) / np.sqrt(counts), name="y"
        )
        self._options = {"scale": noise.scale, "size": noise._given(self.values)._size}

    def posterior(
        self, geometry: MeshGeometry, noise: Any = None, *, variances: Any = 1
    ) -> cuqi.distribution.Posterior:
        """The posterior of independent normal parameters; `noise` replaces the pointwise model."""
        x = cuqi.distribution.Gaussian(
            np.zeros(geometry.par_dim), variances, geometry=geometry, name="x"
        )
        mean = self.model.with_geometry(geometry)(x)
        if noise is None:
            y = PointwiseNoise(mean, name="y", **self._options)
        else:
            y = noise(mean, self.noise_std, name="y")
        return cuqi.distribution.Posterior(y.to_likelihood(self.values), x, name="x")


def _drop_empty(points: Array, values: Array, pairs: int) -> tuple[Array, Array]:
    """Leave out points without any value, such as the pixels around the body."""
    if values.shape not in ((pairs * len(points),), (pairs, len(points))):
        return points, values  # the geometry explains the mismatch
    rows = values.reshape(pairs, -1)
    keep = ~np.isnan(rows).all(axis=0)
    return (points[keep], rows[:, keep]) if keep.any() else (points, values)


def _require_power(field: PowerDensityField, values: Array) -> None:
    for (i, j), pair in zip(field.pairs, field.split(values), strict=True):
        if i == j and not np.nansum(field.weights * pair) > 0:
            raise ValueError(
                f"h{i + 1}{i + 1} is a power density and must be positive on average, but is not. "
                "Check the data's sign, and that the pairs are in the order h11, h12, ..., h22."
            )


def _typical_conductivity(model: PowerDensityModel, values: Array) -> float:
    """The uniform conductivity that would draw the same power."""
    field = model.range_geometry
    own = [i == j for i, j in field.pairs]
    measured, unit = field.split(values)[own], field.split(model(np.ones(model.domain_dim)))[own]
    weights = field.weights * ~np.isnan(measured)
    return float(np.mean(np.nansum(weights * measured, axis=1) / (weights * unit).sum(axis=1)))


def _noise_std(field: PowerDensityField, values: Array, given: Any) -> Array:
    if given is None:
        return estimate_std(field, values)
    std = real_array(given, "noise_std").ravel()
    if std.size not in (1, len(field.pairs)) or not np.all(np.isfinite(std) & (std >= 0)):
        raise ValueError(
            f"noise_std must be one number, or one for each of the {len(field.pairs)} pair(s), "
            f"finite and not negative, not {given!r}. Give None to estimate it."
        )
    return np.maximum(std, 1e-9 * np.nanmax(np.abs(field.split(values)), axis=1))


def _average_in_cells(field: PowerDensityField, values: Array) -> tuple[Array, Array, Array]:
    """One point per cell: points in one cell share the mesh's error."""
    group = np.unique(field._cells, return_inverse=True)[1]
    points = np.column_stack([np.bincount(group, axis) for axis in field.points.T])
    pairs = field.split(values)
    counts = np.array([np.bincount(group, ~np.isnan(pair)) for pair in pairs])
    sums = np.array([np.bincount(group, np.nan_to_num(pair)) for pair in pairs])
    means = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
    return points / np.bincount(group)[:, None], means.ravel(), np.maximum(counts, 1).ravel()
