"""Plots of one field, and of the boundary voltages."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection

from .._checks import real_array
from .._fields import cell_values
from .._types import Field
from ..boundary import Drive, Inputs, arc_by_length, require_inputs, require_voltages
from ..mesh import Mesh, as_mesh
from ._draw import draw_field, panels


def plot_field(
    mesh: Mesh,
    values: Field,
    inputs: Drive | None = None,
    *,
    ax: Axes | None = None,
    title: str | None = None,
    colorbar: bool = True,
    **style: Any,
) -> Collection:
    """Draw a field with a colour bar, and Γ1 in red.

    Parameters
    ----------
    mesh : Mesh
    values : array_like or callable
        One value per cell or per vertex, or a function of (x, y).
    inputs : Inputs, optional
        Whose arc Γ1 is drawn.
    ax : Axes, optional
    title : str, optional
    colorbar : bool
    **style
        `label` for the colour bar; the rest goes to ``tripcolor``, such as `vmin` and `cmap`.

    Returns
    -------
    The Matplotlib image.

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
    return draw_field(
        ax, mesh, real_array(values, "The field"), inputs=inputs, colorbar=colorbar, **style
    )


def plot_inputs(inputs: Inputs, *, ax: Axes | None = None) -> Axes:
    """Draw the voltages along the outer boundary, with Γ1 marked in red.

    Examples
    --------
    >>> inputs = aet.boundary.limited_view(aet.mesh.unit_disc(8), view=1 / 2, count=2)
    >>> ax = aet.plotting.plot_inputs(inputs)
    """
    mesh = require_voltages(inputs).mesh
    ax = ax or panels(1)[0]
    whole = arc_by_length(mesh, 0, 1)
    position, loop = whole.parameter, whole.vertices
    for k, values in enumerate(inputs.vertex_values()):
        ax.plot(position, values[loop], label=f"$f_{{{k + 1}}}$")
    floor = np.where(np.isin(loop, inputs.arc.vertices), 0, np.nan)
    (mark,) = ax.plot(position, floor, "r", transform=ax.get_xaxis_transform())
    mark.set(linewidth=4, clip_on=False, zorder=3, label=r"$\Gamma_1$")
    ax.set(xlim=(0, 1), xlabel="share of the perimeter", ylabel="voltage")
    ax.legend()
    return ax
