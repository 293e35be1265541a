"""Currents through electrodes, with measured voltages and an unknown gain or contacts."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet.phantom import Inclusion, Phantom, log_error

MESH = aet.mesh.unit_disc(16)
BODY = Phantom(2, [Inclusion(0.35, 0.2, 0.3, 5), Inclusion(-0.35, -0.25, 0.3, 1)])
TWO_LEVELS = Phantom(2, [Inclusion(0.35, 0.2, 0.3, 5)])


def drive(impedance=0.1, mesh=MESH):
    return aet.boundary.opposite(aet.boundary.belt(mesh, 8, contact_impedance=impedance), 2)


@cache
def measured(seed=0, two_levels=False):
    body = TWO_LEVELS if two_levels else BODY
    exact = aet.testproblem.simulate(MESH, body, drive())
    data = aet.noise.add_noise(
        aet.geometry.PowerDensityField(MESH, 2), exact, 0.002, seed=seed
    ).data
    fine = aet.mesh.unit_disc(50)
    model = aet.model.VoltageModel(aet.geometry.CellField(fine), drive(mesh=fine))
    return data, model.predict(body).reshape(2, 8)


def reconstruct(inputs, data, **options):
    return aet.reconstruct(MESH, inputs, data, **{"prior": "edges", "n_jobs": 1, **options})


@cache
def known(seed):
    return reconstruct(drive(), measured(seed)[0])


def test_known_contacts(seed):
    result = known(seed)
    assert log_error(MESH, result.mean, BODY.on(MESH)) < 0.06
    assert (result.gain, result.info["gain_error"], result.info["contact_error"]) == (1, None, None)


def test_unknown_contacts_are_estimated_and_widen_the_deviation(seed):
    result = reconstruct(drive(None), measured(seed)[0])
    assert log_error(MESH, result.mean, BODY.on(MESH)) < 0.06
    logs = np.log(result.inputs.electrodes.contact_impedance / 0.1)
    assert np.all(np.abs(logs) < 2.5 * np.array(result.info["contact_error"]))
    assert max(result.info["contact_error"]) < 1.2  # the prior's is 2.6


@pytest.mark.parametrize(("impedance", "gain"), [(0.1, 1.3), (None, 1e-5)])
def test_the_gain_is_found_from_voltages_with_gaps_and_any_ground(impedance, gain, tmp_path, seed):
    data, voltages = measured(seed)
    voltages = voltages + np.array([[3.0], [-40.0]])
    voltages[0, 3] = np.nan
    result = reconstruct(drive(impedance), gain * data, voltages=voltages)
    assert abs(result.gain / gain - 1) < min(0.03, 2.5 * result.info["gain_error"])
    assert log_error(MESH, result.mean, BODY.on(MESH)) < 0.07
    assert np.median(result.std / known(seed).std) > 1.05
    assert_allclose(result.measured.values.ravel(), gain * data)
    aet.io.save_result(tmp_path / "result.nc", result)
    assert aet.io.load_result(tmp_path / "result.nc").gain == result.gain


def test_a_known_gain_only_rescales_the_data():
    result = reconstruct(drive(), 4 * measured()[0], gain=4)
    assert_allclose(result.mean, known(0).mean, rtol=1e-6)
    assert_allclose(result.noise_std, 4 * known(0).noise_std)


def test_voltages_that_contradict_a_given_gain_raise_a_warning(seed):
    with pytest.warns(aet.solver.ModelFitWarning, match="measured voltages"):
        result = reconstruct(drive(), 1.5 * measured(seed)[0], voltages=measured(seed)[1], gain=1)
    assert not result.trusted.any()


@pytest.mark.parametrize("options", [{"levels": (2, 5)}, {"prior": "levels"}, {"prior": "smooth"}])
def test_the_other_priors_use_the_estimated_instrument(options, seed):
    data, voltages = measured(seed, two_levels=True)
    options = {"prior": "auto", "num_terms": 60, **options}
    result = reconstruct(drive(None), 2 * data, voltages=voltages, **options)
    assert result.gain == pytest.approx(2, rel=0.04)
    assert log_error(MESH, result.mean, TWO_LEVELS.on(MESH)) < 0.1


def test_chains_run_and_resume_with_the_estimated_instrument(tmp_path, seed):
    data, voltages = measured(seed)
    options = {"method": "mcmc", "chains": 1, "warmup": 2, "draws": 4, "checkpoint": tmp_path}
    options["seed"] = seed
    with pytest.warns(aet.statistics.ConvergenceWarning):
        first, again = (reconstruct(drive(None), data, voltages=voltages, **options) for _ in "12")
    assert_array_equal(first.mean, again.mean)
    assert abs(np.median(np.log(first.mean / BODY.on(MESH)))) < 0.1


def test_a_current_density_on_an_arc():
    arc = aet.boundary.arc_by_length(MESH, 0, 0.5)
    inputs = aet.boundary.CurrentDensity(arc, [lambda x, y: x])
    result = reconstruct(inputs, aet.testproblem.simulate(MESH, BODY, inputs), noise_std=1e-4)
    assert log_error(MESH, result.mean, BODY.on(MESH)) < 0.12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda u: {"voltages": u.T}, "transposed"),
        (lambda u: {"voltages": u[:, 1:]}, r"shape \(2, 8\)"),
        (lambda u: {"voltages": -u}, "sign"),
        (lambda u: {"voltages": 0 * u + 1}, "differ"),
        (lambda u: {"voltages": u * np.inf}, "infinite"),
        (lambda u: {"voltage_std": 0.1}, "needs the measured voltages"),
        (lambda u: {"gain": -1}, "gain must be"),
        (lambda u: {"method": "analytic", "prior": "auto"}, "voltage on the whole boundary"),
    ],
)
def test_bad_requests_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        reconstruct(drive(), measured()[0], **change(measured()[1]))


def test_voltages_need_electrodes():
    with pytest.raises(ValueError, match="no electrodes"):
        reconstruct(aet.boundary.limited_view(MESH, 1, 2), measured()[0], voltages=measured()[1])
