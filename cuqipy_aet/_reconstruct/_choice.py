"""The third stage: the fit, under the prior asked for or under the one that the data favour."""

from .._priors import Fit, GaussianPrior, Job, LevelSetPrior, Prior

_DECISIVE = 20.0  # in the logarithm of the evidence; Laplace's formula errs by less
_DISTINCT = 1.1  # the least contrast; a uniform body has no second level


def best_fit(job: Job, prior: str) -> Fit:
    """With "auto", given levels are used, and otherwise the prior of the greatest evidence."""
    if prior != "auto":
        return Prior.kinds[prior].fit(job)
    if job.levels is not None:
        return LevelSetPrior.fit(job)
    smooth = GaussianPrior.fit(job)
    stepped = LevelSetPrior.fit(job, smooth.summary)
    kind, centre = LevelSetPrior(stepped.posterior), stepped.approximation.centre
    suits = (
        stepped.log_evidence >= smooth.log_evidence
        and not kind.has_plateaus(stepped.summary, centre)
        and max(kind.levels(centre)) > _DISTINCT * min(kind.levels(centre))
    )
    return stepped if suits else smooth


def mosaic_objection(job: Job, fit: Fit) -> str | None:
    """Blurred data let a fine mosaic of wrong levels fit, but only at a high prior cost."""
    if job.levels is None or GaussianPrior.fit(job).log_evidence < fit.log_evidence + _DECISIVE:
        return None
    sign = "a smooth body explains the data far better"
    return LevelSetPrior(fit.posterior).rejection(fit.approximation.centre, sign)
