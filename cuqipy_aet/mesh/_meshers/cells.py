"""Choose the size of the meshers' cells, and improve their shape by moving vertices."""

from itertools import product
from math import factorial

import numpy as np

from ..._util.checks import MAX_CELLS, positive
from ..._util.errors import Advice, Message, TooLarge
from ..._util.types import Array
from .._simplex import cell_edges, hat_gradients, signed_areas

MAX_HOLES = 1000
SIZE = Advice("size", "--mesh-size")
_UNIT_CELL = {2: np.sqrt(3) / 4, 3: 0.106}  # the measure of a cell whose edges average 1
_BOUNDARY_COST = 20  # an edge of the boundary takes as long to make as this many cells
_ALLOWANCE = 0.9  # share of the cell limit that is planned for: boundary cells are smaller

_GOOD = {2: 0.85, 3: 0.5}  # a cell may lose quality down to this, for its neighbours' sake
_POOR = 0.35  # a worse cell's corners may leave the surface to mend it
_NUDGES = (0.15, 0.15, 0.1, 0.1, 0.05, 0.05)  # successive pushes, in edge lengths


def size_for(measure: float, cells: float, dimension: int) -> float:
    """Return the edge length that fills an area or a volume with about this many cells."""
    return float((measure / (cells * _UNIT_CELL[dimension])) ** (1 / dimension))


def checked_size(size: float, measure: float, dimension: int, perimeter: float = 0.0) -> float:
    """Return `size` as a number, or refuse it if the mesh would have too many cells."""
    size, most = positive(size, "size"), _ALLOWANCE * MAX_CELLS
    least = max(size_for(measure, most, dimension), _BOUNDARY_COST * perimeter / most)
    if size < least:
        cause = (
            f" is {size:g}, which is too small for a body whose {('area', 'volume')[dimension - 2]}"
            f" is {measure:.3g}: the limit is {MAX_CELLS:,} cells. Give the length of the cells' "
            f"edges in the body's unit, at least {1.01 * least:.3g}, or leave it out."
        )
        raise TooLarge(Message(SIZE, cause))
    return size


def quality(vertices: Array, cells: Array) -> Array:
    """Return each cell's signed measure, relative to a regular one of the same RMS edge length."""
    d, ends = vertices.shape[1], cell_edges(cells).transpose(1, 2, 0)
    squares = sum(((vertices[a] - vertices[b]) ** 2).sum(axis=1) for a, b in ends) / len(ends)
    regular = np.sqrt((d + 1) / 2**d) / factorial(d)
    return signed_areas(vertices, cells) / (regular * squares ** (d / 2))


def neighbour_means(vertices: Array, simplices: Array) -> Array:
    """Return the mean of each vertex's neighbours. A vertex in no simplex stays put."""
    corners, width = simplices.ravel(), simplices.shape[1]
    counts = np.bincount(corners, minlength=len(vertices)).clip(1)
    pulls = vertices[simplices].sum(axis=1, keepdims=True) - width * vertices[simplices]
    sums = [np.bincount(corners, each.ravel(), len(vertices)) for each in pulls.transpose(2, 0, 1)]
    return vertices + np.column_stack(sums) / ((width - 1) * counts[:, None])


def moved(vertices: Array, cells: Array, targets: Array) -> Array:
    """Move the vertices to their targets, except those whose worst cell would become worse."""
    moving = (targets != vertices).any(axis=1)
    cells = cells[moving[cells].any(axis=1)]
    worst = np.full(len(vertices), _GOOD[vertices.shape[1]])
    np.minimum.at(worst, cells, quality(vertices, cells)[:, None])
    least = np.where(moving, worst, -np.inf)[cells].max(axis=1) - 1e-9
    result, doubtful = targets.copy(), np.ones(len(cells), dtype=bool)
    while doubtful.any():
        spoilt = cells[doubtful][quality(result, cells[doubtful]) < least[doubtful]]
        back = np.zeros(len(vertices), dtype=bool)
        back[spoilt] = moving[spoilt]
        result[back], moving[back] = vertices[back], False
        doubtful = back[cells].any(axis=1)
    return result


def without_slivers(vertices: Array, cells: Array, held: Array) -> Array:
    """Push the corners of poor cells away from their opposite facets, but not along `held` axes."""
    near = np.zeros(len(vertices), dtype=bool)
    near[cells[quality(vertices, cells) < _POOR]] = True
    cells = cells[near[cells].any(axis=1)]
    for nudge, corner in product(_NUDGES, range(cells.shape[1])):
        scores = quality(vertices, cells)
        poor = cells[np.argsort(scores, kind="stable")[: np.count_nonzero(scores < _POOR)]]
        if not len(poor):
            break
        movers, worst = np.unique(poor[:, corner], return_index=True)
        poor, targets = poor[worst], vertices.copy()
        away = hat_gradients(vertices, poor)[:, corner]
        edges = np.linalg.norm(np.diff(vertices[poor], axis=1), axis=2).mean(axis=1)
        away *= (nudge * edges / np.linalg.norm(away, axis=1))[:, None]
        targets[movers] += away * ~held[movers]
        vertices = moved(vertices, cells, targets)
    return vertices
