import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter, uniform_filter

import cuqipy_aet as aet
from cuqipy_aet.geometry import PowerDensityField, pair_sizes
from cuqipy_aet.noise import NoiseEstimator, Residual, estimate_std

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


def draws(seed, smooth=lambda image: image):
    images = np.random.default_rng(seed).standard_normal((3, *INSIDE.shape))
    values = np.array([smooth(image)[INSIDE] for image in images])
    return values / values.std()


def gaussian(pixels, seed):
    return draws(seed, lambda image: gaussian_filter(image, pixels, mode="wrap"))


def sizes(exact):
    return np.array([exact[0], np.sqrt(exact[0] * exact[2]), exact[2]])


def residual(field, data, fitted):
    size = pair_sizes(field, np.ravel(fitted))
    return Residual(np.ravel(data) - np.ravel(fitted), size, 0.02 * size)


def analyse(field, data, fitted):
    """The noise, as it is found beside a fit that predicts these values."""
    estimator = NoiseEstimator(field, np.ravel(data))
    left = residual(field, data, fitted)
    return estimator.correlated(left) if estimator.is_correlated(left) else estimator.white(left)


def assert_plain(field, data, fitted):
    found = analyse(field, data, fitted)
    assert (found.growth, found.length, found.inflation) == (0, 0, 1)
    assert (found.std > 0).all()
    return found.std


@pytest.mark.parametrize("level", [0, 0.001, 0.05])
@pytest.mark.parametrize("decay", [1, 5])
def test_white_noise_raises_no_alarm(level, decay, seed):
    exact = signal(FIELD.points, decay)
    std = level * np.sqrt(np.mean(exact**2))
    found = assert_plain(FIELD, exact + std * draws(seed), exact)
    assert_allclose(found, std, rtol=0.15, atol=1e-3 * RMS[0])


def test_fine_anatomy_is_not_taken_for_noise_once_it_is_fitted(seed):
    folded = EXACT * np.exp(0.3 * np.sign(gaussian(1, seed)))
    data = folded + 0.01 * draws([seed, 1])
    assert (estimate_std(FIELD, data) > 0.02).all()
    assert_allclose(assert_plain(FIELD, data, folded), 0.01, rtol=0.3)


def test_a_given_deviation_is_kept():
    data, given = np.ravel(EXACT + 0.01 * draws(0)), np.array([0.1, 0.2, 0.3])
    left = residual(FIELD, data, EXACT)
    assert_array_equal(NoiseEstimator(FIELD, data, given).white(left).std, given)


@pytest.mark.parametrize("pixels", [0.7, 1.5, 3])
def test_gaussian_correlation(pixels, seed):
    found = analyse(FIELD, EXACT + 0.02 * RMS[:, None] * gaussian(pixels, seed), EXACT)
    assert found.growth == 0
    assert_allclose(found.length, pixels * PIXEL, rtol=0.2)
    assert_allclose(found.std, 0.02 * RMS, rtol=0.3)
    assert_allclose(found.std * found.inflation, 0.02 * RMS * np.sqrt(4 * np.pi) * pixels, rtol=0.3)


def test_a_residual_with_one_sign_over_whole_regions_is_not_noise(seed):
    data = EXACT + 0.02 * RMS[:, None] * gaussian(1.5, seed)
    estimator = NoiseEstimator(FIELD, data.ravel())
    assert estimator.is_correlated(residual(FIELD, data, EXACT))
    biased = EXACT + 0.015 * RMS[:, None] * [[1], [0], [-1]]  # as under an anisotropy
    assert not estimator.is_correlated(residual(FIELD, data, biased))


def test_a_box_filter_and_a_mixture_get_their_power_at_long_wavelengths(seed):
    box = draws(seed, lambda image: uniform_filter(image, 4))
    mixture = gaussian(1.5, seed) + draws([seed, 1])
    for noise, power in ((box, 16), (mixture, 1 + 9 * np.pi)):
        found = analyse(FIELD, EXACT + 0.02 * noise, EXACT)
        ratio = found.std * found.inflation / (0.02 * np.sqrt(power))
        assert ((ratio > 0.75) & (ratio < 1.4)).all()  # too large is the safe side


@pytest.mark.parametrize(("std", "growth"), [(0, 0.03), (0.05, 0.1)])
def test_growth_at_scattered_points(std, growth, seed):
    rng = np.random.default_rng(seed)
    field = PowerDensityField(MESH, 2, points=rng.uniform(-0.7, 0.7, (8000, 2)))
    exact = signal(field.points, 3)
    found = analyse(field, rng.normal(exact, np.hypot(std, growth * sizes(exact))), exact)
    assert found.length == 0
    assert_allclose(found.growth, growth, rtol=0.2)
    assert_allclose(found.std, std, rtol=0.3, atol=growth / 5)
    assert (found.std > 0).all()


def test_growth_with_correlation_and_gaps_in_any_units(seed):
    exact = signal(FIELD.points, 2)
    data = exact + np.hypot(0.02, 0.05 * sizes(exact)) * gaussian(1, seed)
    data[1], data[2, np.random.default_rng(seed).random(data.shape[1]) < 0.1] = np.nan, np.nan
    found = analyse(FIELD, data, exact)
    assert_allclose([found.growth, found.length], [0.05, PIXEL], rtol=0.25)
    assert_allclose(found.std[[0, 2]], 0.02, rtol=0.35)
    length, unit = 32, 2.0**-24  # an exact square, so that rounding breaks no ties among the sizes
    mesh = aet.mesh.Mesh(length * MESH.vertices, MESH.cells)
    field = PowerDensityField(mesh, 2, points=length * FIELD.points)
    scaled = analyse(field, unit * data, unit * exact)
    for value, expected, factor in zip(scaled, found, (unit, 1, length, 1, unit), strict=True):
        assert_allclose(value, factor * expected, rtol=1e-6)


def test_few_constant_and_absent_values_are_plain():
    small = PowerDensityField(aet.mesh.unit_disc(4), 2)
    assert_plain(small, signal(small.points), signal(small.points))
    assert_plain(
        FIELD, np.ones_like(EXACT) * [[1], [0], [np.nan]], np.ones_like(EXACT) * [[1], [0], [1]]
    )
    assert_array_equal(np.isnan(estimate_std(FIELD, EXACT * [[1], [np.nan], [1]])), [0, 1, 0])


def test_rounding_counts_as_noise():
    exact = signal(FIELD.points, 3)
    assert (analyse(FIELD, np.round(exact, 1), exact).std > 0.02).all()  # 0.1 / √12 is 0.029


def test_three_dimensions(seed):
    points = (np.argwhere(np.ones((28, 28, 28))) + 0.5) / 14 - 1
    field = PowerDensityField(aet.mesh.box(4), 1, points=points)
    exact, white = signal(points)[0], np.random.default_rng(seed).standard_normal((28, 28, 28))
    assert_allclose(assert_plain(field, exact + 0.05 * white.ravel(), exact), 0.05, rtol=0.1)
    smooth = gaussian_filter(white, 1, mode="wrap").ravel()
    found = analyse(field, exact + 0.05 * smooth / smooth.std(), exact)
    assert_allclose(found.std * found.inflation, 0.05 * (4 * np.pi) ** 0.75, rtol=0.3)
