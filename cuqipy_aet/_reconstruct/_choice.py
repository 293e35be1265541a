"""The third stage: the fit, under the prior asked for or under the one that the data favour."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._parallel import in_parallel
from .._priors import CellPrior, Fit, GaussianPrior, Job, LevelSetPrior, Prior, two_levels
from .._types import Array
from ..geometry import coverage
from ..mesh import smooth_cells

_DECISIVE = 20.0  # in the logarithm of the evidence; Laplace's formula errs by less
_STRAY = 0.025  # of the area, on neither level: more lets a small third tissue pass unseen
_CONTRASTS = 1.15, 15.0  # a uniform body has no second level, and a level set fails beyond
_ROUGH = 0.004  # of the area, at edges: a smooth body shows less, and any inclusion more
_EXCESS = 1.0  # the misfit that a prior may add for each parameter that the edge prior determines
_AFFORDABLE = 0.1  # of the limit on dense Jacobians: beyond it the edge prior is far quicker


def rim_factors(job: Job) -> Array | None:
    """What to multiply blurred data by, if they fade towards the outline.

    The model takes means over the body alone, as a deconvolved or normalised scan gives them. A raw
    scan averages in the zeros around it. The fit tells which these data are.
    """
    field = job.model.range_geometry
    if not getattr(field, "blur", 0):
        return None
    factors = np.tile(
        1 / coverage(field.mesh, field.points, field.pixel, field.blur), len(field.pairs)
    )
    searches = (CellPrior.search(each) for each in (job, replace(job, data=job.data * factors)))
    costs = in_parallel(
        (partial(search.rough_cost, start) for search, start in searches), job.n_jobs
    )
    return factors if costs[1] < costs[0] else None


def edge_fit(job: Job, prior: str) -> Fit | None:
    """The fit under the edge prior. Given levels do without, if all is known of the instrument."""
    if job.levels is not None or prior not in ("auto", CellPrior.name):
        job.require_expansion()
    return CellPrior.fit(job) if job.levels is None or job.instrument else None


def best_fit(job: Job, prior: str, edges: Fit | None) -> tuple[Fit, Fit | None]:
    """The fit, and that under the edge prior if it is another, which then serves as a check."""
    if job.levels is not None:
        return LevelSetPrior.fit(job), edges
    assert edges is not None
    if prior == CellPrior.name:
        return edges, None
    if prior != "auto":
        return Prior.kinds[prior].fit(job, edges), edges
    for kind in _candidates(edges) if job.expands(_AFFORDABLE) else ():
        if _is_favoured(job, fit := kind.fit(job, edges), edges):
            return fit, edges
    return edges, None


def _candidates(edges: Fit) -> list[type[Prior]]:
    """The simpler priors that the fit does not rule out."""
    assert edges.doubt is not None
    guess, mesh, logs = two_levels(edges), edges.summary.geometry.mesh, np.log(edges.summary.mean)
    kinds: list[type[Prior]] = []
    if guess.stray < _STRAY and _CONTRASTS[0] < np.exp(guess.contrast) < _CONTRASTS[1]:
        kinds.append(LevelSetPrior)
    step = max(0.04, 2 * np.median(mesh.widths) / mesh.radius)  # a slope becomes such stairs
    rough = np.abs(logs - smooth_cells(mesh, logs, 2)) > np.maximum(step, edges.deviation)
    if np.average(rough, weights=mesh.areas) < _ROUGH:
        kinds.append(GaussianPrior)
    return kinds


def _is_favoured(job: Job, fit: Fit, edges: Fit) -> bool:
    """Whether a prior of few terms explains the data about as well as one of many."""
    assert edges.doubt is not None
    fits = [np.log(each.summary.mean) for each in (fit, edges)]
    objective = CellPrior.judging(job, fits)
    own, best = (
        objective.noise.misfit(objective.linearize(x)[1] - defect * objective.present)
        for x, defect in zip(fits, (0, edges.doubt.defect), strict=True)
    )
    return own - best < _EXCESS * edges.doubt.determined + _DECISIVE


def mosaic_objection(job: Job, fit: Fit) -> str | None:
    """Blurred data let a fine mosaic of wrong levels fit, but only at a high prior cost."""
    if job.levels is None or GaussianPrior.fit(job).log_evidence < fit.log_evidence + _DECISIVE:
        return None
    sign = "a smooth body explains the data far better"
    return LevelSetPrior(fit.posterior).rejection(fit.approximation.centre, sign)
