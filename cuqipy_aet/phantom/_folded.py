"""A slice of a head whose cortex is folded."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import positive, real_array
from .._util.types import Array, Function, Seed

_SCALP, _SKULL, _FLUID, _GREY, _WHITE = 0.465, 0.01, 1.65, 0.276, 0.126  # S/m
_WAVES = 40


def folded_head(seed: Seed = None, *, fold: float = 0.2) -> Function:
    """A head in the unit disc, in S/m: scalp, a thin skull, fluid, and folded grey matter.

    Clefts of fluid wind through the outer brain, each lined with grey matter. White matter and two
    ventricles fill the rest. The result is a function of (x, y).

    Parameters
    ----------
    seed : int or Generator, optional
    fold : float
        The typical distance between two clefts. The layers' thickness is in proportion to it.

    Examples
    --------
    >>> aet.phantom.folded_head(seed=0)([0.98, 0], [0, 0.3]).round(3)
    array([0.465, 0.126])
    """
    rng = np.random.default_rng(seed)
    directions = np.exp(2j * np.pi * rng.random(_WAVES))
    waves = np.pi / positive(fold, "fold") * rng.uniform(0.7, 1.3, _WAVES) * directions
    return partial(_tissues, waves, rng.uniform(0, 2 * np.pi, _WAVES + 2), fold)


def _tissues(waves: Array, phases: Array, fold: float, x: ArrayLike, y: ArrayLike) -> Array:
    x, y = np.broadcast_arrays(real_array(x, "x"), real_array(y, "y"))
    radius, angle = np.hypot(x, y), np.arctan2(y, x)
    # The clefts follow the zeros of a random wave field. Its size stands for the distance to them.
    field = sum(np.cos(k.real * x + k.imag * y + c) for k, c in zip(waves, phases, strict=False))
    to_cleft = np.abs(field) * np.sqrt(2 / _WAVES) * fold / np.pi
    to_cleft += 0.3 * np.maximum(0.55 - radius, 0)  # they end in the deep brain
    outer = 0.9 + 0.015 * np.cos(2 * angle + phases[-1])
    inner = outer - fold * (0.3 + 0.08 * np.cos(3 * angle + phases[-2]))
    layers = {
        _SCALP: radius > outer,
        _SKULL: radius > inner,
        _FLUID: (radius > inner - 0.14 * fold)
        | (to_cleft < 0.06 * fold)
        | (np.hypot((np.abs(x) - 0.1) / 0.05, y / 0.2) < 1),
        _GREY: (radius > inner - 0.35 * fold) | (to_cleft < 0.28 * fold),
    }
    return np.select(list(layers.values()), list(layers), _WHITE)
