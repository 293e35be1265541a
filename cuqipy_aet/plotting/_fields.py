"""The plot of one field."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection

from .._checks import real_array
from .._fields import cell_values
from .._types import Field
from ..boundary import Drive, require_inputs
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
    """Draw a field with a colour bar, and Γ1 or the numbered electrodes in red.

    Parameters
    ----------
    mesh : Mesh
    values : array_like or callable
        One value per cell or per vertex, or a function of (x, y).
    inputs : Inputs, Currents or CurrentDensity, optional
        Whose arc or electrodes are drawn.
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
