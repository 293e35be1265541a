"""The plot of one field."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from numpy.typing import ArrayLike

from .._util.checks import real_array
from .._util.types import Field
from ..boundary import Drive, require_inputs
from ..geometry import cell_values, draw_field, panels
from ..mesh import Mesh, as_mesh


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
    """Draw a field with a colour bar, and Γ1 or the numbered electrodes in red.

    A solid is shown by three orthogonal slices, and by its surface if there are inputs.

    Parameters
    ----------
    mesh : Mesh
    values : array_like or callable
        One value per cell or per vertex, or a function of position.
    inputs : Inputs, Currents or CurrentDensity, optional
        Whose arc or electrodes are drawn.
    ax : Axes, optional
    title : str, optional
    colorbar : bool
    through : (float, float, float), optional
        The point in which the slices of a solid meet; by default its centre.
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
    values = real_array(values, "The field")
    return draw_field(ax, mesh, values, inputs=inputs, through=through, colorbar=colorbar, **style)
