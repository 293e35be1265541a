"""The panels of a result's figure: what each shows, and on which colour scale."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from .._util.types import Array
from ..statistics import Reconstruction

UNTRUSTED = "0.85"  # a grey
_HIGH_CONTRAST = 5.0  # of σ: beyond it, poor conductors look alike on a linear scale
_DECADES = 100.0  # the span of data that calls for a logarithmic scale
_MAX_SPAN = 1e6  # of such a scale; values below it are all but zero
_RESIDUAL = 3.0  # expected errors, at either end of the scale


class Panel(NamedTuple):
    """A field on the mesh, or at `points`, with the style that `draw_field` takes."""

    title: str
    values: Array
    style: dict[str, Any]
    points: Array | None = None
    note: str | None = None  # what a grey background stands for, if there is one


def conductivity_style(values: Array) -> dict[str, Any]:
    """A scale that ignores a few extreme cells, and is logarithmic at high contrast."""
    low, high = np.quantile(values, [0.002, 0.998])
    if low > 0 and high > _HIGH_CONTRAST * low:
        return {"norm": LogNorm(low, high), "label": r"$\sigma$"}
    # A uniform body should look uniform.
    margin = max(0.05 * high - (high - low), 0.002 * (high - low))
    return {"norm": Normalize(low - margin, high + margin), "label": r"$\sigma$"}


def deviation_panels(mean: Array, std: Array, scale: dict[str, Any]) -> list[Panel]:
    """The deviation, if there is one; beside a logarithmic `scale`, relative to the mean."""
    if np.isnan(std).all():
        return []
    if isinstance(scale["norm"], LogNorm):
        return [relative_deviation(mean, std)]
    return [Panel("Standard deviation", std, {"cmap": "cividis", "vmin": 0})]


def relative_deviation(mean: Array, std: Array) -> Panel:
    percent = 100 * std / mean
    style = {"cmap": "cividis", "vmin": 0, "vmax": np.nanquantile(percent, 0.98)}
    return Panel("Relative standard deviation", percent, style | {"label": r"% of $\sigma$"})


def coupling_panels(result: Reconstruction) -> list[Panel]:
    """The coupling, unless it was taken as uniform."""
    if result.coupling is None:
        return []
    low, high = np.quantile(result.coupling, [0.01, 0.99])
    style = {"vmin": 0.98 * low, "vmax": 1.02 * high, "cmap": "YlGnBu_r", "label": "over the gain"}
    origin = "given" if result.info.get("coupling") == "given" else "estimated"
    return [Panel(f"Coupling ({origin})", result.coupling, style)]


def data_panels(result: Reconstruction) -> list[Panel]:
    """The first measured h_ii, or else cross term, and its residual, if the result holds them."""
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
    panels = [Panel(f"Data {name}", shown, look, where)]
    if not np.isnan(residual[row]).all():
        style = {"vmin": -_RESIDUAL, "vmax": _RESIDUAL, "cmap": "RdBu_r"}
        style["label"] = "in expected errors"
        panels.append(Panel(f"Residual of {name}", residual[row], style, where))
    return panels


def _data_scale(values: Array) -> tuple[Array, Normalize]:
    """The values to draw, and their scale. Noise below zero takes a logarithm's lowest colour."""
    positive = values[values > 0]
    low, high = np.quantile(positive, [0.02, 0.998])
    if high < _DECADES * low:
        return values, Normalize(*np.nanquantile(values, [0.002, 0.998]))
    low = max(low, high / _MAX_SPAN)
    return np.maximum(values, low / 2), LogNorm(low, high)
