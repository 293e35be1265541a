import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cuqipy_aet as aet
from cuqipy_aet.acoustics import Source, propagate, ring_sources

MESH = aet.mesh.unit_disc(10)
POINTS = MESH.centroids[::37]
SOURCE = np.array([1.13, 0.31])


def free_space(distances, times, frequency):
    """The pulse convolved with the Green's function, after substituting delay = r cosh s."""
    s = np.linspace(0, 6, 1501)
    periods = frequency * (times[:, None, None] - distances[:, None] * np.cosh(s)) - 1.25
    pulse = (1 - 2 * (np.pi * periods) ** 2) * np.exp(-((np.pi * periods) ** 2))
    return (pulse.sum(axis=-1) - pulse[..., 0] / 2) * s[1] / (2 * np.pi)


def error(**options):
    waves = propagate(MESH, SOURCE, frequency=1.5, **options)
    exact = free_space(np.hypot(*(POINTS - SOURCE).T), waves.times, 1.5)
    return np.linalg.norm(waves.at(POINTS) - exact) / np.linalg.norm(exact)


def slope(steps, errors):
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


def test_defaults_match_the_exact_solution():
    assert error() < 0.01


def test_second_order_in_time():
    steps = [0.012, 0.006, 0.003]
    errors = [error(spacing=0.025, time_step=step, interval=0.12) for step in steps]
    assert slope(steps, errors) == pytest.approx(2, abs=0.15)


def test_sixth_order_in_space():
    spacings = [0.08, 0.06, 0.045]
    assert slope(spacings, [error(spacing=each, time_step=5e-4) for each in spacings]) > 5


def test_nothing_returns_from_the_edge_of_the_grid():
    waves = propagate(MESH, SOURCE, frequency=1.5, duration=15)
    pressure = np.abs(waves.at(POINTS))
    assert pressure[waves.times > 5].max() < 1e-3 * pressure.max()


def test_varying_speed_matches_a_conformal_map_of_free_space():
    # With w = exp(az) / a, Δ_z = |w'|² Δ_w, so the speed 1/|w'| becomes 1 in the w-plane.
    a, points = 0.3, 0.7 * POINTS
    waves = propagate(MESH, (0.3, 0.2), frequency=1.5, speed=lambda x, y: np.exp(-a * x))
    distances = np.abs(np.exp(a * (points @ [1, 1j])) - np.exp(a * (0.3 + 0.2j))) / a
    exact = free_space(distances, waves.times, 1.5)
    assert np.linalg.norm(waves.at(points) - exact) < 0.01 * np.linalg.norm(exact)


@pytest.mark.parametrize("speed", [1.0, lambda x, y: 1 + 0.25 * y])
def test_an_array_adds_up_in_phase_at_its_focus(speed):
    elements, focus = np.linspace((1.2, -0.9), (1.2, 0.9), 7), (0.3, 0.2)
    options = {"frequency": 2, "speed": speed, "interval": 0.01, "duration": 3}
    focused, flat = (
        propagate(MESH, source, **options).at([focus]).max()
        for source in (Source(elements, focus=focus), Source(elements))
    )
    peaks = propagate(MESH, elements, **options).at([focus]).reshape(7, -1).max(axis=1)
    assert focused == pytest.approx(peaks.sum(), rel=0.02)
    assert flat < 0.7 * focused


def test_delays_and_amplitudes():
    sources = [SOURCE, Source(SOURCE, delays=0.3, amplitudes=-2)]
    waves = propagate(MESH, sources, frequency=1, interval=0.1)
    plain, changed = waves.at(POINTS).reshape(2, len(waves.times), -1)
    np.testing.assert_allclose(changed[3:], -2 * plain[:-3], atol=1e-4)


def test_cell_values_are_means():
    waves = propagate(MESH, SOURCE, frequency=1.5)
    weights = [(i + 1 / 3, j + 1 / 3, 12 - i - j - 2 / 3) for i in range(12) for j in range(12 - i)]
    weights += [
        (i + 2 / 3, j + 2 / 3, 12 - i - j - 4 / 3) for i in range(11) for j in range(11 - i)
    ]
    means = waves.at(np.array(weights) / 12 @ MESH.vertices[MESH.cells[100]]).mean(axis=1)
    np.testing.assert_allclose(waves.on(MESH)[:, 100], means, atol=2e-3 * means.max())


@given(st.floats(-4, 3), st.floats(-2, 4))
def test_any_units_give_the_same_pressure(log_length, log_speed):
    length, speed, disc = 10**log_length, 10**log_speed, aet.mesh.unit_disc(4)
    scaled = aet.mesh.Mesh(length * (disc.vertices + 3), disc.cells)
    waves = propagate(scaled, ring_sources(scaled, 1), frequency=0.7 * speed / length, speed=speed)
    expected = propagate(disc, ring_sources(disc, 1), frequency=0.7).on(disc)
    np.testing.assert_allclose(waves.on(scaled), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spacing": 0.2}, "spacing of 0.2 cannot resolve"),
        ({"time_step": 0.05}, "time_step of 0.05 cannot resolve"),
        ({"spacing": 0.02, "time_step": 0.02}, "unstable"),
        ({"frequency": 1e6}, "units agree"),
        ({"frequency": 0}, "frequency must be positive"),
        ({"speed": lambda x, y: 1 - x}, "speed must be positive"),
        ({"speed": np.ones(600)}, "not an array"),
        ({"spacing": 1e-5}, "limit"),
        ({"time_step": 1e-10}, "limit"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        propagate(MESH, SOURCE, **{"frequency": 1, **options})


def test_sampling_is_refused_where_it_would_be_wrong():
    waves = propagate(MESH, SOURCE, frequency=2)
    with pytest.raises(ValueError, match="beyond the region"):
        waves.at([(5, 0)])
    with pytest.raises(ValueError, match="refine the mesh"):
        waves.on(aet.mesh.unit_disc(3))


@pytest.mark.parametrize(
    "options", [{"delays": -1}, {"amplitudes": [1, 2]}, {"focus": [(0, 0), (1, 1)]}]
)
def test_bad_sources(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Source(SOURCE, **options)
