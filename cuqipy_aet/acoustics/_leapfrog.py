"""Finite differences for the wave equation in free space.

The system ∂v/∂t = ∇p, ∂p/∂t = c² (div v + ∫S dt) is stepped by leapfrog on a staggered grid,
with differences of order six. In Bérenger's perfectly matched layer, p is split into the parts
that the x- and y-derivatives drive, and each is damped along its own axis.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._util.compile import compiled
from .._util.types import Array
from ..mesh import Grid

_D1, _D2, _D3 = 75 / 64, -25 / 384, 3 / 640
COURANT_LIMIT = 1 / (np.sqrt(2) * (_D1 - _D2 + _D3))  # the largest stable c Δt / Δx
_STENCIL = np.arange(-2, 4)  # the nodes that interpolate between node 0 and node 1
_MARGIN = 4  # nodes around the region of interest, so that stencils stay out of the layer
_LAYER = 12  # nodes across the absorbing layer
_BORDER = _LAYER + 3  # the differences need three nodes more, which stay zero
_DAMPING = 2.0  # at the layer's far side, in units of c / Δx


def covering_grid(low: Array, high: Array, spacing: float) -> Grid:
    """Return a grid of equal spacings that can interpolate anywhere between two corners.

    The nodes are the centres of the grid's pixels. The absorbing layer lies around them.
    """
    shape = tuple(int(np.ceil(side / spacing)) + 2 * _MARGIN + 1 for side in high - low)
    return Grid(low - _MARGIN * spacing, np.full(2, spacing), shape)


def node_positions(grid: Grid) -> Array:
    return grid.centres(np.indices(grid.shape).reshape(2, -1).T)


def interpolation(grid: Grid, points: Array) -> sp.csr_matrix:
    """Return the matrix from node values to points, by quintic polynomials along each axis."""
    position = (points - grid.origin) / grid.spacing
    if (position < -_STENCIL[0]).any() or (position >= grid.shape - _STENCIL[-1]).any():
        raise ValueError(
            "The points reach beyond the region in which the waves were simulated. "
            "Call propagate with a mesh that covers them, in the same unit of length."
        )
    base = np.floor(position).astype(np.int64)
    weights = np.ones((len(points), 2, len(_STENCIL)))
    for k, node in enumerate(_STENCIL):
        for other in _STENCIL[node != _STENCIL]:
            weights[..., k] *= (position - base - other) / (node - other)
    nodes = base[..., None] + _STENCIL
    columns = nodes[:, 0, :, None] * grid.shape[1] + nodes[:, 1, None]
    data = weights[:, 0, :, None] * weights[:, 1, None]
    starts = np.arange(0, data.size + 1, data[0].size)
    return sp.csr_matrix((data.ravel(), columns.ravel(), starts), (len(points), grid.size))


def march(
    grid: Grid, speed: Array, time_step: float, positions: Array, impulses: Array, stride: int
) -> Iterator[Array]:
    """Yield the pressure on the nodes after every `stride` steps.

    `speed` is given on the nodes. Row n of `impulses` holds, for each of the point sources at
    `positions`, the integral of its pulse up to the middle of step n.
    """
    inner = (slice(_BORDER, -_BORDER),) * 2
    speed = np.pad(speed.reshape(grid.shape), _BORDER, mode="edge")
    spacing = grid.spacing[0]
    rate = time_step / spacing
    stiffness = rate * speed**2
    # A point source is the transpose of interpolation, over the area of a grid cell.
    spread = interpolation(grid, positions).T.tocsr()
    touched = np.flatnonzero(np.diff(spread.indptr))
    i, j = (index + _BORDER for index in np.unravel_index(touched, grid.shape))
    spread = sp.diags(stiffness[i, j] / spacing) @ spread[touched]
    decay_x, decay_y = (_decay(size, rate * speed.max()) for size in grid.shape)
    pressure, part_x, flow_x, flow_y = np.zeros((4, *speed.shape))
    for step, impulse in enumerate(impulses, start=1):
        _step(pressure, part_x, flow_x, flow_y, stiffness, rate, decay_x, decay_y)
        pressure[i, j] += spread @ impulse
        if step % stride == 0:
            yield pressure[inner].ravel()


def _decay(size: int, courant: float) -> Array:
    """Return the damping factor over half a step along one axis: at the nodes, and between them."""
    position = np.arange(-_BORDER, size + _BORDER) + np.array([[0.0], [0.5]])
    depth = np.maximum(0, np.maximum(-position, position - (size - 1))) / _LAYER
    return np.exp(-_DAMPING * courant * depth**3 / 2)


@compiled
def _step(
    p: Array, px: Array, u: Array, v: Array, stiffness: Array, rate: float, dx: Array, dy: Array
) -> None:
    """Advance the pressure p, its part px and the flow (u, v) by one step, in place."""
    # Offsets are never negative, which lets Numba vectorise.
    rows, columns = p.shape[0] - 6, p.shape[1] - 6
    for a in range(rows):
        i = a + 3
        for b in range(columns):
            j = b + 3
            along_x = (
                _D1 * (p[a + 4, j] - p[i, j])
                + _D2 * (p[a + 5, j] - p[a + 2, j])
                + _D3 * (p[a + 6, j] - p[a + 1, j])
            )
            u[i, j] = dx[1, i] * (dx[1, i] * u[i, j] + rate * along_x)
        for b in range(columns):
            j = b + 3
            along_y = (
                _D1 * (p[i, b + 4] - p[i, j])
                + _D2 * (p[i, b + 5] - p[i, b + 2])
                + _D3 * (p[i, b + 6] - p[i, b + 1])
            )
            v[i, j] = dy[1, j] * (dy[1, j] * v[i, j] + rate * along_y)
    for a in range(rows):
        i = a + 3
        for b in range(columns):
            j = b + 3
            along_x = (
                _D1 * (u[i, j] - u[a + 2, j])
                + _D2 * (u[a + 4, j] - u[a + 1, j])
                + _D3 * (u[a + 5, j] - u[a, j])
            )
            along_y = (
                _D1 * (v[i, j] - v[i, b + 2])
                + _D2 * (v[i, b + 4] - v[i, b + 1])
                + _D3 * (v[i, b + 5] - v[i, b])
            )
            py = dy[0, j] * (dy[0, j] * (p[i, j] - px[i, j]) + stiffness[i, j] * along_y)
            px[i, j] = dx[0, i] * (dx[0, i] * px[i, j] + stiffness[i, j] * along_x)
            p[i, j] = px[i, j] + py
