"""Check and tidy a mask of pixels or voxels, and mesh the body that it shows."""

import warnings
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.spatial import cKDTree

from ..._util.checks import choice, real_array
from ..._util.errors import Message, TooLarge
from ..._util.types import Array
from .._grid import OFF_GRID, Grid, axis_of, fitting_orders, undecided_order
from .._locate import locate
from .._mesh import Mesh
from .cells import SIZE, checked_size, size_for
from .loops import as_xy
from .staircase import smooth_loops
from .tetrahedra import LevelSet, fill_level_set
from .triangles import Ends, mesh_loops

_CELLS_PER_PIXEL = {2: 1.18, 3: 2.0}  # more add unknowns that the data cannot tell apart
# By default, enough cells for the body's shape, and few enough to reconstruct in minutes.
_CELLS = {2: (200, 60_000), 3: (2000, 100_000)}
_ATTEMPTS = 4  # meshes that are tried, to take in features that are narrower than a cell
_MAX_LATTICE = 4_000_000  # cubes of one cell's size in the box around a solid

_MAX_PIXELS = 150_000_000
_STRETCH = 200  # a pixel that is this much longer than wide has its sides in different units
_SPECKS = 0.02  # a piece above this share of the largest one may be meant as a body


class Body(NamedTuple):
    """A mask with rising indices along x, y (and z), and the grid of its pixels."""

    inside: Array
    grid: Grid

    @property
    def unit(self) -> str:
        return "pixel" if self.inside.ndim == 2 else "voxel"

    def place(self, chosen: Array) -> str:
        """Describe the position of the first chosen pixel, for messages."""
        return _point(self.grid.centres(np.array(np.unravel_index(chosen.argmax(), chosen.shape))))

    def cropped(self) -> "Body":
        """Return the body on the smallest grid that holds it."""
        box = ndimage.find_objects(self.inside.astype(np.uint8))[0]
        inside, origin = self.inside[box], self.grid.centres(np.array([side.start for side in box]))
        return Body(inside, Grid(origin, self.grid.spacing, inside.shape))


def from_mask(
    mask: ArrayLike,
    x: ArrayLike,
    y: ArrayLike,
    z: ArrayLike | None = None,
    *,
    size: float | None = None,
    axes: str | None = None,
    ends: Ends = None,
) -> Mesh:
    """Mesh the pixels of a mask with triangles, or its voxels with tetrahedra.

    The boundary runs smoothly between the centres inside and those outside. A rectangle or a box
    keeps its corners, and holes are kept. A warning says if specks are dropped, pinholes filled,
    or thin parts missed. The groups are those of `from_outline`, or "surface" on a solid.

    Parameters
    ----------
    mask : array_like of bool
        True in the body, which must be one piece.
    x, y, z : array_like
        The centres of the pixels, as evenly spaced axes or as meshgrids; z is for voxels.
    size : float, optional
        The length of the cells' edges, in the unit of x. By default there are about 1.2 triangles
        for each pixel, up to 60,000, or 2 tetrahedra for each voxel, up to about 100,000.
    axes : str, optional
        The coordinates along the mask's indices, such as "zyx" for a stack of images. If the
        shapes leave the order open, voxels need this argument, while pixels are taken as "yx", so
        that ``mask[j, i]`` lies at ``(x[i], y[j])``.
    ends : array_like or mapping, optional
        Points at which the boundary gets vertices, as in `from_outline`. For pixels only.

    Returns
    -------
    Mesh

    Examples
    --------
    >>> x = y = np.linspace(-1, 1, 41)
    >>> mesh = aet.mesh.from_mask(np.hypot(*np.meshgrid(x, y)) < 0.93, x, y)
    >>> round(mesh.radius, 2)
    0.93
    """
    if z is not None and ends is not None:
        raise ValueError(
            "ends are for the outline of a planar body. Leave them out for a solid, on which "
            "boundary.rings gives electrodes their true area on any mesh."
        )
    body = _largest_piece(_as_body(mask, [x, y] if z is None else [x, y, z], axes))
    d, count = body.inside.ndim, np.count_nonzero(body.inside)
    measure = count * body.grid.spacing.prod()
    if size is None:
        size = size_for(measure, float(np.clip(_CELLS_PER_PIXEL[d] * count, *_CELLS[d])), d)
    size = min(checked_size(size, measure, d), (body.grid.spacing * body.inside.shape).max())
    body = _without_pinholes(body, size)
    rim = body.grid.centres(np.argwhere(body.inside & ~ndimage.binary_erosion(body.inside)))
    mesh = _triangles(body, rim, size, ends) if d == 2 else _tetrahedra(body, size)
    if len(lost := _outside(mesh, rim)):
        cause = (
            f"The mesh misses parts of the mask that are narrower than its cells: at least "
            f"{len(lost)} of {count:,} {body.unit}s, first at {_point(lost[0])}. "
            "If they matter, give a "
        )
        warnings.warn(Message(cause, SIZE, f" below {size:.3g}."), stacklevel=2)
    return mesh


