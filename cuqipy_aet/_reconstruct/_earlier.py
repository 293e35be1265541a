"""The posterior of version 0.1.0, under which the chains that it left unfinished go on.

That version took all data for values at points with independent noise, and read unknown levels from
a smooth fit. A checkpoint must match its posterior to seven digits, so nothing here may change.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._checks import weighted_quantile
from .._errors import OtherRun
from .._priors import CellPrior, Disturbance, Fit, GaussianPrior, Job, LevelSetPrior
from .._types import Levels
from ..geometry import PowerDensityField
from ..noise import estimate_std
from ._measurements import Measurements, Noise, typical_conductivity
from ._methods import Outcome, bayesian
from ._settings import Running

_LEAST_CONTRAST = 1.2
_CLEAR_LEAD = 3.0  # of inclusions above the background over those below, or the reverse


def resumed(
    refusal: OtherRun,
    measured: Measurements,
    noise: Noise,
    job: Job,
    noise_std: ArrayLike | None,
    method: str,
    prior: str,
    run: Running,
) -> Outcome:
    """`bayesian`, for chains that today's posterior refused."""
    field = measured.model.range_geometry
    if field.mesh.dimension > 2 or field.blur or job.instrument or prior == CellPrior.name:
        raise refusal
    request = _request(measured, noise, job, noise_std)
    try:
        return bayesian(
            *request, method, prior, run, lambda job, name, edges: (_fit(job, name), edges)
        )
    except OtherRun:
        raise refusal from None


def _request(
    measured: Measurements, noise: Noise, job: Job, noise_std: ArrayLike | None
) -> tuple[Measurements, Noise, Job]:
    if noise.std is None:  # signals are read as they were
        return measured, noise, job
    field = measured.model.range_geometry
    field = PowerDensityField(field.mesh, field.num_inputs, points=measured.points)
    model, values = measured.model.observing(field), measured.values
    std = estimate_std(field, values) if noise_std is None else noise.std
    noise, typical = (
        Noise(model, values, Disturbance(std), std),
        typical_conductivity(model, values),
    )
    job = replace(job, model=model, data=values, disturbance=noise.disturbance, typical=typical)
    return replace(measured, model=model), noise, job


def _fit(job: Job, prior: str) -> Fit:
    """Of two levels and a smooth body, the one of greater evidence, unless `prior` names one."""
    if job.levels is not None:
        return LevelSetPrior.fit(job)
    smooth = GaussianPrior.fit(job)
    if prior == GaussianPrior.name:
        return smooth
    fits = (LevelSetPrior.fit_from(job, *guess) for guess in _guesses(job, smooth))
    stepped = max(fits, key=lambda fit: fit.log_evidence)
    kind, centre = LevelSetPrior(stepped.posterior), stepped.approximation.centre
    low, high = sorted(kind.levels(centre))
    suits = stepped.log_evidence >= smooth.log_evidence and high > 1.1 * low
    suits = suits and not kind.has_plateaus(stepped.summary, centre)
    return stepped if suits or prior == LevelSetPrior.name else smooth


def _guesses(job: Job, smooth: Fit) -> list[tuple[Levels, Levels]]:
    """Levels with the spreads of their logarithms. The one that takes most power is sure."""
    mesh, mean = job.model.mesh, smooth.summary.mean
    logs, errors = np.log(mean), smooth.summary.std / mean
    weights = mesh.areas / (errors**2 + 0.05**2)
    background = weighted_quantile(logs, weights, 0.5)
    power = job.model.power_density_model.pde.solution(mean).power
    own = power[[i == j for i, j in job.model.inputs.pairs]] * mesh.areas
    anchor = weighted_quantile(logs, (own / own.sum(axis=1, keepdims=True)).sum(axis=0), 0.5)
    offsets = logs - background
    clear = np.sign(offsets) * np.maximum(np.abs(offsets) - 2 * errors, 0)
    evidence = {sign: weights @ np.maximum(sign * clear, 0) ** 3 for sign in (1, -1)}
    guesses = []
    for sign in [sign for sign in evidence if _CLEAR_LEAD * evidence[sign] >= evidence[-sign]]:
        inside, size = sign * clear > np.max(sign * clear) / 2, np.log(2)
        if inside.any():
            size = weighted_quantile(sign * offsets[inside], weights[inside], 0.6)
        step = sign * max(size, np.log(_LEAST_CONTRAST))
        on_inclusion = (anchor - background) / step > 2 / 3
        first, second = np.exp(anchor + step * (np.arange(2) - on_inclusion)).tolist()
        guesses.append(((first, second), (0.3, 0.02) if on_inclusion else (0.02, 0.3)))
    return guesses
