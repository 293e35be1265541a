"""Any point spread on the data's grid, a known coupling, and the pulse of a transducer."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

import cuqipy_aet as aet
from cuqipy_aet.acoustics import point_spread
from cuqipy_aet.geometry import PowerDensityField

SHAPE, SIDES = np.array([6, 4, 4]), np.array([0.5, 0.25, 1.0])


def voxels(dimension):
    """A mesh whose cells each lie in one pixel, the pixels' centres, and each cell's pixel."""
    shape, sides = SHAPE[:dimension], SIDES[:dimension]
    corners = np.argwhere(np.ones(shape + 1))
    mesh = aet.mesh.Mesh(corners * sides, kuhn_cells(shape))
    pixels = np.ravel_multi_index((mesh.centroids // sides).astype(int).T, shape)
    return mesh, (np.argwhere(np.ones(shape)) + 0.5) * sides, pixels


def kuhn_cells(shape):
    starts, steps = np.argwhere(np.ones(shape)), np.eye(len(shape), dtype=int)
    walks = [np.cumsum([0 * order[0], *order], axis=0) for order in permutations(steps)]
    corners = np.concatenate([starts[:, None] + walk for walk in walks])
    return np.ravel_multi_index(np.moveaxis(corners, -1, 0), shape + 1)


@given(st.sampled_from([2, 3]), st.integers(0, 10**6))
def test_the_data_are_the_convolution_of_the_coupled_pixel_means(dimension, seed):
    rng, (mesh, points, pixels) = np.random.default_rng(seed), voxels(dimension)
    kernel = rng.standard_normal(2 * rng.integers(0, 6, dimension) + 1)  # some outgrow the image
    power, coupling = rng.uniform(0.5, 2, (2, mesh.num_cells))
    field = PowerDensityField(mesh, points=points, psf=kernel, coupling=coupling)
    image = (np.bincount(pixels, coupling * power) / np.bincount(pixels)).reshape(SHAPE[:dimension])
    expected = signal.convolve(image.T, kernel, "same", "direct").T.ravel()
    assert_allclose(field.observe(power[None]), expected, atol=1e-9)
    weights = rng.standard_normal(len(points))
    assert field.observe_adjoint(weights)[0] @ power == pytest.approx(weights @ expected)


def test_a_pulse_sees_nothing_within_a_uniform_body_whose_cells_cross_the_pixels():
    mesh, points = aet.mesh.unit_disc(20), 0.04 * (np.argwhere(np.ones((31, 31))) - 15)
    field = PowerDensityField(mesh, points=points, psf=[[-1], [2], [-1]])
    assert_allclose(field.observe(np.ones((1, mesh.num_cells))), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psf": np.ones((3, 4))}, "odd sides"),
        ({"psf": np.ones(3)}, "indices"),
        ({"psf": [[0, np.nan, 1]]}, "NaN"),
        ({"psf": np.zeros((3, 3))}, "only zeros"),
        ({"psf": np.ones((3, 3)), "points": np.random.default_rng(0).random((30, 2))}, "grid"),
        ({"coupling": np.arange(48)}, "must be positive"),
        ({"coupling": np.ones(5)}, "one value per cell"),
    ],
)
def test_bad_responses_are_refused(options, message):
    mesh, points, _ = voxels(2)
    with pytest.raises(ValueError, match=message):
        PowerDensityField(mesh, **{"points": points} | options)


@pytest.mark.parametrize("angle", [0, np.pi / 2, 0.6])
def test_a_transducers_kernel_on_pixel_means_gives_the_scan_of_its_pulse(angle):
    """The scan is summed on a grid five times finer, with SciPy's Gaussian pulse."""
    sides, beam = np.array([0.4e-3, 0.5e-3]), np.array([np.cos(angle), np.sin(angle)])
    kernel = point_spread(0.5e6, 0.6, 4e-3, sides, direction=3 * beam, speed=1450)
    x, y = np.meshgrid(*((np.arange(405) - 202) * side / 5 for side in sides))
    along, across = beam[0] * x + beam[1] * y, beam[1] * x - beam[0] * y
    pulse = signal.gausspulse(along / 1450, 0.5e6, 0.6, -20 * np.log10(2))
    pulse *= 0.5 ** ((2 * across / 4e-3) ** 2)
    pulse /= np.sum(pulse * np.cos(2 * np.pi * 0.5e6 * along / 1450))
    body = np.exp(-((x - 1e-3) ** 2 + 2 * y**2 + x * y) / 1.5e-3**2)
    expected = signal.fftconvolve(body, pulse, "same")[2::5, 2::5]
    found = signal.fftconvolve(body.reshape(81, 5, 81, 5).mean(axis=(1, 3)), kernel, "same")
    assert np.abs(found - expected).max() < 0.01 * np.abs(expected).max()
    assert abs(kernel.sum()) < 1e-12


def test_a_transducers_kernel_for_a_solid_has_z_first():
    kernel = point_spread(1e6, 1.0, 1e-3, 0.3e-3, direction=(0, 0, 1))
    planar = point_spread(1e6, 1.0, 1e-3, 0.3e-3, direction=(0, 1))
    assert_allclose(kernel.sum(axis=1), planar, atol=1e-12)
    assert_allclose(kernel.sum(axis=2), planar, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((1e6, 0.8, 3e-3, 1e-3), {}, "cannot sample"),
        ((0.5, 0.8, 3e-3, 5e-4), {}, "in Hz"),
        ((5e5, 80, 3e-3, 5e-4), {}, "0.8 for 80%"),
        ((5e5, 0.8, 3e-3, 5e-4), {"direction": (0, 0)}, "direction"),
        ((5e5, 0.8, 3e-3, [5e-4] * 3), {}, "pixel"),
    ],
)
def test_bad_data_sheets_are_refused(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        point_spread(*arguments, **options)