def _point(position: Array) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in position) + ")"


def _outside(mesh: Mesh, points: Array) -> Array:
    return points[locate(mesh, points).cells < 0]


def _triangles(body: Body, rim: Array, size: float, ends: Ends) -> Mesh:
    """Mesh pixels. The boundary is pinned near any of the `rim`'s centres that it first misses."""
    found = smooth_loops(body.inside)
    loops = [body.grid.centres(as_xy(each.points)) @ [1, 1j] for each in found]
    kept, tree = np.concatenate([each.corners for each in found]), None
    for _ in range(_ATTEMPTS):
        mesh = mesh_loops(loops, np.split(kept, np.cumsum(list(map(len, loops)))[:-1]), size, ends)
        lost = _outside(mesh, rim)
        if (
            not len(lost) or size > 4 * body.grid.spacing.max()
        ):  # following single pixels is too fine
            break
        tree = tree or cKDTree(as_xy(np.concatenate(loops)))
        kept[tree.query(lost, k=2)[1]] = True
    return mesh


def _tetrahedra(body: Body, size: float) -> Mesh:
    if (cubes := np.prod(body.grid.spacing * body.inside.shape / size)) > _MAX_LATTICE:
        least = 1.01 * size * (cubes / _MAX_LATTICE) ** (1 / 3)
        cause = f"The box around the body is too large for cells of {size:.3g}. Give a "
        raise TooLarge(Message(cause, SIZE, f" of at least {least:.3g}."))
    # Lengths count from the mask's corner and in cells, so that neither unit nor origin matters.
    vertices, cells = fill_level_set(LevelSet(body.inside, body.grid.spacing / size), 1.0)
    mesh = Mesh(body.grid.origin + size * vertices, cells) if len(cells) else None
    if mesh is None or mesh.areas.sum() < 0.5 * body.inside.sum() * body.grid.spacing.prod():
        cause = f"Most of the body is narrower than cells of {size:.3g}. Give a smaller "
        raise ValueError(Message(cause, SIZE, "."))
    mesh.groups["surface"] = mesh.facets.outer
    return mesh


def _as_body(mask: ArrayLike, positions: list[ArrayLike], order: str | None) -> Body:
    """Check the mask and its coordinates, and put its indices in rising order along x, y and z."""
    inside, names = _as_booleans(mask, len(positions)), "xyz"[: len(positions)]
    lines = [_axis(each, name, inside.ndim) for each, name in zip(positions, names, strict=True)]
    order = None if order is None else choice(order, "axes", [*map("".join, permutations(names))])
    fitting = fitting_orders(lines, inside.shape, order)
    if len(fitting) > 1 and inside.ndim == 3:
        raise undecided_order(f"The mask's indices could be in the order {' or '.join(fitting)}.")
    inside = inside.transpose([fitting[-1].index(name) for name in names])
    spacing = np.array([_step(line, name) for name, (line, _) in zip(names, lines, strict=True)])
    if np.abs(spacing).max() > _STRETCH * np.abs(spacing).min():
        sides = " by ".join(f"{abs(step):.3g}" for step in spacing)
        raise ValueError(f"The pixels measure {sides}. Give all coordinates in one unit of length.")
    inside = np.flip(inside, tuple(np.flatnonzero(spacing < 0)))
    origin = np.array([line.min() for line, _ in lines])
    return Body(inside, Grid(origin, np.abs(spacing), inside.shape)).cropped()


