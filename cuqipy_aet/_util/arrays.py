"""Small operations on arrays that several subpackages need."""

import hashlib
from typing import cast

import numpy as np

from .checks import real_array
from .types import Array, Function, Random


def evaluate(function: Function, points: Array) -> Array:
    """Values of `function(x, y)` at points, whether or not it takes arrays.

    dolfin expressions and functions take one point at a time.
    """
    if hasattr(function, "ufl_shape"):
        return np.array([function(tuple(point)) for point in points.tolist()], dtype=float)
    try:
        values = real_array(function(*points.T), "The function's result")
        return np.broadcast_to(values, len(points)).copy()
    except (TypeError, ValueError):
        pass  # written for scalars, or wrong: the loop below shows which
    return np.array([function(*point) for point in points], dtype=float).reshape(len(points))


def random_source(rng: Random | int | None) -> Random:
    """A generator from a seed; without one, NumPy's global state, as in CUQIpy."""
    if isinstance(rng, int | np.integer):
        return np.random.default_rng(int(rng))
    return rng or cast(Random, np.random)


def weighted_quantile(values: Array, weights: Array, level: float) -> float:
    """The least value with at least the share `level` of the weight at or below it."""
    order = np.argsort(values)
    total = weights[order].cumsum()
    return float(values[order[np.searchsorted(total, level * total[-1])]])


def frozen(array: Array) -> Array:
    """A read-only, contiguous copy."""
    result = np.array(array, order="C")
    result.setflags(write=False)
    return result


def digest(*parts: object) -> str:
    """A hash of arrays and plain values that is the same in every process."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            state.update(f"{part.dtype.str}{part.shape}".encode())
            state.update(np.ascontiguousarray(part).tobytes())
        else:
            state.update(repr(part).encode())
        state.update(b"|")
    return state.hexdigest()
