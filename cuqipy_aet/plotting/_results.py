"""Figures of results: the panels that each one has, their colour scales and their layout."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from .._util.types import Array, Field
from ..boundary import Drive
from ..geometry import cell_values, checked_point, draw_field, draw_sides, slice_sizes
from ..mesh import Mesh
from ..statistics import Reconstruction, Summary

_CASE_SIZE = 11.2, 2.75  # of one row of `plot_cases`, in inches
_CASE_GRID = {
    "left": 0,
    "right": 0.95,
    "bottom": 0,
    "top": 0.8,
    "wspace": 0.24,
}
_CASE_MARGIN = 0.09  # of the body's width, around it: room for electrodes' numbers in every row
_UNTRUSTED = "0.85"  # a grey
_HIGH_CONTRAST = 5.0  # of σ: beyond it, poor conductors look alike on a linear scale
_LOG_SPAN = 100.0  # the ratio of high to low data from which their scale is logarithmic
_MAX_SPAN = 1e6  # the greatest ratio on that scale; lower values are all but zero
_MAX_RESIDUAL = 3.0  # expected errors, at either end of the scale


class _Panel(NamedTuple):
    """A field on the mesh, or at `points`, with the style that `draw_field` takes."""

    title: str
    values: Array
    style: dict[str, Any]
    points: Array | None = None
    note: str | None = None  # what a grey background stands for, if there is one


def plot_summary(
    summary: Summary, *, truth: Field | None = None, through: ArrayLike | None = None
) -> Figure:
    """Draw the conductivity's mean, its standard deviation and the width of its interval.

    The figure says so if the chains have not converged.

    Parameters
    ----------
    summary : Summary
        The result of `statistics.summarize`.
    truth : array_like or callable, optional
        The true conductivity, drawn first and on the same colour scale.
    through : tuple of float, optional
        The point (x, y, z) in which the slices of a solid meet. By default it is the centre.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure.

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=8, num_terms=10)
    >>> figure = aet.plotting.plot_summary(aet.statistics.summarize(problem.prior.sample(1000)))
    """
    if not hasattr(summary, "percent"):
        raise TypeError("plot_summary takes the result of aet.statistics.summarize(samples).")
    mesh, inputs = summary.geometry.mesh, summary.geometry.marked_inputs()
    fields = _conductivity_panels(mesh, summary, truth)
    deviation = _deviation_panels(summary.mean, summary.std, fields[0].style)
    title = f"Width of the {summary.percent:g}% interval"
    width = _Panel(title, summary.upper - summary.lower, {"cmap": "cividis", "vmin": 0})
    return _figure(mesh, inputs, summary, [*fields, *deviation, width], 1, through)


def plot_reconstruction(
    result: Reconstruction, *, truth: Field | None = None, through: ArrayLike | None = None
) -> Figure:
    """Draw the mean, its standard deviation and its trusted part, with the data and the residual.

    At high contrast the colour scale is logarithmic, and the deviation is relative to the mean.
    The data shown are the first measured h_ii, or the first cross term if there is none. The
    residual is in units of its expected error. A coupling that is not uniform has a panel too.
    For a solid, each panel has three orthogonal slices, and a last one shows the surface.

    Parameters
    ----------
    result : Reconstruction
        The result of `reconstruct`.
    truth : array_like or callable, optional
        The true conductivity, drawn first and on the same colour scale.
    through : tuple of float, optional
        The point (x, y, z) in which the slices of a solid meet. By default it is the centre.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure.

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=12, num_terms=10, points=None)
    >>> result = aet.reconstruct(problem.mesh, problem.inputs, problem.data, levels=(4, 8))
    >>> figure = aet.plotting.plot_reconstruction(result, truth=problem.exactSolution)
    """
    fields, data = _conductivity_panels(result.mesh, result, truth), _data_panels(result)
    deviation = _deviation_panels(result.mean, result.std, fields[0].style)
    measure = "area" if result.mesh.dimension == 2 else "volume"
    trusted = _Panel(
        f"Trusted: {result.trusted_share:.0%} of the {measure}",
        np.where(result.trusted, result.mean, np.nan),
        fields[0].style,
        note="not trusted",
    )
    # With the truth, the first row is full: it then holds all that shares the scale of σ.
    middle = [trusted, *deviation] if data and truth is not None else [*deviation, trusted]
    panels = fields + middle + _coupling_panels(result) + data
    figure = _figure(result.mesh, result.inputs, result, panels, 2 if data else 1, through)
    if not result.info.get("fits", True):
        figure.suptitle("The result does not explain the data", color="firebrick")
    return figure


def plot_cases(cases: Mapping[str, tuple[Reconstruction, Array]]) -> Figure:
    """Draw a row for each of several planar results: truth, mean, deviation and trusted part.

    `cases` maps each row's heading to its result and the true conductivity on its cells.
    """
    figure = plt.figure(figsize=(_CASE_SIZE[0], _CASE_SIZE[1] * len(cases)))
    rows = figure.subfigures(len(cases), squeeze=False).ravel()
    for row, (heading, (result, truth)) in zip(rows, cases.items(), strict=True):
        row.suptitle(heading, x=0.01, y=0.97, ha="left", weight="bold")
        _draw_case(row, result, truth)
    return figure


def _figure(
    mesh: Mesh,
    inputs: Drive | None,
    result: Summary | Reconstruction,
    panels: list[_Panel],
    rows: int,
    through: ArrayLike | None,
) -> Figure:
    """Lay out the panels: in `rows` for a planar body, and two abreast for a solid."""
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
            _draw_grey(ax, mesh, **view)
            for text in list(ax.texts):  # the field drawn next has the same captions
                text.remove()
            key = Patch(facecolor=_UNTRUSTED, edgecolor="0.3", label=note)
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


def _draw_case(row: SubFigure, result: Reconstruction, truth: Array) -> None:
    mesh, scale = result.mesh, conductivity_style(truth)
    trusted = np.where(result.trusted, result.mean, np.nan)
    deviation = _relative_deviation(result.mean, result.std)
    panels = [
        _Panel(r"True conductivity $\sigma$", truth, scale),
        _Panel("Reconstruction", result.mean, scale),
        _Panel(r"Standard deviation, % of $\sigma$", deviation.values, deviation.style),
        _Panel(f"Trusted: {result.trusted_share:.0%}, the rest in grey", trusted, scale),
    ]
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    margin = _CASE_MARGIN * (high - low).max()
    places = row.subplots(1, len(panels), gridspec_kw=_CASE_GRID)
    _draw_grey(places[-1], mesh)
    for ax, panel in zip(places, panels, strict=True):
        style = {
            key: value for key, value in panel.style.items() if key != "label"
        }  # the title has it
        draw_field(ax, mesh, panel.values, inputs=result.inputs, **style)
        ax.set_title(panel.title, size="medium", pad=3)
        ax.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))


def _draw_grey(ax: Axes, mesh: Mesh, **view: Any) -> None:
    """Draw the body in grey, which shows wherever the field drawn over it is NaN."""
    grey = ListedColormap([_UNTRUSTED])
    draw_field(ax, mesh, np.ones(mesh.num_cells), colorbar=False, cmap=grey, **view)


def conductivity_style(values: Array) -> dict[str, Any]:
    """Choose a colour scale that ignores a few extreme cells, logarithmic at high contrast."""
    low, high = np.quantile(values, [0.002, 0.998])
    if low > 0 and high > _HIGH_CONTRAST * low:
        return {"norm": LogNorm(low, high), "label": r"$\sigma$"}
    # A uniform body should look uniform.
    margin = max(0.05 * high - (high - low), 0.002 * (high - low))
    return {"norm": Normalize(low - margin, high + margin), "label": r"$\sigma$"}


def _conductivity_panels(
    mesh: Mesh, result: Summary | Reconstruction, truth: Field | None
) -> list[_Panel]:
    """Panels of the truth, if it is known, and of the mean. The first sets the colour scale."""
    fields = {} if truth is None else {"Truth": cell_values(mesh, truth, "truth")}
    fields["Reconstruction"] = result.mean
    style = conductivity_style(next(iter(fields.values())))
    return [_Panel(title, values, style) for title, values in fields.items()]


def _deviation_panels(mean: Array, std: Array, scale: dict[str, Any]) -> list[_Panel]:
    """The standard deviation's panel, if there is one. It is relative if `scale` is logarithmic."""
    if np.isnan(std).all():
        return []
    if isinstance(scale["norm"], LogNorm):
        return [_relative_deviation(mean, std)]
    return [_Panel("Standard deviation", std, {"cmap": "cividis", "vmin": 0})]


