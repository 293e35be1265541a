"""The length of cells' edges, and the number of cells that it makes."""

import numpy as np

from .._util.checks import MAX_CELLS, positive
from .._util.errors import Advice, Message, TooLarge

MAX_HOLES = 1000
SIZE = Advice("size", "--mesh-size")
_CELL = {2: np.sqrt(3) / 4, 3: 0.106}  # the measure of a cell whose edges average 1
_RIM = 20  # an edge of the boundary takes as long to make as this many cells
_ALLOWANCE = 0.9  # of the limit on cells, since those along the boundary are smaller


def size_for(measure: float, cells: float, dimension: int) -> float:
    """The size that fills an area or a volume with about this many cells."""
    return float((measure / (cells * _CELL[dimension])) ** (1 / dimension))


def checked_size(size: float, measure: float, dimension: int, perimeter: float = 0.0) -> float:
    """A size that keeps the mesh within the limit."""
    size, most = positive(size, "size"), _ALLOWANCE * MAX_CELLS
    least = max(size_for(measure, most, dimension), _RIM * perimeter / most)
    if size < least:
        cause = (
            f" is {size:g}, which is too small for a body whose {('area', 'volume')[dimension - 2]}"
            f" is {measure:.3g}: the limit is {MAX_CELLS:,} cells. Give the length of the cells' "
            f"edges in the body's unit, at least {1.01 * least:.3g}, or leave it out."
        )
        raise TooLarge(Message(SIZE, cause))
    return size
