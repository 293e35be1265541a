import copy
import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cuqipy_aet as aet
from cuqipy_aet.acoustics import _tikhonov, cross_correlation, recover_power_density

MESH, FINE, SMALL = (aet.mesh.unit_disc(rings) for rings in (16, 32, 5))
PHANTOM = aet.phantom.reference()


def power_density_model(mesh, count=2):
    inputs = aet.boundary.limited_view(mesh, count=count)
    return aet.model.PowerDensityModel(aet.geometry.CellField(mesh), inputs)


def simulate(mesh, pressure, coupling=1e-3):
    inputs = aet.boundary.limited_view(mesh, count=2)
    return cross_correlation(mesh, PHANTOM, inputs, pressure, coupling)


@cache
def true_h11():
    return power_density_model(MESH, 1)(PHANTOM)


def error(h):
    return aet.phantom.relative_error(MESH, h[: MESH.num_cells], true_h11())


def bumps(mesh):
    centres = aet.mesh.unit_disc(10).vertices
    return np.exp(-((mesh.centroids - centres[:, None]) ** 2).sum(axis=-1) / (2 * 0.1**2))


def plane_waves(mesh):
    phases = 24 * aet.mesh.unit_disc(8).vertices @ mesh.centroids.T
    return np.cos(phases + np.pi / 4)


@cache
def waves():
    return aet.acoustics.propagate(MESH, aet.acoustics.ring_sources(MESH, 16), frequency=2)


def ultrasound(mesh):
    return waves().on(mesh)


@cache
def experiment(fields, coupling):
    """The pressure on the mesh, and exact signals from a finer one."""
    return fields(MESH), simulate(FINE, fields(FINE), coupling)


@cache
def without_noise(fields, coupling):
    return recover_power_density(MESH, *experiment(fields, coupling), coupling)


def with_noise(signals, level, seed):
    std = level * np.sqrt(np.mean(signals**2, axis=1, keepdims=True))
    return signals + std * np.random.default_rng(seed).standard_normal(signals.shape), std[:, 0]


@cache
def small_case(fields, seed=0):
    pressure = np.random.default_rng(seed).standard_normal((fields, SMALL.num_cells))
    return pressure, simulate(SMALL, pressure)


@cache
def small_recovery():
    return recover_power_density(SMALL, *small_case(60))


@pytest.mark.parametrize("fields", [bumps, plane_waves, ultrasound])
def test_exact_signals_from_a_finer_mesh(fields):
    assert error(without_noise(fields, 1e-3)) < 0.1


@pytest.mark.parametrize("fields", [bumps, ultrasound])
def test_unknown_noise_is_found_and_the_weight_suits_it(fields, seed):
    pressure, signals = experiment(fields, 1e-3)
    noisy, std = with_noise(signals, 0.1, seed)
    h = recover_power_density(MESH, pressure, noisy)
    np.testing.assert_allclose(h.signal_noise, std, rtol=0.15)
    problem = _tikhonov.Tikhonov(MESH, 1e-3 * pressure * MESH.areas)
    ratios = problem.eigenvalues[0] * np.logspace(-10, 0, 41)
    assert error(h) < 1.15 * min(error(problem.solve(noisy[0], ratio)) for ratio in ratios)


def test_given_noise_holds_unless_the_signals_refute_it(seed):
    pressure, signals = experiment(ultrasound, 1e-3)
    noisy, std = with_noise(signals, 0.1, seed)
    larger = recover_power_density(MESH, pressure, noisy, noise_std=3 * std)
    np.testing.assert_allclose(larger.signal_noise, 3 * std, rtol=0.01)
    refuted = recover_power_density(MESH, pressure, noisy, noise_std=0)
    np.testing.assert_allclose(refuted.signal_noise, std, rtol=0.15)


def test_a_strong_coupling_is_not_amplified():
    assert error(without_noise(bumps, 0.2)) < 0.15


def test_more_fields_than_cells_determine_every_cell(seed):
    h = recover_power_density(SMALL, *small_case(400, seed))
    np.testing.assert_allclose(h, power_density_model(SMALL)(PHANTOM), atol=0.01 * h.max())


def test_more_fields_than_the_rank_limit(monkeypatch):
    monkeypatch.setattr(_tikhonov, "MAX_RANK", 300)
    assert error(recover_power_density(MESH, *experiment(ultrasound, 1e-3))) < 0.1


def test_one_field_gives_the_mean():
    ones = np.ones(SMALL.num_cells)
    h = recover_power_density(SMALL, ones, simulate(SMALL, ones)[0])
    mean = np.average(power_density_model(SMALL, 1)(PHANTOM), weights=SMALL.areas)
    np.testing.assert_allclose(h, mean, rtol=0.01)


def test_the_solution_minimises_the_penalised_misfit():
    weights, signal = small_case(40)[0], small_case(40)[1][0]
    root = _tikhonov._helmholtz(SMALL, 4).toarray() / np.sqrt(SMALL.areas)[:, None] * SMALL.radius
    expected = np.linalg.solve(weights.T @ weights + 3 * root.T @ root, weights.T @ signal)
    np.testing.assert_allclose(_tikhonov.Tikhonov(SMALL, weights).solve(signal, 3), expected)