def _as_booleans(mask: ArrayLike, dimension: int) -> Array:
    """Return the mask as booleans. It may hold one number in the body, and 0 or NaN around it."""
    plain = isinstance(mask, np.ndarray) and not np.ma.isMaskedArray(mask)
    values = np.asarray(mask) if plain else real_array(mask, "mask")
    if values.ndim != dimension:
        hint = {3: " For voxels, add z.", 2: " For pixels, leave z out."}.get(values.ndim, "")
        raise ValueError(f"The mask must have {dimension} indices, not shape {values.shape}.{hint}")
    if values.size > _MAX_PIXELS:
        raise TooLarge(
            f"The mask has {values.size:,} entries; the limit is {_MAX_PIXELS:,}. Crop or thin it."
        )
    if values.dtype != bool:
        values = real_array(values, "mask")
        levels = values[(values != 0) & ~np.isnan(values)]
        if levels.size and levels.min() != levels.max():
            raise ValueError(
                f"The mask holds values from {levels.min():g} to {levels.max():g}. Give true or "
                "one number in the body, and false, 0 or NaN around it, as from image > threshold."
            )
        values = (values != 0) & ~np.isnan(values)
    if not values.any():
        raise ValueError(
            "The mask is empty: nothing in it is true. Mark the body's pixels, and check the "
            "threshold that made it."
        )
    return values


def _axis(positions: ArrayLike, name: str, rank: int) -> tuple[Array, int | None]:
    array = real_array(positions, name)
    if array.size < 2 or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold the finite centres of at least 2 pixels.")
    if (axis := axis_of(array, rank)) is None:
        raise ValueError(
            f"{name} varies along several indices, so the grid is turned or bent. Resample the "
            "mask on a grid along the axes."
        )
    return axis


def _step(line: Array, name: str) -> float:
    step = (line[-1] - line[0]) / (len(line) - 1)
    errors = np.abs(line - line[0] - step * np.arange(len(line)))
    if step == 0 or errors.max() > OFF_GRID * abs(step):
        raise ValueError(
            f"{name} is not evenly spaced: its steps range from {np.diff(line).min():.4g} to "
            f"{np.diff(line).max():.4g}. Give the centres with more digits, or resample the mask."
        )
    return float(step)


def _largest_piece(body: Body) -> Body:
    """Drop the specks around the body with a warning, and refuse a mask of several large pieces."""
    labels, count = ndimage.label(body.inside)
    if count == 1:
        return body
    sizes = np.bincount(labels.ravel())[1:]
    second, first = np.argsort(sizes, kind="stable")[-2:]
    largest = labels == first + 1
    if sizes[second] > max(_SPECKS * sizes[first], 1) or sizes.sum() > 1.25 * sizes[first]:
        raise ValueError(
            f"The mask falls into {count} separate pieces: the largest has {sizes[first]:,} "
            f"{body.unit}(s), and the next, at {body.place(labels == second + 1)}, has "
            f"{sizes[second]:,}. Join them side to side, or keep one and mesh each alone."
        )
    warnings.warn(
        f"The mask has {count - 1} speck(s) apart from the body, with {sizes.sum() - sizes[first]} "
        f"{body.unit}(s) in all, first at {body.place(body.inside & ~largest)}. They are left out.",
        stacklevel=3,
    )
    return body._replace(inside=largest).cropped()


def _without_pinholes(body: Body, size: float) -> Body:
    """Fill the holes that are no larger than a cell or a few pixels, with a warning."""
    d = body.inside.ndim
    labels = ndimage.label(np.pad(~body.inside, 1, constant_values=True), np.ones((3,) * d))[0]
    small = np.bincount(labels.ravel()) <= max(2**d, size**d / body.grid.spacing.prod())
    small[:2] = False  # the body, and what surrounds it
    if not small.any():
        return body
    filled = small[labels[(slice(1, -1),) * d]]
    cause = (
        f"The mask has {small.sum()} pinhole(s), with {filled.sum()} {body.unit}(s) in all, first "
        f"at {body.place(filled)}. They are filled. A hole is kept if it has more than {2**d} "
        f"{body.unit}s, and is wider than "
    )
    warnings.warn(Message(cause, SIZE, f", which is {size:.3g}."), stacklevel=3)
    return body._replace(inside=body.inside | filled)
