"""Recognise a floor of noise that rises with the signal."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ._floor import LEVELS, STEP, floor_likelihood, ragged_likelihood, tally
from ._misfits import Misfits

_KNEES = 24  # candidates: resolution against time
_LOWEST_KNEE = 0.1  # times the smallest squared sizes; keeps a constant part, if a slight one
_LEAST_SIZE = 1e-5  # squared; less would push the constant part below the lowest level
_EVIDENCE = 30.0  # log likelihood over a level floor; less finds more, and errs more
_SHARPNESS = 5.0  # log likelihood of the raised patches over no floor at all; likewise
_RANGE = 1.3  # of the floor, from small sizes to large; less is a level floor between two levels
_SHARES = (0.007, 0.3)  # of the size: less is any mesh's texture, and more is no signal at all


class Rise(NamedTuple):
    """A floor of variance `level` * (1 + squared size / `knee`)."""

    level: float
    knee: float
    row: int  # of the sizes
    evidence: float

    def profile(self, misfits: Misfits) -> Array:
        """The floor under each patch, over `level`."""
        return 1 + misfits.sizes[self.row] / self.knee

    def levelled(self, misfits: Misfits) -> Misfits:
        """The misfits as they would be without the growth."""
        variance = misfits.variance / self.profile(misfits)
        return Misfits(variance, misfits.variation, misfits.sizes, misfits.weight)


def fit_rise(misfits: Misfits) -> Rise:
    """The likeliest floor, with its log likelihood over that of a level one."""
    rises = []
    for row, sizes in enumerate(misfits.sizes):
        low, high = np.maximum(np.quantile(sizes, [0.02, 0.99]), _LEAST_SIZE)
        knees = np.append(np.inf, np.geomspace(2 * high, _LOWEST_KNEE * low, _KNEES))
        scores = floor_likelihood(tally(misfits.variance / (1 + sizes / knees[:, None])))
        knee, level = np.unravel_index(scores.argmax(), scores.shape)
        evidence = misfits.weight * (scores.max() - scores[0].max())
        rises.append(Rise(np.exp(LEVELS[level]), knees[knee], row, evidence))
    return max(rises, key=lambda rise: rise.evidence)


def is_noise(rise: Rise, misfits: Misfits, texture: float) -> bool:
    """Whether a rise is significant, sharp, and above `texture` times the signal's variation."""
    share = np.sqrt(rise.level / rise.knee)
    if rise.evidence < _EVIDENCE or not _SHARES[0] <= share <= _SHARES[1]:
        return False
    profile = rise.profile(misfits)
    levelled = misfits.variance / profile
    low, high = np.quantile(profile, [0.25, 0.9])
    if high < _RANGE * np.quantile(profile, 0.1) and profile.max() < 2 * _RANGE * low:
        return False
    raised = profile >= min(2 * low, high)
    resting = raised & (levelled < 2 * rise.level)
    if not resting.any():
        return False
    steepness = np.median(misfits.variation[resting] / misfits.sizes[rise.row, resting])
    counts = misfits.weight * tally(levelled[raised])
    floor = floor_likelihood(counts)[0, np.abs(LEVELS - np.log(rise.level)) < 1.5 * STEP].max()
    sharp = floor - ragged_likelihood(counts) > _SHARPNESS
    return bool(sharp and share > texture * np.sqrt(steepness))
