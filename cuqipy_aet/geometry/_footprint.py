"""What an instrument averages over: its pixels, and its blur."""

from functools import reduce
from itertools import product

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.special import ive

from .._checks import positive, real_array
from .._errors import Message, Option
from .._types import Array
from ..mesh import Grid, Mesh, overlaps

_FINEST = 0.7  # of the blur: a finer grid adds cost, and a coarser one aliasing of over 1%
_REACH = 3.5  # deviations of the blur that are kept
_MAX_PIXELS = 100_000_000


def checked_blur(mesh: Mesh, blur: float) -> float:
    """The deviation of a point spread that leaves something to see."""
    try:
        blur = positive(blur, "blur", or_zero=True)
    except ValueError:
        rule = f" is the deviation of the point spread, so it must be 0 or more, not {blur!r}."
        raise ValueError(Message(Option("blur"), rule)) from None
    if blur > mesh.radius:
        cause = (
            f" is {blur:g}, so the point spread is wider than the body, whose radius is "
            f"{mesh.radius:.3g}. Give its standard deviation in the mesh's unit of length."
        )
        raise ValueError(Message(Option("blur"), cause))
    return blur


def checked_pixel(mesh: Mesh, pixel: ArrayLike) -> Array:
    """A pixel's side along each axis; all are zero for values at points."""
    sides = real_array(pixel, "pixel").ravel()
    valid = np.all((sides > 0) & (sides <= 2 * mesh.radius)) or not sides.any()
    if sides.size not in (1, mesh.dimension) or not valid:
        rule = (
            f" must be the side of a pixel, one length or {mesh.dimension}, within the size of "
            f"the body; or 0 for values at points. It is {pixel!r}."
        )
        raise ValueError(Message(Option("pixel"), rule))
    return np.broadcast_to(sides, mesh.dimension).copy()


def footprint(
    mesh: Mesh, points: Array, cells: Array, pixel: Array, blur: float
) -> list[sp.csr_matrix]:
    """Matrices that, one after another, give each point's weighted mean of values on cells.

    The mean is over the body alone. `cells` holds the points, and serves those that see nothing.
    """
    factors, totals, _ = _spread(mesh, points, pixel, blur)
    blind = np.flatnonzero(totals <= 1e-9 * totals.max())
    if blind.size:  # these take their cell's value, which is passed along beside the grid's
        passed = sp.identity(mesh.num_cells, format="csr")[cells[blind]]
        placed = sp.identity(len(points), format="csr")[blind].T
        if len(factors) == 1:
            factors = [factors[0] + placed @ passed]
        else:
            middle = [sp.block_diag([factor, sp.identity(blind.size)]) for factor in factors[1:-1]]
            factors = [sp.vstack([factors[0], passed]), *middle, sp.hstack([factors[-1], placed])]
        totals[blind] += 1
    factors[-1] = sp.diags(1 / totals) @ factors[-1]
    return [sp.csr_matrix(factor) for factor in factors]


def _spread(
    mesh: Mesh, points: Array, pixel: Array, blur: float
) -> tuple[list[sp.csr_matrix], Array, float]:
    """The factors before they are normalised, their row sums, and those far within the body."""
    everything = np.vstack([mesh.vertices, points])
    own = pixel.min() > _FINEST * blur
    if own:
        position = (points - points[0]) / pixel
        own = np.abs(position - np.rint(position)).max() < 0.1
    spacing = pixel
    if not own:  # the points do not lie on a grid of their pixels, or that is needlessly fine
        least = max(_FINEST * blur, float(np.median(mesh.widths)) / 2)
        spacing = np.maximum(pixel / 3, least)
    grid = Grid.around(everything, spacing, points[0])
    if grid.size > _MAX_PIXELS:
        raise ValueError(Message(Option("pixel"), " is tiny beside the body. Give 0 for points."))
    # Taking the mean over the grid's own pixels, and interpolating, already blur a little.
    variances = (blur**2 + (not own) * (pixel**2 / 12 - spacing**2 / 4)) / spacing**2
    factors = [overlaps(mesh, grid)]
    factors += [_along(grid, axis, t) for axis, t in enumerate(variances) if t > 1e-3]
    factors.append(_picking(grid, points) if own else _interpolation(grid, points))
    if len(factors) == 2:
        factors = [factors[1] @ factors[0]]
    else:
        factors[-2:] = [factors[-1] @ factors[-2]] if own else factors[-2:]
    totals = reduce(lambda values, factor: factor @ values, factors, np.ones(mesh.num_cells))
    return factors, totals, float(spacing.prod())


def _along(grid: Grid, axis: int, variance: float) -> sp.csr_matrix:
    """A Gaussian filter along one axis, with a variance in squared pixels."""
    size = grid.shape[axis]
    reach = min(int(np.ceil(_REACH * np.sqrt(variance))), size - 1)
    steps = np.arange(-reach, reach + 1)
    # Samples of a narrow Gaussian have too little variance; its discrete analogue has it right.
    taps = np.exp(-(steps**2) / (2 * variance)) if variance > 0.4 else ive(steps, variance)
    line = sp.diags(taps / taps.sum(), steps, shape=(size, size))
    before, after = (int(np.prod(part)) for part in (grid.shape[:axis], grid.shape[axis + 1 :]))
    return sp.kron(sp.kron(sp.identity(before), line, "csr"), sp.identity(after), "csr")


def _picking(grid: Grid, points: Array, weights: Array | float = 1.0) -> sp.csr_matrix:
    rows, values = np.arange(len(points) + 1), np.ones(len(points)) * weights
    return sp.csr_matrix((values, grid.pixels(points), rows), shape=(len(points), grid.size))


def _interpolation(grid: Grid, points: Array) -> sp.csr_matrix:
    below, part = np.divmod((points - grid.origin) / grid.spacing, 1)
    return sum(
        _picking(
            grid,
            grid.origin + (below + corner) * grid.spacing,
            np.where(corner, part, 1 - part).prod(axis=1),
        )
        for corner in product((0, 1), repeat=points.shape[1])
    )


def coverage(mesh: Mesh, points: Array, pixel: Array, blur: float) -> Array:
    """The share of each point's blurred pixel that lies within the body."""
    totals, area = _spread(mesh, points, pixel, blur)[1:]
    return np.clip(totals / area, 0.05, 1)
