"""Scans of known bodies, as pixel means from a much finer, unrelated mesh; and their scores."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

import cuqipy_aet as aet
from cuqipy_aet.mesh import locate

FINER = 3.3  # times the rings of the inversion's mesh
SAMPLES = 4  # across a pixel


def smooth_body(seed=0):
    """A sum of waves in log σ."""
    rng = np.random.default_rng([seed, 7])
    waves, phases = rng.normal(0, 2, (6, 2)), rng.uniform(0, 2 * np.pi, 6)
    return lambda x, y: np.exp(
        0.2 * sum(np.cos(a * x + b * y + c) for (a, b), c in zip(waves, phases, strict=True))
    )


def body(name):
    """chest, head, contrast, or anatomy, levels or smooth followed by a seed."""
    kind, _, seed = name.partition("-")
    if kind == "contrast":
        shapes = [(0.35, 0.3, 0.25, 100.0), (-0.4, -0.2, 0.2, 100.0, 1.8, 0.5)]
        return aet.phantom.Phantom(1.0, [aet.phantom.Inclusion(*shape) for shape in shapes])
    if kind == "levels":
        levels = [(4, 8), (4, 2), (1, 3), (3, 1)][int(seed) % 4]
        return aet.phantom.random(int(seed), levels=levels)
    if kind == "smooth":
        return smooth_body(int(seed))
    return aet.phantom.anatomy(int(seed)) if kind == "anatomy" else getattr(aet.phantom, kind)()


@cache
def scanner(rings):
    """The fine mesh, turned against the coarse one; the pixels' axis; each sample's cell."""
    disc, turn = aet.mesh.unit_disc(round(FINER * rings)), np.exp(0.37j)
    turned = disc.vertices @ [1, 1j] * turn
    fine, across = (
        aet.mesh.Mesh(np.column_stack([turned.real, turned.imag]), disc.cells),
        round(2.56 * rings),
    )
    axis, samples = ((2 * np.arange(n) + 1) / n - 1 for n in (across, SAMPLES * across))
    grid = np.stack(np.meshgrid(samples, samples), axis=-1)
    inside, cells = np.linalg.norm(grid, axis=-1) < 1, np.full(grid.shape[:2], -1)
    cells[inside] = locate(fine, grid[inside]).cells
    return fine, axis, cells


@cache
def simulator(rings, view, count):
    return aet.pde.ConductivityPDE(aet.boundary.limited_view(scanner(rings)[0], view, count))


def pixel_means(power, rings, blur=0.0):
    """The mean of each row of cell values over each pixel's part of the body; NaN outside."""
    _, axis, cells = scanner(rings)

    def pooled(image):
        image = gaussian_filter(image, blur * len(cells) / 2, mode="constant") if blur else image
        return image.reshape(len(axis), SAMPLES, len(axis), SAMPLES).mean(axis=(1, 3))

    inside, weight = np.hypot(*np.meshgrid(axis, axis)) < 0.995, pooled(1.0 * (cells >= 0))
    images = [pooled(row[cells] * (cells >= 0)) for row in power]
    return np.where(inside, np.divide(images, weight + ~inside), np.nan)


def exact_scan(name, view, count, rings=50, blur=0.0):
    """Images of shape (pairs, rows, columns)."""
    pde = simulator(rings, view, count)
    return pixel_means(pde.observation.split(pde.power_density(body(name))), rings, blur)


def with_noise(images, level, seed=0, correlation=0.0, growth=0.0):
    """The pixels' centres, and flat noisy data.

    `level` is a share of each pair's root mean square, and `growth` one of the local size.
    `correlation` is the deviation, in pixels, of a Gaussian that filters the noise.
    """
    rng, inside = np.random.default_rng([seed, 1]), ~np.isnan(images[0])
    draws = rng.standard_normal(images.shape)
    if correlation:
        draws = gaussian_filter(draws, (0, correlation, correlation), mode="wrap")
        draws /= draws.std()
    exact, axis = images[:, inside], (2 * np.arange(len(inside)) + 1) / len(inside) - 1
    std = np.hypot(level * np.sqrt(np.mean(exact**2, axis=1, keepdims=True)), growth * exact)
    points = np.stack(np.meshgrid(axis, axis), axis=-1)[inside]
    return points, (exact + std * draws[:, inside]).ravel()


class Truth(NamedTuple):
    values: np.ndarray  # the geometric mean on each cell
    calm: np.ndarray  # the cells that no edge crosses


def truth_on(mesh, conductivity, splits=6):
    steps = np.argwhere(np.ones((splits + 1,) * mesh.dimension))
    steps = steps[steps.sum(axis=1) <= splits]
    weights = (np.column_stack([steps, splits - steps.sum(axis=1)]) + 0.25) / (
        splits + (mesh.dimension + 1) / 4
    )
    logs = np.log(
        [conductivity(*np.einsum("k,ckd->dc", w, mesh.vertices[mesh.cells])) for w in weights]
    )
    bends = logs - weights @ np.linalg.lstsq(weights, logs, rcond=None)[0]
    return Truth(np.exp(logs.mean(axis=0)), np.abs(bends).max(axis=0) < 0.01)


class Score(NamedTuple):
    """Shares of the body's area; all after `trusted` count only cells that no edge crosses."""

    error: float
    trusted: float
    judged: float  # trusted
    right: float  # trusted, and within 15%
    calm: float
    covered: float  # by the 95% interval
    width: float  # the median of log(upper / lower)


def score(result, truth):
    share, (values, calm) = result.mesh.areas / result.mesh.areas.sum(), truth
    close = np.abs(result.mean / values - 1) <= 0.15
    held = (result.lower <= values) & (values <= result.upper)
    return Score(
        aet.phantom.log_error(result.mesh, result.mean, values),
        share @ result.trusted,
        share @ (result.trusted & calm),
        share @ (result.trusted & calm & close),
        share @ calm,
        share @ (calm & held),
        np.median(np.log(result.upper / np.maximum(result.lower, 1e-300))[calm]),
    )
