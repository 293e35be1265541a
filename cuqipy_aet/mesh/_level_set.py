"""A smooth function that is positive within the voxels of a mask."""

import numpy as np
from scipy import ndimage

from .._util.types import Array
from ._body import Body

_WALL = 0.7  # an outermost layer with this share of the third one's voxels is a flat side
_WIDTH = 1.5  # of the filter, in voxels: less leaves terraces, more needs more rounds
_ROUNDS = 10  # of corrections; with fewer, the final clipping leaves bumps
_SLOPE = 1.2 / _WIDTH  # of the filtered mask across the surface, for each voxel
_MARGIN = 0.01  # the least value at a voxel's centre
_PAD = 8  # voxels
_MOST = 3_000_000  # voxels that are smoothed; beyond it, cells are wider than blocks of them


class LevelSet:
    """The body is where the function is positive, within the box from `low` to `high`.

    `walls` marks the box's lower and upper sides that cut the body flat.
    """

    def __init__(self, body: Body) -> None:
        inside, shape = body.inside, np.array(body.inside.shape)
        self.low = body.origin - body.spacing / 2
        self.high = self.low + shape * body.spacing
        layers = [inside.sum(axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
        self.walls = np.array(
            [[each[::way][0] >= _WALL * each[::way][:3][-1] for each in layers] for way in (1, -1)]
        )
        block = int(np.ceil((inside.size / _MOST) ** (1 / 3)))
        for axis in range(3):
            for side, wall in enumerate(self.walls[:, axis]):
                widths = np.zeros((3, 2), dtype=int)
                widths[axis, side] = _PAD * block + side * (-shape[axis] % block)
                inside = np.pad(inside, widths, mode="edge" if wall else "constant")
        self._spacing = block * body.spacing
        self._origin = self.low - (_PAD - 0.5) * self._spacing
        blocks = inside.reshape([n for length in inside.shape for n in (length // block, block)])
        self._values = _smoothed(2 * blocks.mean(axis=(1, 3, 5), dtype=np.float32) - 1)

    def __call__(self, points: Array) -> Array:
        indices = ((points - self._origin) / self._spacing).T
        return ndimage.map_coordinates(self._values, indices, float, order=1, mode="nearest")

    def root(self, inner: Array, outer: Array) -> Array:
        """The share of the way from each inner point to an outer one at which the body ends."""
        shares = np.full(len(inner), 0.5)
        for step in 0.5 ** np.arange(2, 14):
            shares += step * np.sign(self(inner + shares[:, None] * (outer - inner)))
        return shares


def _smoothed(shares: Array) -> Array:
    """Filter without shrinking, and after each round put every centre back on its own side."""
    least = np.where(shares == 1, _MARGIN, -np.inf).astype(np.float32)
    most = np.where(shares == -1, -_MARGIN, np.inf).astype(np.float32)

    def gaussian(values: Array, width: float) -> Array:
        return ndimage.gaussian_filter(values, width, mode="nearest", truncate=3)

    values = 2 * gaussian(shares, _WIDTH) - gaussian(
        shares, 2 * _WIDTH
    )  # their shifts on a bend cancel
    # Thin parts swell, so the level moves to where it holds the mask's volume.
    excess = (np.clip(2 * values / _SLOPE, -1, 1) - shares).sum(dtype=float) / 2
    values -= _SLOPE * excess / max(1, np.count_nonzero(np.abs(values) < _SLOPE / 2))
    for width in np.geomspace(_WIDTH, 0.7, _ROUNDS):
        values += 3 * gaussian(np.clip(values, least, most) - values, width)
    return np.clip(values, least, most)
