"""Plots of one field in the body, and of the inputs on its boundary."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import Collection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from .._util.checks import real_array
from .._util.types import Array, Field
from ..boundary import Drive, arc_by_length, require_inputs
from ..geometry import add_colorbar, cell_values, draw_field, draw_sides, panels
from ..mesh import Mesh, as_mesh, facet_sizes

_MAX_LEGEND = 12  # inputs; a longer legend would hide the plot
_MAX_SURFACES = 3  # inputs; more would be too small to read


def plot_field(
    mesh: Mesh,
    values: Field,
    inputs: Drive | None = None,
    *,
    ax: Axes | None = None,
    title: str | None = None,
    colorbar: bool = True,
    through: ArrayLike | None = None,
    **style: Any,
) -> Collection:
    """Draw a field with a colour bar, and with Γ1 or the numbered electrodes in red.

    A solid is shown by three orthogonal slices, and by its surface if there are inputs.

    Parameters
    ----------
    mesh : Mesh
        The mesh of the body.
    values : array_like or callable
        One value per cell or per vertex, or a function of position.
    inputs : Inputs, Currents or CurrentDensity, optional
        The inputs whose arc or electrodes are marked.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default the current axes if they are empty, or else a new figure.
    title : str, optional
        The title of the axes.
    colorbar : bool
        Whether to add a colour bar.
    through : tuple of float, optional
        The point (x, y, z) in which the slices of a solid meet. By default it is the centre.
    **style
        `label` names the colour bar. The rest, such as `vmin` and `cmap`, goes to ``tripcolor``.

    Returns
    -------
    matplotlib.collections.Collection
        The drawn field.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(8)
    >>> inputs = aet.boundary.limited_view(mesh, view=1 / 4)
    >>> image = aet.plotting.plot_field(mesh, aet.phantom.reference(), inputs, title="Truth")
    """
    mesh = as_mesh(mesh)
    if callable(values) or np.shape(values) != (mesh.num_vertices,):
        values = cell_values(mesh, values, "The field")
    inputs = None if inputs is None else require_inputs(inputs, mesh)
    ax = ax or panels(1)[0]
    if title is not None:
        ax.set_title(title)
    values = real_array(values, "The field")
    return draw_field(ax, mesh, values, inputs=inputs, through=through, colorbar=colorbar, **style)


def plot_inputs(inputs: Drive, *, ax: Axes | None = None) -> Axes:
    """Draw the voltages or current densities on the boundary, or each electrode's currents.

    A planar body gets curves along its outer boundary. A solid is coloured by its first three
    inputs, and seen from two sides. Currents through electrodes are drawn as bars.

    Parameters
    ----------
    inputs : Inputs, Currents or CurrentDensity
        The inputs to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Without it, a solid's numbered electrodes are drawn beside the bars.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that show the inputs.

    Examples
    --------
    >>> inputs = aet.boundary.limited_view(aet.mesh.unit_disc(8), view=1 / 2, count=2)
    >>> ax = aet.plotting.plot_inputs(inputs)
    """
    system, mesh = require_inputs(inputs).system(), inputs.mesh
    terminals, solid = system.loads[:, mesh.num_vertices :], mesh.dimension == 3
    if ax is None and solid and terminals.size:
        figure = plt.figure(figsize=(11, 3.6), layout="constrained")
        draw_sides(figure.add_subplot(1, 2, 1), mesh, inputs.marks())
        ax = figure.add_subplot(1, 2, 2)
    ax, draw = ax or panels(1)[0], _draw_on_surface if solid else _draw_along_outline
    if terminals.size:
        _draw_currents(ax, terminals)
    elif system.loads.any():
        outer = mesh.facets.outer
        parts = np.repeat(facet_sizes(mesh.vertices, outer) / mesh.dimension, mesh.dimension)
        sizes = np.bincount(outer.ravel(), parts, mesh.num_vertices)
        draw(ax, inputs, system.loads / np.where(sizes > 0, sizes, 1), "g", "current density")
    else:
        draw(ax, inputs, system.lifts, "f", "voltage")
    return ax


def _draw_currents(ax: Axes, currents: Array) -> None:
    numbers, width = np.arange(currents.shape[1]) + 1, 0.8 / len(currents)
    for k, row in enumerate(currents):
        ax.bar(numbers - 0.4 + (k + 0.5) * width, row, width, label=f"$I_{{{k + 1}}}$")
    ax.axhline(0, color="0.3", linewidth=0.6)
    ax.xaxis.set_major_locator(MaxNLocator(17, integer=True))
    ax.set(xlim=(0.5, len(numbers) + 0.5), xlabel="electrode", ylabel="current into the body")
    if len(currents) <= _MAX_LEGEND:
        ax.legend()


def _draw_along_outline(ax: Axes, inputs: Drive, values: Array, symbol: str, quantity: str) -> None:
    """Plot each row of vertex values along the outer boundary, with the marks in red."""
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


def _draw_on_surface(ax: Axes, inputs: Drive, values: Array, symbol: str, quantity: str) -> None:
    """Colour a solid's surface by each of the first rows of vertex values."""
    on_facets = values[:_MAX_SURFACES, inputs.mesh.facets.outer].mean(axis=2)
    limit = np.abs(on_facets).max()
    scale = ScalarMappable(Normalize(-limit, limit), "PuOr_r")
    colours = {f"${symbol}_{{{k + 1}}}$": scale.to_rgba(row) for k, row in enumerate(on_facets)}
    draw_sides(ax, inputs.mesh, inputs.marks(), colours)
    add_colorbar(ax, scale, on_facets, quantity, 0.025)
    if len(values) > _MAX_SURFACES:
        ax.set_title(f"The first {_MAX_SURFACES} of {len(values)} inputs")
