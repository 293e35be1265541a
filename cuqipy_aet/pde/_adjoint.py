"""Compiled loops of the adjoint method; each makes one pass over the cells.

`corners` holds each cell's three unknowns, with one spare index for all boundary vertices,
and `slopes` the gradients of the second and third corners' hat functions.
"""

from .._compile import compiled
from .._types import Array


@compiled
def add_load(corners: Array, slopes: Array, weight: Array, field: Array, load: Array) -> None:
    """Add, for each hat function φ, the sum over cells of weight · field·∇φ."""
    for c in range(len(weight)):
        x, y = weight[c] * field[0, c], weight[c] * field[1, c]
        second = slopes[c, 0, 0] * x + slopes[c, 0, 1] * y
        third = slopes[c, 1, 0] * x + slopes[c, 1, 1] * y
        load[corners[c, 0]] -= second + third
        load[corners[c, 1]] += second
        load[corners[c, 2]] += third


@compiled
def subtract_power(
    corners: Array, slopes: Array, areas: Array, field: Array, adjoint: Array, out: Array
) -> None:
    """Subtract ∫ field·∇adjoint on each cell."""
    for c in range(len(areas)):
        first = adjoint[corners[c, 0]]
        second, third = adjoint[corners[c, 1]] - first, adjoint[corners[c, 2]] - first
        x = slopes[c, 0, 0] * second + slopes[c, 1, 0] * third
        y = slopes[c, 0, 1] * second + slopes[c, 1, 1] * third
        out[c] -= areas[c] * (x * field[0, c] + y * field[1, c])
