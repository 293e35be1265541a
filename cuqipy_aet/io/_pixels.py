"""The grid of a scan, as its file lays it out."""

from dataclasses import dataclass, field

import numpy as np

from .._checks import frozen
from .._guard import record
from .._types import Array
from ..mesh import grid_spacing

_STRAIGHT = 1e-3  # of the spacing: how far a meshgrid's lines may stray from an axis


@dataclass(frozen=True, eq=False)
class Form:
    """How a grid was stored, so that an answer can be stored alike."""

    suffix: str = ".npz"
    meshgrids: bool = False
    unit: str = ""
    header: dict[str, object] = field(default_factory=dict)  # for the format's writer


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


def grid_of_axes(centres: list[Array], axes: str, scale: float, form: Form) -> PixelGrid | None:
    """The whole grid with these centres along x, y (and z), unless they go back and forth."""
    if not all(
        len(each) > 1 and abs(np.sign(np.diff(each)).sum()) == len(each) - 1 for each in centres
    ):
        return None
    mask = np.ones([len(centres["xyz".index(name)]) for name in axes], bool)
    return PixelGrid(tuple(map(frozen, centres)), axes, frozen(mask), scale, form)


def grid_of_meshgrids(spread: list[Array], scale: float, form: Form) -> PixelGrid | None:
    """The grid whose pixels have these x, y (and z), unless it is turned or curved."""
    centres, names = [], {}
    for name, values in zip("xyz", spread, strict=False):
        for index in range(values.ndim):
            lines = np.moveaxis(values, index, -1).reshape(-1, values.shape[index])
            if np.abs(lines - lines[0]).max() < _STRAIGHT * np.abs(np.diff(lines[0])).min():
                centres.append(lines[0])
                names[index] = name
                break
    if not len(names) == len(spread) == spread[0].ndim:
        return None
    return grid_of_axes(centres, "".join(names[k] for k in sorted(names)), scale, form)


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
    grid = grid_of_axes(centres, "zyx"[-len(centres) :], scale, Form())
    if grid is None:
        return None
    return grid, np.ravel_multi_index(tuple(indices[::-1]), grid.mask.shape)


def masked(grid: PixelGrid, pixels: Array) -> PixelGrid:
    """The same grid, whose mask holds just the pixels of these flat indices."""
    mask = np.zeros(grid.mask.shape, bool)
    mask.flat[pixels] = True
    return PixelGrid(grid.centres, grid.axes, frozen(mask), grid.length_scale, grid.form)
