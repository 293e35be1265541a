"""Several reconstructions of known planar bodies in one figure, a row for each."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure, SubFigure

from .._util.types import Array
from ..geometry import draw_field
from ..statistics import Reconstruction
from ._panels import UNTRUSTED, Panel, conductivity_style, relative_deviation

_ROW = 11.2, 2.75  # inches
_GRID = {"left": 0, "right": 0.95, "bottom": 0, "top": 0.8, "wspace": 0.24}  # alike in all rows
_REACH = 0.09  # of the body's width, around it: room for electrodes' numbers in every row


def plot_cases(cases: Mapping[str, tuple[Reconstruction, Array]]) -> Figure:
    """Draw the truth, mean, deviation and trusted part of each result, under its heading.

    Each case is a result, with the true conductivity on its cells.
    """
    figure = plt.figure(figsize=(_ROW[0], _ROW[1] * len(cases)))
    rows = figure.subfigures(len(cases), squeeze=False).ravel()
    for row, (heading, (result, truth)) in zip(rows, cases.items(), strict=True):
        row.suptitle(heading, x=0.01, y=0.97, ha="left", weight="bold")
        _draw_row(row, result, truth)
    return figure


def _draw_row(row: SubFigure, result: Reconstruction, truth: Array) -> None:
    mesh, scale = result.mesh, conductivity_style(truth)
    trusted = np.where(result.trusted, result.mean, np.nan)
    deviation = relative_deviation(result.mean, result.std)
    panels = [
        Panel(r"True conductivity $\sigma$", truth, scale),
        Panel("Reconstruction", result.mean, scale),
        Panel(r"Standard deviation, % of $\sigma$", deviation.values, deviation.style),
        Panel(f"Trusted: {result.trusted_share:.0%}, the rest in grey", trusted, scale),
    ]
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    margin = _REACH * (high - low).max()
    places = row.subplots(1, len(panels), gridspec_kw=_GRID)
    grey = ListedColormap([UNTRUSTED])
    draw_field(places[-1], mesh, np.ones(mesh.num_cells), colorbar=False, cmap=grey)
    for ax, panel in zip(places, panels, strict=True):
        style = {key: value for key, value in panel.style.items() if key != "label"}  # in the title
        draw_field(ax, mesh, panel.values, inputs=result.inputs, **style)
        ax.set_title(panel.title, size="medium", pad=3)
        ax.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
