"""Guards: errors that the posterior under the edge prior cannot know of. docs/trust.md lists them.

Each stands against one way in which the model or the search can be wrong. It is a deviation of
log σ on every cell, which widens the intervals, or an objection to the whole fit.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from .._linalg import LANES
from .._util.errors import Message
from .._util.types import Array
from ..mesh import Mesh, largest_jumps, passes_for, polynomials, smooth_cells
from .experiment import Nuisance
from .job import Job
from .operator import OperatorCurvature
from .settings import SETTINGS

_WAVES = 48  # in each random body


def pooled(mesh: Mesh, values: Array, passes: int = 4) -> Array:
    """The root mean square over the columns, and over about √passes cells."""
    squares = np.square(values).reshape(len(values), -1).mean(axis=1)
    return np.sqrt(smooth_cells(mesh, squares, passes))


def trends(mesh: Mesh, fields: int, size: int) -> Array:
    """Polynomials of low degree in each of the first fields of so many parameters, as rows."""
    degree, roots = 4 if mesh.dimension == 2 else 2, np.sqrt(mesh.areas / mesh.areas.sum())[:, None]
    terms = np.linalg.qr(roots * polynomials(mesh, mesh.centroids, degree))[0] / roots
    terms = block_diag(*[terms.T[1:]] * fields)  # the level is slow in any case
    return np.pad(terms, ((0, 0), (0, size - terms.shape[1])))


def solving(
    job: Job, curvature: OperatorCurvature, smooth: Array, like: OperatorCurvature | None = None
) -> OperatorCurvature:
    """The curvature, set up for solves whose parts along these `trends` matter.

    `like` is an earlier result, for the same data and trends under another prior.
    """
    tolerance, max_steps = SETTINGS.draw_tolerance, job.by_inputs(SETTINGS.draw_limit)
    if job.model.power_density_model.range_geometry.psf is not None:
        tolerance, max_steps = SETTINGS.filtered_solve
    curvature = curvature.with_slow(smooth)
    known = (like or curvature).slow_data_curvature()
    return replace(curvature, tolerance=tolerance, max_steps=max_steps, among_slow=known)


def unseen(mesh: Mesh, curvature: OperatorCurvature, seed: int) -> Array:
    """What the linearized fit would miss of smooth random bodies, as columns.

    The prior takes jumps for independent, whereas real bodies swell and slope over many cells, and
    hold organs where the data are blind.
    """
    rng = np.random.default_rng([seed, 1])
    places = (mesh.centroids - mesh.center) / mesh.radius
    numbers = rng.standard_normal((mesh.dimension, _WAVES)) / SETTINGS.unseen_length
    waves = np.cos(places @ numbers + rng.uniform(0, 2 * np.pi, _WAVES))
    bodies = waves @ rng.standard_normal((_WAVES, LANES)) * np.sqrt(2 / _WAVES)
    bodies = np.pad(bodies, ((0, len(curvature.anchors) - mesh.num_cells), (0, 0)))
    return curvature.solve(curvature.prior_pull(bodies))[: mesh.num_cells]


def deviations(
    mesh: Mesh, logs: Array, missed: Array, bias: Array, other: Array
) -> dict[str, Array]:
    """From the fit, `unseen`, the step under a weaker prior and the difference to another minimum.

    Each is pooled over several cells, since its passing through zero vouches for nothing. On a
    coarse mesh they are fewer, or a blind spot would spread over the whole body.
    """
    most, reach = SETTINGS.pooling
    passes = min(most, round(passes_for(mesh, reach * mesh.radius)))
    jumps = largest_jumps(mesh, logs)
    own, near = SETTINGS.at_edges  # a thin layer trades its conductivity against its thickness
    return {
        "unseen": SETTINGS.unseen * pooled(mesh, missed, passes),
        "bias": SETTINGS.bias * pooled(mesh, smooth_cells(mesh, bias, 4), passes),
        "other": SETTINGS.other * pooled(mesh, smooth_cells(mesh, other, 4), passes),
        "edges": own * jumps + near * smooth_cells(mesh, jumps, 2),
    }


def resolution(mesh: Mesh, logs: Array, warp: float, blur: float) -> Array:
    """Edges are out of place by about a warp of the image, and thin layers drown in its blur."""
    passes = round(passes_for(mesh, float(np.hypot(warp, SETTINGS.drowned * blur))))
    moments = smooth_cells(mesh, np.column_stack([logs, logs**2]), passes)
    moved = np.sqrt(np.abs(moments[:, 1] - moments[:, 0] ** 2))
    return np.hypot(moved / 2, SETTINGS.strain * warp / mesh.radius)


def warp_objection(mesh: Mesh, warp: float, suspects: str) -> str | None:
    """A warp that leaves no cell trusted by itself is likelier to stand in for something else."""
    if SETTINGS.margin * SETTINGS.strain * warp / mesh.radius < SETTINGS.tolerance:
        return None
    cause = (
        f"The model does not fit the data unless the image is warped by {warp / mesh.radius:.0%} "
        "of the body's radius. Check the pixels' positions and the speed of sound. "
    )
    return Message(cause, suspects)


def freed_objection(freed: Iterable[Nuisance], suspects: str) -> str:
    """For a fit that trusts nothing. Enough nuisances explain any data, even of a wrong input."""
    names = ", ".join(type(each).__name__.lower() for each in freed)
    cause = (
        f"The model does not fit the data without further unknowns ({names}), and with them the "
        "data determine no cell. "
    )
    return Message(cause, suspects)


def range_objection(conductivity: Array, num_inputs: int) -> str | None:
    """Some body explains almost any data of one input, so only that body can show a mistake."""
    low, high = np.quantile(conductivity, [0.002, 0.998])
    if num_inputs > 1 or high < SETTINGS.one_input_range * low:
        return None
    return (
        f"The model does not fit the data unless σ runs from {low:.3g} to {high:.3g}. Either the "
        "input is wrong, so check where it lies and its voltages or currents; or the contrast is "
        "true, as of metal. A second input tells the two apart."
    )


def order_objection(data: Array, fitted: Array) -> str | None:
    """Shuffled values pass for large noise on an even power. Both have a row for each pair."""
    rows, (unexplained, large) = ~np.isnan(data).all(axis=1), SETTINGS.disorder
    limits = np.nanquantile(data[rows], [0.01, 0.99], axis=1)[..., None]  # or peaks would decide
    data, fitted = np.clip(data[rows], *limits), np.clip(fitted[rows], *limits)
    left, whole = (np.nanvar(each, axis=1).mean() for each in (data - fitted, data))
    if left <= max(unexplained * whole, large**2 * np.nanmean(data**2)):
        return None
    return (
        "The model does not fit the data: they show no pattern beside their noise. Check the order "
        "of the values, and their positions."
    )


def voltage_objection(misfit_ratio: float, suspects: str) -> str | None:
    if misfit_ratio < SETTINGS.poor_voltage_fit:
        return None
    cause = (
        "The model does not fit the measured voltages: their squared residual is "
        f"{misfit_ratio:.1f} times what is expected. Check their unit and order, and whether they "
        "are potentials or differences. "
    )
    return Message(cause, suspects)
