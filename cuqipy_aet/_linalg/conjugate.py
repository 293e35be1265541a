"""Conjugate gradients, for several right-hand sides at once."""

import numpy as np

from .._util.types import Array
from .linearization import Operator


def conjugate_gradients(
    matrix: Operator, preconditioner: Operator, right: Array, tolerance: float, max_steps: int
) -> Array:
    """Iterate until the residuals, in the preconditioner's norm, have fallen to `tolerance`.

    SciPy's takes one vector at a time, and a block costs far less than its columns.
    """

    def inner(a: Array, b: Array) -> Array:
        return np.einsum("i...,i...->...", a, b) + np.finfo(float).tiny

    solution, residual = np.zeros_like(right), right.copy()
    direction = preconditioner(residual)
    first = size = inner(residual, direction)
    for _ in range(max_steps):
        image = matrix(direction)
        length = size / inner(direction, image)
        solution += length * direction
        image *= length
        residual -= image
        search = preconditioner(residual)
        last, size = size, inner(residual, search)
        if np.all(size <= tolerance**2 * first + 2 * np.finfo(float).tiny):
            break
        direction *= size / last
        direction += search
    return solution
