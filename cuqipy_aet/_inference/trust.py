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


class Verdict(NamedTuple):
    trusted: Array
    systematic: Array  # the deviation of log σ that the posterior does not know of
    misfit_ratio: float
    objection: str | None  # why the model does not fit, if it does not


def judge(
    job: Job, prior: Prior, centre: Array, summary: Summary, fit: Fit | None, edges: EdgeFit | None
) -> Verdict:
    """A cell is trusted if the posterior is sure, the data could tell, and they agree.

    `fit` is None for the paper's misfit, which is not meant to fit closely.
    """
    check = prior.check(job, fit, summary, None if fit is None else edges)
    trusted = (check.local_misfit < SETTINGS.poor_local_fit) & prior.trusted(summary, check, centre)
    objection = None
    if fit is not None:
        poor = check.misfit_ratio > SETTINGS.poor_fit
        objection = poor_fit_message(check.misfit_ratio, job.suspects) if poor else None
        objection = (
            objection or prior.objection(summary, check, centre) or _levels_objection(job, fit)
        )
    objection = objection or (edges.objection if edges else None)
    if objection is None and edges is not None and len(edges.freed) > 1 and not trusted.any():
        objection = freed_objection(edges.freed, job.suspects)
    if objection is None:
        return Verdict(trusted, check.systematic, check.misfit_ratio, None)
    # Under a wrong model, the result may be off by as much as all its contrast.
    contrast = np.sqrt(np.cov(np.log(summary.mean), aweights=job.model.mesh.areas))
    return Verdict(
        trusted & False, np.hypot(check.systematic, contrast), check.misfit_ratio, objection
    )


def _levels_objection(job: Job, fit: Fit) -> str | None:
    """Signals are blurred, so a fine mosaic of wrong levels fits them; but at a high prior cost."""
    if job.levels is None or job.has_power_densities:
        return None
    if GaussianPrior.fit(job).log_evidence < fit.log_evidence + DECISIVE:
        return None
    sign = "a smooth body explains the data far better"
    return LevelSetPrior(fit.posterior).rejection(fit.approximation.centre, sign)


def widened(summary: Summary, systematic: Array) -> Summary:
    """With an independent, log-normal error added to the deviation and to the interval."""
    mean, reach = summary.mean, ndtri((1 + summary.percent / 100) / 2) * systematic
    offsets = np.log([mean / np.maximum(summary.lower, 1e-3 * mean), summary.upper / mean])
    below, above = np.exp(np.hypot(np.maximum(offsets, 0), reach))
    std = np.hypot(summary.std, mean * systematic)
    return replace(summary, std=std, lower=mean / below, upper=mean * above)
