"""Regular grids of pixels or voxels.

`Grid` is the one that the package computes on: evenly spaced, with rising indices along x, y and z.
`PixelGrid` records how a user's file or arrays lay out a scan, in any order, direction and unit, so
that results can be written back in the same layout.
"""

from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._formats import StoredLayout
from .._util.arrays import frozen
from .._util.errors import Message, Option
from .._util.guard import record
from .._util.types import Array
from ._mesh import Mesh
from ._simplex import equal_weight_rule

OFF_GRID = 0.03  # a centre may be off by this share of the spacing, since files round numbers
_FILLED = 0.2  # points that fill a smaller share of their grid lie on it by chance
_SAMPLES = 2.5  # least quadrature points across a pixel; more hardly change the overlaps
_MAX_SPLITS = {2: 64, 3: 16}  # parts of a cell's edge in that quadrature, by dimension
_CHUNK = 2_000_000  # samples at a time


class Grid(NamedTuple):
    """Pixels with the centres ``origin + spacing * index``, numbered in C order."""

    origin: Array
    spacing: Array
    shape: tuple[int, ...]

    @classmethod
    def around(cls, points: Array, spacing: Array, through: Array) -> "Grid":
        """Return the grid with a centre at `through` that extends past all the points."""
        first = np.floor((points.min(axis=0) - through) / spacing)
        last = np.floor((points.max(axis=0) - through) / spacing) + 1
        return cls(
            through + first * spacing, spacing, tuple((last - first + 1).astype(int).tolist())
        )

    @property
    def size(self) -> int:
        return int(np.prod(self.shape, dtype=np.int64))

    def centres(self, indices: Array) -> Array:
        """Return the centres of the pixels that have these rows of indices."""
        return self.origin + self.spacing * indices

    def pixels(self, points: Array) -> Array:
        """Return the number of the pixel that holds each point, or else of the nearest one."""
        indices = np.rint((points - self.origin) / self.spacing).astype(np.int64)
        return np.ravel_multi_index(tuple(indices.T), self.shape, mode="clip")


def grid_spacing(points: Array) -> Array | None:
    """Return the spacing along each axis if the points are centres of pixels, or else None.

    The points may come in any order, and some pixels may be missing.
    """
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
    if len(points) < _FILLED * grid.size or len(np.unique(grid.pixels(points))) < len(points):
        return None
    return grid.spacing


