"""Under given currents, the signal is the change in the voltages."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet.acoustics import SignalModel, cross_correlation, recover_power_density

MESH = aet.mesh.unit_disc(5)
CELLS, SIGMA = aet.geometry.CellField(MESH), aet.phantom.reference().on(MESH)
CURRENTS = aet.boundary.trigonometric(aet.boundary.belt(MESH, 8, contact_impedance=0.05))
DENSITY = aet.boundary.CurrentDensity(MESH, [lambda x, y: x, lambda x, y: y])
VOLTAGES = aet.boundary.limited_view(MESH, count=2)
PRESSURE = np.random.default_rng(0).uniform(-1, 1, (3, MESH.num_cells))


def test_the_signal_is_the_change_in_electrode_voltages():
    model = aet.model.VoltageModel(CELLS, CURRENTS)
    signals = cross_correlation(MESH, SIGMA, CURRENTS, PRESSURE, 0.5)
    for signal, p in zip(signals.T, PRESSURE, strict=True):
        change = (model(SIGMA * (1 + 0.5 * p)) - model(SIGMA)).reshape(2, -1)
        assert_allclose(signal, (change @ CURRENTS.patterns.T)[np.triu_indices(2)], atol=1e-11)


def test_a_uniform_pressure_lowers_the_power_of_a_current_density():
    power = aet.pde.ConductivityPDE(DENSITY).solution(SIGMA).power @ MESH.areas
    signals = cross_correlation(MESH, SIGMA, DENSITY, np.ones(MESH.num_cells), 0.25)
    assert_allclose(signals[:, 0], power / 1.25 - power, atol=1e-11)


@pytest.mark.parametrize("inputs", [CURRENTS, DENSITY])
def test_the_linearisation_and_its_model(inputs):
    inner, gaps = aet.model.PowerDensityModel(CELLS, inputs), []
    for coupling in (1e-2, 1e-4):
        given = MESH, SIGMA, inputs, PRESSURE, coupling
        linear = cross_correlation(*given, linearized=True)
        gaps.append(np.linalg.norm(cross_correlation(*given) - linear))
        assert_allclose(SignalModel(inner, PRESSURE, coupling)(SIGMA), linear.ravel())
    assert np.log10(gaps[0] / gaps[1]) == pytest.approx(4, abs=0.05)


def test_the_signal_model_by_contacts():
    model = SignalModel(aet.model.PowerDensityModel(CELLS, CURRENTS), PRESSURE, 1)
    step = 1e-4 * np.cos(np.arange(8))
    ahead, behind = (model.adjusted(np.exp(each))(SIGMA) for each in (step, -step))
    slope = model.by_contacts(SIGMA) @ step
    assert_allclose((ahead - behind) / 2, slope, atol=1e-5 * np.abs(slope).max())


@pytest.mark.parametrize(
    ("inputs", "other", "kind"),
    [
        (CURRENTS, VOLTAGES, "currents"),
        (DENSITY, VOLTAGES, "currents"),
        (VOLTAGES, CURRENTS, "voltages"),
    ],
)
def test_recovered_power_is_positive_and_remembers_its_sign(inputs, other, kind, seed):
    pressure = np.random.default_rng(seed).uniform(-1, 1, (300, MESH.num_cells))
    h = recover_power_density(MESH, pressure, cross_correlation(MESH, SIGMA, inputs, pressure))
    inner = aet.model.PowerDensityModel(CELLS, inputs)
    assert np.linalg.norm(h - inner(SIGMA)) < 0.05 * np.linalg.norm(inner(SIGMA))
    model, data, _ = h.signal_problem(inner)
    assert np.linalg.norm(model(SIGMA) - data) < 0.01 * np.linalg.norm(data)
    with pytest.raises(ValueError, match=f"sign of given {kind}"):
        h.signal_problem(aet.model.PowerDensityModel(CELLS, other))
