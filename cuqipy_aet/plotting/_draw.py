"""Drawing one field on a mesh."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.tri import Triangulation

from .._types import Array
from ..boundary import Drive
from ..mesh import Mesh


def draw_field(
    ax: Axes,
    mesh: Mesh,
    values: Array,
    *,
    inputs: Drive | None = None,
    points: Array | None = None,
    colorbar: bool = True,
    label: str | None = None,
    **style: Any,
) -> Collection:
    """Draw values on cells, vertices or `points`, with the outline, Γ1 and a colour bar."""
    style.setdefault("rasterized", True)
    triangles = Triangulation(mesh.vertices[:, 0], mesh.vertices[:, 1], mesh.cells)
    if points is not None:
        style.setdefault("s", float(np.clip(40_000 / len(points), 1, 40)))
        image: Collection = ax.scatter(
            points[:, 0], points[:, 1], c=values, marker="s", linewidths=0, **style
        )
    elif len(values) == mesh.num_cells:
        image = ax.tripcolor(triangles, facecolors=values, antialiased=False, **style)
    else:
        image = ax.tripcolor(triangles, values, shading="gouraud", **style)
    outline = [mesh.vertices[np.append(loop, loop[0])] for loop in mesh.boundary_loops]
    ax.add_collection(LineCollection(outline, colors="0.3", linewidths=0.6, label="boundary"))
    for name, edges in ({} if inputs is None else inputs.marks()).items():
        style = {"colors": "red", "linewidths": 2.5, "capstyle": "round", "clip_on": False}
        ax.add_collection(LineCollection(list(mesh.vertices[edges]), label=name, **style))
    ax.margins(0.02)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    if colorbar:
        (low, high), shown = image.get_clim(), values[np.isfinite(values)]
        below, above = (np.any(gap > 0.05 * (high - low)) for gap in (low - shown, shown - high))
        extend = ["neither", "min", "max", "both"][int(below) + 2 * int(above)]
        bar = ax.inset_axes((1.04, 0.08, 0.045, 0.84))
        ax.figure.colorbar(image, cax=bar, label=label, extend=extend)
    return image


def panels(count: int) -> list[Axes]:
    """The current axes if one empty panel is needed, otherwise those of a new figure."""
    if count == 1 and not plt.gca().has_data():
        return [plt.gca()]
    columns = min(count, 3)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(4.2 * columns, 3.6 * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
