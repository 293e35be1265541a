"""Figures of posterior statistics and of reconstructions."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from .._util.types import Field
from ..boundary import Drive
from ..geometry import cell_values, checked_point, draw_field, draw_sides, slice_sizes
from ..mesh import Mesh
from ..statistics import Reconstruction, Summary
from ._panels import (
    UNTRUSTED,
    Panel,
    conductivity_style,
    coupling_panels,
    data_panels,
    deviation_panels,
)


def plot_summary(
    summary: Summary, *, truth: Field | None = None, through: ArrayLike | None = None
) -> Figure:
    """Draw the mean, the deviation and the interval's width; unconverged chains are marked.

    Parameters
    ----------
    summary : Summary
    truth : array_like or callable, optional
        The true conductivity, drawn first and on the same colour scale.
    through : (float, float, float), optional
        The point in which the slices of a solid meet; by default its centre.

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=8, num_terms=10)
    >>> figure = aet.plotting.plot_summary(aet.statistics.summarize(problem.prior.sample(1000)))
    """
    if not hasattr(summary, "percent"):
        raise TypeError("plot_summary takes the result of aet.statistics.summarize(samples).")
    mesh, inputs = summary.geometry.mesh, summary.geometry.marked_inputs()
    fields = _conductivities(mesh, summary, truth)
    deviation = deviation_panels(summary.mean, summary.std, fields[0].style)
    title = f"Width of the {summary.percent:g}% interval"
    width = Panel(title, summary.upper - summary.lower, {"cmap": "cividis", "vmin": 0})
    return _figure(mesh, inputs, summary, [*fields, *deviation, width], 1, through)


def plot_reconstruction(
    result: Reconstruction, *, truth: Field | None = None, through: ArrayLike | None = None
) -> Figure:
    """Draw the mean, its deviation and its trusted part, with the data and the residual.

    At high contrast the colour scale is logarithmic, and the deviation is relative to the mean.
    The data are the first measured h_ii, or else cross term, and the residual is in units of its
    expected error. A coupling that is not uniform has a panel too.
    A solid is shown by three orthogonal slices of each, and by its surface from two sides.

    Parameters
    ----------
    result : Reconstruction
    truth : array_like or callable, optional
        The true conductivity, drawn first and on the same colour scale.
    through : (float, float, float), optional
        The point in which the slices of a solid meet; by default its centre.

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=12, num_terms=10, points=None)
    >>> result = aet.reconstruct(problem.mesh, problem.inputs, problem.data, levels=(4, 8))
    >>> figure = aet.plotting.plot_reconstruction(result, truth=problem.exactSolution)
    """
    fields, data = _conductivities(result.mesh, result, truth), data_panels(result)
    deviation = deviation_panels(result.mean, result.std, fields[0].style)
    measure = "area" if result.mesh.dimension == 2 else "volume"
    trusted = Panel(
        f"Trusted: {result.trusted_share:.0%} of the {measure}",
        np.where(result.trusted, result.mean, np.nan),
        fields[0].style,
        note="not trusted",
    )
    # With the truth, the first row is full: it then holds all that shares the scale of σ.
    middle = [trusted, *deviation] if data and truth is not None else [*deviation, trusted]
    panels = fields + middle + coupling_panels(result) + data
    figure = _figure(result.mesh, result.inputs, result, panels, 2 if data else 1, through)
    if not result.info.get("fits", True):
        figure.suptitle("The result does not explain the data", color="firebrick")
    return figure


def _conductivities(
    mesh: Mesh, result: Summary | Reconstruction, truth: Field | None
) -> list[Panel]:
    """The truth, if it is known, and the mean, on the scale of the first."""
    fields = {} if truth is None else {"Truth": cell_values(mesh, truth, "truth")}
    fields["Reconstruction"] = result.mean
    style = conductivity_style(next(iter(fields.values())))
    return [Panel(title, values, style) for title, values in fields.items()]


def _figure(
    mesh: Mesh,
    inputs: Drive | None,
    result: Summary | Reconstruction,
    panels: list[Panel],
    rows: int,
    through: ArrayLike | None,
) -> Figure:
    """The panels of a planar body fill `rows`; those of a solid are wide, and come two abreast."""
    checked_point(mesh, through)
    solid = mesh.dimension == 3
    count, size = len(panels) + (solid and inputs is not None), (3.9, 3.3)
    if solid:
        widths, heights = slice_sizes(mesh).T
        rows, size = -(-count // 2), (6.2, 0.9 + min(4.6 * heights.max() / widths.sum(), 4))
    figure, axes = _grid(count, rows, size)
    view: dict[str, Any] = {"through": through, "in_row": solid}
    for ax, (title, values, style, points, note) in zip(axes, panels, strict=False):
        if note:
            grey = ListedColormap([UNTRUSTED])
            draw_field(ax, mesh, np.ones(mesh.num_cells), colorbar=False, cmap=grey, **view)
            for text in list(ax.texts):  # the field repeats them
                text.remove()
            key = Patch(facecolor=UNTRUSTED, edgecolor="0.3", label=note)
            place: Any = "lower right" if solid else "upper center"
            anchor = (1.14, 0.97) if solid else (0.5, 0.03)
            ax.legend(handles=[key], loc=place, bbox_to_anchor=anchor, frameon=False)
        draw_field(ax, mesh, values, inputs=inputs, points=points, **view, **style)
        ax.set_title(title)
    if solid and inputs is not None:
        draw_sides(axes[-1], mesh, inputs.marks())
        axes[-1].set_title("Surface")
    if result.diagnostics is not None and not result.diagnostics.converged:
        figure.supxlabel(f"The sampling has {result.diagnostics}", color="firebrick", size="medium")
    return figure


def _grid(count: int, rows: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    """A figure with axes of this size in inches, whose last row is centred."""
    columns, axes = -(-count // rows), []
    figure = plt.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    halves = figure.add_gridspec(rows, 2 * columns, wspace=0.08)
    for index in range(count):
        row, column = divmod(index, columns)
        start = 2 * column + max((row + 1) * columns - count, 0)
        axes.append(figure.add_subplot(halves[row, start : start + 2]))
    return figure, axes
