"""Drawing one field on a mesh, for the geometries' `plot` methods and for `plotting`.

*Marks* are the named parts of the boundary that a drive acts on, Γ1 or the electrodes, each given
by its facets.
"""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import Collection, LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.tri import Triangulation
from numpy.typing import ArrayLike

from .._util.types import Array
from ..boundary import Drive
from ..mesh import Grid, Mesh, grid_spacing
from ._drawing_solids import checked_point, draw_slices

_MAX_LABELS = 32  # more would run into each other
_LABEL_GAP = 8.0  # points


def draw_field(
    ax: Axes,
    mesh: Mesh,
    values: Array,
    *,
    inputs: Drive | None = None,
    points: Array | None = None,
    through: ArrayLike | None = None,
    in_row: bool = False,
    colorbar: bool = True,
    label: str | None = None,
    **style: Any,
) -> Collection:
    """Draw values on cells, vertices or `points`, with the outline, the marks and a colour bar.

    A solid is shown by three slices `through` a point. They form a square with a view of the
    surface, unless `in_row` puts them side by side.
    """
    style.setdefault("rasterized", True)
    marks, point = {} if inputs is None else inputs.marks(), checked_point(mesh, through)
    if mesh.dimension == 2:
        image = _draw_plane(ax, mesh, values, points, marks, style)
    else:
        image = draw_slices(ax, mesh, values, points, marks, point, in_row, style)
    ax.margins(0.07 if len(marks) > 1 and mesh.dimension == 2 else 0.02)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    if colorbar:
        add_colorbar(ax, image, values, label, 0.022 if in_row else 0.045)
    return image


def add_colorbar(
    ax: Axes, image: ScalarMappable, values: Array, label: str | None, width: float
) -> None:
    """Add a colour bar beside the axes, with a pointed end where the values exceed its range."""
    shares = np.asarray(image.norm(values[np.isfinite(values)]))
    below, above = bool(np.any(shares < -0.05)), bool(np.any(shares > 1.05))
    extend = ["neither", "min", "max", "both"][int(below) + 2 * int(above)]
    place = ax.inset_axes((1 + width * 8 / 9, 0.08, width, 0.84))
    _add_log_ticks(ax.figure.colorbar(image, cax=place, label=label, extend=extend))


def _draw_plane(
    ax: Axes,
    mesh: Mesh,
    values: Array,
    points: Array | None,
    marks: dict[str, Array],
    style: dict[str, Any],
) -> Collection:
    triangles = Triangulation(mesh.vertices[:, 0], mesh.vertices[:, 1], mesh.cells)
    image: Collection
    if points is not None and (spacing := grid_spacing(points)) is not None:
        image = _draw_pixels(ax, Grid.around(points, spacing, points[0]), points, values, style)
    elif points is not None:
        style.setdefault("s", float(np.clip(40_000 / len(points), 1, 40)))
        image = ax.scatter(points[:, 0], points[:, 1], c=values, marker="s", linewidths=0, **style)
    elif len(values) == mesh.num_cells:
        image = ax.tripcolor(triangles, facecolors=values, antialiased=False, **style)
    else:
        image = ax.tripcolor(triangles, values, shading="gouraud", **style)
    outline = [mesh.vertices[np.append(loop, loop[0])] for loop in mesh.boundary_loops]
    ax.add_collection(LineCollection(outline, colors="0.3", linewidths=0.6, label="boundary"))
    for name, edges in marks.items():
        lines = LineCollection(list(mesh.vertices[edges]), label=name, clip_on=False)
        lines.set(color="red", linewidth=2.5, capstyle="round")
        ax.add_collection(lines)
    ax.update_datalim(mesh.vertices)
    if len(marks) > 1:
        _label_marks(ax, mesh, marks)
    return image


def _label_marks(ax: Axes, mesh: Mesh, marks: dict[str, Array]) -> None:
    """Write each mark's label just outside the body. If there are very many, skip some."""
    for label, edges in list(marks.items())[:: -(-len(marks) // _MAX_LABELS)]:
        start, stop = mesh.vertices[edges.T]
        middles = (start + stop) / 2
        central = np.linalg.norm(middles - middles.mean(axis=0), axis=1).argmin()
        dx, dy = (stop - start)[central]
        offset = tuple(_LABEL_GAP * np.array([dy, -dx]) / np.hypot(dx, dy))
        text = ax.annotate(label, middles[central], offset, textcoords="offset points")
        text.set(color="firebrick", size=7, ha="center", va="center", annotation_clip=False)


def _draw_pixels(
    ax: Axes, grid: Grid, points: Array, values: Array, style: dict[str, Any]
) -> Collection:
    """Draw the values as a raster of pixels, without letting it set the axes' limits."""
    picture = np.full(grid.size, np.nan)
    picture[grid.pixels(points)] = values
    x, y = (
        origin + step * (np.arange(size + 1) - 0.5)
        for origin, step, size in zip(*grid, strict=True)
    )
    image = ax.pcolormesh(x, y, picture.reshape(grid.shape).T, **style)
    image.sticky_edges.x.clear()
    image.sticky_edges.y.clear()
    ax.ignore_existing_data_limits = True
    return image


def _add_log_ticks(bar: Colorbar) -> None:
    """Put ticks at 1, 2 and 5 on a logarithmic bar that spans too few powers of ten to read."""
    if isinstance(bar.norm, LogNorm) and np.divide(*bar.mappable.get_clim()) > 1 / 300:
        bar.set_ticks(LogLocator(subs=(1, 2, 5)))
        bar.ax.yaxis.set_major_formatter("{x:g}")
        bar.ax.yaxis.set_minor_formatter(NullFormatter())


def panels(count: int) -> list[Axes]:
    """Return `count` axes in a new figure, or the current axes if one empty panel is needed."""
    if count == 1 and not plt.gca().has_data():
        return [plt.gca()]
    columns = min(count, 3)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(4.2 * columns, 3.6 * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
