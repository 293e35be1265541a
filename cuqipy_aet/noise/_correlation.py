"""Recognise a floor of noise that falls more slowly with the stride than white noise does."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ._floor import LEVELS, STEP, floor_likelihood_given, ragged_likelihood, tally
from ._ladder import Response
from ._misfits import Misfits

# Of the variance. Small shares matter, since smooth noise leaves next to nothing at stride 1.
_WHITE_SHARES = np.array([0, *np.geomspace(5e-5, 0.2, 13), 0.35, 0.5, 0.65, 0.8, 1])
_FIRST_WEIGHT = 0.3  # of stride 1; more lets the filter's exact shape and the mesh's texture decide
# A mixture, with at least the first share white, needs a floor that shows the second share of its
# correlated part. Less allows wild extrapolation, and more shortens the length.
_MIXED, _LEAST_SHOWN = 5e-4, 0.05
_MOST_WHITE = 0.5  # more would take faint edges under white noise for a correlated part
_PULL = 0.3  # of edges on a floor below them; less misses more, and more overestimates
_EVIDENCE = 25.0  # log likelihood over white noise; less finds more, and errs more
_SHARPNESS = 12.0  # log likelihood over no floor at all; likewise
# The least correlated part, over the data's root mean square: on its own, and what white noise
# adds to that by hiding the calmest patches. Less would take a smooth body's ripples for noise.
_LEAST, _LEAST_UNDER_WHITE = 0.0008, 0.008


class Mixtures(NamedTuple):
    """One pair's likeliest mixture of white and correlated noise, for each length."""

    variance: Array
    white_share: Array
    evidence: Array
    significant: Array


def fit_mixtures(misfits: list[Misfits], responses: list[Response], gain: float) -> Mixtures:
    """Fit the floors of all strides at once; growth multiplies the mean variance by `gain`."""
    rows, scores, dominant = np.arange(len(responses[0].filtered)), [], []
    shown = np.zeros(len(rows))
    for each, (white, filtered, freedom) in zip(misfits, responses, strict=True):
        counts = each.weight * tally(each.variance)
        curves = _softened(floor_likelihood_given(counts, freedom) - ragged_likelihood(counts))
        shown = np.maximum(shown, filtered * (curves.max(axis=1) > _SHARPNESS / 2))
        correlated = (1 - _WHITE_SHARES) * filtered[:, None]
        shifts = np.rint(np.log(correlated + _WHITE_SHARES * white) / STEP).astype(int)
        levels = (shifts[..., None] + np.arange(len(LEVELS))).clip(0, len(LEVELS) - 1)
        scores.append(curves[rows[:, None, None], levels])
        dominant.append(correlated > _WHITE_SHARES * white)
    total = _FIRST_WEIGHT * scores[0] + sum(scores[1:])
    total[np.ix_(shown < _LEAST_SHOWN, (_WHITE_SHARES >= _MIXED) & (_WHITE_SHARES < 1))] = -np.inf
    share, level = np.unravel_index(total.reshape(len(rows), -1).argmax(axis=1), total.shape[1:])
    variance, white_share = np.exp(LEVELS[level]), _WHITE_SHARES[share]
    evidence = total[rows, share, level] - total[:, -1].max()
    # White noise has a floor at stride 1 too; and where edges bury a floor, they do not refute it.
    sharpness = sum(
        np.maximum(score[rows, share, level], 0) * counted[rows, share]
        for score, counted in zip(scores[1:], dominant[1:], strict=True)
    )
    least = _LEAST + _LEAST_UNDER_WHITE * np.sqrt(white_share)
    plausible = (white_share <= _MOST_WHITE) & (gain * variance * (1 - white_share) >= least**2)
    significant = plausible & (evidence > _EVIDENCE) & (sharpness > _SHARPNESS)
    return Mixtures(variance, white_share, evidence, significant)


def _softened(curves: Array) -> Array:
    """Where edges bury a floor, they say little about how far below them it lies."""
    below = np.arange(len(LEVELS)) < curves.argmax(axis=1)[:, None]
    loss = np.maximum(np.minimum(curves.max(axis=1, keepdims=True), 0) - curves, 0)
    return curves + (1 - _PULL) * below * loss
