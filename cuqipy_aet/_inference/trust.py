"""Where a reconstruction can be trusted, and whether its model fits. See docs/trust.md."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._util.types import Array
from ..statistics import Summary
from .choice import DECISIVE
from .gaussian import GaussianPrior
from .guards import freed_objection
from .job import EdgeFit, Fit, Job
from .levels import LevelSetPrior
from .objective import poor_fit_message
from .prior import Prior
from .settings import SETTINGS


class Trust(NamedTuple):
    """The trust map, and what the check of a fit has found."""

    trusted: Array
    systematic: Array  # the deviation of log σ that the posterior does not know of
    misfit_ratio: float
    objection: str | None  # why the model does not fit, if it does not


def assess_trust(
    job: Job, prior: Prior, centre: Array, summary: Summary, fit: Fit | None, edges: EdgeFit | None
) -> Trust:
    """Trust the cells of which the posterior is sure, and where the fit explains the data.

    No cell is trusted if there is an objection to the model as a whole. `fit` is None for the
    paper's misfit, which is not meant to fit closely.
    """
    check = prior.check(job, fit, summary, None if fit is None else edges)
    trusted = (check.local_misfit < SETTINGS.poor_local_fit) & prior.trusted(summary, check, centre)
    objection = None
    if fit is not None:
        poor = check.misfit_ratio > SETTINGS.poor_fit
        objection = poor_fit_message(check.misfit_ratio, job.likely_causes) if poor else None
        objection = (
            objection or prior.objection(summary, check, centre) or _levels_objection(job, fit)
        )
    objection = objection or (edges.objection if edges else None)
    if objection is None and edges is not None and len(edges.freed) > 1 and not trusted.any():
        objection = freed_objection(edges.freed, job.likely_causes)
    if objection is None:
        return Trust(trusted, check.systematic, check.misfit_ratio, None)
    # Under a wrong model, the result may be off by as much as all its contrast.
    contrast = np.sqrt(np.cov(np.log(summary.mean), aweights=job.model.mesh.areas))
    return Trust(
        trusted & False, np.hypot(check.systematic, contrast), check.misfit_ratio, objection
    )


def _levels_objection(job: Job, fit: Fit) -> str | None:
    """Object to given levels if a smooth body explains acoustic signals far better.

    Signals are blurred, so a fine mixture of wrong levels fits them, but at a high prior cost.
    """
    if job.levels is None or job.has_power_densities:
        return None
    if GaussianPrior.fit(job).log_evidence < fit.log_evidence + DECISIVE:
        return None
    sign = "a smooth body explains the data far better"
    return LevelSetPrior(fit.posterior).rejection(fit.approximation.centre, sign)


def widened(summary: Summary, systematic: Array) -> Summary:
    """Add an independent, log-normal error to a summary's deviation and interval."""
    mean, reach = summary.mean, ndtri((1 + summary.percent / 100) / 2) * systematic
    offsets = np.log([mean / np.maximum(summary.lower, 1e-3 * mean), summary.upper / mean])
    below, above = np.exp(np.hypot(np.maximum(offsets, 0), reach))
    std = np.hypot(summary.std, mean * systematic)
    return replace(summary, std=std, lower=mean / below, upper=mean * above)
