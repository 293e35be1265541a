"""The paper's ring mesh of the unit disc."""

import numpy as np

from .._util.checks import check_size, integer
from .._util.types import Array
from ._mesh import Mesh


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
        here, ahead = _index(k, step), _index(k, step + 1)
        below, below_ahead = _index(k - 1, inner), _index(k - 1, inner + 1)
        cells.append(np.column_stack([here, ahead, below]))
        cells.append(np.column_stack([below, ahead, below_ahead])[step % k < k - 1])
    return Mesh(np.vstack(vertices), np.vstack(cells))


def _index(ring: int, step: Array) -> Array:
    return 1 + 3 * ring * (ring - 1) + step % (6 * ring) if ring else np.zeros_like(step)