@given(st.floats(-5, 5), st.floats(-8, 8), st.floats(-12, 12), st.sampled_from([-1, 1]))
def test_units_do_not_matter(log_length, log_pressure, log_power, sign):
    length, unit, power = 10**log_length, sign * 10**log_pressure, 10**log_power
    pressure, signals = small_case(60)
    scaled = aet.mesh.Mesh(length * SMALL.vertices, SMALL.cells)
    h = recover_power_density(scaled, unit * pressure, power * signals, 1e-3 / unit)
    expected = small_recovery()
    np.testing.assert_allclose(h * length**2 / power, expected, atol=1e-6 * expected.max())


def assert_errors_cover_the_truth(h):
    """The truth fits within the stated errors, and a uniform body does not."""
    model, data, noise_std = h.signal_problem(power_density_model(MESH))
    assert np.mean(((model(PHANTOM) - data) / noise_std) ** 2) < 1.1
    assert np.mean(((model(np.full(MESH.num_cells, 4.0)) - data) / noise_std) ** 2) > 2


@pytest.mark.parametrize(("fields", "coupling"), [(bumps, 1e-3), (bumps, 0.2), (plane_waves, 1e-3)])
def test_the_stated_errors_cover_the_mesh_and_the_linearisation(fields, coupling):
    assert_errors_cover_the_truth(without_noise(fields, coupling))


def test_the_stated_errors_cover_the_noise(seed):
    pressure, signals = experiment(ultrasound, 1e-3)
    noisy = with_noise(signals, 0.01, seed)[0]
    assert_errors_cover_the_truth(recover_power_density(MESH, pressure, noisy))


def test_dominant_noise_comes_out_white_and_compressed(seed):
    pressure, signals = experiment(ultrasound, 1e-3)
    h = recover_power_density(MESH, pressure, with_noise(signals, 0.5, seed)[0])
    model, data, noise_std = h.signal_problem(power_density_model(MESH))
    assert np.std((model(PHANTOM) - data) / noise_std) == pytest.approx(1, abs=0.2)
    assert len(data) < signals.size / 2


def test_the_signals_are_remembered_only_while_the_values_stay():
    h = small_recovery()
    data = h.signal_problem(power_density_model(SMALL))[1]
    for same in (h.copy(), copy.deepcopy(h), pickle.loads(pickle.dumps(h)), h.reshape(3, -1)):
        np.testing.assert_array_equal(same.signal_problem(power_density_model(SMALL))[1], data)
    for plain in (2 * h, h + 0, np.abs(h), h[:150], h[::-1], h > 0, h.clip(0)):
        assert type(plain) is np.ndarray
    assert isinstance(h.sum(), float) and isinstance(h[0], float)
    scaled, assigned, viewed = h.copy(), h.copy(), h.copy()
    scaled *= 2
    assigned[0] = np.nan
    np.asarray(viewed)[3] += 1
    for changed in (scaled, assigned, viewed, np.sort(h), h.reshape(3, -1).T, np.zeros_like(h)):
        assert not hasattr(changed, "signal_problem")


def test_the_signal_problem_refuses_another_model():
    h = small_recovery()
    for model in (power_density_model(SMALL, 1), power_density_model(MESH)):
        with pytest.raises(ValueError, match="were recovered for 2 input"):
            h.signal_problem(model)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"signals": np.ones((60, 3))}, "transposed"),
        ({"signals": np.ones((2, 60))}, "1, 3, 6"),
        ({"signals": np.ones(59)}, "a column per pressure field"),
        ({"signals": np.full((1, 60), np.nan)}, "Leave those fields out"),
        ({"signals": np.zeros((1, 60))}, "all zero"),
        ({"pressure": np.zeros((60, 150))}, "zero everywhere"),
        ({"coupling": 0}, "coupling of zero"),
        ({"noise_std": [1, 2]}, "one per pair"),
        ({"noise_std": -1}, "not negative"),
    ],
)
def test_refusals(change, message):
    pressure, signals = small_case(60)
    with pytest.raises(ValueError, match=message):
        recover_power_density(SMALL, **{"pressure": pressure, "signals": signals, **change})


def test_a_limited_view_is_recovered_where_the_power_is_faint_too(seed):
    inputs, applied = (aet.boundary.limited_view(mesh, view=1 / 4) for mesh in (MESH, FINE))
    noisy, std = with_noise(cross_correlation(FINE, PHANTOM, applied, bumps(FINE)), 0.01, seed)
    h = recover_power_density(MESH, bumps(MESH), noisy)
    truth = aet.model.PowerDensityModel(aet.geometry.CellField(MESH), inputs)(PHANTOM)
    assert np.median(np.abs(h / truth - 1)) < 0.2
    np.testing.assert_allclose(h.signal_noise, std, rtol=0.2)
