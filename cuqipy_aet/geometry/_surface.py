"""A solid's surface with its electrodes or Γ1, in parallel projection."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.patheffects import withStroke

from .._util.types import Array
from ..mesh import Mesh, cell_edges, simplex_codes
from ._tiles import arrange, caption

# Towards the eye. No face of a box is seen edge on, and no usual electrode on the horizon.
_EYE = np.array([0.52, -0.77, 0.37])
_LIGHT = np.array([-0.35, 0.45, 0.82])  # to the right, upwards and towards the eye
_BODY, _MARK = to_rgb("0.93"), to_rgb("red")
_FEW_LABELS, _MAX_LABELS = 2, 32  # in one view: those that can be large, and that can be read


class View(NamedTuple):
    """The body as seen from one side."""

    name: str
    vertices: Array  # to the right, upwards and towards the eye, about the view's centre
    size: Array

    @classmethod
    def of(cls, mesh: Mesh, behind: bool = False) -> "View":
        """The view from the front and above, or the opposite one; z points upwards in both."""
        eye = (-1 if behind else 1) * _EYE / np.linalg.norm(_EYE)
        right = np.cross([0, 0, 1], eye) / np.hypot(*eye[:2])
        seen = mesh.vertices @ np.column_stack([right, np.cross(eye, right), eye])
        low, high = seen.min(axis=0), seen.max(axis=0)
        name = "from −x, +y, below" if behind else "from +x, −y, above"
        return cls(name, seen - (low + high) / 2, (high - low)[:2])


def draw_sides(
    ax: Axes, mesh: Mesh, marks: dict[str, Array], colours: dict[str, Array] | None = None
) -> None:
    """Draw the surface from two opposite sides: plain, or once for each titled set of colours."""
    views = View.of(mesh), View.of(mesh, behind=True)
    kinds: Sequence[tuple[str, Array | None]] = list(colours.items()) if colours else [("", None)]
    tiles = [(view, *kind) for view in views for kind in kinds]
    centres = arrange(np.array([view.size for view, *_ in tiles]), max(len(kinds), 2))
    for (view, title, colour), centre in zip(tiles, centres, strict=True):
        draw_surface(ax, mesh, view, centre, marks, colour)
        caption(ax, f"{title} {view.name}".strip(), centre, view.size)
    ax.margins(0.02)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()


def draw_surface(
    ax: Axes,
    mesh: Mesh,
    view: View,
    centre: Array,
    marks: dict[str, Array],
    colours: Array | None = None,
) -> None:
    """Draw one view. Marks are red; on a surface with its own `colours`, only their rims are."""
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
    # Far polygons are drawn first. A rim's edge is a flat one, just in front of its neighbours.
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
        _label(ax, corners[facing], seen)


def _rim(mesh: Mesh, chosen: Array, facing: Array) -> Array:
    """The edges around the chosen facets, as far as those face the eye."""
    edges = cell_edges(mesh.facets.outer[chosen]).reshape(-1, 2)
    codes = simplex_codes(edges, mesh.num_vertices)
    _, first, counts = np.unique(codes, return_index=True, return_counts=True)
    alone = first[counts == 1]
    return edges[alone[facing[chosen][alone // 3]]]


def _label(ax: Axes, corners: Array, marked: dict[str, Array]) -> None:
    """Write each mark's label on it, unless it is hidden; of very many, only some."""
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
    """Of the triangles that cover a spot, the one nearest to the eye."""
    x, y = np.moveaxis(corners[..., :2] - spot[:2], -1, 0)
    turns = x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)
    covering = (turns >= -1e-9 * np.abs(turns).max(axis=1, keepdims=True)).all(axis=1)
    return int(np.where(covering, corners[..., 2].mean(axis=1), -np.inf).argmax())
