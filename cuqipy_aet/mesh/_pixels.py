"""The grid of a scan or a mask, as its file or its arrays lay it out."""

from dataclasses import dataclass, field, replace
from itertools import permutations

import numpy as np

from .._formats import Form
from .._util.checks import frozen
from .._util.errors import Message, Option
from .._util.guard import record
from .._util.types import Array
from ._grid import OFF_GRID, grid_spacing


@record
@dataclass(frozen=True, eq=False)
class PixelGrid:
    """A grid of pixels or voxels, as `read_data`, `read_grid` and `read_mask` find it in a file.

    Attributes
    ----------
    centres : tuple of ndarray
        The pixels' centres along x, along y and, for voxels, along z. They are in the file's
        unit of length and in its direction, so they may fall.
    axes : str
        The coordinate along each index: with "yx", ``mask[j, i]`` lies at ``(x[i], y[j])``.
    mask : ndarray of bool
        The pixels that belong to the body; from `read_data`, those whose values were taken.
    length_scale : float
        The factor from the unit of `centres` to the mesh's.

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
    form: Form = field(default_factory=Form)

    def points(self) -> Array:
        """Each pixel's centre in the mesh's unit, with shape ``(*mask.shape, dimension)``."""
        return self.length_scale * np.stack(meshgrids(self), axis=-1)

    def __repr__(self) -> str:
        shape = " x ".join(map(str, self.mask.shape))
        return f"PixelGrid({self.mask.sum()} of {shape} along {self.axes})"


def meshgrids(grid: PixelGrid) -> list[Array]:
    """x, y (and z) of each pixel, in the file's unit."""
    along = [grid.centres["xyz".index(name)] for name in grid.axes]
    spread = np.meshgrid(*along, indexing="ij", copy=False)
    return [spread[grid.axes.index(name)] for name in sorted(grid.axes)]


def steps(grid: PixelGrid) -> Array:
    """The typical distance between pixels along each index, in the mesh's unit."""
    along = (grid.centres["xyz".index(name)] for name in grid.axes)
    return grid.length_scale * np.array([np.median(np.abs(np.diff(each))) for each in along])


def whole_grid(centres: list[Array], axes: str, scale: float, form: Form) -> PixelGrid:
    """The grid with these centres along x, y (and z), whose mask holds every pixel."""
    mask = np.broadcast_to(True, [len(centres["xyz".index(name)]) for name in axes])
    return PixelGrid(tuple(map(frozen, centres)), axes, mask, scale, form)


def masked(grid: PixelGrid, pixels: Array) -> PixelGrid:
    """The same grid, whose mask holds just the pixels of these flat indices."""
    mask = np.zeros(grid.mask.shape, bool)
    mask.flat[pixels] = True
    return replace(grid, mask=frozen(mask))


def axis_of(positions: Array, rank: int) -> tuple[Array, int | None] | None:
    """A coordinate's centres, and its index if a meshgrid shows it; None if the grid is turned."""
    if positions.ndim != rank:
        return positions.ravel(), None
    index = int(np.argmax([np.ptp(positions, axis=axis).max() for axis in range(rank)]))
    rows = np.moveaxis(positions, index, 0).reshape(positions.shape[index], -1)
    straight = np.ptp(rows, axis=1).max() <= OFF_GRID * np.ptp(positions) / len(rows)
    return (rows[:, 0], index) if straight else None


def fitting_orders(
    axes: list[tuple[Array, int | None]], shape: tuple[int, ...], order: str | None
) -> list[str]:
    """The orders of an array's indices that these axes allow, with that of images last."""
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
    """The error for voxels whose order is open. Three are in common use, so none is assumed."""
    ways = (
        *(Option("axes", "xyz"), " if the value [i, j, k] lies at (x[i], y[j], z[k]), "),
        *(Option("axes", "yxz"), " for meshgrid's default, or "),
        *(Option("axes", "zyx"), " for a stack of images."),
    )
    return ValueError(Message(cause, " Give x, y and z as meshgrids, or give ", *ways))


def grid_of_points(points: Array, scale: float = 1.0) -> tuple[PixelGrid, Array] | None:
    """The smallest grid that holds the points, if they lie on one, and the pixel of each.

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
    grid = whole_grid(centres, "zyx"[-len(centres) :], scale, Form())
    return grid, np.ravel_multi_index(tuple(indices[::-1]), grid.mask.shape)
