"""The plot of what drives the current."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._types import Array
from ..boundary import Drive, arc_by_length, require_inputs
from ..mesh import facet_sizes
from ._draw import panels

_MAX_LEGEND = 12  # inputs; a longer legend would hide the plot


def plot_inputs(inputs: Drive, *, ax: Axes | None = None) -> Axes:
    """Draw voltages or current densities along the outer boundary, or each electrode's currents.

    Examples
    --------
    >>> inputs = aet.boundary.limited_view(aet.mesh.unit_disc(8), view=1 / 2, count=2)
    >>> ax = aet.plotting.plot_inputs(inputs)
    """
    system, mesh = require_inputs(inputs).system(), inputs.mesh
    ax = ax or panels(1)[0]
    if (terminals := system.loads[:, mesh.num_vertices :]).size:
        _by_electrode(ax, terminals)
    elif system.loads.any():
        outer = mesh.facets.outer
        halves = np.repeat(facet_sizes(mesh.vertices, outer) / 2, 2)
        lengths = np.bincount(outer.ravel(), halves, mesh.num_vertices)
        densities = system.loads / np.where(lengths > 0, lengths, 1)
        _along_outline(ax, inputs, densities, "g", "current density")
    else:
        _along_outline(ax, inputs, system.lifts, "f", "voltage")
    return ax


def _by_electrode(ax: Axes, currents: Array) -> None:
    numbers, width = np.arange(currents.shape[1]) + 1, 0.8 / len(currents)
    for k, row in enumerate(currents):
        ax.bar(numbers - 0.4 + (k + 0.5) * width, row, width, label=f"$I_{{{k + 1}}}$")
    ax.axhline(0, color="0.3", linewidth=0.6)
    ax.xaxis.set_major_locator(MaxNLocator(17, integer=True))
    ax.set(xlim=(0.5, len(numbers) + 0.5), xlabel="electrode", ylabel="current into the body")
    if len(currents) <= _MAX_LEGEND:
        ax.legend()


def _along_outline(ax: Axes, inputs: Drive, values: Array, symbol: str, quantity: str) -> None:
    """Rows of values at the vertices, with the inputs' marks in red."""
    whole = arc_by_length(inputs.mesh, 0, 1)
    position, loop = whole.parameter, whole.vertices
    for k, row in enumerate(values):
        ax.plot(position, row[loop], label=f"${symbol}_{{{k + 1}}}$")
    for label, facets in inputs.marks().items():
        floor = np.where(np.isin(loop, facets), 0, np.nan)
        (mark,) = ax.plot(position, floor, "r", transform=ax.get_xaxis_transform())
        mark.set(linewidth=4, clip_on=False, zorder=3, label=label)
    ax.set(xlim=(0, 1), xlabel="share of the perimeter", ylabel=quantity)
    ax.legend()
