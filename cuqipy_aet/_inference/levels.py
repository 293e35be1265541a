"""The level-set prior: a Gaussian field under a `Sigmoid`."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import cuqi
import numpy as np
from scipy.special import ndtr, ndtri

from .._linalg import overrides
from .._util.arrays import weighted_quantile
from .._util.types import Array, Levels
from ..geometry import Sigmoid
from ..mesh import cells_to_vertices, gradient_matrix
from ..model import ConductivityModel
from ..statistics import Summary, fraction_from_percent
from .gaussian import GaussianPrior, SmoothCheck
from .job import Approximation, Check, EdgeFit, Fit, Job
from .marginals import drawn_summary, is_linear, push
from .objective import Objective
from .prior import is_close
from .variational import averaged_fit, field_of

_THRESHOLD = 0.8  # by default a tenth of the area is inclusion, a priori
_SHARPNESS = 15.0  # by default: sharper draws finer edges, but has more local minima
_FIRST_SHARPNESS = 3.0  # of the path: soft enough for inclusions to grow anywhere
# The data get their full weight before the sigmoid sharpens. Where it is already flat, an
# inclusion that only the full weight reveals could no longer grow.
_SHARPENING = 0.65  # the last share of the path
_CERTAINTY = 0.99  # of a trusted cell's class
_MARGIN = 1.3  # of the check's deviations: 90% on one side
_PATTERN = 0.15  # of the misfit ratio; mesh error alone leaves less
_PLATEAU = 0.05  # of the area; soft edges alone cover less
_LEAST_CONTRAST = 1.2
_EVEN = 0.06  # of log σ: a tissue is on a level if it is this close, beyond its deviation
_SPREADS = 0.02, 0.3  # of a level's logarithm, at least and at most


class LevelSetPrior(GaussianPrior):
    """A prior of two levels, which are given or estimated.

    The continuation starts with a softer logistic, and the Gaussian approximation averages the
    logistic over its own spread.
    """

    name = "levels"
    check_share = 0.5

    @classmethod
    def accepts(cls, posterior: cuqi.distribution.Posterior) -> bool:
        return super().accepts(posterior) and isinstance(posterior.geometry, Sigmoid)

    @property
    def _logistic(self) -> bool:
        """Whether the map is the logistic; a subclass of `Sigmoid` may have another."""
        return not overrides(self.geometry, Sigmoid, "map", "par2fun", "inclusion_share")

    def levels(self, x: Array) -> Levels:
        background, inclusion = self.geometry.levels(x).tolist()
        return background, inclusion

    def eased(self, objective: Objective, done: float) -> Objective:
        if not hasattr(objective.model, "with_geometry"):
            return objective
        soft = copy(self.geometry)
        first = min(soft.sharpness, _FIRST_SHARPNESS / max(abs(soft.threshold), 1))
        soft.sharpness *= (first / soft.sharpness) ** min((1 - done) / _SHARPENING, 1)
        return replace(objective, model=objective.model.with_geometry(soft))

    def approximate(self, mode: Array, average: bool) -> Approximation:
        if average and self._logistic and isinstance(self.posterior.model, ConductivityModel):
            return averaged_fit(self.objective(), mode)
        return super().approximate(mode, average)

    def marginals(self, approximation: Approximation, percent: float) -> Summary:
        if not (self._logistic and is_linear(self.geometry.geometry, approximation)):
            return drawn_summary(self.geometry, approximation, percent)
        (centre, curvature), sigmoid = approximation, self.geometry
        field = field_of(sigmoid, centre)
        spread = np.sqrt(curvature.variances(field))
        share, variance, ends = push(sigmoid.inclusion_share, field.value, spread, percent)
        levels, covariance = sigmoid.levels(centre), np.zeros((2, 2))
        if sigmoid.level_spread:
            covariance = curvature.solve(np.eye(len(centre), 2, 2 - len(centre)))[-2:]
            covariance *= sigmoid.level_spread**2 * np.outer(levels, levels)
        # The levels are linearised, and taken as independent of the field.
        contrast, mix, step = levels[1] - levels[0], np.array([1 - share, share]), np.array([-1, 1])
        by_levels = np.einsum("ic,ij,jc->c", mix, covariance, mix)
        std = np.sqrt(variance * (contrast**2 + step @ covariance @ step) + by_levels)
        median = levels[0] + contrast * sigmoid.inclusion_share(field.value)
        offsets = np.sort(levels[0] + contrast * ends, axis=0) - median
        below, above = np.sqrt(
            offsets**2 + ndtri((1 + fraction_from_percent(percent)) / 2) ** 2 * by_levels
        )
        probability = ndtr((field.value - sigmoid.threshold) / np.maximum(spread, 1e-12))
        mean = levels[0] + contrast * share
        return Summary(
            mean, std, median - below, median + above, percent, probability, None, sigmoid
        )

    @classmethod
    def fit(cls, job: Job, reference: EdgeFit | None = None) -> Fit:
        """Fit the given levels; or read them from the `reference`, and then estimate them."""
        if job.levels is not None:
            return cls.fit_from(job, job.levels, None)
        assert reference is not None
        return cls.fit_from(job, *two_levels(reference)[:2])

    @classmethod
    def fit_from(cls, job: Job, levels: Levels, spreads: Levels | None) -> Fit:
        """Fit from these levels. With `spreads` of their logarithms, they vary too."""
        sigmoid = partial(Sigmoid, job.field, *levels, sharpness=_SHARPNESS, threshold=_THRESHOLD)
        prior = cls(job.normal(sigmoid()))
        found = prior.rough_mode(job)
        if spreads:
            # Levels that are free while the sigmoid is soft drift apart, until the whole body sits
            # on its slope. So they are freed only now.
            variances = np.append(np.ones(len(found.x)), np.square(spreads) / max(spreads) ** 2)
            prior = cls(job.normal(sigmoid(level_spread=max(spreads)), variances))
            found = prior.rough_mode(job, np.append(found.x, [0, 0])).after(found)
        return prior.fit_at(found)

    def trusted(self, summary: Summary, check: Check, centre: Array) -> Array:
        """The cells whose level is certain, and where the check would not change it."""
        levels = self.levels(centre)
        assert isinstance(check, SmoothCheck) and summary.inclusion_probability is not None
        sure = np.abs(summary.inclusion_probability - 0.5) >= _CERTAINTY - 0.5
        on_level = np.abs(summary.mean - np.mean(levels)) > abs(levels[1] - levels[0]) / 4
        # Power densities saturate, so a contrast above 2 is hardly easier to see than one of 2.
        step = min(abs(np.log(levels[1] / levels[0])), np.log(2))
        agreed = is_close(check.disagreement)
        return sure & on_level & agreed & (np.abs(check.shift) + _MARGIN * check.error < step / 2)

    def objection(self, summary: Summary, check: Check, centre: Array) -> str | None:
        """Object if the residual or the fit shows a third conductivity."""
        assert isinstance(check, SmoothCheck)
        if check.pattern > _PATTERN:
            sign = "the residual has a pattern that other conductivities would remove"
        elif self.has_plateaus(summary, centre):
            sign = "whole regions lie between them"
        else:
            return None
        return self.rejection(centre, sign)

    def rejection(self, centre: Array, sign: str) -> str:
        """The warning that the levels do not suit the data."""
        levels = self.levels(centre)
        return (
            f"The model does not fit the data with the levels {levels[0]:.4g} and {levels[1]:.4g}: "
            f"{sign}. Check Γ1 and the voltages; if they are right, let the levels be estimated."
        )

    def has_plateaus(self, summary: Summary, centre: Array) -> bool:
        """Whether the fit is sure of flat regions between the levels, which two cannot give."""
        mesh, (background, inclusion) = self.geometry.mesh, self.levels(centre)
        share = (summary.mean - background) / (inclusion - background)
        gradient = gradient_matrix(mesh) @ (cells_to_vertices(mesh) @ share)
        flat = np.linalg.norm(gradient.reshape(mesh.dimension, -1), axis=0) * mesh.radius < 3
        between = (np.abs(share - 0.5) < 0.35) & (summary.std < 0.15 * abs(inclusion - background))
        return bool(mesh.areas @ (between & flat) > _PLATEAU * mesh.areas.sum())


class LevelGuess(NamedTuple):
    """Two levels that are read from a fit under the edge prior."""

    levels: Levels
    spreads: Levels  # the deviations of their logarithms
    stray: float  # the share of the area, away from edges, that is on neither level
    contrast: float  # the difference of their logarithms, before any lower limit


def two_levels(fit: EdgeFit) -> LevelGuess:
    """The two conductivities that come closest to a fit; the background is the more common."""
    logs, errors, areas = np.log(fit.summary.mean), fit.deviation, fit.summary.geometry.mesh.areas
    areas = areas * (fit.guards["edges"] < np.maximum(errors / 3, 0.01))
    weights = areas / (errors**2 + 0.03**2) + 1e-300
    background = weighted_quantile(logs, weights, 0.5)
    clear = np.sign(logs - background) * np.maximum(np.abs(logs - background) - errors, 0)
    clear = np.maximum(np.sign(weights @ clear**3 or 1) * clear, 0)
    inside = clear >= weighted_quantile(clear, weights * clear**2 + 1e-300, 0.5) / 2
    inclusion = weighted_quantile(logs[inside], weights[inside], 0.5)
    distance = np.minimum(np.abs(logs - background), np.abs(logs - inclusion))
    stray = float(areas @ (distance > _EVEN + 1.5 * errors) / (areas.sum() or 1))
    contrast = abs(inclusion - background)
    inclusion = background + np.copysign(
        max(contrast, np.log(_LEAST_CONTRAST)), inclusion - background
    )
    # The level that is better known anchors both, or they would drift with the deep interior.
    known = [weighted_quantile(errors, weights * part + 1e-300, 0.5) for part in (~inside, inside)]
    spreads = _SPREADS if known[0] <= 2 * known[1] else _SPREADS[::-1]
    return LevelGuess(
        (float(np.exp(background)), float(np.exp(inclusion))), spreads, stray, contrast
    )
