from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter, uniform_filter

import cuqipy_aet as aet
from cuqipy_aet.geometry import PowerDensityField
from cuqipy_aet.noise import _estimate, _structure, analyse_noise, estimate_std

MESH = aet.mesh.unit_disc(30)
AXIS = np.linspace(-1, 1, 111)
PIXEL = AXIS[1] - AXIS[0]
GRID = np.stack(np.meshgrid(AXIS, AXIS), axis=-1)
INSIDE = np.linalg.norm(GRID, axis=-1) < 0.99
FIELD = PowerDensityField(MESH, 2, points=GRID[INSIDE])


def signal(points, decay=1.0):
    """Three pairs with a slope, an inclusion and a thin layer."""
    x, y = points.T[:2]
    edges = 1 + 2 * (np.hypot(x - 0.3, y) < 0.25) - 0.8 * (np.abs(y + 0.6) < 0.03)
    h11, h22 = edges * np.exp(decay * x), edges * np.exp(decay * y)
    return np.array([h11, np.sin(x + y) * np.sqrt(h11 * h22), h22])


EXACT = signal(FIELD.points)
RMS = np.sqrt(np.mean(EXACT**2, axis=1))


def draws(smooth=lambda image: image, seed=0):
    images = np.random.default_rng(seed).standard_normal((3, *INSIDE.shape))
    values = np.array([smooth(image)[INSIDE] for image in images])
    return values / values.std()


def gaussian(pixels):
    return draws(lambda image: gaussian_filter(image, pixels, mode="wrap"))


def sizes(exact):
    return np.array([exact[0], np.sqrt(exact[0] * exact[2]), exact[2]])


def assert_plain(field, data):
    found = analyse_noise(field, data)
    assert (found.growth, found.correlation_length) == (0, 0)
    assert_array_equal(found.std, estimate_std(field, data))
    assert_array_equal(found.inflation, 1)


@pytest.mark.parametrize("level", [0, 0.001, 0.05])
@pytest.mark.parametrize("decay", [1, 5])
def test_white_noise_raises_no_alarm(level, decay):
    exact = signal(FIELD.points, decay)
    assert_plain(FIELD, exact + level * np.sqrt(np.mean(exact**2)) * draws())


@pytest.mark.parametrize("points", [None, "vertices"])
def test_the_texture_of_a_mesh_raises_no_alarm(points):
    field, inputs = PowerDensityField(MESH, points=points), aet.boundary.limited_view(MESH, 0.25, 1)
    exact = aet.testproblem.simulate(MESH, aet.phantom.chest(), inputs, points=points)
    assert_plain(field, exact)
    assert_plain(field, aet.noise.add_noise(field, exact, 0.001, seed=0)[0])


@pytest.mark.parametrize("pixels", [0.7, 1.5, 3])
def test_gaussian_correlation(pixels):
    found = analyse_noise(FIELD, EXACT + 0.02 * RMS[:, None] * gaussian(pixels))
    assert found.growth == 0
    assert_allclose(found.correlation_length, pixels * PIXEL, rtol=0.2)
    assert_allclose(found.std, 0.02 * RMS, rtol=0.3)
    assert_allclose(found.std * found.inflation, 0.02 * RMS * np.sqrt(4 * np.pi) * pixels, rtol=0.3)


def test_a_box_filter_and_a_mixture_get_their_power_at_long_wavelengths():
    box, mixture = draws(lambda image: uniform_filter(image, 4)), gaussian(1.5) + draws(seed=1)
    for noise, power in ((box, 16), (mixture, 1 + 9 * np.pi)):
        found = analyse_noise(FIELD, EXACT + 0.02 * noise)
        ratio = found.std * found.inflation / (0.02 * np.sqrt(power))
        assert ((ratio > 0.75) & (ratio < 1.4)).all()  # too large is the safe side


@pytest.mark.parametrize(("std", "growth"), [(0, 0.01), (0.05, 0.1)])
def test_growth_at_scattered_points(std, growth):
    rng = np.random.default_rng(0)
    field = PowerDensityField(MESH, 2, points=rng.uniform(-0.7, 0.7, (8000, 2)))
    exact = signal(field.points, 3)
    found = analyse_noise(field, rng.normal(exact, np.hypot(std, growth * sizes(exact))))
    assert found.correlation_length == 0
    assert_allclose(found.growth, growth, rtol=0.2)
    assert_allclose(found.std, std, rtol=0.3, atol=0.002)
    assert (found.std > 0).all()


def test_growth_with_correlation_and_gaps_in_any_units():
    exact = signal(FIELD.points, 2)
    data = exact + np.hypot(0.02, 0.05 * sizes(exact)) * gaussian(1)
    data[1], data[2, np.random.default_rng(0).random(data.shape[1]) < 0.1] = np.nan, np.nan
    found = analyse_noise(FIELD, data)
    assert_allclose([found.growth, found.correlation_length], [0.05, PIXEL], rtol=0.25)
    assert_allclose(found.std, [0.02, np.nan, 0.02], rtol=0.35)
    mesh = aet.mesh.Mesh(37 * MESH.vertices, MESH.cells)
    scaled = analyse_noise(PowerDensityField(mesh, 2, points=37 * FIELD.points), 1e-7 * data)
    for value, expected, factor in zip(scaled, found, (1e-7, 1, 37, 1), strict=True):
        assert_allclose(value, factor * expected)


def test_few_constant_rounded_and_absent_values_are_plain():
    small = PowerDensityField(aet.mesh.unit_disc(4), 2)
    assert_plain(small, signal(small.points))
    assert_plain(FIELD, np.ones_like(EXACT) * [[1], [0], [np.nan]])
    assert_plain(FIELD, np.round(signal(FIELD.points, 3), 1))
    assert_array_equal(np.isnan(estimate_std(FIELD, EXACT * [[1], [np.nan], [1]])), [0, 1, 0])


def test_three_dimensions(monkeypatch):
    points = np.argwhere(np.ones((28, 28, 28))) / 14 - 1
    field = SimpleNamespace(points=points, pairs=[(0, 0)], location="points", split=np.atleast_2d)
    for module in (_estimate, _structure):
        monkeypatch.setattr(module, "as_field", lambda geometry: geometry)
    exact, white = signal(points)[0], np.random.default_rng(0).standard_normal((28, 28, 28))
    assert_plain(field, exact + 0.05 * white.ravel())
    assert_allclose(estimate_std(field, exact + 0.05 * white.ravel()), 0.05, rtol=0.1)
    smooth = gaussian_filter(white, 1, mode="wrap").ravel()
    found = analyse_noise(field, exact + 0.05 * smooth / smooth.std())
    assert_allclose(found.std * found.inflation, 0.05 * (4 * np.pi) ** 0.75, rtol=0.3)
