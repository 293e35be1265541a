"""The fifth stage: the data audit a reconstruction. docs/trust.md explains the rule."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._optimise import POOR_FIT, poor_fit_message
from .._priors import Fit, Job
from .._types import Array
from ..statistics import Summary
from ._uncertainty import Uncertainty

_LOCAL_MISFIT = 3.0  # of the expected one: lower distrusts all edges, higher misses fine detail


class Verdict(NamedTuple):
    """Where a reconstruction can be relied on, and why the model does not fit if it does not."""

    trusted: Array
    systematic: Array
    misfit_ratio: float
    objection: str | None


def judge(job: Job, found: Uncertainty, fit: Fit | None, reference: Fit | None) -> Verdict:
    """A cell is trusted if the posterior is sure, the data could tell, and they agree."""
    prior, summary = found.prior, found.summary
    audit = prior.audit(job, fit, summary, reference)
    trusted = (audit.local_misfit < _LOCAL_MISFIT) & prior.trusted(summary, audit, found.centre)
    objection = prior.objection(summary, audit, found.centre)
    if audit.misfit_ratio > POOR_FIT:
        objection = poor_fit_message(audit.misfit_ratio)
    return Verdict(trusted, audit.systematic, audit.misfit_ratio, objection)


def widened(summary: Summary, systematic: Array) -> Summary:
    """With an independent, log-normal error added to the deviation and to the interval."""
    mean, reach = summary.mean, ndtri((1 + summary.percent / 100) / 2) * systematic
    offsets = np.log([mean / np.maximum(summary.lower, 1e-3 * mean), summary.upper / mean])
    below, above = np.exp(np.hypot(np.maximum(offsets, 0), reach))
    std = np.hypot(summary.std, mean * systematic)
    return replace(summary, std=std, lower=mean / below, upper=mean * above)
