"""The default priors, and the Gaussian fit under each."""

from dataclasses import dataclass
from typing import Any

import cuqi
import numpy as np

from .._types import Array
from ..geometry import Exp, MaternKL, Sigmoid
from ..solver import GaussNewton, LaplaceApproximation
from ..statistics import Summary
from ._data import Data
from ._trust import has_plateaus

_TAU = 60.0
_THRESHOLD = 0.8  # a tenth of the area is inclusion, a priori
_SHARPNESS = 15.0
_LEVEL_SPREAD = 0.3
_DECISIVE = 20.0  # in the logarithm of the evidence
_LEAST_CONTRAST = 1.2  # assumed when the data show no inclusion


@dataclass
class Fit:
    """A posterior with its Laplace approximation."""

    prior: str
    posterior: cuqi.distribution.Posterior
    laplace: LaplaceApproximation
    summary: Summary
    info: dict[str, Any]
    outdone: bool = False  # whether the data decisively favour the smooth prior

    def levels(self, x: Array | None = None) -> tuple[float, float] | None:
        """The two levels, if the prior has any; by default at the approximation's centre."""
        if self.prior != "levels":
            return None
        background, inclusion = self.posterior.geometry.levels(
            self.laplace.mean if x is None else x
        )
        return float(background), float(inclusion)

    @property
    def surprise(self) -> float:
        """The negative logarithm of the evidence, by Laplace's formula, up to a constant."""
        return self.info["func"] + np.linalg.slogdet(self.laplace.precision)[1] / 2


def default_field(data: Data, num_terms: int) -> MaternKL:
    """Neumann modes, so that inclusions may touch the boundary."""
    return MaternKL(data.mesh, num_terms, tau=_TAU, boundary="neumann")


def fit_levels(
    data: Data, field: MaternKL, levels: tuple[float, float], known: bool, progress: bool
) -> Fit:
    """The fit under the level-set prior."""
    spread = 0 if known else _LEVEL_SPREAD
    sigmoid = Sigmoid(
        field, *levels, sharpness=_SHARPNESS, threshold=_THRESHOLD, level_spread=spread
    )
    return _fit("levels", data.posterior(sigmoid), progress)


def fit_smooth(data: Data, field: MaternKL, progress: bool) -> Fit:
    """The fit under the log-Gaussian prior, about the typical conductivity."""
    return _fit("smooth", data.posterior(Exp(field, 0, data.typical)), progress)


def _fit(prior: str, posterior: cuqi.distribution.Posterior, progress: bool) -> Fit:
    # Gains below the spread of the log-posterior itself change nothing that matters.
    solver = GaussNewton(posterior, tolerance=10, max_iterations=15, warn=False, progress=progress)
    mode, info = solver.solve()
    laplace = LaplaceApproximation(posterior, mode, average=True)
    return Fit(prior, posterior, laplace, laplace.summarize(), info)


def guess_levels(data: Data, smooth: Summary) -> tuple[float, float]:
    """The background and the inclusions' level, as a smooth fit shows them where it is sure."""
    logs, errors = np.log(smooth.mean), smooth.std / smooth.mean
    weights = data.mesh.areas / (errors**2 + 0.05**2)
    background = _quantile(logs, weights, 0.5)
    offsets = logs - background
    clear = np.sign(offsets) * np.maximum(np.abs(offsets) - 2 * errors, 0)
    sign = 1 if weights @ clear**3 >= 0 else -1
    inside = sign * clear > np.max(sign * clear) / 2
    contrast = (
        _quantile(np.abs(offsets[inside]), weights[inside], 0.6) if inside.any() else np.log(2)
    )
    contrast = max(contrast, np.log(_LEAST_CONTRAST))
    return float(np.exp(background)), float(np.exp(background + sign * contrast))


def _quantile(values: Array, weights: Array, level: float) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(weights[order].cumsum(), level * weights.sum())]])


def best_fit(
    data: Data, field: MaternKL, levels: tuple[float, float] | None, prior: str, progress: bool
) -> Fit:
    """The fit under the prior asked for; with "auto", under the one that the data favour."""
    if levels is not None and prior != "smooth":
        fit = fit_levels(data, field, levels, True, progress)
        if data.are_signals:
            # Blurred data let a fine mosaic of wrong levels fit, but only at a high prior cost.
            fit.outdone = fit.surprise > fit_smooth(data, field, progress).surprise + _DECISIVE
        return fit
    smooth = fit_smooth(data, field, progress)
    if prior == "smooth":
        return smooth
    stepped = fit_levels(data, field, guess_levels(data, smooth.summary), False, progress)
    estimated = stepped.levels()
    assert estimated is not None
    suits = stepped.surprise <= smooth.surprise and not has_plateaus(
        data.mesh, stepped.summary, estimated
    )
    return stepped if suits or prior == "levels" else smooth
