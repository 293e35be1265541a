"""The user's data, checked."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import newton

from .._checks import coordinates, real_array
from .._types import Array, Points
from ..acoustics import RecoveredPowerDensity
from ..boundary import Drive
from ..distribution import PointwiseNoise
from ..geometry import CellField, PowerDensityField
from ..mesh import grid_spacing, require_coverage
from ..model import PowerDensityModel
from ..noise import NoisyData, rounding_step

MAX_VALUES = 20_000_000


@dataclass(frozen=True, eq=False)
class Measurements:
    """Power densities as they were given, with the model of a conductivity on cells."""

    model: PowerDensityModel
    values: Array
    points: Points
    recovered: RecoveredPowerDensity | None  # if they come from signals


def measure(
    inputs: Drive, data: ArrayLike, points: Points, pixel: ArrayLike | None, blur: float
) -> Measurements:
    """Check the data against the inputs and the points. Points on a grid stand for pixels."""
    mesh = inputs.mesh
    values = real_array(data.data if isinstance(data, NoisyData) else data, "The data")
    if values.size > MAX_VALUES:
        raise ValueError(f"There are {values.size:,} data; the limit is {MAX_VALUES:,}. Thin them.")
    if points is not None and not isinstance(points, str):
        points, values = _drop_empty(coordinates(points, mesh.dimension), values, len(inputs.pairs))
        pixel = grid_spacing(points) if pixel is None else pixel
        require_coverage(mesh, points)
    model = PowerDensityModel(
        CellField(mesh),
        inputs.guessed(1.0),
        points=points,
        pixel=0.0 if pixel is None else pixel,
        blur=blur,
    )
    field = model.range_geometry
    values = PointwiseNoise(model, 1.0, name="y").checked_data(values)
    _require_power(field, values)
    traced = field.location == "cells" and hasattr(data, "signal_problem")
    recovered = data if traced and isinstance(data, RecoveredPowerDensity) else None
    return Measurements(model, values, points, recovered)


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
    rows = zip(field.pairs, field.split(values), strict=True)
    measured = {pair: row for pair, row in rows if not np.isnan(row).all()}
    if unused := set(range(field.num_inputs)) - {index for pair in measured for index in pair}:
        raise ValueError(f"All data of input {min(unused) + 1} are missing (NaN). Leave it out.")
    if all(i != j for i, j in measured):
        raise ValueError(
            "Only cross terms are measured. Give h11, h22, ... for at least one input."
        )
    for (i, j), pair in measured.items():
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


def uniform_gain(model: PowerDensityModel, values: Array, conductivity: float) -> float:
    """The measured power over that which a uniform body draws."""
    field = model.range_geometry
    own = np.array([i == j for i, j in field.pairs]) & ~np.isnan(field.split(values)).all(axis=1)
    measured = field.split(values)[own]
    weights = field.weights * ~np.isnan(measured)
    drawn = (weights * field.split(model.predict(conductivity))[own]).sum(axis=1)
    return float(np.mean(np.nansum(weights * measured, axis=1) / drawn))


def typical_conductivity(model: PowerDensityModel, values: Array) -> float:
    """The uniform conductivity that would draw the same power."""
    excess = partial(uniform_gain, model, values)
    guess = excess(1.0) ** model.inputs.power_sign()  # right unless there are contacts
    if abs(excess(guess) - 1) < 1e-6:
        return guess
    start = np.log(guess)
    return float(
        np.exp(newton(lambda log: np.log(excess(np.exp(log))), start, x1=start + 0.1, tol=1e-4))
    )
