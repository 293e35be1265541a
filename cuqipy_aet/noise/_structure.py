"""Recognise noise that grows with the signal, or is correlated, from the data alone."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..geometry import PowerDensityField, as_field
from ._correlation import fit_mixtures
from ._estimate import estimate_std
from ._growth import Rise, fit_rise, is_noise
from ._ladder import Ladder
from ._misfits import PairMisfits, measure_pairs

_LENGTHS = np.geomspace(0.5, 3.6, 18)  # in spacings; shorter is white, and longer looks like signal
_GROWTH_RUNGS = 3  # higher ones see the growth of smoother noise, and more of the signal
_QUORUM = 1 / 3  # of the h_ii must show a structure; less lets many inputs raise a false alarm
# A mesh's texture, over the signal's variation in a patch; more overlooks growth in narrow views.
_TEXTURE = {"cells": 0.25, "vertices": 0.15, "points": 0.045}


class NoiseStructure(NamedTuple):
    """The noise of h_ij has the variance ``std**2 + growth**2 * h_ii * h_jj``.

    Attributes
    ----------
    std : ndarray
        For each pair, the deviation of a value where the signal is zero; NaN if it has no values.
    growth : float
        Zero unless significant.
    correlation_length : float
        The deviation, in the mesh's unit, of the Gaussian filter that would give the correlation.
        Zero unless significant.
    inflation : ndarray
        For each pair, the root of the sum of a value's correlations with all values. White noise
        that is so much larger has the same power at long wavelengths.
    """

    std: Array
    growth: float
    correlation_length: float
    inflation: Array


class _Correlation(NamedTuple):
    length: float
    variances: Array  # by measured pair, over its mean square
    inflation: Array


def analyse_noise(geometry: PowerDensityField, data: Array) -> NoiseStructure:
    """Find the noise's size, its growth with the signal and its correlation between neighbours.

    Cubics are fitted to patches of the values, and of their means over ever larger blocks. Noise
    is a sharp floor under the misfits: growth tilts it, and correlation sets its height at each
    size of block. Where neither is significant, `std` is that of `estimate_std`.

    Parameters
    ----------
    geometry : PowerDensityField
    data : ndarray
        Flat; NaN marks a missing value.
    """
    geometry = as_field(geometry)
    std, inflation = estimate_std(geometry, data), np.ones(len(geometry.pairs))
    pairs = measure_pairs(geometry, data)
    if not pairs:
        return NoiseStructure(std, 0.0, 0.0, inflation)
    rung, rises = _find_growth(pairs, _TEXTURE[geometry.location])
    correlation = _find_correlation(pairs, rises)
    if correlation is None and rung > 0:  # white noise would have shown its growth at stride 1
        rises, correlation = [], _find_correlation(pairs, [])
    rows, units = [pair.row for pair in pairs], np.array([pair.unit for pair in pairs])
    if correlation is not None:
        variances, inflation[rows] = correlation.variances, correlation.inflation
    elif rises:
        variances = np.array([rise.level for rise in rises])
    else:
        return NoiseStructure(std, 0.0, 0.0, inflation)
    std[rows] = units * np.sqrt(variances)
    growth = _pooled_growth(pairs, rises, variances) if rises else 0.0
    return NoiseStructure(std, growth, correlation.length if correlation else 0.0, inflation)


def _find_growth(pairs: list[PairMisfits], texture: float) -> tuple[int, list[Rise]]:
    """The lowest rung on which the h_ii show growth, and every pair's rise there; or no rises."""
    for rung in range(min(_GROWTH_RUNGS, *(len(pair.rungs) for pair in pairs))):
        own = [pair.rungs[rung] for pair in pairs if pair.diagonal]
        votes = [is_noise(fit_rise(misfits), misfits, texture) for misfits in own]
        if votes and np.mean(votes) >= _QUORUM:
            return rung, [fit_rise(pair.rungs[rung]) for pair in pairs]
    return 0, []


def _pooled_growth(pairs: list[PairMisfits], rises: list[Rise], variances: Array) -> float:
    squares = variances / [rise.knee for rise in rises]
    weights = [pair.diagonal * rise.evidence for pair, rise in zip(pairs, rises, strict=True)]
    return float(np.average(np.sqrt(squares), weights=weights))


def _find_correlation(pairs: list[PairMisfits], rises: list[Rise]) -> _Correlation | None:
    """One length for all pairs, once any rises are divided out."""
    ladders: list[Ladder] = list(dict.fromkeys(pair.ladder for pair in pairs))
    lengths = _LENGTHS * min(ladder.spacing for ladder in ladders)
    responses, mixtures = {ladder: ladder.responses(lengths) for ladder in ladders}, []
    for k, pair in enumerate(pairs):
        rungs = [rises[k].levelled(each) for each in pair.rungs] if rises else pair.rungs
        gain = float(rises[k].profile(pair.rungs[0]).mean()) if rises else 1.0
        mixtures.append(fit_mixtures(rungs, responses[pair.ladder], gain))
    # A cross term passes through zero, where growth is hard to divide out; so it has no vote.
    voters = [each for each, pair in zip(mixtures, pairs, strict=True) if pair.diagonal] or mixtures
    best = np.sum([each.evidence for each in mixtures], axis=0).argmax()
    if np.mean([each.significant[best] for each in voters]) < _QUORUM:
        return None
    totals = {ladder: ladder.total_correlation(lengths[best]) for ladder in ladders}
    excess = np.array([totals[pair.ladder] - 1 for pair in pairs])
    white = np.array([each.white_share[best] for each in mixtures])
    variances = np.array([each.variance[best] for each in mixtures])
    return _Correlation(float(lengths[best]), variances, np.sqrt(1 + (1 - white) * excess))
