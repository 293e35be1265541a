"""Figures of posterior statistics and of reconstructions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._fields import cell_values
from .._types import Field
from ..boundary import Drive
from ..mesh import Mesh
from ._draw import draw_field
from ._panels import Panel, conductivity_style, data_panels, deviation_panels

if TYPE_CHECKING:
    from ..statistics import Reconstruction, Summary

_UNTRUSTED = "0.85"


def plot_summary(summary: Summary, *, truth: Field | None = None) -> Figure:
    """Draw the mean, the deviation and the interval's width; unconverged chains are marked.

    Parameters
    ----------
    summary : Summary
    truth : array_like or callable, optional
        The true conductivity, drawn first and on the same colour scale.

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
    return _figure(mesh, inputs, summary, [*fields, *deviation, width], rows=1)


def plot_reconstruction(result: Reconstruction, *, truth: Field | None = None) -> Figure:
    """Draw the mean, its deviation and its trusted part, with the data and the residual.

    At high contrast the colour scale is logarithmic, and the deviation is relative to the mean.
    The data are the first measured h_ii, and the residual is in units of its expected error.

    Parameters
    ----------
    result : Reconstruction
    truth : array_like or callable, optional
        The true conductivity, drawn first and on the same colour scale.

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=12, num_terms=10, points=None)
    >>> result = aet.reconstruct(problem.mesh, problem.inputs, problem.data, levels=(4, 8))
    >>> figure = aet.plotting.plot_reconstruction(result, truth=problem.exactSolution)
    """
    fields, data = _conductivities(result.mesh, result, truth), data_panels(result)
    deviation = deviation_panels(result.mean, result.std, fields[0].style)
    trusted = Panel(
        f"Trusted: {result.trusted_share:.0%} of the area",
        np.where(result.trusted, result.mean, np.nan),
        fields[0].style,
        note="not trusted",
    )
    # With the truth, the first row is full: it then holds all that shares the scale of σ.
    middle = [trusted, *deviation] if data and truth is not None else [*deviation, trusted]
    figure = _figure(result.mesh, result.inputs, result, fields + middle + data, 2 if data else 1)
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
) -> Figure:
    columns = -(-len(panels) // rows)
    figure = plt.figure(figsize=(3.9 * columns, 3.3 * rows), layout="constrained")
    halves = figure.add_gridspec(rows, 2 * columns, wspace=0.08)
    for index, (title, values, style, points, note) in enumerate(panels):
        row, column = divmod(index, columns)
        start = 2 * column + max((row + 1) * columns - len(panels), 0)  # centres a short row
        ax = figure.add_subplot(halves[row, start : start + 2])
        if note:
            grey = ListedColormap([_UNTRUSTED])
            draw_field(ax, mesh, np.ones(mesh.num_cells), colorbar=False, cmap=grey)
            key = Patch(facecolor=_UNTRUSTED, edgecolor="0.3", label=note)
            ax.legend(handles=[key], loc="upper center", bbox_to_anchor=(0.5, 0.03), frameon=False)
        draw_field(ax, mesh, values, inputs=inputs, points=points, **style)
        ax.set_title(title)
    if result.diagnostics is not None and not result.diagnostics.converged:
        figure.supxlabel(f"The sampling has {result.diagnostics}", color="firebrick", size="medium")
    return figure
