"""How likely it is that the misfits of patches rest on a floor of noise.

Noise lifts every patch to about the same misfit, with the scatter of a gamma distribution, and
edges only add to that. The signal's own roughness has no such floor, but trails off downwards.
"""

from functools import cache

import numpy as np
from scipy.special import expit, gammaln

from .._types import Array

STEP = 0.2  # in the logarithm of a variance: resolution against time
LEVELS = np.arange(-30, 2, STEP)  # logarithms of variances, over the data's mean square

_SHARP = (1.5, 2.2, 3.3, 4.7, 6.5)  # gamma shapes, from very smooth noise to white
_RAGGED = (0.5, 0.9)  # shapes that count as no floor; higher ones lose long correlations
_SLACK = 0.75  # the least shape allowed, over the expected: uneven points against false alarms
_CALM_SHARES = (0.03, 0.15, 0.45, 0.85)  # of the patches, that lie on the floor
_SPAN = 8.0  # the mean height of edges above the floor; less lets them pull it up
_STRAY = 1e-4  # the density below the floor; less lets a few quiet patches veto it


def tally(variances: Array) -> Array:
    """Counts at each of `LEVELS`, for each row of variances."""
    logs = np.log(np.maximum(np.atleast_2d(variances), np.exp(LEVELS[0])))
    bins = np.minimum(np.rint((logs - LEVELS[0]) / STEP).astype(int), len(LEVELS) - 1)
    bins += len(LEVELS) * np.arange(len(bins))[:, None]
    return np.bincount(bins.ravel(), minlength=len(bins) * len(LEVELS)).reshape(len(bins), -1)


def floor_likelihood(counts: Array) -> Array:
    """The log likelihood of a floor of noise at each of `LEVELS`, for each row of counts."""
    return _likelihood(counts, _SHARP[1::2]).max(axis=0)


def floor_likelihood_given(counts: Array, freedom: Array) -> Array:
    """The same for one row of counts, by the least degrees of freedom that the noise has."""
    sharper = np.maximum.accumulate(_likelihood(counts, _SHARP)[::-1, 0])[::-1]
    return sharper[np.searchsorted(_SHARP[:-1], _SLACK * freedom / 2)]


def ragged_likelihood(counts: Array) -> float:
    """The log likelihood of one row of counts if they have no floor."""
    return float(_likelihood(counts, _RAGGED).max())


def _likelihood(counts: Array, shapes: tuple[float, ...]) -> Array:
    """By shape, row of counts and level."""
    scores = np.atleast_2d(counts).astype(float) @ _log_densities(shapes)
    return scores.reshape(len(shapes), len(_CALM_SHARES), -1, len(LEVELS)).max(axis=1)


@cache
def _log_densities(shapes: tuple[float, ...]) -> Array:
    """By form of the distribution, level of a misfit and level of the floor."""
    above, forms = LEVELS[:, None] - LEVELS, []
    for shape in shapes:
        calm = np.exp(shape * (np.log(shape) + above - np.exp(above)) - gammaln(shape))
        rough = expit(2 * shape * above) * np.exp(-np.maximum(above, 0) / _SPAN) / _SPAN
        forms += [share * calm + (1 - share) * rough for share in _CALM_SHARES]
    return np.log(np.add(forms, _STRAY))
