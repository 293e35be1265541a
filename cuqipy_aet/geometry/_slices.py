"""A field in a solid, on three orthogonal slices."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection, PolyCollection
from matplotlib.tri import Triangulation
from numpy.typing import ArrayLike

from .._util.checks import real_array
from .._util.types import Array
from ..mesh import Mesh, grid_spacing
from ._cut import cut
from ._surface import View, draw_surface
from ._tiles import arrange, caption

# The axis across each slice, then those to the right and upwards. In two columns, neighbours
# share an axis, as in a technical drawing.
_PLANES = ((1, 0, 2), (0, 1, 2), (2, 0, 1))
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2


class _Slice(NamedTuple):
    normal: int
    level: float
    axes: list[int]
    shift: Array

    def heights(self, points: Array) -> Array:
        return points[:, self.normal] - self.level

    def place(self, points: Array) -> Array:
        return points[..., self.axes] + self.shift


def slice_sizes(mesh: Mesh) -> Array:
    """The width and the height that each slice can take."""
    return np.ptp(mesh.vertices, axis=0)[np.array(_PLANES)[:, 1:]]


def checked_point(mesh: Mesh, through: ArrayLike | None) -> Array:
    """The point in which the slices meet."""
    if through is None:
        return mesh.center
    if mesh.dimension == 2:
        raise ValueError("through places the slices of a solid. Leave it out on a planar mesh.")
    point, low, high = real_array(through, "through"), mesh.vertices.min(0), mesh.vertices.max(0)
    if point.shape != (3,) or not np.all((low <= point) & (point <= high)):
        raise ValueError(
            f"through must be one point (x, y, z) between the body's corners {low.tolist()} and "
            f"{high.tolist()}, not {point.tolist()}."
        )
    return point


def draw_slices(
    ax: Axes,
    mesh: Mesh,
    values: Array,
    points: Array | None,
    marks: dict[str, Array],
    through: Array,
    in_row: bool,
    style: dict[str, Any],
) -> Collection:
    """Draw the slices in a row, or else in a square whose last corner shows the marked surface."""
    view, sizes = View.of(mesh), slice_sizes(mesh)
    centres = arrange(sizes, 3) if in_row else arrange(np.vstack([sizes, view.size]), 2)
    middle = (mesh.vertices.min(axis=0) + mesh.vertices.max(axis=0)) / 2
    slices = []
    for (normal, *axes), centre, size in zip(_PLANES, centres, sizes, strict=False):
        slices.append(_Slice(normal, through[normal], axes, centre - middle[axes]))
        level = round(through[normal], 4 - int(np.log10(sizes.max()))) + 0.0
        across, right, up = ("xyz"[axis] for axis in (normal, *axes))
        caption(ax, f"{across} = {level:.4g}  ({right}→ {up}↑)", centre, size)
    if points is None:
        image = _draw_cells(ax, mesh, slices, values, style)
    else:
        image = _draw_points(ax, mesh, slices, points, values, style)
    outline = _traces(mesh, slices, mesh.facets.outer)
    ax.add_collection(
        LineCollection(outline, colors="0.3", linewidths=0.6, label="boundary", snap=False)
    )
    for name, facets in marks.items():
        red: dict[str, Any] = {
            "colors": "red",
            "linewidths": 1.8,
            "capstyle": "round",
            "snap": False,
        }
        ax.add_collection(LineCollection(_traces(mesh, slices, facets), label=name, **red))
    if marks and not in_row:
        draw_surface(ax, mesh, view, centres[3], marks)
        caption(ax, view.name, centres[3], view.size)
    return image


def _traces(mesh: Mesh, slices: list[_Slice], facets: Array) -> list[Array]:
    """The segments in which the slices meet some facets."""
    cuts = ((each, cut(facets, each.heights(mesh.vertices))) for each in slices)
    return [line for each, met in cuts for line in each.place(met.interpolate(mesh.vertices))]


def _draw_cells(
    ax: Axes, mesh: Mesh, slices: list[_Slice], values: Array, style: dict[str, Any]
) -> Collection:
    cuts = [cut(mesh.cells, each.heights(mesh.vertices)) for each in slices]
    pieces = [s.place(met.interpolate(mesh.vertices)) for s, met in zip(slices, cuts, strict=True)]
    x, y = np.concatenate(pieces).reshape(-1, 2).T
    triangles = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
    if len(values) == mesh.num_cells:
        shown = np.concatenate([values[met.owners] for met in cuts])
        return ax.tripcolor(triangles, facecolors=shown, antialiased=False, **style)
    shown = np.concatenate([met.interpolate(values).ravel() for met in cuts])
    return ax.tripcolor(triangles, shown, shading="gouraud", **style)


def _draw_points(
    ax: Axes, mesh: Mesh, slices: list[_Slice], points: Array, values: Array, style: dict[str, Any]
) -> Collection:
    """The voxels that each slice meets. Scattered points are drawn as small ones."""
    sides = depths = grid_spacing(points)
    if sides is None or depths is None:
        depths = np.full(3, (mesh.areas.sum() / len(points)) ** (1 / 3))
        sides = depths / 2
    squares, shown = [], []
    for each in slices:
        layers = each.heights(points) / depths[each.normal]
        near = np.floor(layers + 0.5 - 1e-3) == 0  # of two layers that touch the slice, only one
        squares.append(each.place(points[near])[:, None] + _SQUARE * sides[each.axes])
        shown.append(values[near])
    limits = style.pop("vmin", None), style.pop("vmax", None)
    options = {"linewidths": 0, "antialiased": False, "array": np.concatenate(shown), **style}
    image = PolyCollection(list(np.concatenate(squares)), **options)
    image.set_clim(*limits)
    image.autoscale_None()
    ax.add_collection(image, autolim=False)
    return image
