"""What the fit under the edge prior says of the kind of body."""

from typing import NamedTuple

import numpy as np

from .._checks import weighted_quantile
from .._types import Levels
from ._job import Fit

_LEAST_CONTRAST = 1.2
_EVEN = 0.06  # of log σ: a tissue is on a level if it is this close, beyond its deviation
_SPREADS = 0.02, 0.3  # of a level's logarithm, at least and at most


class Guess(NamedTuple):
    levels: Levels
    spreads: Levels
    stray: float  # the share of the area, away from edges, that is on neither level
    contrast: float  # of their logarithms, before it is raised to the least


def two_levels(fit: Fit) -> Guess:
    """The two conductivities that come closest to a fit; the background is the more common."""
    assert fit.doubt is not None
    logs, errors, areas = np.log(fit.summary.mean), fit.deviation, fit.summary.geometry.mesh.areas
    areas = areas * (fit.doubt.at_edges < np.maximum(errors, 0.01))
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
    return Guess((float(np.exp(background)), float(np.exp(inclusion))), spreads, stray, contrast)
