"""Drawing a solid on flat axes: a field on three orthogonal slices, and views of its surface.

Slices and views lie side by side in one Matplotlib axes, so that they share one scale.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.patheffects import withStroke
from matplotlib.tri import Triangulation
from numpy.typing import ArrayLike

from .._util.checks import real_array
from .._util.types import Array
from ..mesh import Mesh, cell_edges, grid_spacing, simplex_codes

# For each slice: its normal axis, and the axes that point right and up in the drawing. When the
# slices form a square, neighbours share an axis, as in a technical drawing.
_PLANES = ((1, 0, 2), (0, 1, 2), (2, 0, 1))
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
# _PIECES[corners][below] lists the pieces in which a plane cuts a simplex that has `below` of its
# corners under the plane, numbered first. Each corner of a piece is given as the edge it lies on.
_PIECES = {
    3: {1: [[(0, 1), (0, 2)]], 2: [[(0, 2), (1, 2)]]},
    4: {
        1: [[(0, 1), (0, 2), (0, 3)]],
        2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
        3: [[(0, 3), (1, 3), (2, 3)]],
    },
}
# The direction to the eye. It sees no face of a box edge on, and no usual electrode on the horizon.
_EYE = np.array([0.52, -0.77, 0.37])
_LIGHT = np.array([-0.35, 0.45, 0.82])  # to the right, upwards and towards the eye
_BODY, _MARK = to_rgb("0.93"), to_rgb("red")
_FEW_LABELS, _MAX_LABELS = 2, 32  # per view: the most in large type, and the most at all
_GAP = 0.1, 0.2  # between columns and between rows, as shares of the largest view


class _Slice(NamedTuple):
    """A plane across one coordinate axis, and its place in the drawing."""

    normal: int
    level: float
    axes: list[int]
    shift: Array

    def heights(self, points: Array) -> Array:
        return points[:, self.normal] - self.level

    def place(self, points: Array) -> Array:
        return points[..., self.axes] + self.shift


class _View(NamedTuple):
    """The body in parallel projection from one side."""

    name: str
    vertices: Array  # to the right, upwards and towards the eye, about the view's centre
    size: Array

    @classmethod
    def of(cls, mesh: Mesh, behind: bool = False) -> "_View":
        """Look from the front and above, or from the opposite side. In both, z points upwards."""
        eye = (-1 if behind else 1) * _EYE / np.linalg.norm(_EYE)
        right = np.cross([0, 0, 1], eye) / np.hypot(*eye[:2])
        seen = mesh.vertices @ np.column_stack([right, np.cross(eye, right), eye])
        low, high = seen.min(axis=0), seen.max(axis=0)
        name = "from −x, +y, below" if behind else "from +x, −y, above"
        return cls(name, seen - (low + high) / 2, (high - low)[:2])


class _Cut(NamedTuple):
    """The triangles in which a plane meets tetrahedra, or the segments in which it meets faces."""

    owners: Array  # the simplex of each piece
    ends: Array  # (pieces, corners, 2): the vertices between which each corner lies
    shares: Array  # (pieces, corners): the share of the way from the first to the second

    def interpolate(self, values: Array) -> Array:
        """Interpolate values or positions from the vertices to the corners of each piece."""
        first, second = values[self.ends[..., 0]], values[self.ends[..., 1]]
        return first + (self.shares.T * (second - first).T).T


def slice_sizes(mesh: Mesh) -> Array:
    """The width and the height of the bounding box in the plane of each slice."""
    return np.ptp(mesh.vertices, axis=0)[np.array(_PLANES)[:, 1:]]


def checked_point(mesh: Mesh, through: ArrayLike | None) -> Array:
    """Return the point in which the slices meet: `through`, or by default the body's centre."""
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
    """Draw the slices in a row, or in a square whose fourth corner shows the marked surface."""
    view, sizes = _View.of(mesh), slice_sizes(mesh)
    centres = _arrange(sizes, 3) if in_row else _arrange(np.vstack([sizes, view.size]), 2)
    middle = (mesh.vertices.min(axis=0) + mesh.vertices.max(axis=0)) / 2
    slices = []
    for (normal, *axes), centre, size in zip(_PLANES, centres, sizes, strict=False):
        slices.append(_Slice(normal, through[normal], axes, centre - middle[axes]))
        level = round(through[normal], 4 - int(np.log10(sizes.max()))) + 0.0
        across, right, up = ("xyz"[axis] for axis in (normal, *axes))
        _caption(ax, f"{across} = {level:.4g}  ({right}→ {up}↑)", centre, size)
    if points is None:
        image = _draw_cells(ax, mesh, slices, values, style)
    else:
        image = _draw_points(ax, mesh, slices, points, values, style)
    outline = _cut_facets(mesh, slices, mesh.facets.outer)
    ax.add_collection(
        LineCollection(outline, colors="0.3", linewidths=0.6, label="boundary", snap=False)
    )
    for name, facets in marks.items():
        lines = LineCollection(_cut_facets(mesh, slices, facets), label=name, snap=False)
        lines.set(color="red", linewidth=1.8, capstyle="round")
        ax.add_collection(lines)
    if marks and not in_row:
        _draw_surface(ax, mesh, view, centres[3], marks)
        _caption(ax, view.name, centres[3], view.size)
    return image


