"""Meshing the body that a mask of pixels or voxels shows."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import binary_erosion
from scipy.spatial import cKDTree

from .._util.errors import Message, TooLarge
from .._util.types import Array
from ._body import Body, as_body, one_piece, without_pinholes
from ._level_set import LevelSet
from ._locate import locate
from ._loops import planar
from ._mesh import Mesh
from ._planar import Ends, mesh_loops
from ._sizes import SIZE, checked_size, size_for
from ._staircase import smooth_loops
from ._stuffing import stuff

_CELLS_PER_PIXEL = {2: 1.18, 3: 2.0}  # more add unknowns that the data cannot tell apart
# By default, enough cells for the body's shape, and few enough to reconstruct in minutes.
_CELLS = {2: (200, 60_000), 3: (2000, 100_000)}
_ATTEMPTS = 4  # to take in the pixels of features that are narrower than a cell
_MAX_LATTICE = 4_000_000  # cubes of one cell's size in the box around a solid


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
        The coordinates along the mask's indices, such as "zyx" for a stack of images. Where the
        shapes leave it open, pixels are in the order "yx", so that ``mask[j, i]`` lies at
        ``(x[i], y[j])``, and voxels need it.
    ends : optional
        As for `from_outline`; for pixels only.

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
    body = one_piece(as_body(mask, [x, y] if z is None else [x, y, z], axes))
    d, count = body.inside.ndim, np.count_nonzero(body.inside)
    measure = count * body.spacing.prod()
    if size is None:
        size = size_for(measure, float(np.clip(_CELLS_PER_PIXEL[d] * count, *_CELLS[d])), d)
    size = min(checked_size(size, measure, d), (body.spacing * body.inside.shape).max())
    body = without_pinholes(body, size)
    rim = body.origin + body.spacing * np.argwhere(body.inside & ~binary_erosion(body.inside))
    mesh = _triangles(body, rim, size, ends) if d == 2 else _tetrahedra(body, size)
    if len(lost := _outside(mesh, rim)):
        cause = (
            f"The mesh misses parts of the mask that are narrower than its cells: at least "
            f"{len(lost)} of {count:,} {body.unit}s, first at "
            f"({', '.join(f'{value:.6g}' for value in lost[0])}). If they matter, give a "
        )
        warnings.warn(Message(cause, SIZE, f" below {size:.3g}."), stacklevel=2)
    return mesh


def _outside(mesh: Mesh, points: Array) -> Array:
    return points[locate(mesh, points).cells < 0]


def _triangles(body: Body, rim: Array, size: float, ends: Ends) -> Mesh:
    found = smooth_loops(body.inside)
    loops = [(body.origin + body.spacing * planar(each.points)) @ [1, 1j] for each in found]
    kept, tree = np.concatenate([each.corners for each in found]), None
    for _ in range(_ATTEMPTS):
        mesh = mesh_loops(loops, np.split(kept, np.cumsum(list(map(len, loops)))[:-1]), size, ends)
        lost = _outside(mesh, rim)
        if not len(lost) or size > 4 * body.spacing.max():  # following single pixels is too fine
            break
        tree = tree or cKDTree(planar(np.concatenate(loops)))
        kept[tree.query(lost, k=2)[1]] = True
    return mesh


def _tetrahedra(body: Body, size: float) -> Mesh:
    if (cubes := np.prod(body.spacing * body.inside.shape / size)) > _MAX_LATTICE:
        least = 1.01 * size * (cubes / _MAX_LATTICE) ** (1 / 3)
        cause = f"The box around the body is too large for cells of {size:.3g}. Give a "
        raise TooLarge(Message(cause, SIZE, f" of at least {least:.3g}."))
    # Lengths count from the mask's corner and in cells, so that neither unit nor origin matters.
    vertices, cells = stuff(LevelSet(Body(body.inside, np.zeros(3), body.spacing / size)), 1.0)
    mesh = Mesh(body.origin + size * vertices, cells) if len(cells) else None
    if mesh is None or mesh.areas.sum() < 0.5 * body.inside.sum() * body.spacing.prod():
        cause = f"Most of the body is narrower than cells of {size:.3g}. Give a smaller "
        raise ValueError(Message(cause, SIZE, "."))
    mesh.groups["surface"] = mesh.facets.outer
    return mesh
