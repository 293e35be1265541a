"""A path of easier problems that leads to the posterior's mode."""

from copy import copy

import numpy as np

from .._types import Array
from ..distribution import PointwiseNoise
from ..geometry import PowerDensityField, Sigmoid
from ._objective import Objective

_STAGES = 5
_FIRST_MODEL_ERROR = 1.5
_FIRST_SHARPNESS = 3.0


def easier_problems(objective: Objective, start: Array) -> list[Objective]:
    """Objectives that trust the data more and more, and then sharpen a sigmoid.

    All quantities are relative, so the path is the same in any units.
    """
    geometry, noise = objective.model.domain_geometry, objective.noise
    by_size = isinstance(noise, PointwiseNoise) and isinstance(noise.geometry, PowerDensityField)
    # At first the misfit should weigh about as much as the prior.
    misfit = noise.misfit(objective.residual(start)) - objective.present.sum() / 2 * (not by_size)
    heat = max(misfit / len(start), 1.0)
    count = _STAGES if by_size else max(_STAGES, int(1.5 * np.log10(heat)))
    stages = []
    for done in np.linspace(0, 1, count, endpoint=False):
        # The data get their full weight before the sigmoid sharpens. Where it is already flat,
        # an inclusion that only the full weight reveals could no longer grow.
        remaining, softness = max(1 - done / 0.55, 0), min((1 - done) / 0.65, 1)
        if by_size:
            # A relative error loosens the fit evenly, over data that span orders of magnitude.
            last = np.clip(noise.model_error, 0.003, None)
            error = last * max(_FIRST_MODEL_ERROR / last, 1) ** remaining
            stage = objective.replace(noise=noise._with_model_error(error))
        else:
            stage = objective.replace(temperature=heat**remaining)
        if isinstance(geometry, Sigmoid) and hasattr(objective.model, "with_geometry"):
            soft = copy(geometry)
            first = min(geometry.sharpness, _FIRST_SHARPNESS / max(abs(geometry.threshold), 1))
            soft.sharpness *= (first / geometry.sharpness) ** softness
            stage.model = objective.model.with_geometry(soft)
        stages.append(stage)
    return stages
