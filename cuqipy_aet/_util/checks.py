"""Checks of arguments, with errors that name the cause and the remedy, and small array helpers."""

import warnings
from collections.abc import Collection
from numbers import Integral
from typing import Any

import numpy as np

from .errors import Advice, Message, Option, TooLarge
from .types import Array

MAX_VERTICES = 2_000_000
MAX_CELLS = 4_000_000


def real_array(value: Any, name: str) -> Array:
    """Return `value` as a plain float array; masked entries become NaN."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it holds complex numbers")
        if np.ma.isMaskedArray(value):
            value = value.astype(float).filled(np.nan)
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}.") from None


def number(value: Any, name: str) -> float:
    """Return `value` as a finite float."""
    try:
        result = float(value)
    except (TypeError, ValueError):
        result = np.nan
    if not np.isfinite(result):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    return result


def positive(value: object, name: str, *, or_zero: bool = False) -> float:
    """Return `value` as a finite float above zero."""
    result = number(value, name)
    if result < 0 or (result == 0 and not or_zero):
        raise ValueError(f"{name} must be positive{' or zero' * or_zero}, not {value!r}.")
    return result


def radians(value: object, name: str) -> float:
    """Return `value` as an angle, and warn if it is likelier in degrees."""
    angle = number(value, name)
    if abs(angle) > 4 * np.pi or (abs(angle) > 2 * np.pi and 4 * angle % 1 == 0):
        warnings.warn(
            f"{name} is in radians, so {angle:g} is over a full turn, and points at "
            f"{np.degrees(angle) % 360:.0f} degrees. For degrees, give np.radians({angle:g}).",
            stacklevel=3,
        )
    return angle


def fraction(value: object, name: str) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    result = number(value, name)
    if not 0 < result < 1:
        raise ValueError(f"{name} must be a fraction between 0 and 1, not {value!r}.")
    return result


def integer(value: object, name: str, minimum: int = 1) -> int:
    """Return `value` as an int of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def choice(value: object, name: str, options: Collection[str]) -> str:
    """Return the option that `value` spells, in any letter case."""
    for option in options:
        if isinstance(value, str) and value.lower() == option.lower():
            return option
    raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")


def coordinates(value: object, dimension: int, name: str = "points") -> Array:
    """Return `value` as finite coordinates, a row per point."""
    points = real_array(value, name)
    if points.ndim != 2 or points.shape[1] != dimension or len(points) == 0:
        hint = ""
        if points.shape[1:] == (5 - dimension,) and len(points) != dimension:
            hint = {
                2: " They are three-dimensional, but the body is planar.",
                3: " They are two-dimensional, but the mesh is a solid: add z.",
            }[dimension]
        raise ValueError(
            f"{name} must have shape (n, {dimension}), one row of {', '.join('xyz'[:dimension])} "
            f"per point, not {points.shape}.{hint}"
        )
    bad = np.flatnonzero(~np.isfinite(points).all(axis=1))
    if bad.size:
        raise ValueError(f"{name} must be finite, but row {bad[0]} is {points[bad[0]]}. Remove it.")
    return points


def require_shape(array: Array, shape: tuple[int, ...], name: str) -> None:
    """Refuse an array of another shape; compiled loops would run past its end."""
    if array.shape != shape:
        hint = " It may be transposed." * (
            array.shape == shape[::-1] or shape[0] in array.shape[1:]
        )
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}.{hint}")


def check_size(num_vertices: int, num_cells: int) -> None:
    """Refuse a mesh past the stated limits."""
    # Formats such as STL repeat each vertex for every cell.
    if num_cells > MAX_CELLS or num_vertices > max(MAX_VERTICES, 3 * num_cells):
        raise TooLarge(
            f"The mesh has {num_vertices:,} vertices and {num_cells:,} cells; the limits are "
            f"{MAX_VERTICES:,} and {MAX_CELLS:,}. Use a coarser mesh."
        )


def noise_per_pair(value: object, pairs: int) -> Array:
    """Return `value`, one standard deviation or one for each pair, as one for each pair."""
    std = real_array(value, "noise_std").ravel()
    if std.size not in (1, pairs) or not np.all(np.isfinite(std) & (std >= 0)):
        raise ValueError(
            Message(
                Option("noise_std"),
                f" must be one number or {pairs}, one per pair, finite and not negative, not "
                f"{value!r}. ",
                Advice("Give None", "Leave it out"),
                " to estimate it.",
            )
        )
    return np.broadcast_to(std, pairs).copy()
