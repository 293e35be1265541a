"""The default method's posterior: its derivatives, its prior, its draws and its chains."""

from functools import cache
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet._inference import Contacts, Experiment, Fading, Gain, Instrument
from cuqipy_aet._inference.energy import Hyperprior
from cuqipy_aet._inference.nuisances import Prediction, Slope

MESH = aet.mesh.unit_disc(5)
BODY = aet.phantom.Phantom(2, [aet.phantom.Inclusion(0.3, 0.2, 0.4, 4)])
PREDICT = Prediction.__init__
SHARES = np.random.default_rng(0).uniform(0.5, 1, 3 * MESH.num_cells)
NUISANCES = {
    "gain": [Gain(2.0)],
    "contacts": [Contacts(6, 1.0)],
    "fading": [Fading(SHARES)],
    "all": [Gain(2.0), Contacts(6, 1.0), Fading(SHARES), Slope(2)],
}


def drive(impedance=0.1):
    return aet.boundary.opposite(aet.boundary.belt(MESH, 6, contact_impedance=impedance), 2)


def experiment(name, has_voltages=True):
    model = aet.model.PowerDensityModel(aet.geometry.CellField(MESH), drive())
    return Experiment(Instrument(model, 1.0, has_voltages), NUISANCES[name])


@pytest.mark.parametrize("has_voltages", [False, True])
@pytest.mark.parametrize("name", NUISANCES)
def test_derivatives_by_conductivity_and_nuisances_leave_second_order_remainders(
    name, has_voltages
):
    model, rng = experiment(name, has_voltages), np.random.default_rng(0)
    x, direction = 0.3 * rng.standard_normal((2, model.domain_dim))
    direction[: MESH.num_cells] /= 10  # or the cells would hide a wrong nuisance
    state, steps = model.linearize(x), 1e-2 / 2 ** np.arange(3)
    change, weights = state.jvp(direction), rng.standard_normal(model.range_dim)
    assert weights @ change == pytest.approx(state.vjp(weights) @ direction, rel=1e-8)
    values = [model.linearize(x + t * direction).value - state.value - t * change for t in steps]
    rests = np.linalg.norm(values, axis=1)
    assert_allclose(rests[:-1] / rests[1:], 4, rtol=0.05)


def test_the_prior_is_proper_and_its_parabolas_lie_above_it():
    prior, rng = Hyperprior(experiment("all"), 2.0), np.random.default_rng(0)
    x = prior.mean + 0.2 * rng.standard_normal(len(prior.mean))
    energy = prior.near(x, 5.0, 0.05, 0.003)
    precision = [energy.energy(prior.mean + each)[1] for each in np.eye(len(x))]
    assert np.linalg.eigvalsh(precision).min() > 1e-5
    for offset in rng.standard_normal((10, len(x))) * np.geomspace(1e-3, 1, 10)[:, None]:
        rise = prior.cost(x + offset, 5.0, 0.05) - prior.cost(x, 5.0, 0.05)
        assert energy.energy(x + offset)[0] - energy.energy(x)[0] >= rise - 1e-9


@cache
def measured():
    exact, rng = aet.testproblem.simulate(MESH, BODY, drive()), np.random.default_rng(0)
    fine = drive().refined(aet.mesh.Refinement(MESH))
    voltages = aet.model.VoltageModel(aet.geometry.CellField(fine.mesh), fine).predict(BODY)
    data = 1.3 * exact + 0.01 * np.median(np.abs(exact)) * rng.standard_normal(exact.shape)
    return data, voltages.reshape(2, 6)


def reconstruct(**options):
    data, voltages = measured()
    options = {"prior": "edges", "n_jobs": 1, "progress": False, "voltages": voltages} | options
    return aet.reconstruct(MESH, drive(None), data, **options)


def region_means(result):
    x, y = MESH.centroids.T
    regions = [np.hypot(x - 0.3, y - 0.2) < 0.3, x < -0.4, y < -0.4, np.hypot(x, y) > 0.7, x < 2]
    weights = MESH.areas * regions / (regions @ MESH.areas)[:, None]
    return weights @ result.samples.geometry.par2fun(result.samples.samples)


@pytest.mark.filterwarnings("ignore:The data determine no cell")
def test_the_deviations_of_region_means_are_those_of_converged_chains():
    """The draws are what the guards have not yet widened."""
    default, exact = reconstruct(draws=400), reconstruct(method="mcmc", warmup=100, draws=400)
    assert len(exact.chains) == 4 and exact.diagnostics.rhat.max() <= 1.05
    found, expected = region_means(default), region_means(exact)
    assert (np.abs(np.log(found.std(axis=1) / expected.std(axis=1))) < np.log(1.5)).all()
    assert (np.abs(found.mean(axis=1) - expected.mean(axis=1)) < expected.std(axis=1)).all()


@pytest.mark.filterwarnings("ignore:The data determine no cell")
def test_the_work_that_is_reported_is_the_work_that_was_done():
    with mock.patch.object(Prediction, "__init__", autospec=True, side_effect=PREDICT) as made:
        info = reconstruct().info
    assert made.call_count - 2 <= info["nfev"] <= made.call_count  # the result's residual takes one
    assert 0 < info["nit"] < info["nfev"]