def _cut_facets(mesh: Mesh, slices: list[_Slice], facets: Array) -> list[Array]:
    """The segments in which the slices meet these facets, in the drawing's coordinates."""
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
    """Draw the voxels that each slice meets. Scattered points are drawn as small voxels."""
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


def cut(simplices: Array, heights: Array) -> _Cut:
    """Cut the simplices by the plane where the vertices' `heights` are zero.

    A face that lies in the plane is counted once.
    """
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
    return _Cut(np.concatenate(owners)[proper], edges[proper], (first / (first - second))[proper])


def draw_sides(
    ax: Axes, mesh: Mesh, marks: dict[str, Array], colours: dict[str, Array] | None = None
) -> None:
    """Draw the surface from two opposite sides.

    `colours` maps a title to one colour per facet, and each entry gets its own pair of views.
    """
    views = _View.of(mesh), _View.of(mesh, behind=True)
    kinds: Sequence[tuple[str, Array | None]] = list(colours.items()) if colours else [("", None)]
    tiles = [(view, *kind) for view in views for kind in kinds]
    centres = _arrange(np.array([view.size for view, *_ in tiles]), max(len(kinds), 2))
    for (view, title, colour), centre in zip(tiles, centres, strict=True):
        _draw_surface(ax, mesh, view, centre, marks, colour)
        _caption(ax, f"{title} {view.name}".strip(), centre, view.size)
    ax.margins(0.02)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()


def _draw_surface(
    ax: Axes,
    mesh: Mesh,
    view: _View,
    centre: Array,
    marks: dict[str, Array],
    colours: Array | None = None,
) -> None:
    """Draw one view with red marks. If the facets have `colours`, only outline the marks."""
    outer, vertices = mesh.facets.outer, view.vertices + np.append(centre, 0)
    corners = vertices[outer]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    facing, codes = normals[:, 2] > 0, simplex_codes(outer, mesh.num_vertices)
    marked = {
        name: np.isin(codes, simplex_codes(facets, mesh.num_vertices))
        for name, facets in marks.items()
    }
    plain = colours is None
    paint = np.tile(_BODY, (len(outer), 1)) if colours is None else colours[:, :3].copy()
    for chosen in marked.values() if plain else ():
        paint[chosen] = _MARK
    paint *= 1 - (0.4 if plain else 0.2) * (1 - np.clip(normals @ _LIGHT, 0, 1))[:, None]
    # Far polygons are drawn first. Each edge of a rim is a degenerate triangle, which is placed
    # just in front of its neighbours.
    shapes, depths, paints = [corners[facing]], [corners[facing, :, 2].mean(1)], [paint[facing]]
    for chosen in marked.values():
        shapes.append(rim := vertices[_rim(mesh, chosen, facing)[:, [0, 1, 1]]])
        depths.append(rim[..., 2].max(axis=1) + np.linalg.norm(rim[:, 0] - rim[:, 1], axis=1))
        paints.append(np.tile(to_rgb("darkred") if plain else _MARK, (len(rim), 1)))
    order = np.argsort(np.concatenate(depths))
    paint, widths = np.concatenate(paints)[order], np.where(order < facing.sum(), 0.3, 1.0)
    surface = PolyCollection(list(np.concatenate(shapes)[order, :, :2]), rasterized=True)
    surface.set(facecolor=paint, edgecolor=paint, linewidth=widths, label="surface")
    ax.add_collection(surface)
    if plain:
        seen = {name: m[facing] for name, m in marked.items() if m[facing].sum() > m.sum() / 3}
        _label_marks(ax, corners[facing], seen)


