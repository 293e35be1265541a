"""The built-in meshes: the paper's disc, a box, a ball and a cylinder."""

from collections.abc import Sequence
from itertools import permutations
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import frozen
from .._util.checks import check_size, integer, positive, real_array
from .._util.types import Array
from ._mesh import Mesh

_FACES = (("left", "right"), ("front", "back"), ("bottom", "top"))


def unit_disc(rings: int = 50) -> Mesh:
    """Mesh the unit disc with concentric rings of triangles; ring k has 6k vertices.

    Doubling `rings` gives a mesh that holds every vertex of the coarser one.

    Parameters
    ----------
    rings : int
        The number of rings; the mesh size is about ``1 / rings``.

    Examples
    --------
    >>> aet.mesh.unit_disc(50)
    Mesh(7651 vertices, 15000 cells)
    """
    rings = integer(rings, "rings")
    check_size(1 + 3 * rings * (rings + 1), 6 * rings**2)
    vertices, cells = [np.zeros((1, 2))], []
    for k in range(1, rings + 1):
        step = np.arange(6 * k)
        angle = 2 * np.pi * (step / (6 * k))
        vertices.append(k / rings * np.column_stack([np.cos(angle), np.sin(angle)]))
        inner = step - step // k  # each of the six sectors has one vertex fewer on ring k - 1
        here, ahead = _ring_vertex(k, step), _ring_vertex(k, step + 1)
        below, below_ahead = _ring_vertex(k - 1, inner), _ring_vertex(k - 1, inner + 1)
        cells.append(np.column_stack([here, ahead, below]))
        cells.append(np.column_stack([below, ahead, below_ahead])[step % k < k - 1])
    return Mesh(np.vstack(vertices), np.vstack(cells))


def box(
    divisions: int | Sequence[int], lower: ArrayLike = (-1, -1, -1), upper: ArrayLike = (1, 1, 1)
) -> Mesh:
    """Mesh a box with bricks of six tetrahedra each.

    Its groups are the faces "left" and "right" (x), "front" and "back" (y), and "bottom" and "top"
    (z).

    Parameters
    ----------
    divisions : int or sequence of three ints
        The number of bricks along every axis, or along x, y and z.
    lower, upper : array_like, shape (3,)
        The corners with the least and with the greatest coordinates.

    Examples
    --------
    >>> aet.mesh.box((4, 2, 2), lower=(0, 0, 0), upper=(2, 1, 1))
    Mesh(45 vertices, 96 cells)
    """
    each = np.ravel(np.array(divisions, dtype=object)).tolist()
    if len(each) not in (1, 3):
        raise ValueError(f"divisions must be one number, or three for x, y and z, not {len(each)}.")
    counts = [integer(count, "divisions") for count in each] * (3 // len(each))
    low, high = real_array(lower, "lower"), real_array(upper, "upper")
    if not low.shape == high.shape == (3,) or not np.all(np.isfinite([low, high]) & (low < high)):
        raise ValueError(
            "lower and upper must each hold a finite x, y and z, with lower below upper in all "
            f"three, not {low.tolist()} and {high.tolist()}."
        )
    nodes, cells = _bricks(counts, mirrored=False)
    axes = [np.linspace(low[k], high[k], counts[k] + 1)[nodes[:, k]] for k in range(3)]
    mesh = Mesh(np.column_stack(axes), cells)
    corners = nodes[mesh.facets.outer]
    for axis, names in enumerate(_FACES):
        for name, end in zip(names, (0, counts[axis]), strict=True):
            _add_group(mesh, name, (corners[..., axis] == end).all(axis=1))
    return mesh


def ball(divisions: int) -> Mesh:
    """Mesh the unit ball with 6 · divisions³ tetrahedra, in concentric shells.

    Its groups are the whole "surface" and its two halves, "bottom" and "top".

    Parameters
    ----------
    divisions : int
        The number of cells along a diameter, at least 2.

    Examples
    --------
    >>> aet.mesh.ball(8)
    Mesh(729 vertices, 3072 cells)
    """
    count = integer(divisions, "divisions", 2)
    nodes, cells = _bricks([count] * 3, mirrored=True)
    cube = (2 * nodes - count) / count
    radii = np.abs(cube).max(axis=1, keepdims=True)
    rays = np.tan(np.pi / 4 * cube / np.where(radii > 0, radii, 1))  # equal angles on each shell
    mesh = Mesh(radii * rays / np.linalg.norm(rays, axis=1, keepdims=True).clip(1e-9), cells)
    above = nodes[mesh.facets.outer, 2].mean(axis=1) > count / 2
    for name, chosen in (("surface", above | ~above), ("bottom", ~above), ("top", above)):
        _add_group(mesh, name, chosen)
    return mesh


def cylinder(rings: int, height: float, layers: int | None = None) -> Mesh:
    """Mesh a cylinder of radius 1 about the z axis, from z = −height/2 to height/2.

    It has 18 · rings² · layers tetrahedra, and the groups "side", "bottom" and "top".

    Parameters
    ----------
    rings : int
        The number of rings in its cross-section, which is a `unit_disc`.
    height : float
        Its length along z.
    layers : int, optional
        The number of layers of cells; by default they are as thick as the rings are wide.

    Examples
    --------
    >>> aet.mesh.cylinder(4, height=2)
    Mesh(549 vertices, 2304 cells)
    """
    rings, height = integer(rings, "rings"), positive(height, "height")
    layers = max(1, round(height * rings)) if layers is None else integer(layers, "layers")
    check_size((1 + 3 * rings * (rings + 1)) * (layers + 1), 18 * rings**2 * layers)
    disc = unit_disc(rings)
    size, levels = disc.num_vertices, np.linspace(-height / 2, height / 2, layers + 1)
    base = np.sort(disc.cells, axis=1)  # so that neighbours cut the face between them alike
    layer = np.hstack([base, base + size])[:, np.arange(3)[:, None] + np.arange(4)]
    mesh = Mesh(
        np.column_stack([np.tile(disc.vertices, (layers + 1, 1)), np.repeat(levels, size)]),
        np.add.outer(size * np.arange(layers), layer).reshape(-1, 4),
    )
    bottom, top = ((mesh.facets.outer // size == end).all(axis=1) for end in (0, layers))
    for name, chosen in (("side", ~bottom & ~top), ("bottom", bottom), ("top", top)):
        _add_group(mesh, name, chosen)
    return mesh


def _bricks(counts: list[int], *, mirrored: bool) -> tuple[Array, Array]:
    """Return the nodes of a grid, and six tetrahedra around a diagonal of each of its bricks.

    If `mirrored`, the diagonals point away from the grid's centre.
    """
    shape = [count + 1 for count in counts]
    check_size(prod(shape), 6 * prod(counts))
    strides, origins = np.array([shape[1] * shape[2], shape[2], 1]), np.argwhere(np.ones(counts))
    backwards = mirrored & (2 * origins + 1 < counts)
    steps = np.where(backwards, -strides, strides)[:, list(permutations(range(3)))]
    paths = np.pad(steps.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    cells = ((origins + backwards) @ strides)[:, None, None] + paths
    return np.argwhere(np.ones(shape)), cells.reshape(-1, 4)


def _add_group(mesh: Mesh, name: str, chosen: Array) -> None:
    mesh.groups[name] = frozen(mesh.facets.outer[chosen])


def _ring_vertex(ring: int, step: Array) -> Array:
    return 1 + 3 * ring * (ring - 1) + step % (6 * ring) if ring else np.zeros_like(step)
