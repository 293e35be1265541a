"""Exact cuts of triangles and tetrahedra by a plane."""

from typing import NamedTuple

import numpy as np

from .._util.types import Array

# By the number of corners, and how many of them lie below the plane, which come first: the pieces
# of the cut, with the two ends of the edge on which each of their corners lies.
_PIECES = {
    3: {1: [[(0, 1), (0, 2)]], 2: [[(0, 2), (1, 2)]]},
    4: {
        1: [[(0, 1), (0, 2), (0, 3)]],
        2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
        3: [[(0, 3), (1, 3), (2, 3)]],
    },
}


class Cut(NamedTuple):
    """The triangles in which a plane meets tetrahedra, or the segments in which it meets faces."""

    owners: Array  # the simplex of each piece
    ends: Array  # (pieces, corners, 2): the vertices between which each corner lies
    shares: Array  # (pieces, corners): how far towards the second

    def interpolate(self, values: Array) -> Array:
        """From values or positions at the vertices to those at the corners of each piece."""
        first, second = values[self.ends[..., 0]], values[self.ends[..., 1]]
        return first + (self.shares.T * (second - first).T).T


def cut(simplices: Array, heights: Array) -> Cut:
    """Cut where the vertices' `heights` are zero. A face in the plane counts once."""
    heights = np.where(np.abs(heights) > 1e-12 * np.ptp(heights), heights, 0)
    above = (heights > 0 if heights.max() > 0 else heights == 0)[simplices]
    below = simplices.shape[1] - above.sum(axis=1)
    owners, ends = [], []
    for count, pieces in _PIECES[simplices.shape[1]].items():
        met = np.flatnonzero(below == count)
        corners = np.take_along_axis(simplices[met], np.argsort(above[met], axis=1), axis=1)
        owners += [met] * len(pieces)
        ends += [corners[:, np.array(piece)] for piece in pieces]
    edges = np.concatenate(ends)
    first, second = heights[edges[..., 0]], heights[edges[..., 1]]
    # Where the plane only touches a simplex, corners of a piece fall on one vertex.
    on = np.where(first == 0, edges[..., 0], np.where(second == 0, edges[..., 1], -1))
    proper = ~((on >= 0) & (on == np.roll(on, 1, axis=1))).any(axis=1)
    return Cut(np.concatenate(owners)[proper], edges[proper], (first / (first - second))[proper])
