"""Checking the user's power densities, and building the model that predicts them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import newton

from .._util.arrays import digest
from .._util.checks import coordinates, real_array
from .._util.types import Array, Points
from ..acoustics import RecoveredPowerDensity
from ..boundary import Drive
from ..distribution import PointwiseNoise
from ..geometry import CellField, PowerDensityField
from ..mesh import Mesh, grid_spacing, locate, require_coverage
from ..model import PowerDensityModel
from ..noise import NoisyData, rounding_step

MAX_VALUES = 20_000_000
_ALIKE = 0.2  # the least correlation with a uniform body's data from which they give the scale
_DETAIL = 0.1  # about the share of the power density that edges add to a band-passed scan
_WIDEST = 3.0  # a scan's width over the body's; a wider one is likelier in other units


@dataclass(frozen=True, eq=False)
class Measurements:
    """Power densities as they were given, with the model of a conductivity on cells."""

    model: PowerDensityModel
    values: Array
    points: Points
    recovered: RecoveredPowerDensity | None  # if they come from signals
    layout: str  # a digest of the points and the instrument's response, which shape the observation


def measure(
    inputs: Drive,
    data: ArrayLike,
    points: Points,
    pixel: ArrayLike | None,
    like: Measurements | None = None,
    **response: Any,
) -> Measurements:
    """Check the data against the inputs and the points. Points on a grid stand for pixels.

    `response` holds the blur, the point spread and the known coupling. `like` may be other
    measurements under the same inputs: their equation is reused, and so is their observation if it
    is the same.
    """
    mesh, values = inputs.mesh, data_values(data)
    if values.size > MAX_VALUES:
        raise ValueError(f"There are {values.size:,} data; the limit is {MAX_VALUES:,}. Thin them.")
    if points is not None and not isinstance(points, str):
        points, values = _drop_empty(coordinates(points, mesh.dimension), values, len(inputs.pairs))
        pixel = grid_spacing(points) if pixel is None else pixel
        require_coverage(mesh, points)
        if response.get("psf") is not None:
            points, values = _drop_outside(mesh, points, values)
    observed: dict[str, Any] = {
        "points": points,
        "pixel": 0.0 if pixel is None else pixel,
        **response,
    }
    layout = digest_of(observed)
    if like is None:
        model = PowerDensityModel(CellField(mesh), inputs.guessed(1.0), **observed)
    elif layout == like.layout:
        model = like.model.observing(like.model.range_geometry)  # with a last solution of its own
    else:
        model = like.model.observing(PowerDensityField(mesh, len(inputs), **observed))
    field = model.range_geometry
    values = PointwiseNoise(model, 1.0, name="y").checked_data(values)
    _require_power(field, values)
    recovered = if_recovered(data) if field.location == "cells" else None
    return Measurements(model, values, points, recovered, layout)


def data_values(data: ArrayLike) -> Array:
    """The data as a plain array."""
    return real_array(data.data if isinstance(data, NoisyData) else data, "The data")


def if_recovered(data: ArrayLike) -> RecoveredPowerDensity | None:
    """The data if they were recovered from signals and still hold those, or else None."""
    remembers = hasattr(data, "signal_problem")
    return data if remembers and isinstance(data, RecoveredPowerDensity) else None


def digest_of(arguments: Mapping[str, Any]) -> str:
    """A hash of named words and numbers, whatever their types. Those that are None do not count."""
    parts: list[object] = []
    for name, value in sorted(arguments.items()):
        if isinstance(value, str | bool):
            parts += name, value
        elif value is not None:
            numbers = real_array(value, name)
            parts += name, np.where(np.isnan(numbers), np.nan, numbers)  # NaN has many bit patterns
    return digest(*parts)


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


def _drop_outside(mesh: Mesh, points: Array, values: Array) -> tuple[Array, Array]:
    """Leave out the points around the body, which a point spread fills with values.

    A grid that mostly misses the body is kept whole, so that it is refused later.
    """
    inside, pixel = locate(mesh, points).cells >= 0, grid_spacing(points)
    span = np.ptp(points, axis=0).max() / np.ptp(mesh.vertices, axis=0).max()
    if pixel is None or span > _WIDEST or inside.sum() * pixel.prod() < mesh.areas.sum() / 2:
        return points, values
    return points[inside], values.reshape(-1, len(points))[:, inside]


def _require_power(field: PowerDensityField, values: Array) -> None:
    """Refuse values that cannot be power densities, or that cannot determine σ."""
    rows = zip(field.pairs, field.split(values), strict=True)
    measured = {pair: row for pair, row in rows if not np.isnan(row).all()}
    if unused := set(range(field.num_inputs)) - {index for pair in measured for index in pair}:
        raise ValueError(f"All data of input {min(unused) + 1} are missing (NaN). Leave it out.")
    if list(measured) == [(0, 1)]:
        raise ValueError(
            "Only h12 is measured, and one cross term cannot determine the conductivity. Add h11 "
            "or h22, or the cross terms with a third input."
        )
    for (i, j), pair in measured.items():
        if i != j or field.psf is not None:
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
    """The data over those of a uniform body, with each value counted in that body's sign.

    Cross terms change sign, and so serve only where no h_ii is measured.
    """
    field = model.range_geometry
    measured, drawn = field.split(values), field.split(model.predict(conductivity))
    used = np.array([i == j for i, j in field.pairs])[:, None] & ~np.isnan(measured)
    if field.psf is not None:
        given, own = measured[~np.isnan(measured)], drawn[~np.isnan(measured)]
        if abs(given @ own) < _ALIKE * np.linalg.norm(given) * np.linalg.norm(own):
            # Away from the outline a pulse sees only edges, of which a uniform body has none.
            sizes = field.split(field.sizes(model.pde.solution(conductivity).power))
            return float(
                np.linalg.norm(given) / np.linalg.norm(_DETAIL * sizes[~np.isnan(measured)])
            )
    weights = field.weights * np.sign(drawn) * (used if used.any() else ~np.isnan(measured))
    if not (total := np.nansum(weights * measured)) > 0:
        raise ValueError(
            "The data have the opposite sign to those of a uniform body. Check their sign, the "
            "order of the pairs (h11, h12, ..., h22) and the direction of the currents"
            f"{', and the sign and the axes of the point spread' * (field.psf is not None)}."
        )
    return float(total / np.sum(weights * drawn))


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
