"""How far a fit under the edge prior may be from the truth.

Its posterior alone is far too sure: it takes each jump for independent, whereas real bodies slope
and swell over many cells. So the errors are simulated. Smooth random bodies pass through the
linearized fit, and what it fails to recover of them is the error that it makes. To that come the
pull of the prior on this very body, and the difference between two searches for the minimum.
Trends across the whole body are treated apart, since one input can be blind to them: a disc under
the voltage x draws the same power when its conductivity slopes along x.

The factors were chosen on the tuning bodies of benchmarks/anatomy.py, so that 95% intervals hold
the truth on about 98% of the area. Smaller ones trust more, and fail first on sloping bodies.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._linalg import LANES
from .._optimise import Objective, OperatorCurvature
from .._parallel import in_parallel
from .._progress import Ticker, progress_bar
from .._types import Array
from ..mesh import Mesh, smooth_cells
from ._edge_energy import EdgeEnergy
from ._job import Job

DRAWS = 2 * LANES  # pooled over neighbours, they give each deviation to about 15%
_WAVES, _WAVELENGTH = 48, 0.25  # of the random bodies; the latter is their scale, in radii
_AMPLITUDE, _PER_SLOPE = 0.5, 1.6  # theirs: at least, and for each unit of the fit's own slope
_STEEP = 1.5  # in log σ per radius: beyond this a slope is an edge
_NOISE = 0.2  # of the noise's part in the draws; the prior's pull below holds the rest of it
_PULL, _RIVAL, _RIVAL_OVERALL, _AT_EDGES = 0.3, 1.0, 1.4, 0.2
_TREND = 0.6  # a body's slope in log σ per radius, as a deviation
_POOLING = 20  # passes, over about five cells


def solving(objective: Objective, energy: EdgeEnergy, x: Array) -> OperatorCurvature:
    """Many pairs make each step dear, and leave errors so small that fewer steps will do."""
    steps = int(np.clip(600 // len(objective.model.inputs.pairs), 20, 60))
    return replace(energy.curvature(objective, x), tolerance=0.03, max_steps=steps)


def _pooled(mesh: Mesh, values: Array, passes: int) -> Array:
    return np.sqrt(smooth_cells(mesh, values**2, passes))


def _largest_jumps(energy: EdgeEnergy, x: Array) -> Array:
    jumps, prior = np.zeros(len(x)), energy.distribution
    np.maximum.at(jumps, prior.geometry.mesh.facets.neighbours, np.abs(prior.jumps @ x)[:, None])
    return jumps


def _free(energy: EdgeEnergy) -> EdgeEnergy:
    """The fit's own stiffness would hold flat regions flat, whatever the data say."""
    return energy.tuned(strength=min(3.0, energy.distribution.strength / 3), rounding=0.1)


def _trends(mesh: Mesh) -> Array:
    """Polynomials of low degree, as columns that are orthonormal over the body."""
    degree, roots = 4 if mesh.dimension == 2 else 2, np.sqrt(mesh.areas / mesh.areas.sum())[:, None]
    powers = np.argwhere(np.ones((degree + 1,) * mesh.dimension))
    scaled = (mesh.centroids - mesh.center) / mesh.radius
    terms = np.column_stack([np.prod(scaled**k, axis=1) for k in powers if k.sum() <= degree])
    return np.linalg.qr(roots * terms)[0] / roots


def _block(objective: Objective, energy: EdgeEnergy, x: Array, seed: list[int]) -> Array:
    """What the fit misses of random bodies of unit amplitude."""
    mesh, rng = energy.distribution.geometry.mesh, np.random.default_rng(seed)
    curvature = solving(objective, _free(energy), x)
    numbers = rng.standard_normal((mesh.dimension, _WAVES)) / (_WAVELENGTH * mesh.radius)
    waves = np.cos((mesh.centroids - mesh.center) @ numbers + rng.uniform(0, 2 * np.pi, _WAVES))
    bodies = waves @ rng.standard_normal((_WAVES, LANES)) * np.sqrt(2 / _WAVES)
    return curvature.solve(curvature.prior_pull(bodies) + _NOISE * curvature.data_loads(LANES, rng))


def _pull(objective: Objective, energy: EdgeEnergy, x: Array, trends: Array) -> Array:
    """The step that the fit would take if the prior let go."""
    weak = energy.tuned(strength=energy.distribution.strength / 12, rounding=0.03)
    curvature = replace(solving(objective, weak, x), slow=trends)
    return curvature.solve(replace(objective, prior=weak)(x)[1])


def _missed_slopes(
    objective: Objective, energy: EdgeEnergy, x: Array, trends: Array
) -> list[Callable[[], Array]]:
    """For each axis, the task of finding what the fit misses of a unit slope along it."""
    mesh, curvature = energy.distribution.geometry.mesh, solving(objective, _free(energy), x)
    curvature, slopes = replace(curvature, slow=trends), mesh.centroids - mesh.center
    return [partial(curvature.solve, curvature.prior_pull(each / mesh.radius)) for each in slopes.T]


def unit_draws(
    objective: Objective, energy: EdgeEnergy, x: Array, blocks: range, seed: int, n_jobs: int
) -> Array:
    tasks = (partial(_block, objective, energy, x, [seed, k]) for k in blocks)
    return np.hstack(in_parallel(tasks, n_jobs))


def assess(
    objective: Objective, energy: EdgeEnergy, x: Array, rival: Array, job: Job
) -> tuple[Array, float, Array, Array, Array]:
    """Draws of the error and their amplitude; and the deviations: theirs, regional, at edges."""
    mesh, jumps = energy.distribution.geometry.mesh, _largest_jumps(energy, x)
    trends = _trends(mesh)
    tasks: list[Callable[[], Array]]
    tasks = [partial(_block, objective, energy, x, [job.seed, k]) for k in range(DRAWS // LANES)]
    slopes = _missed_slopes(objective, energy, x, trends)
    tasks += [partial(_pull, objective, energy, x, trends), *slopes]
    with progress_bar("Uncertainty", len(tasks), job.progress) as bar:
        counted = (partial(Ticker(bar).after, task) for task in tasks)
        found = in_parallel(counted, job.n_jobs)
    *blocks, pull = found[: -len(slopes)]
    draws, missed = np.hstack(blocks), np.column_stack(found[-len(slopes) :])
    spread = _pooled(mesh, np.sqrt(np.mean(draws**2, axis=1)), _POOLING)
    weights = mesh.areas / (spread**2 + 0.015**2)  # where the data tell
    weights /= weights.sum()
    slope = weights @ np.minimum(jumps * mesh.radius / mesh.widths, _STEEP)
    amplitude = float(np.hypot(_AMPLITUDE, _PER_SLOPE * slope))
    broad = trends @ ((trends.T * mesh.areas) @ np.column_stack([pull, _TREND * missed]))
    local = _pooled(mesh, np.hypot(_PULL * pull, _RIVAL * rival), 4)
    local = np.hypot(local, np.linalg.norm(broad, axis=1) / mesh.areas.sum())
    overall = np.hypot(
        _RIVAL_OVERALL * (weights @ np.abs(rival)), 0.3 * amplitude * (weights @ spread)
    )
    return (
        amplitude * draws,
        amplitude,
        amplitude * spread,
        np.hypot(local, overall),
        _AT_EDGES * jumps,
    )