def overlaps(mesh: Mesh, grid: Grid) -> sp.csr_matrix:
    """Return the area that each pixel (row) shares with each cell (column), by quadrature."""
    corners = mesh.vertices[mesh.cells]
    across = (np.ptp(corners, axis=1) / grid.spacing).max(axis=1)
    splits = np.clip(np.ceil(_SAMPLES * across), 2, _MAX_SPLITS[mesh.dimension]).astype(int)
    parts = []
    for count in np.unique(splits).tolist():
        rule, cells = equal_weight_rule(mesh.dimension, count), np.flatnonzero(splits == count)
        for some in np.array_split(cells, 1 + len(cells) * len(rule) // _CHUNK):
            pixels = grid.pixels((rule @ corners[some]).reshape(-1, mesh.dimension))
            areas = np.repeat(mesh.areas[some] / len(rule), len(rule))
            starts = len(rule) * np.arange(len(some) + 1)
            part = sp.csr_matrix((areas, pixels, starts), shape=(len(some), grid.size))
            part.sum_duplicates()
            parts.append((some, part))
    order = np.argsort(np.concatenate([some for some, _ in parts]))
    return sp.vstack([part for _, part in parts], format="csr")[order].T.tocsr()


@record
@dataclass(frozen=True, eq=False)
class PixelGrid:
    """The grid of pixels or voxels that `read_data`, `read_grid` or `read_mask` found in a file.

    Attributes
    ----------
    centres : tuple of ndarray
        The pixels' centres along x, along y and, for voxels, along z. They are in the file's
        unit of length and in its direction, so they may decrease.
    axes : str
        The coordinate along each index: with "yx", ``mask[j, i]`` lies at ``(x[i], y[j])``.
    mask : ndarray of bool
        The pixels that belong to the body; from `read_data`, those whose values were taken.
    length_scale : float
        The factor from the unit of `centres` to the mesh's.
    form : object
        What else the writers need to store results in the same way as the file.

    Examples
    --------
    >>> np.savez("scan.npz", x=[-0.2, 0, 0.2], y=[0.1, -0.1], h11=np.ones((2, 3)))
    >>> grid = aet.io.read_data("scan.npz", aet.mesh.unit_disc(4)).grid
    >>> grid
    PixelGrid(6 of 2 x 3 along yx)
    >>> grid.points()[0, 2]
    array([0.2, 0.1])
    """

    centres: tuple[Array, ...]
    axes: str
    mask: Array
    length_scale: float = 1.0
    form: StoredLayout = field(default_factory=StoredLayout)

    def points(self) -> Array:
        """Return the pixels' centres in the mesh's unit, shaped ``(*mask.shape, dimension)``."""
        return self.length_scale * np.stack(meshgrids(self), axis=-1)

    def __repr__(self) -> str:
        shape = " x ".join(map(str, self.mask.shape))
        return f"PixelGrid({self.mask.sum()} of {shape} along {self.axes})"


def meshgrids(grid: PixelGrid) -> list[Array]:
    """Return the arrays of each pixel's x, y and, for voxels, z, in the file's unit."""
    along = [grid.centres["xyz".index(name)] for name in grid.axes]
    spread = np.meshgrid(*along, indexing="ij", copy=False)
    return [spread[grid.axes.index(name)] for name in sorted(grid.axes)]


def pixel_steps(grid: PixelGrid) -> Array:
    """Return the median distance between pixels along each index, in the mesh's unit."""
    along = (grid.centres["xyz".index(name)] for name in grid.axes)
    return grid.length_scale * np.array([np.median(np.abs(np.diff(each))) for each in along])


def whole_grid(centres: list[Array], axes: str, scale: float, form: StoredLayout) -> PixelGrid:
    """Return the grid with these centres along x, y (and z), with every pixel in its mask."""
    mask = np.broadcast_to(True, [len(centres["xyz".index(name)]) for name in axes])
    return PixelGrid(tuple(map(frozen, centres)), axes, mask, scale, form)


def with_mask(grid: PixelGrid, pixels: Array) -> PixelGrid:
    """Return a copy of the grid whose mask holds just the pixels with these flat indices."""
    mask = np.zeros(grid.mask.shape, bool)
    mask.flat[pixels] = True
    return replace(grid, mask=frozen(mask))


def axis_of(positions: Array, rank: int) -> tuple[Array, int | None] | None:
    """Extract one coordinate's pixel centres from a list of them, or from a meshgrid.

    Returns the centres and the array index along which they vary, which is None for a list. If a
    meshgrid varies along several indices, the grid is turned, and the result is None.
    """
    if positions.ndim != rank:
        return positions.ravel(), None
    index = int(np.argmax([np.ptp(positions, axis=axis).max() for axis in range(rank)]))
    rows = np.moveaxis(positions, index, 0).reshape(positions.shape[index], -1)
    straight = np.ptp(rows, axis=1).max() <= OFF_GRID * np.ptp(positions) / len(rows)
    return (rows[:, 0], index) if straight else None


def fitting_orders(
    axes: list[tuple[Array, int | None]], shape: tuple[int, ...], order: str | None
) -> list[str]:
    """List the orders, such as "yx", in which an array of this shape can lie along the axes.

    `axes` come from `axis_of`. The order of images, "yx" or "zyx", comes last if it fits.
    """
    names = "xyz"[: len(axes)]
    fitting = [
        each
        for each in ([order] if order else map("".join, permutations(names)))
        if all(
            len(centres) == shape[each.index(name)] and index in (None, each.index(name))
            for name, (centres, index) in zip(names, axes, strict=True)
        )
    ]
    if not fitting:
        lengths = ", ".join(f"{names[k]} {len(each)}" for k, (each, _) in enumerate(axes))
        cause = (
            f"The grid has shape {shape}, which does not fit its coordinates' entries: {lengths}. "
            "Give the centres of the pixels, not their edges, each along an index of its own"
        )
        raise ValueError(Message(cause, *((", and check ", Option("axes")) if order else ()), "."))
    return fitting


def undecided_order(cause: str) -> ValueError:
    """Make the error for voxels of unknown index order. Three are common, so none is assumed."""
    ways = (
        *(Option("axes", "xyz"), " if the value [i, j, k] lies at (x[i], y[j], z[k]), "),
        *(Option("axes", "yxz"), " for meshgrid's default, or "),
        *(Option("axes", "zyx"), " for a stack of images."),
    )
    return ValueError(Message(cause, " Give x, y and z as meshgrids, or give ", *ways))


def grid_of_points(points: Array, scale: float = 1.0) -> tuple[PixelGrid, Array] | None:
    """Return the smallest grid that holds the points and each one's pixel, or None if off-grid.

    The axes rise, and the order of the indices is that of images: "yx" or "zyx".
    """
    spacing = grid_spacing(points) if len(points) else None
    if spacing is None:
        return None
    low = points.min(axis=0)
    indices = np.rint((points - low) / spacing).astype(np.int64).T
    centres = [
        start + step * np.arange(k.max() + 1)
        for start, step, k in zip(low, spacing, indices, strict=True)
    ]
    for axis, index, values in zip(centres, indices, points.T, strict=True):
        axis[index] = values  # as they came in, to the last digit
    grid = whole_grid(centres, "zyx"[-len(centres) :], scale, StoredLayout())
    return grid, np.ravel_multi_index(tuple(indices[::-1]), grid.mask.shape)
