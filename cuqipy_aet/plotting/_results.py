"""Figures of posterior statistics and of reconstructions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._fields import cell_values
from .._types import Field
from ..boundary import Drive
from ..mesh import Mesh
from ._draw import draw_field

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
    figure, last, _ = _mean_and_deviation(mesh, inputs, summary, truth)
    draw_field(last, mesh, summary.upper - summary.lower, inputs=inputs, cmap="cividis", vmin=0)
    last.set_title(f"Width of the {summary.percent:g}% interval")
    return figure


def plot_reconstruction(result: Reconstruction, *, truth: Field | None = None) -> Figure:
    """Draw the mean, the deviation and the trusted part of the mean.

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
    mesh, inputs = result.mesh, result.inputs
    figure, last, scale = _mean_and_deviation(mesh, inputs, result, truth)
    draw_field(
        last, mesh, np.ones(mesh.num_cells), colorbar=False, cmap=ListedColormap([_UNTRUSTED])
    )
    draw_field(last, mesh, np.where(result.trusted, result.mean, np.nan), inputs=inputs, **scale)
    last.set_title(f"Trusted: {result.trusted_share:.0%} of the area")
    key = Patch(facecolor=_UNTRUSTED, edgecolor="0.3", label="not trusted")
    last.legend(handles=[key], loc="upper center", bbox_to_anchor=(0.5, 0.01), frameon=False)
    if not result.info.get("fits", True):
        figure.suptitle("The result does not explain the data", color="firebrick")
    return figure


def _mean_and_deviation(
    mesh: Mesh, inputs: Drive | None, result: Summary | Reconstruction, truth: Field | None
) -> tuple[Figure, Axes, dict[str, Any]]:
    """A row of panels whose last is left empty, and the conductivity's colour scale."""
    fields = {} if truth is None else {"Truth": cell_values(mesh, truth, "truth")}
    fields["Reconstruction"] = result.mean
    low, high = np.quantile(next(iter(fields.values())), [0.002, 0.998])
    margin = max(
        0.05 * high - (high - low), 0.002 * (high - low)
    )  # a uniform body should look uniform
    scale = {"vmin": low - margin, "vmax": high + margin, "label": r"$\sigma$"}
    panels = [(title, values, scale) for title, values in fields.items()]
    if not np.isnan(result.std).all():
        panels.append(("Standard deviation", result.std, {"cmap": "cividis", "vmin": 0}))
    count = len(panels) + 1
    figure, axes = plt.subplots(1, count, figsize=(3.5 * count, 3.4), layout="constrained")
    for ax, (title, values, style) in zip(axes, panels, strict=False):
        draw_field(ax, mesh, values, inputs=inputs, **style)
        ax.set_title(title)
    if result.diagnostics is not None and not result.diagnostics.converged:
        figure.supxlabel(f"The sampling has {result.diagnostics}", color="firebrick", size="medium")
    return figure, axes[-1], scale
