"""The first two stages: the user's data, checked, and then their noise."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import newton

from .._checks import coordinates, noise_per_pair, real_array
from .._types import Array, Points
from ..acoustics import RecoveredPowerDensity
from ..boundary import Drive
from ..distribution import PointwiseNoise
from ..geometry import CellField, PowerDensityField
from ..mesh import require_coverage
from ..model import ConductivityModel, PowerDensityModel
from ..noise import NoisyData, estimate_std, rounding_step
from ._pooling import POOLED_MODEL_ERROR, pooled_at_vertices, should_pool

MAX_VALUES = 20_000_000


class Measurements(NamedTuple):
    """Power densities as they were given, with the model of a conductivity on cells."""

    model: PowerDensityModel
    values: Array
    points: Points
    typical: float  # the uniform conductivity that would draw the same power
    recovered: RecoveredPowerDensity | None  # if they come from signals


class Noise(NamedTuple):
    """What the default posterior fits: the given values, pooled ones, or the signals."""

    model: ConductivityModel
    values: Array
    distribution: PointwiseNoise
    std: Array | None  # of each pair of the given values; None for signals


def measure(inputs: Drive, data: ArrayLike, points: Points) -> Measurements:
    """Check the data against the inputs and the points."""
    mesh = inputs.mesh
    values = real_array(data.data if isinstance(data, NoisyData) else data, "The data")
    if values.size > MAX_VALUES:
        raise ValueError(f"There are {values.size:,} data; the limit is {MAX_VALUES:,}. Thin them.")
    if points is not None and not isinstance(points, str):
        points, values = _drop_empty(coordinates(points, mesh.dimension), values, len(inputs.pairs))
    model = PowerDensityModel(CellField(mesh), inputs, points=points)
    field = model.range_geometry
    if field.location == "points":
        require_coverage(mesh, field.points)
    values = PointwiseNoise(model, 1.0, name="y").checked_data(values)
    _require_power(field, values)
    traced = field.location == "cells" and hasattr(data, "signal_problem")
    recovered = data if traced and isinstance(data, RecoveredPowerDensity) else None
    return Measurements(model, values, points, _typical_conductivity(model, values), recovered)


def assess_noise(measured: Measurements, noise_std: ArrayLike | None) -> Noise:
    """Estimate the noise unless it is given, and choose the form of the data that suits it."""
    model, values, field = measured.model, measured.values, measured.model.range_geometry
    if measured.recovered is not None:
        # Recovered power densities have correlated errors; the signals' are independent.
        signals, values, scale = measured.recovered.signal_problem(model)
        noise = PointwiseNoise(signals, scale, model_error=0, dof=None, name="y")
        return Noise(signals, values, noise.settled(values), None)
    if noise_std is None:
        std = estimate_std(field, values)
    else:
        floor = 1e-9 * np.nanmax(np.abs(field.split(values)), axis=1)
        std = np.maximum(noise_per_pair(noise_std, len(field.pairs)), floor)
    noise = PointwiseNoise(model, std, name="y")
    if should_pool(field):
        model = model.observing(PowerDensityField(model.mesh, field.num_inputs, points="vertices"))
        values, scale = pooled_at_vertices(field, values, std)
        noise = PointwiseNoise(model, scale, model_error=POOLED_MODEL_ERROR, name="y")
    return Noise(model, values, noise.settled(values), std)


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
    measured = field.split(values)[own]
    weights = field.weights * ~np.isnan(measured)

    def excess(conductivity: float) -> float:
        drawn = (weights * field.split(model.predict(conductivity))[own]).sum(axis=1)
        return float(np.mean(np.nansum(weights * measured, axis=1) / drawn))

    guess = excess(1.0)  # right under given voltages; under given currents the power falls with σ
    if abs(excess(guess) - 1) < 1e-6:
        return guess
    return float(np.exp(newton(lambda log: np.log(excess(np.exp(log))), 0.0, x1=np.log(guess))))
