"""Tetrahedral meshes of simple solids."""

from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from .._checks import integer
from ._clean import check_size
from ._mesh import Mesh


def box(divisions: int, lower: ArrayLike = (-1, -1, -1), upper: ArrayLike = (1, 1, 1)) -> Mesh:
    """A box, cut into bricks of six tetrahedra each."""
    count = integer(divisions, "divisions")
    check_size((count + 1) ** 3, 6 * count**3)
    axes = np.linspace(np.asarray(lower, float), np.asarray(upper, float), count + 1).T
    vertices = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    strides = (count + 1) ** np.arange(3)[::-1]
    origins = np.argwhere(np.ones((count,) * 3)) @ strides
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    return Mesh(vertices, (origins[:, None, None] + paths).reshape(-1, 4))
