"""Guards: errors that the posterior under the edge prior cannot know of. docs/trust.md lists them.

Each stands against one way in which the model or the search can be wrong. It is a deviation of
log σ on every cell, which widens the intervals, or an objection to the whole fit.
"""

from dataclasses import replace

import numpy as np

from .._linalg import LANES
from .._types import Array
from ..mesh import Mesh, jump_matrix, smooth_cells
from .energy import GaussianEnergy
from .objective import Objective
from .operator import OperatorCurvature
from .settings import SETTINGS

_WAVES = 48  # in each random body


def pooled(mesh: Mesh, values: Array, passes: int = 4) -> Array:
    """The root mean square over the columns, and over about √passes cells."""
    squares = np.square(values).reshape(len(values), -1).mean(axis=1)
    return np.sqrt(smooth_cells(mesh, squares, passes))


def trends(mesh: Mesh, size: int) -> Array:
    """Polynomials of low degree on the cells, as orthonormal columns of `size` parameters."""
    degree, roots = 4 if mesh.dimension == 2 else 2, np.sqrt(mesh.areas / mesh.areas.sum())[:, None]
    powers = np.argwhere(np.ones((degree + 1,) * mesh.dimension))
    scaled = (mesh.centroids - mesh.center) / mesh.radius
    terms = np.column_stack([np.prod(scaled**k, axis=1) for k in powers if k.sum() <= degree])
    return np.pad(np.linalg.qr(roots * terms)[0] / roots, ((0, size - mesh.num_cells), (0, 0)))


def solving(objective: Objective, energy: GaussianEnergy, x: Array) -> OperatorCurvature:
    """The curvature, set up for solves whose smooth parts matter."""
    tolerance, max_steps = SETTINGS.draw_solve
    curvature = energy.curvature(objective, x).with_slow(*trends(energy.systems.mesh, len(x)).T)
    return replace(curvature, tolerance=tolerance, max_steps=max_steps)


def unseen(objective: Objective, loose: GaussianEnergy, x: Array, seed: int) -> Array:
    """What the linearized fit would miss of smooth random bodies, as columns.

    The prior takes jumps for independent, whereas real bodies swell and slope over many cells, and
    hold organs where the data are blind.
    """
    mesh, rng = loose.systems.mesh, np.random.default_rng([seed, 1])
    places = (mesh.centroids - mesh.center) / mesh.radius
    numbers = rng.standard_normal((mesh.dimension, _WAVES)) / SETTINGS.unseen_length
    waves = np.cos(places @ numbers + rng.uniform(0, 2 * np.pi, _WAVES))
    bodies = waves @ rng.standard_normal((_WAVES, LANES)) * np.sqrt(2 / _WAVES)
    bodies = np.pad(bodies, ((0, len(x) - mesh.num_cells), (0, 0)))
    curvature = solving(objective, loose, x)
    return curvature.solve(curvature.prior_pull(bodies))[: mesh.num_cells]


def prior_bias(objective: Objective, weak: GaussianEnergy, x: Array) -> Array:
    """The step that the fit would take if the prior let go: flattened slopes and lost contrast."""
    gradient = replace(objective, prior=weak)(x)[1]
    return solving(objective, weak, x).solve(gradient)[: weak.systems.mesh.num_cells]


def deviations(
    mesh: Mesh, logs: Array, missed: Array, bias: Array, other: Array
) -> dict[str, Array]:
    """From the fit, `unseen`, `prior_bias` and the difference to another minimum."""
    jumps = np.zeros(len(logs))
    np.maximum.at(jumps, mesh.facets.neighbours, np.abs(jump_matrix(mesh) @ logs)[:, None])
    own, near = SETTINGS.at_edges  # a thin layer trades its conductivity against its thickness
    return {
        "unseen": SETTINGS.unseen * pooled(mesh, missed, 20),
        "bias": SETTINGS.bias * np.abs(smooth_cells(mesh, bias, 4)),
        "other": SETTINGS.other * np.abs(smooth_cells(mesh, other, 4)),
        "edges": own * jumps + near * smooth_cells(mesh, jumps, 2),
    }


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
    left, whole = (np.nanvar(each[rows], axis=1).mean() for each in (data - fitted, data))
    if left <= max(unexplained * whole, large**2 * np.nanmean(data**2)):
        return None
    return (
        "The model does not fit the data: they show no pattern beside their noise. Check the order "
        "of the values, and their positions."
    )


def voltage_objection(misfit_ratio: float) -> str | None:
    if misfit_ratio < SETTINGS.poor_voltage_fit:
        return None
    return (
        "The model does not fit the measured voltages: their squared residual is "
        f"{misfit_ratio:.1f} times what is expected. Check their unit and order, "
        "and the currents; or leave the gain and the contact impedance out, to be estimated."
    )
