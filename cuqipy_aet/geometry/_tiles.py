"""Several views of a solid, side by side in one axes and on one scale."""

import numpy as np
from matplotlib.axes import Axes

from .._util.types import Array

_GAP = 0.1, 0.2  # between columns and between rows, as shares of the largest view


def arrange(sizes: Array, columns: int) -> Array:
    """The centres of views of these widths and heights, in rows from the top left."""
    rows = -(-len(sizes) // columns)
    table = np.zeros((rows * columns, 2))
    table[: len(sizes)] = sizes + np.multiply(_GAP, sizes.max())
    table = table.reshape(rows, columns, 2)
    widths, heights = table[..., 0].max(axis=0), table[..., 1].max(axis=1)
    x, y = np.meshgrid(np.cumsum(widths) - widths / 2, heights / 2 - np.cumsum(heights))
    return np.column_stack([x.ravel(), y.ravel()])[: len(sizes)]


def caption(ax: Axes, text: str, centre: Array, size: Array) -> None:
    """Write below a view, and make room for both."""
    foot = centre[0], centre[1] - size[1] / 2
    note = ax.annotate(text, foot, (0, -5), textcoords="offset points", annotation_clip=False)
    note.set(size=8, ha="center", va="top", color="0.2")
    ax.update_datalim([centre - size / 2, centre + size / 2])
