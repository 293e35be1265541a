"""Regular grids of pixels or voxels, and how they overlap a mesh's cells."""

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._util.types import Array
from ._mesh import Mesh

OFF_GRID = 0.03  # of the spacing: allows for rounded coordinates
_FILLED = 0.2  # points that fill less of their grid lie on it by chance
_SAMPLES = 2.5  # across a pixel, at least; with more, the shares hardly change
_MAX_SPLITS = {2: 64, 3: 16}  # of one cell's edges
_CHUNK = 2_000_000  # samples at a time


class Grid(NamedTuple):
    """Pixels with the centres ``origin + spacing * index``, numbered in C order."""

    origin: Array
    spacing: Array
    shape: tuple[int, ...]

    @classmethod
    def around(cls, points: Array, spacing: Array, through: Array) -> "Grid":
        """The grid with a centre at `through`, and a centre beyond the points on every side."""
        first = np.floor((points.min(axis=0) - through) / spacing)
        last = np.floor((points.max(axis=0) - through) / spacing) + 1
        return cls(
            through + first * spacing, spacing, tuple((last - first + 1).astype(int).tolist())
        )

    @property
    def size(self) -> int:
        return int(np.prod(self.shape, dtype=np.int64))

    def pixels(self, points: Array) -> Array:
        """The number of the pixel that holds each point."""
        indices = np.rint((points - self.origin) / self.spacing).astype(np.int64)
        return np.ravel_multi_index(tuple(indices.T), self.shape, mode="clip")


def grid_spacing(points: Array) -> Array | None:
    """The spacing along each axis, if the points are centres of pixels; some may be missing."""
    spacing = []
    for values in np.sort(points, axis=0).T:
        gaps = np.diff(values)
        steps = gaps[gaps > 1e-4 * (values[-1] - values[0])]
        if len(steps) < 3:
            return None
        step = (values[-1] - values[0]) / np.rint(gaps / np.median(steps)).sum()
        position = (values - values[0]) / step
        if np.abs(position - np.rint(position)).max() > OFF_GRID:
            return None
        spacing.append(step)
    grid = Grid.around(points, np.array(spacing), points[0])
    filled = len(points) >= _FILLED * grid.size and len(np.unique(grid.pixels(points))) == len(
        points
    )
    return grid.spacing if filled else None


def overlaps(mesh: Mesh, grid: Grid) -> sp.csr_matrix:
    """The area that each pixel shares with each cell, by quadrature on the cells."""
    corners = mesh.vertices[mesh.cells]
    across = (np.ptp(corners, axis=1) / grid.spacing).max(axis=1)
    splits = np.clip(np.ceil(_SAMPLES * across), 2, _MAX_SPLITS[mesh.dimension]).astype(int)
    parts = []
    for count in np.unique(splits).tolist():
        rule, cells = even_rule(mesh.dimension, count), np.flatnonzero(splits == count)
        for some in np.array_split(cells, 1 + len(cells) * len(rule) // _CHUNK):
            pixels = grid.pixels((rule @ corners[some]).reshape(-1, mesh.dimension))
            areas, starts = (
                np.repeat(mesh.areas[some] / len(rule), len(rule)),
                np.arange(len(some) + 1),
            )
            part = sp.csr_matrix((areas, pixels, starts * len(rule)), shape=(len(some), grid.size))
            part.sum_duplicates()
            parts.append((some, part))
    order = np.argsort(np.concatenate([some for some, _ in parts]))
    return sp.vstack([part for _, part in parts], format="csr")[order].T.tocsr()


@cache
def even_rule(dimension: int, splits: int) -> Array:
    """The barycentric centres of a simplex's splits^dimension parts of equal measure."""
    # The simplex 1 > x > y > z > 0 consists of those of the same kind in the cubes of a grid.
    cubes = np.argwhere(np.ones((splits,) * dimension))
    centres = np.array(list(permutations(np.arange(1, dimension + 1) / (dimension + 1))))
    points = (cubes[:, None] + centres).reshape(-1, dimension) / splits
    points = points[(np.diff(points) < 0).all(axis=1)]
    return -np.diff(points, prepend=1, append=0)
