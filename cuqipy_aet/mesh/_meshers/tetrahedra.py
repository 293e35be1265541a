"""Fill a mask of voxels with tetrahedra.

The mask is smoothed into a level set, which is filled by the isosurface stuffing of Labelle and
Shewchuk (2007): vertices of a body-centred cubic lattice that are near the surface move onto it,
and the cells that it still crosses are cut.
"""

from itertools import product

import numpy as np
from scipy import ndimage

from ..._util.types import Array
from .._simplex import (
    cell_edges,
    components,
    face_normals,
    find_facets,
    simplex_codes,
    unit_vectors,
)
from .cells import moved, neighbour_means, quality, without_slivers

_WALL = 0.7  # an outermost layer with this share of the third one's voxels is a flat side
_FILTER_WIDTH = 1.5  # in voxels: less leaves terraces, and more needs more corrections
_CORRECTIONS = 10  # with fewer, the final clipping leaves bumps
_SLOPE = 1.2 / _FILTER_WIDTH  # the filtered mask's rise per voxel across the surface
_MARGIN = 0.01  # the least value at a voxel's centre
_PAD = 8  # voxels that are added around the mask
_MAX_VOXELS = 3_000_000  # a larger mask is averaged in blocks, which are still finer than cells

_EDGE = 0.923  # the mean length of the lattice's edges, over the side of its cubes
# A vertex moves to a cut within this share of an edge. Longer moves distort its cells, while
# shorter ones leave slivers to be cut off.
_SNAP = 0.3
_FLAT = 0.25  # a cell with all corners on the surface is dropped below this quality
_ROUNDS = 4  # of smoothing