def _relative_deviation(mean: Array, std: Array) -> _Panel:
    percent = 100 * std / mean
    style = {"cmap": "cividis", "vmin": 0, "vmax": np.nanquantile(percent, 0.98)}
    return _Panel("Relative standard deviation", percent, style | {"label": r"% of $\sigma$"})


def _coupling_panels(result: Reconstruction) -> list[_Panel]:
    """The coupling's panel, or none if it was taken as uniform."""
    if result.coupling is None:
        return []
    low, high = np.quantile(result.coupling, [0.01, 0.99])
    style = {"vmin": 0.98 * low, "vmax": 1.02 * high, "cmap": "YlGnBu_r", "label": "over the gain"}
    origin = "given" if result.info.get("coupling") == "given" else "estimated"
    return [_Panel(f"Coupling ({origin})", result.coupling, style)]


def _data_panels(result: Reconstruction) -> list[_Panel]:
    """Panels of one measured pair, an h_ii if possible, and of its residual, if there are any."""
    if result.measured is None:
        return []
    points, values, residual = result.measured
    pairs, measured = result.inputs.pairs, np.flatnonzero(~np.isnan(values).all(axis=1))
    row = min(measured, key=lambda row: pairs[row][0] != pairs[row][1])
    i, j = pairs[row]
    on_mesh = any(np.array_equal(points, x) for x in (result.mesh.centroids, result.mesh.vertices))
    where, name = None if on_mesh else points, f"$h_{{{i + 1}{',' * (j > 8)}{j + 1}}}$"
    if i == j and result.psf is None:
        shown, norm = _data_scale(values[row])
        look = {"norm": norm, "cmap": "magma"}
    else:  # these change sign
        shown, reach = values[row], np.nanquantile(np.abs(values[row]), 0.95)
        look = {"norm": Normalize(-reach, reach), "cmap": "PuOr_r"}
    panels = [_Panel(f"Data {name}", shown, look, where)]
    if not np.isnan(residual[row]).all():
        style = {"vmin": -_MAX_RESIDUAL, "vmax": _MAX_RESIDUAL, "cmap": "RdBu_r"}
        style["label"] = "in expected errors"
        panels.append(_Panel(f"Residual of {name}", residual[row], style, where))
    return panels


def _data_scale(values: Array) -> tuple[Array, Normalize]:
    """The values to draw and their scale. A logarithmic one draws negative noise lowest."""
    positive = values[values > 0]
    low, high = np.quantile(positive, [0.02, 0.998])
    if high < _LOG_SPAN * low:
        return values, Normalize(*np.nanquantile(values, [0.002, 0.998]))
    low = max(low, high / _MAX_SPAN)
    return np.maximum(values, low / 2), LogNorm(low, high)