def _rim(mesh: Mesh, chosen: Array, facing: Array) -> Array:
    """The edges around the chosen facets, as far as those face the eye."""
    edges = cell_edges(mesh.facets.outer[chosen]).reshape(-1, 2)
    codes = simplex_codes(edges, mesh.num_vertices)
    _, first, counts = np.unique(codes, return_index=True, return_counts=True)
    alone = first[counts == 1]
    return edges[alone[facing[chosen][alone // 3]]]


def _label_marks(ax: Axes, corners: Array, marked: dict[str, Array]) -> None:
    """Write each mark's label on it, unless it is hidden. If there are very many, skip some."""
    centres, spots = corners.mean(axis=1), {}
    for name, chosen in marked.items():
        own = centres[chosen]
        middle = own.mean(axis=0)
        nearest = own[np.linalg.norm((own - middle)[:, :2], axis=1).argmin()]
        if chosen[_foremost(corners, middle)]:
            spots[name] = middle
        elif chosen[_foremost(corners, nearest)]:
            spots[name] = nearest
    size = 10 if len(spots) <= _FEW_LABELS else 7
    for name, spot in list(spots.items())[:: max(-(-len(spots) // _MAX_LABELS), 1)]:
        text = ax.text(spot[0], spot[1], name, size=size, ha="center", va="center", weight="bold")
        text.set_path_effects([withStroke(linewidth=2, foreground="white")])


def _foremost(corners: Array, spot: Array) -> int:
    """The index of the triangle nearest to the eye, among those that cover `spot`."""
    x, y = np.moveaxis(corners[..., :2] - spot[:2], -1, 0)
    turns = x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)
    covering = (turns >= -1e-9 * np.abs(turns).max(axis=1, keepdims=True)).all(axis=1)
    return int(np.where(covering, corners[..., 2].mean(axis=1), -np.inf).argmax())


def _arrange(sizes: Array, columns: int) -> Array:
    """The centres of views of these widths and heights, in rows from the top left."""
    rows = -(-len(sizes) // columns)
    table = np.zeros((rows * columns, 2))
    table[: len(sizes)] = sizes + np.multiply(_GAP, sizes.max())
    table = table.reshape(rows, columns, 2)
    widths, heights = table[..., 0].max(axis=0), table[..., 1].max(axis=1)
    x, y = np.meshgrid(np.cumsum(widths) - widths / 2, heights / 2 - np.cumsum(heights))
    return np.column_stack([x.ravel(), y.ravel()])[: len(sizes)]


def _caption(ax: Axes, text: str, centre: Array, size: Array) -> None:
    """Write a caption below a view, and extend the axes' limits to hold the view."""
    foot = centre[0], centre[1] - size[1] / 2
    note = ax.annotate(text, foot, (0, -5), textcoords="offset points", annotation_clip=False)
    note.set(size=8, ha="center", va="top", color="0.2")
    ax.update_datalim([centre - size / 2, centre + size / 2])
