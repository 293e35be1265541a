"""The geometry and the topology of triangles and tetrahedra, from vertex and cell arrays."""

from functools import cache
from itertools import combinations, permutations
from math import factorial
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from .._util.types import Array

# For each number of corners, the facets of a positively oriented cell, facing outwards.
_FACETS = {3: [[0, 1], [1, 2], [2, 0]], 4: [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]}


class Facets(NamedTuple):
    """The edges of triangles, or the faces of tetrahedra, each as a row of vertices."""

    inner: Array
    neighbours: Array  # the two cells at each inner facet
    outer: Array  # facing outwards; in the plane, the body lies to their left
    owners: Array  # the cell at each outer facet


def _spans(vertices: Array, simplices: Array) -> Array:
    """The vectors from each simplex's first corner to its others."""
    return vertices[simplices[:, 1:]] - vertices[simplices[:, :1]]


def _cofactors(spans: Array) -> Array:
    if spans.shape[1] == 2:
        return spans[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    return np.cross(np.roll(spans, -1, axis=1), np.roll(spans, -2, axis=1))


def signed_areas(vertices: Array, cells: Array) -> Array:
    """Return each cell's area or volume, which is negative if its corners are in mirrored order."""
    spans = _spans(vertices[:, : cells.shape[1] - 1], cells)
    across = _cofactors(spans)[:, 0] if spans.shape[1] == 2 else np.cross(spans[:, 1], spans[:, 2])
    return (spans[:, 0] * across).sum(axis=1) / factorial(spans.shape[1])


def hat_gradients(vertices: Array, cells: Array) -> Array:
    """The gradient of each corner's hat function, shape (cells, corners, dimension)."""
    spans = _spans(vertices, cells)
    others = _cofactors(spans)
    others /= (spans[:, 0] * others[:, 0]).sum(axis=1)[:, None, None]
    return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)


def facet_sizes(vertices: Array, facets: Array) -> Array:
    """The lengths of edges, or the areas of faces."""
    spans = _spans(vertices, facets)
    return np.sqrt(np.linalg.det(spans @ spans.transpose(0, 2, 1))) / factorial(spans.shape[1])


def face_normals(corners: Array) -> Array:
    """Return each triangle's normal, whose length is twice its area; `corners` is (n, 3, 3)."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def unit_vectors(vectors: Array) -> Array:
    """Scale the vectors along the last axis to length 1. Zero vectors stay zero."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300)


@cache
def equal_weight_rule(dimension: int, splits: int) -> Array:
    """Return the barycentric points of a quadrature rule with equal weights on a simplex.

    They are the centres of the ``splits ** dimension`` parts of equal measure into which it is cut.
    """
    # Each cube of a grid is cut into simplices, one for each order of the coordinates. Those
    # within the large simplex 1 > x > y > z > 0 are its parts.
    cubes = np.argwhere(np.ones((splits,) * dimension))
    centres = np.array(list(permutations(np.arange(1, dimension + 1) / (dimension + 1))))
    points = (cubes[:, None] + centres).reshape(-1, dimension) / splits
    points = points[(np.diff(points) < 0).all(axis=1)]
    return -np.diff(points, prepend=1, append=0)


def cell_edges(cells: Array) -> Array:
    """The two ends of every edge of every cell, shape (cells, edges, 2)."""
    return cells[:, list(combinations(range(cells.shape[1]), 2))]


def simplex_codes(simplices: Array, num_vertices: int) -> Array:
    """Encode each edge or facet as one integer, which does not depend on its corners' order."""
    ordered = np.sort(simplices, axis=-1).astype(np.int64)
    return ordered @ num_vertices ** np.arange(ordered.shape[-1], dtype=np.int64)[::-1]


def find_facets(num_vertices: int, cells: Array) -> Facets:
    """Pair up the facets of positively oriented cells, and raise an error if cells overlap."""
    corners = cells.shape[1]
    every = cells[:, _FACETS[corners]].reshape(-1, corners - 1)
    codes = simplex_codes(every, num_vertices)
    swaps = sum(every[:, a] > every[:, b] for a, b in combinations(range(corners - 1), 2))
    facing = np.asarray(swaps) % 2
    order = np.lexsort((facing, codes))
    shared = np.flatnonzero(np.diff(codes[order]) == 0)
    pairs = np.column_stack([order[shared], order[shared + 1]])
    folded = pairs[facing[pairs[:, 0]] == facing[pairs[:, 1]]] // corners
    if len(folded):
        raise ValueError(
            f"The mesh is degenerate: cells {folded[0, 0]} and {folded[0, 1]} overlap, so one "
            "is repeated or turned inside out. Remove repeated cells, or mesh the body again."
        )
    alone = np.delete(order, np.append(shared, shared + 1))
    return Facets(every[pairs[:, 0]], pairs // corners, every[alone], alone // corners)


def components(size: int, pairs: Array) -> tuple[int, Array]:
    """Return a graph's number of connected components and each node's; `pairs` are its edges."""
    graph = coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))
    return connected_components(graph, directed=False)
