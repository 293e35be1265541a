"""Pixel means and blur of a rectangle's indicator, whose integrals are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import cuqipy_aet as aet
from cuqipy_aet.geometry import PowerDensityField

N = 40
LOW, HIGH = np.array([0.0, 0.3]), np.array([0.45, 0.7])  # on the edges of cells


def lattice(x, y):
    return np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)


CORNERS = np.arange((N + 1) ** 2).reshape(N + 1, -1)[:-1, :-1].reshape(-1, 1)
MESH = aet.mesh.Mesh(
    lattice(*[np.linspace(0, 1, N + 1)] * 2),
    np.vstack([CORNERS + np.array(cell) for cell in ([0, N + 1, N + 2], [0, N + 2, 1])]),
)
BLOCK = np.all((MESH.centroids > LOW) & (MESH.centroids < HIGH), axis=1) * 1.0
SQUARE = lattice(*[np.arange(0.013, 1, 0.07)] * 2)
OBLONG = lattice(np.arange(0.02, 1, 0.13), np.arange(0.01, 1, 0.06))
SCATTERED = np.random.default_rng(0).random((200, 2))
CASES = {  # points, pixel, blur, and the largest error for a step of 1
    "square": (SQUARE, 0.07, 0, 0.04),
    "oblong": (OBLONG, (0.13, 0.06), 0, 0.04),
    "missing": (SQUARE[np.arange(len(SQUARE)) % 4 > 0], 0.07, 0, 0.04),
    "off the grid": (SCATTERED, (0.13, 0.06), 0, 0.13),  # a Gaussian stands in for the box
    "blur": (SCATTERED, 0, 0.08, 0.025),
    "wide pixels, blurred": (SQUARE, 0.07, 0.06, 0.025),
    "narrow pixels, blurred": (OBLONG, (0.13, 0.06), 0.1, 0.025),
}


def integral(points, low, high, pixel, blur):
    """Of the kernel about each point over a rectangle, up to a factor."""

    def ramp(t):  # the Gaussian's distribution function, integrated once
        return t * norm.cdf(t / blur) + blur * norm.pdf(t / blur) if blur else np.maximum(t, 0)

    def below(t):
        half = np.divide(pixel, 2)
        return ramp(t + half) - ramp(t - half) if np.any(pixel) else norm.cdf(t / blur)

    return np.prod(below(high - points) - below(low - points), axis=1)


@pytest.mark.parametrize("case", CASES)
def test_values_are_the_exact_means_over_the_body(case):
    points, pixel, blur, tolerance = CASES[case]
    field = PowerDensityField(MESH, points=points, pixel=pixel, blur=blur)
    exact = integral(points, LOW, HIGH, pixel, blur) / integral(points, 0, 1, pixel, blur)
    assert_allclose(field.observe(BLOCK[None]), exact, atol=tolerance)
    assert_allclose(field.observe(np.ones((1, MESH.num_cells))), 1)
    at_points = PowerDensityField(MESH, points=points).observe(BLOCK[None])
    assert np.abs(at_points - exact).max() > 2 * tolerance


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("block", [(), (3,)])
def test_the_adjoint_is_the_transpose(case, block):
    points, pixel, blur, _ = CASES[case]
    field = PowerDensityField(MESH, 2, points=points, pixel=pixel, blur=blur)
    rng = np.random.default_rng(1)
    cells, data = rng.random((3, MESH.num_cells, *block)), rng.normal(size=(field.par_dim, *block))
    assert_allclose(
        np.vdot(field.observe(cells), data), np.vdot(cells, field.observe_adjoint(data))
    )


def test_a_pixel_far_smaller_than_a_cell_takes_that_cells_value():
    points = MESH.centroids[::97]
    field = PowerDensityField(MESH, points=points, pixel=1 / 1200)
    assert_allclose(field.observe(MESH.centroids[:, :1].T), points[:, 0])


@pytest.mark.parametrize("pixel", [-0.1, (0.1, 0), (0.1, 0.1, 0.1), 50, np.nan])
def test_an_impossible_pixel_is_refused(pixel):
    with pytest.raises(ValueError, match="pixel must be the side of a pixel"):
        PowerDensityField(MESH, points=SQUARE, pixel=pixel)