class LevelSet:
    """A smooth function that is positive within the voxels of a mask, in a box `low` to `high`.

    The first voxel's centre is the origin. `walls`, of shape (2, 3), marks the lower and the upper
    sides of the box at which the body is cut flat.
    """

    def __init__(self, inside: Array, spacing: Array) -> None:
        shape = np.array(inside.shape)
        self.low = -spacing / 2
        self.high = self.low + shape * spacing
        layers = [inside.sum(axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
        self.walls = np.array(
            [[each[::way][0] >= _WALL * each[::way][:3][-1] for each in layers] for way in (1, -1)]
        )
        block = int(np.ceil((inside.size / _MAX_VOXELS) ** (1 / 3)))
        for axis in range(3):
            for side, wall in enumerate(self.walls[:, axis]):
                widths = np.zeros((3, 2), dtype=int)
                widths[axis, side] = _PAD * block + side * (-shape[axis] % block)
                inside = np.pad(inside, widths, mode="edge" if wall else "constant")
        self._spacing = block * spacing
        self._origin = self.low - (_PAD - 0.5) * self._spacing
        blocks = inside.reshape([n for length in inside.shape for n in (length // block, block)])
        self._values = _smoothed(2 * blocks.mean(axis=(1, 3, 5), dtype=np.float32) - 1)

    def __call__(self, points: Array) -> Array:
        indices = ((points - self._origin) / self._spacing).T
        return ndimage.map_coordinates(self._values, indices, float, order=1, mode="nearest")

    def root(self, inner: Array, outer: Array) -> Array:
        """Find the surface, as a share of the way from each inner point to an outer one."""
        shares = np.full(len(inner), 0.5)
        for step in 0.5 ** np.arange(2, 14):
            shares += step * np.sign(self(inner + shares[:, None] * (outer - inner)))
        return shares


def _smoothed(shares: Array) -> Array:
    """Smooth a mask without shrinking it, keeping each voxel's centre on its side of the surface.

    `shares` run from −1 for a voxel outside the body to 1 for one inside.
    """
    least = np.where(shares == 1, _MARGIN, -np.inf).astype(np.float32)
    most = np.where(shares == -1, -_MARGIN, np.inf).astype(np.float32)

    def gaussian(values: Array, width: float) -> Array:
        return ndimage.gaussian_filter(values, width, mode="nearest", truncate=3)

    # Each filter shifts a curved surface, but in this combination the shifts cancel.
    values = 2 * gaussian(shares, _FILTER_WIDTH) - gaussian(shares, 2 * _FILTER_WIDTH)
    # Thin parts swell, so the level moves to where it holds the mask's volume.
    excess = (np.clip(2 * values / _SLOPE, -1, 1) - shares).sum(dtype=float) / 2
    values -= _SLOPE * excess / max(1, np.count_nonzero(np.abs(values) < _SLOPE / 2))
    for width in np.geomspace(_FILTER_WIDTH, 0.7, _CORRECTIONS):
        values += 3 * gaussian(np.clip(values, least, most) - values, width)
    return np.clip(values, least, most)


def fill_level_set(body: LevelSet, size: float) -> tuple[Array, Array]:
    """Fill the body, and return the vertices and cells of the largest piece, which may be empty."""
    vertices, cells, walls = _lattice(body, size / _EDGE)
    signs = np.where(body(vertices) > 0, 1, -1)
    cells = cells[(signs[cells] > 0).any(axis=1)]
    vertices, cells, signs, walls = _cut(body, vertices, cells, signs, walls)
    shallow = np.flatnonzero((signs[cells] == 0).all(axis=1))
    poor = quality(vertices, cells[shallow]) < _FLAT
    outside = body(vertices[cells[shallow]].mean(axis=1)) <= 0
    cells = np.delete(cells, shallow[poor | outside], axis=0)
    if not len(cells):
        return vertices, cells
    pieces = components(len(cells), find_facets(len(vertices), cells).neighbours)[1]
    cells = cells[pieces == np.bincount(pieces).argmax()]
    vertices = _relaxed(body, vertices, cells, signs == 0, walls, size)
    vertices = without_slivers(vertices, cells, walls)
    cells = cells[np.lexsort(np.floor(vertices[cells].mean(axis=1) / size).T)]
    used, cells = np.unique(cells, return_inverse=True)
    return vertices[used], cells.reshape(-1, 4)


def _lattice(body: LevelSet, side: float) -> tuple[Array, Array, Array]:
    """Return the vertices, the cells near the body, and each vertex's axes that a wall fixes."""
    low, high = body.low - side * ~body.walls[0], body.high + side * ~body.walls[1]
    counts = np.maximum(2, np.rint((high - low) / side)).astype(int)
    # In half sides, corners are even and centres odd. Those beyond the box move onto its faces.
    nodes = np.argwhere(np.ones(counts + 1, dtype=bool)) * 2
    centres = np.argwhere(np.ones(counts + 2, dtype=bool)) * 2 - 1
    places = np.vstack([nodes, centres.clip(0, 2 * counts)])
    vertices = low + (high - low) * places / (2 * counts)
    inside = body(vertices) > 0

    def node(at: Array) -> Array:
        return np.ravel_multi_index(tuple(at.T // 2), counts + 1)

    def centre(at: Array) -> Array:
        return len(nodes) + np.ravel_multi_index(tuple((at.T + 1) // 2), counts + 2)

    cells = []
    for axis, (a, b) in product(range(3), [(1, 1), (1, -1), (-1, -1), (-1, 1)]):
        along, u, v = np.roll(np.eye(3, dtype=int), -axis, axis=0)
        faces = nodes[(nodes + u + v < 2 * counts + along).all(axis=1)] + u + v
        ends = node(faces + a * u + b * v), node(faces - b * u + a * v)
        some = np.column_stack([centre(faces - along), centre(faces + along), *ends])
        cells.append(some[inside[some].any(axis=1)])
    walls = (places == 0) & body.walls[0] | (places == 2 * counts) & body.walls[1]
    return vertices, np.vstack(cells), walls


def _cut(
    body: LevelSet, vertices: Array, cells: Array, signs: Array, walls: Array
) -> tuple[Array, Array, Array, Array]:
    """Move vertices onto the surface, where their sign is 0, and cut off all that is beyond it."""
    edges = cell_edges(cells[(signs[cells] < 0).any(axis=1)]).reshape(-1, 2)
    edges = edges[signs[edges].sum(axis=1) == 0]
    edges = np.unique(np.where(signs[edges[:, :1]] > 0, edges, edges[:, ::-1]), axis=0)
    inner, outer = vertices[edges.T]
    shares = body.root(inner, outer)
    cuts = inner + shares[:, None] * (outer - inner)
    # Outer vertices go first, and each takes with it the cuts on all its edges.
    for end, near in ((1, 1 - shares), (0, shares)):
        leaves_wall = (walls[edges[:, end]] & ~walls[edges[:, 1 - end]]).any(axis=1)
        limit = np.where(leaves_wall, _SNAP / 2, _SNAP)
        close = np.flatnonzero((near < limit) & signs[edges].all(axis=1))
        close = close[np.lexsort((near[close], leaves_wall[close]))]
        movers, first = np.unique(edges[close, end], return_index=True)
        vertices[movers], signs[movers] = cuts[close[first]], 0
        walls[movers] &= walls[edges[close[first], 1 - end]]
    # Cells split their edges in one common order, so neighbours divide a face alike.
    left = np.flatnonzero(signs[edges].all(axis=1))
    left = left[np.argsort(shares[left], kind="stable")]
    edges, first = edges[left], len(vertices)
    vertices, signs = np.vstack([vertices, cuts[left]]), np.append(signs, np.zeros_like(left))
    walls = np.vstack([walls, walls[edges].all(axis=1)])
    codes = simplex_codes(edges, len(vertices))
    order, done = np.argsort(codes), []
    while True:
        whole = (signs[cells] >= 0).all(axis=1)
        done.append(cells[whole])
        cells = cells[~whole & (signs[cells] > 0).any(axis=1)]
        if not len(cells):
            return vertices, np.vstack(done), signs, walls
        own = cell_edges(cells)
        found = np.searchsorted(codes[order], simplex_codes(own, len(vertices)))
        turns = np.where(signs[own].prod(axis=2) < 0, order[found % len(order)], len(order))
        split = turns.min(axis=1, keepdims=True)
        cells = np.vstack(
            [np.where(cells == end, first + split, cells) for end in edges.T[:, split]]
        )


def _relaxed(
    body: LevelSet, vertices: Array, cells: Array, curved: Array, walls: Array, size: float
) -> Array:
    """Even out the cells near the surface, and centre the flat faces on the curved surface."""
    faces = find_facets(len(vertices), cells).outer
    faces = faces[curved[faces].all(axis=1) & ~walls[faces].all(axis=1).any(axis=1)]
    if not len(faces):
        return vertices
    surface = np.unique(faces)
    free = np.zeros(len(vertices), dtype=bool)
    free[cells[curved[cells].any(axis=1)]] = True
    free &= ~curved
    cells = cells[(free | curved)[cells].any(axis=1)]

    def to_surface(points: Array, normals: Array) -> Array:
        """The distance along each normal, if the surface is near."""
        inner, outer = points - 0.4 * size * normals, points + 0.4 * size * normals
        return 0.8 * size * (body.root(inner, outer) - 0.5) * (body(inner) * body(outer) < 0)

    def gathered(values: Array) -> Array:
        sums = np.zeros((len(vertices), values.shape[1]))
        np.add.at(sums, faces, values[:, None])
        return sums[surface]

    for last in [False] * _ROUNDS + [True]:
        corners = vertices[faces]
        spans = face_normals(corners)
        normals, targets = unit_vectors(gathered(spans) * ~walls[surface]), vertices.copy()
        if last:  # a face's mean distance from a sphere is 3/4 of that at its centre
            gaps = 0.75 * to_surface(corners.mean(axis=1), unit_vectors(spans))
            total, count = gathered(np.column_stack([gaps, np.ones(len(gaps))])).T
            targets[surface] += (total / count)[:, None] * normals
        else:
            targets[free] = neighbour_means(vertices, cells)[free]
            targets[surface] += 0.6 * (neighbour_means(vertices, faces) - vertices)[surface]
            targets[walls] = vertices[walls]
            sliding = targets[surface] - vertices[surface]
            targets[surface] -= (sliding * normals).sum(axis=1, keepdims=True) * normals
            targets[surface] += to_surface(targets[surface], normals)[:, None] * normals
        vertices = moved(vertices, cells, targets)
    return vertices
