"""Fitting a job under the prior that the user named, or under the one that the data favour."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..mesh import smooth_cells
from .edges import CellPrior
from .errors import ErrorModel
from .experiment import Experiment, Instrument
from .gaussian import GaussianPrior
from .job import EdgeFit, Fit, Job
from .levels import LevelSetPrior, two_levels
from .prior import Prior
from .settings import SETTINGS

DECISIVE = 20.0  # in the logarithm of the evidence; Laplace's formula errs by less
_STRAY = 0.025  # the share of the area on neither level; more would miss a small third tissue
_CONTRASTS = 1.15, 15.0  # a uniform body has no second level, and a level set fails beyond
_ROUGH = 0.004  # the share of the area at edges: a smooth body has less, any inclusion more
_AFFORDABLE = 0.1  # the share of the limit on Jacobians beyond which edges are far quicker


class Choice(NamedTuple):
    fit: Fit
    job: Job  # with the instrument and the noise as they were found
    edges: EdgeFit | None  # the fit under the edge prior, which may be `fit` itself


def calibrate(job: Job, prior: str) -> tuple[Job, EdgeFit | None]:
    """Fit under the edge prior, and return the job with the instrument and the noise as found.

    With given levels and no nuisances there is nothing to calibrate, and no such fit is made.
    """
    if job.levels is not None or prior not in ("auto", CellPrior.name):
        job.require_expansion()
    if job.levels is not None and not (job.nuisances or job.held) and job.voltages is None:
        return job, None
    edges = CellPrior.fit(job)
    return job.calibrated(edges.instrument, edges.noise), edges


def choose(job: Job, prior: str) -> Choice:
    """Fit the job under the prior of this name.

    With "auto", a simpler prior replaces the edge prior if it explains the data as well.
    """
    job, edges = calibrate(job, prior)
    if job.levels is not None:
        fit = LevelSetPrior.fit(job)
        if (estimator := job.estimator) is not None:  # no fit has looked at the noise yet
            found = Experiment(Instrument(job.model)).predict(np.log(fit.summary.mean))
            left = ErrorModel(job.model).residual(job.data, found)
            revise = estimator.correlated if estimator.is_correlated(left) else estimator.white
            if (noise := revise(left)).growth or noise.length:
                fit = LevelSetPrior.fit(job := replace(job, noise=noise))
        return Choice(fit, job, edges)
    assert edges is not None
    if prior not in ("auto", CellPrior.name):
        return Choice(Prior.kinds[prior].fit(job, edges), job, edges)
    # The other priors take the instrument as known, which suits a gain but not a field or a pulse.
    plain = edges.is_plain and job.model.power_density_model.range_geometry.psf is None
    kinds = (
        _candidates(edges)
        if prior == "auto" and plain and job.affords_expansion(_AFFORDABLE)
        else []
    )
    fits = [edges, *(kind.fit(job, edges) for kind in kinds)]
    # A prior of few terms may add as much misfit as the edge fit has parameters to spare.
    costs = [edges.determined + DECISIVE, *(_excess(job, fit, edges) for fit in fits[1:])]
    best = int(np.argmin(costs))
    blind = np.median(edges.deviation) > SETTINGS.tolerance  # then a lack of edges shows nothing
    if blind and best and kinds[best - 1] is GaussianPrior:
        best = 0
    return Choice(fits[best], job, edges)


def _candidates(edges: EdgeFit) -> list[type[Prior]]:
    """The simpler priors that the fit does not rule out."""
    guess, mesh, logs = two_levels(edges), edges.summary.geometry.mesh, np.log(edges.summary.mean)
    kinds: list[type[Prior]] = []
    if guess.stray < _STRAY and _CONTRASTS[0] < np.exp(guess.contrast) < _CONTRASTS[1]:
        kinds.append(LevelSetPrior)
    step = max(0.04, 2 * np.median(mesh.widths) / mesh.radius)  # a slope becomes such stairs
    rough = np.abs(logs - smooth_cells(mesh, logs, 2)) > np.maximum(step, edges.deviation)
    if np.average(rough, weights=mesh.areas) < _ROUGH:
        kinds.append(GaussianPrior)
    return kinds


def _excess(job: Job, fit: Fit, edges: EdgeFit) -> float:
    """A fit's misfit, less that under the edge prior."""
    model, data, _ = form = job.fine
    experiment, noise = Experiment(Instrument(model)), form.noise(job.noise)
    own, best = (experiment.predict(np.log(each.summary.mean)) for each in (fit, edges))
    first, second = (ErrorModel(model).at(each, noise) for each in (own, best))
    errors = first.blend(second)
    least = errors.least_misfit(data - edges.correction - best.value)
    return errors.least_misfit(data - own.value) - least
