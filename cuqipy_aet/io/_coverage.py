"""Check that a conductivity, as an image or as scattered values, covers the whole body."""

import numpy as np
from scipy.spatial import cKDTree

from .._util.errors import MeshMismatch, Message, Option
from .._util.types import Array
from ..mesh import Mesh, PixelGrid, pixel_steps
from ._pixels_on_mesh import blank_pixels, border, connected_to, overlay, rim_width

_WIDEST = 8  # values that span over this many times the mesh are in other units
_MAX_GAP = 2.5  # the body must lie within this many times their spacing from scattered values


def covering_pixels(
    mesh: Mesh, grid: PixelGrid, pixels: Array, raw: Array, valid: Array
) -> tuple[Array, list[str]]:
    """The rows of the pixels that the body needs, and any notes for the user.

    `pixels` has the flat index of each row's pixel, `raw` its value in the file, and `valid`
    whether it conducts. The caller must refuse invalid rows among those returned.

    The background is the commonest invalid value outside the body. It may overlap the rim. It may
    also lie between vertices, since no mesh follows a crease that is narrower than its cells.
    """
    placed, points = np.flatnonzero(pixels >= 0), grid.points()
    rows = np.full(grid.mask.shape, -1)
    rows.flat[pixels[placed]] = placed
    image, good = np.where(rows >= 0, raw[rows], np.nan), (rows >= 0) & valid[rows]
    reach = np.empty(mesh.dimension)
    reach[["xyz".index(name) for name in grid.axes]] = (rim_width(mesh, grid) + 0.5) * pixel_steps(
        grid
    )

    def covering_tree(body: Array) -> cKDTree:
        """The tree of these pixels, which must come close to every vertex."""
        _require_units(mesh, points[body if body.any() else rows >= 0])
        if not body.any():
            raise _uncovered(mesh, points[body], mesh.centroids[0])
        tree = cKDTree(points[body] / reach, balanced_tree=False)
        gaps = tree.query(mesh.vertices / reach)[0]
        if gaps.max() > 1:
            raise _uncovered(mesh, points[body], mesh.vertices[gaps.argmax()])
        return tree

    # Most misplaced files fail here, before the long work of locating every pixel.
    covering_tree(~connected_to(blank_pixels(image[None]) & ~good, border(image.shape)))
    over = overlay(mesh, grid)
    around, counts = np.unique(image[~over.inside & ~good], return_counts=True)
    empty = np.isnan(image) | (image == (around[counts.argmax()] if around.size else np.nan))
    background = connected_to(empty & ~good, ~over.inside)
    if (holes := np.isnan(image) & ~background & over.inside).any():
        raise _uncovered(mesh, points[~background], points[holes][0])
    needed = (rows >= 0) & ~background & (good | over.inside)
    bridged = background & over.inside
    places = np.vstack([points[bridged], mesh.centroids])
    cells = np.append(over.cells[bridged], np.arange(mesh.num_cells))
    gaps = covering_tree(needed).query(places / reach)[0]
    excess = gaps - np.ptp(mesh.vertices[mesh.cells] / reach, axis=1).max(axis=1)[cells] / 2
    if excess.max() > 1:
        raise _uncovered(mesh, points[needed], places[excess.argmax()])
    note = (
        "The mesh bridges gaps in the file that are narrower than its cells, the widest at "
        f"{_point(places[gaps.argmax()])}. They take the nearest conductivity."
    )
    return rows[needed], [note] * bool(gaps.max() > 1)


def require_covered(mesh: Mesh, points: Array) -> None:
    """Raise an error if a cell is far from all points, compared with the points' own spacing."""
    _require_units(mesh, points)
    tree = cKDTree(points)
    gaps, nearest = tree.query(mesh.centroids)
    apart = tree.query(points[nearest], k=[min(2 * mesh.dimension + 1, len(points))])[0][:, 0]
    excess = gaps - np.maximum(_MAX_GAP * apart, mesh.widths)
    if excess.max() > 0:
        raise _uncovered(mesh, points, mesh.centroids[excess.argmax()])


def _require_units(mesh: Mesh, points: Array) -> None:
    ratio = np.ptp(points, axis=0).max() / np.ptp(mesh.vertices, axis=0).max()
    if ratio > _WIDEST:
        cause = f"The values span {ratio:.3g} times the mesh, so they seem to be in other units. "
        raise MeshMismatch(Message(cause, "Give ", Option("length_scale"), ", or crop the file."))


def _point(place: Array) -> str:
    return f"({', '.join(f'{each:.4g}' for each in place)})"


def _uncovered(mesh: Mesh, points: Array, place: Array) -> MeshMismatch:
    """The error for a `place` in the body that the `points` with values do not reach."""

    def span(points: Array) -> str:
        return ", ".join(
            f"{low:.4g} to {high:.4g}"
            for low, high in zip(points.min(axis=0), points.max(axis=0), strict=True)
        )

    cause = (
        f"The file does not cover the body: it has no positive conductivity, or no label with one, "
        f"at {_point(place)}. The mesh spans {span(mesh.vertices)}, "
        f"the values {span(points) if len(points) else 'nothing'}. Fill the gap, check that both "
        "share one origin, or give "
    )
    return MeshMismatch(Message(cause, Option("length_scale"), "."))
