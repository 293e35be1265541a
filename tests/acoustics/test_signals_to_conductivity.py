import numpy as np
import pytest

import cuqipy_aet as aet

MESH, FINE = aet.mesh.unit_disc(16), aet.mesh.unit_disc(32)
PHANTOM, LEVELS = aet.phantom.reference(), (4, 8)
TRUTH = PHANTOM.on(MESH)


@pytest.fixture(scope="module")
def waves():
    return aet.acoustics.propagate(MESH, aet.acoustics.ring_sources(MESH, 12), frequency=2)


@pytest.fixture(scope="module")
def exact(waves):
    """The signals from a finer mesh: of two inputs in full view, and of one in a quarter view."""
    return {
        view: aet.acoustics.cross_correlation(
            FINE, PHANTOM, aet.boundary.limited_view(FINE, view, count), waves
        )
        for view, count in ((1, 2), (1 / 4, 1))
    }


def recover(waves, signals, seed):
    noise = np.random.default_rng(seed).standard_normal(signals.shape)
    noisy = signals + 0.01 * np.sqrt(np.mean(signals**2, axis=1, keepdims=True)) * noise
    return aet.acoustics.recover_power_density(MESH, waves, noisy)


@pytest.fixture(scope="module")
def two_inputs(waves, exact, seed):
    return aet.boundary.limited_view(MESH, count=2), recover(waves, exact[1], seed)


@pytest.mark.parametrize(("view", "least_trusted"), [(1, 0.7), (1 / 4, 0.15)])
def test_the_trusted_area_is_classified_correctly(waves, exact, seed, view, least_trusted):
    inputs, data = aet.boundary.limited_view(MESH, view), recover(waves, exact[view][:1], seed)
    result = aet.reconstruct(MESH, inputs, data, levels=LEVELS, progress=False)
    right = (result.mean > 6) == (TRUTH > 6)
    assert np.average(result.trusted, weights=MESH.areas) > least_trusted
    assert np.average(right, weights=MESH.areas * result.trusted) >= 0.98
    if view == 1:
        assert aet.phantom.dice(MESH, result.mean, TRUTH, levels=LEVELS) >= 0.9


def test_a_noise_std_is_neither_used_nor_recorded_and_says_so(two_inputs):
    inputs, data = two_inputs
    with pytest.warns(UserWarning, match="noise_std has no effect.*recover_power_density"):
        result = aet.reconstruct(MESH, inputs, data, method="analytic", noise_std=50.0)
    assert result.settings["noise_std"] is None
    assert np.array_equal(result.mean, aet.reconstruct(MESH, inputs, data, method="analytic").mean)


def test_the_analytic_method_takes_recovered_power_densities(two_inputs):
    solver = aet.solver.AnalyticSolver(MESH, *two_inputs, boundary_conductivity=4)
    assert aet.phantom.relative_error(MESH, solver.solve()[0], TRUTH) < 0.12
