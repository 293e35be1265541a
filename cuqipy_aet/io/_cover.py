"""Check that an image, or scattered values, cover the whole body."""

import numpy as np
from scipy.spatial import cKDTree

from .._errors import MeshMismatch, Message, Option
from .._types import Array
from ..mesh import Mesh
from ._overlay import joined, overlay
from ._pixels import PixelGrid, steps

_WIDEST = 8  # times the mesh: a wider image is in other units
_GAP = 2.5  # times the distance between scattered values: no part of the body is farther from one


def covering_pixels(mesh: Mesh, grid: PixelGrid, pixels: Array, raw: Array, valid: Array) -> Array:
    """The rows of the pixels that the body needs; it is for the caller to refuse invalid ones.

    The background, which is whatever invalid value is commonest outside, may overlap the rim.
    """
    over, placed = overlay(mesh, grid), np.flatnonzero(pixels >= 0)
    rows = np.full(grid.mask.shape, -1)
    rows.flat[pixels[placed]] = placed
    image, good = np.where(rows >= 0, raw[rows], np.nan), (rows >= 0) & valid[rows]
    around, counts = np.unique(image[~over.inside & ~good], return_counts=True)
    empty = np.isnan(image) | (image == (around[counts.argmax()] if around.size else np.nan))
    background = joined(empty & ~good, ~over.inside)
    points = grid.points()
    _require_units(mesh, points[~background] if not background.all() else points[rows >= 0])
    deep = background & (over.depth(over.inside) > 1)
    needed = (rows >= 0) & ~background & (good | over.inside)
    holes = np.isnan(image) & ~background & over.inside
    if (deep | holes).any() or not needed.any():
        first = points[deep | holes] if (deep | holes).any() else mesh.centroids
        raise _uncovered(mesh, points[~background], first[0])
    reach = np.empty(mesh.dimension)
    reach[["xyz".index(name) for name in grid.axes]] = (over.rim + 0.5) * steps(grid)
    places = np.vstack([mesh.vertices, mesh.centroids])
    gaps = cKDTree(points[needed] / reach, balanced_tree=False).query(places / reach)[0]
    if gaps.max() > 1:
        raise _uncovered(mesh, points[needed], places[gaps.argmax()])
    return rows[needed]


def require_covered(mesh: Mesh, points: Array) -> None:
    """Raise an error if a part of the body is far from all points, beside their own distances."""
    _require_units(mesh, points)
    tree = cKDTree(points)
    gaps, nearest = tree.query(mesh.centroids)
    apart = tree.query(points[nearest], k=[min(2 * mesh.dimension + 1, len(points))])[0][:, 0]
    excess = gaps - np.maximum(_GAP * apart, mesh.widths)
    if excess.max() > 0:
        raise _uncovered(mesh, points, mesh.centroids[excess.argmax()])


def _require_units(mesh: Mesh, points: Array) -> None:
    ratio = np.ptp(points, axis=0).max() / np.ptp(mesh.vertices, axis=0).max()
    if ratio > _WIDEST:
        cause = f"The values span {ratio:.3g} times the mesh, so they seem to be in other units. "
        raise MeshMismatch(Message(cause, "Give ", Option("length_scale"), ", or crop the file."))


def _uncovered(mesh: Mesh, points: Array, place: Array) -> MeshMismatch:
    def span(points: Array) -> str:
        return ", ".join(
            f"{low:.4g} to {high:.4g}"
            for low, high in zip(points.min(axis=0), points.max(axis=0), strict=True)
        )

    cause = (
        f"The file does not cover the body: it has no positive conductivity, or no label with one, "
        f"at ({', '.join(f'{each:.4g}' for each in place)}). The mesh spans {span(mesh.vertices)}, "
        f"the values {span(points) if len(points) else 'nothing'}. Fill the gap, check that both "
        "share one origin, or give "
    )
    return MeshMismatch(Message(cause, Option("length_scale"), "."))
