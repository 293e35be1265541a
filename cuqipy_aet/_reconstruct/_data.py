"""The user's data, checked and paired with a model and a noise distribution."""

from typing import Any

import cuqi
import numpy as np

from .._checks import planar_points, real_array
from .._types import Array
from ..boundary import Inputs
from ..distribution import PointwiseNoise
from ..geometry import CellField, MeshGeometry, PowerDensityField
from ..mesh._locate import require_coverage
from ..model import PowerDensityModel
from ..noise import NoisyData, estimate_std
from ..noise._estimate import rounding_step
from ._pooling import POOLED_MODEL_ERROR, pooled_at_vertices, should_pool

MAX_VALUES = 20_000_000


class Data:
    """Power densities, or the signals from which they were recovered.

    `given_model` maps a conductivity on cells to the `given` power densities at `points`.
    `model` maps it to the `values` that the default posterior fits: those, pooled ones, or signals.
    """

    def __init__(self, inputs: Inputs, data: Any, points: Any, noise_std: Any) -> None:
        self.inputs, self.mesh = inputs, inputs.mesh
        values = real_array(data.data if isinstance(data, NoisyData) else data, "The data")
        if values.size > MAX_VALUES:
            raise ValueError(
                f"There are {values.size:,} data; the limit is {MAX_VALUES:,}. Thin them."
            )
        if points is not None and not isinstance(points, str):
            points, values = _drop_empty(planar_points(points), values, len(inputs.pairs))
        self.points = points
        self.given_model = PowerDensityModel(CellField(self.mesh), inputs, points=points)
        field = self.given_model.range_geometry
        if field.location == "points":
            require_coverage(self.mesh, field.points)
        self.given = PointwiseNoise(self.given_model, 1.0, name="y")._checked(values)
        _require_power(field, self.given)
        self.typical = _typical_conductivity(self.given_model, self.given)
        self.are_signals = points is None and hasattr(data, "signal_problem")
        self._options: dict[str, Any]
        if self.are_signals:
            # Recovered power densities have correlated errors; the signals' are independent.
            self.model, self.values, scale = data.signal_problem(self.given_model)
            self.noise_std, self._options = None, {"scale": scale, "model_error": 0, "dof": None}
            return
        self.noise_std = scale = _noise_std(field, self.given, noise_std)
        self.model, self.values, self._options = self.given_model, self.given, {}
        if should_pool(field):
            self.model = PowerDensityModel(CellField(self.mesh), inputs, points="vertices")
            self.values, scale = pooled_at_vertices(field, self.given, scale)
            self._options["model_error"] = POOLED_MODEL_ERROR
        noise = PointwiseNoise(self.model, scale, name="y")
        self._options |= {"scale": scale, "size": noise._given(self.values)._size}

    def posterior(
        self, geometry: MeshGeometry, noise: Any = None, *, variances: Any = 1
    ) -> cuqi.distribution.Posterior:
        """The posterior of independent normal parameters.

        With a class as `noise`, that judges the data as they were given.
        """
        x = cuqi.distribution.Gaussian(
            np.zeros(geometry.par_dim), variances, geometry=geometry, name="x"
        )
        if noise is None:
            y = PointwiseNoise(self.model.with_geometry(geometry)(x), name="y", **self._options)
        else:
            y = noise(self.given_model.with_geometry(geometry)(x), self.noise_std, name="y")
        likelihood = y.to_likelihood(self.values if noise is None else self.given)
        return cuqi.distribution.Posterior(likelihood, x, name="x")


def _drop_empty(points: Array, values: Array, pairs: int) -> tuple[Array, Array]:
    """Leave out points without any value, such as the pixels around the body."""
    if values.shape not in ((pairs * len(points),), (pairs, len(points))):
        raise ValueError(
            f"The data have shape {values.shape}, but {pairs} pair(s) at {len(points)} points give "
            f"a length of {pairs * len(points)}. Flatten them in the order of the points, pair "
            "after pair, and check the number of inputs."
        )
    rows = values.reshape(pairs, -1)
    keep = ~np.isnan(rows).all(axis=0)
    return (points[keep], rows[:, keep]) if keep.any() else (points, values)


def _require_power(field: PowerDensityField, values: Array) -> None:
    for (i, j), pair in zip(field.pairs, field.split(values), strict=True):
        if i != j:
            continue
        if not np.nansum(field.weights * pair) > 0:
            raise ValueError(
                f"h{i + 1}{i + 1} is a power density and must be positive on average, but is not. "
                "Check the data's sign, and that the pairs are in the order h11, h12, ..., h22."
            )
        sizes = np.abs(pair[~np.isnan(pair)])
        if np.mean(sizes == 0) > 0.05 and sizes[sizes > 0].min() > 10 * rounding_step(sizes):
            raise ValueError(
                f"{np.mean(sizes == 0):.0%} of h{i + 1}{i + 1} is exactly zero, which rounding "
                "does not explain. Mark unmeasured values as missing (NaN, or an empty cell)."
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
