"""Guards: errors that the posterior under the edge prior cannot know of. docs/trust.md lists them.

Each stands against one way in which the model or the search can be wrong. Some give a deviation of
log σ on every cell, which widens the intervals. The others give an objection: a message that says
why the model does not fit at all, or None if it does.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from .._linalg import LANES
from .._util.arrays import weighted_quantile
from .._util.errors import Message
from .._util.types import Array
from ..mesh import Mesh, largest_jumps, polynomials, smooth_cells, smoothing_passes
from .curvature import OperatorCurvature
from .experiment import Nuisance
from .job import Job
from .settings import SETTINGS

_WAVES = 48  # in each random body


def local_rms(mesh: Mesh, values: Array, passes: int = 4) -> Array:
    """The root mean square over the columns, and over about √passes cells."""
    squares = np.square(values).reshape(len(values), -1).mean(axis=1)
    return np.sqrt(smooth_cells(mesh, squares, passes))


def trends(mesh: Mesh, fields: int, size: int) -> Array:
    """Rows of `size` parameters, each a polynomial of low degree in one of the first `fields`."""
    degree, roots = 4 if mesh.dimension == 2 else 2, np.sqrt(mesh.areas / mesh.areas.sum())[:, None]
    terms = np.linalg.qr(roots * polynomials(mesh, mesh.centroids, degree))[0] / roots
    terms = block_diag(*[terms.T[1:]] * fields)  # the level is slow in any case
    return np.pad(terms, ((0, 0), (0, size - terms.shape[1])))


def for_uncertainty(
    job: Job, curvature: OperatorCurvature, smooth: Array, like: OperatorCurvature | None = None
) -> OperatorCurvature:
    """The curvature, with solves that are close enough for the uncertainty.

    They treat the `smooth` trends apart. `like` is an earlier result for the same data and trends
    under another prior, whose work is reused.
    """
    tolerance, max_steps = SETTINGS.draw_tolerance, job.for_inputs(SETTINGS.draw_limit)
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
    """The guards' deviations of log σ on each cell, by name.

    `logs` is the fit, `missed` the result of `unseen`, `bias` the step under a weaker prior, and
    `other` the difference to the other search. The last three are smoothed over several cells,
    since passing through zero vouches for nothing. On a coarse mesh those cells are fewer, or a
    blind spot would spread over the whole body.
    """
    most, reach = SETTINGS.pooling
    passes = min(most, round(smoothing_passes(mesh, reach * mesh.radius)))
    jumps = largest_jumps(mesh, logs)
    own, near = SETTINGS.at_edges  # a thin layer trades its conductivity against its thickness
    return {
        "unseen": SETTINGS.unseen_weight * local_rms(mesh, missed, passes),
        "bias": SETTINGS.bias_weight * local_rms(mesh, smooth_cells(mesh, bias, 4), passes),
        "other": SETTINGS.minima_weight * local_rms(mesh, smooth_cells(mesh, other, 4), passes),
        "edges": own * jumps + near * smooth_cells(mesh, jumps, 2),
    }


def resolution(mesh: Mesh, logs: Array, warp: float, blur: float) -> Array:
    """The deviation of log σ from a warp and a blur of these widths.

    A warp moves edges by about its size, and a blur hides thin layers.
    """
    passes = round(smoothing_passes(mesh, float(np.hypot(warp, SETTINGS.blur_weight * blur))))
    moments = smooth_cells(mesh, np.column_stack([logs, logs**2]), passes)
    moved = np.sqrt(np.abs(moments[:, 1] - moments[:, 0] ** 2))
    return np.hypot(moved / 2, SETTINGS.warp_weight * warp / mesh.radius)


def hidden_levels(mesh: Mesh, deviation: Array) -> Array:
    """What to add to a `deviation` so that no patch is surer than the best part of the body.

    A point spread hides the levels of whole tissues. Their error is then shared far beyond the
    reach of the other guards, which are all small in a few patches by chance.
    """
    least = weighted_quantile(deviation, mesh.areas, SETTINGS.surest_share)
    return np.sqrt(np.maximum(least**2 - deviation**2, 0))


def warp_objection(mesh: Mesh, warp: float, likely_causes: str) -> str | None:
    """Object to a warp so large that it rules out trust: it likely mimics another fault."""
    if SETTINGS.margin * SETTINGS.warp_weight * warp / mesh.radius < SETTINGS.tolerance:
        return None
    cause = (
        f"The model does not fit the data unless the image is warped by {warp / mesh.radius:.0%} "
        "of the body's radius. Check the pixels' positions and the speed of sound. "
    )
    return Message(cause, likely_causes)


def freed_objection(freed: Iterable[Nuisance], likely_causes: str) -> str:
    """The objection to a fit that has freed several nuisances and trusts nothing.

    Enough nuisances explain any data, even those of a wrong input.
    """
    names = ", ".join(type(each).__name__.lower() for each in freed)
    cause = (
        f"The model does not fit the data without further unknowns ({names}), and with them the "
        "data determine no cell. "
    )
    return Message(cause, likely_causes)


def range_objection(conductivity: Array, num_inputs: int) -> str | None:
    """Object if one input needs an extreme contrast.

    Some body explains almost any data of one input, so only an implausible body shows a mistake.
    """
    low, high = np.quantile(conductivity, [0.002, 0.998])
    if num_inputs > 1 or high < SETTINGS.one_input_range * low:
        return None
    return (
        f"The model does not fit the data unless σ runs from {low:.3g} to {high:.3g}. Either the "
        "input is wrong, so check where it lies and its voltages or currents; or the contrast is "
        "true, as of metal. A second input tells the two apart."
    )


def order_objection(data: Array, fitted: Array) -> str | None:
    """Object if the fit explains little of the data, as when the values are shuffled.

    Such values pass for large noise on an even power. Both arguments have a row for each pair.
    """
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


def voltage_objection(misfit_ratio: float, likely_causes: str) -> str | None:
    """Object if the voltages' squared residual is far above what is expected."""
    if misfit_ratio < SETTINGS.poor_voltage_fit:
        return None
    cause = (
        "The model does not fit the measured voltages: their squared residual is "
        f"{misfit_ratio:.1f} times what is expected. Check their unit and order, and whether they "
        "are potentials or differences. "
    )
    return Message(cause, likely_causes)
