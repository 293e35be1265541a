"""The default priors, and the Gaussian fit under each."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import cuqi
import numpy as np

from .._types import Array
from ..geometry import Exp, MaternKL, Sigmoid
from ..solver import GaussNewton, LaplaceApproximation
from ..statistics import Summary
from ._data import Data
from ._levels import guess_levels
from ._trust import has_plateaus

_TAU = 60.0
_THRESHOLD = 0.8  # a tenth of the area is inclusion, a priori
_SHARPNESS = 15.0
_DECISIVE = 20.0  # in the logarithm of the evidence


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
        prior_volume = np.log(self.posterior.prior.cov * np.ones(self.posterior.dim)).sum()
        return self.info["func"] + (np.linalg.slogdet(self.laplace.precision)[1] + prior_volume) / 2


def default_field(data: Data, num_terms: int) -> MaternKL:
    """Neumann modes, so that inclusions may touch the boundary."""
    return MaternKL(data.mesh, num_terms, tau=_TAU, boundary="neumann")


def fit_levels(
    data: Data,
    field: MaternKL,
    levels: tuple[float, float],
    spreads: tuple[float, float] | None = None,
    *,
    progress: bool,
) -> Fit:
    """The fit under the level-set prior; with `spreads`, the levels are unknowns too."""
    prior = partial(Sigmoid, field, *levels, sharpness=_SHARPNESS, threshold=_THRESHOLD)
    posterior = data.posterior(prior())
    found = _mode(posterior, progress)
    if spreads:
        # Levels that are free while the sigmoid is soft drift apart, until the whole body sits
        # on its slope. So they are freed only now.
        variances = np.append(np.ones(field.par_dim), np.square(spreads) / max(spreads) ** 2)
        posterior = data.posterior(prior(level_spread=max(spreads)), variances=variances)
        mode, info = _mode(posterior, progress, np.append(found[0], [0, 0]))
        found = mode, info | {count: info[count] + found[1][count] for count in ("nit", "nfev")}
    return _fit("levels", posterior, *found)


def fit_smooth(data: Data, field: MaternKL, progress: bool) -> Fit:
    """The fit under the log-Gaussian prior, about the typical conductivity."""
    posterior = data.posterior(Exp(field, 0, data.typical))
    return _fit("smooth", posterior, *_mode(posterior, progress))


def _mode(
    posterior: Any, progress: bool, start: Array | None = None
) -> tuple[Array, dict[str, Any]]:
    # Gains below the spread of the log-posterior itself change nothing that matters.
    options: dict[str, Any] = {"tolerance": 10, "max_iterations": 15, "warn": False}
    return GaussNewton(
        posterior, start, continuation=start is None, progress=progress, **options
    ).solve()


def _fit(prior: str, posterior: Any, mode: Array, info: dict[str, Any]) -> Fit:
    laplace = LaplaceApproximation(posterior, mode, average=True)
    return Fit(prior, posterior, laplace, laplace.summarize(), info)


def best_fit(
    data: Data, field: MaternKL, levels: tuple[float, float] | None, prior: str, progress: bool
) -> Fit:
    """The fit under the prior asked for; with "auto", under the one that the data favour."""
    if levels is not None:
        fit = fit_levels(data, field, levels, progress=progress)
        if data.are_signals:
            # Blurred data let a fine mosaic of wrong levels fit, but only at a high prior cost.
            fit.outdone = fit.surprise > fit_smooth(data, field, progress).surprise + _DECISIVE
        return fit
    smooth = fit_smooth(data, field, progress)
    if prior == "smooth":
        return smooth
    guesses = guess_levels(data.inputs, smooth.summary)
    fits = [fit_levels(data, field, *guess, progress=progress) for guess in guesses]
    stepped = min(fits, key=lambda fit: fit.surprise)
    estimated = stepped.levels()
    assert estimated is not None
    suits = stepped.surprise <= smooth.surprise and not has_plateaus(
        data.mesh, stepped.summary, estimated
    )
    distinct = max(estimated) > 1.1 * min(estimated)  # a uniform body has no second level
    return stepped if (suits and distinct) or prior == "levels" else smooth
