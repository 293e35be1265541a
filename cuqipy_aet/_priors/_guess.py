"""A first guess of the two levels, from a smooth fit."""

from typing import NamedTuple

import numpy as np

from .._checks import weighted_quantile
from ..boundary import Drive
from ..pde import ConductivityPDE
from ..statistics import Summary

_LEAST_CONTRAST = 1.2
_CLEAR_LEAD = 3.0


class Guess(NamedTuple):
    levels: tuple[float, float]
    spreads: tuple[float, float]  # of the levels' logarithms


def guess_levels(inputs: Drive, smooth: Summary) -> list[Guess]:
    """The background and the inclusions' level, as a smooth fit shows them where it is sure.

    One input hardly tells the deep interior from a scaled copy of it, but it does fix the
    conductivity where most of the power flows. That value is one of the levels, and anchors both.
    If it is unclear whether the inclusions lie above or below, there is a guess for each.
    """
    mesh, logs, errors = inputs.mesh, np.log(smooth.mean), smooth.std / smooth.mean
    weights = mesh.areas / (errors**2 + 0.05**2)
    background = weighted_quantile(logs, weights, 0.5)
    power = ConductivityPDE(inputs).power_density(smooth.mean).reshape(-1, mesh.num_cells)
    own = power[[i == j for i, j in inputs.pairs]] * mesh.areas
    anchor = weighted_quantile(logs, (own / own.sum(axis=1, keepdims=True)).sum(axis=0), 0.5)

    offsets = logs - background
    clear = np.sign(offsets) * np.maximum(np.abs(offsets) - 2 * errors, 0)
    evidence = {sign: weights @ np.maximum(sign * clear, 0) ** 3 for sign in (1, -1)}
    guesses = []
    for sign in [sign for sign in evidence if _CLEAR_LEAD * evidence[sign] >= evidence[-sign]]:
        inside = sign * clear > np.max(sign * clear) / 2
        size = (
            weighted_quantile(sign * offsets[inside], weights[inside], 0.6)
            if inside.any()
            else np.log(2)
        )
        step = sign * max(size, np.log(_LEAST_CONTRAST))
        on_inclusion = (anchor - background) / step > 2 / 3  # one lies against Γ1
        first, second = np.exp(anchor + step * (np.arange(2) - on_inclusion)).tolist()
        guesses.append(Guess((first, second), (0.3, 0.02) if on_inclusion else (0.02, 0.3)))
    return guesses
