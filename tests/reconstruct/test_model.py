"""The default method's posterior: its derivatives, its prior, its draws and its chains."""

from functools import cache
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet._inference import (
    Blur,
    Contacts,
    Coupling,
    Experiment,
    Fading,
    Gain,
    Instrument,
    Places,
)
from cuqipy_aet._inference.energy import HierarchicalPrior
from cuqipy_aet._inference.nuisances import Outline, Prediction, Slope, Warp
from cuqipy_aet._inference.preconditioner import CellSystems

MESH = aet.mesh.unit_disc(5)
BODY = aet.phantom.Phantom(2, [aet.phantom.Inclusion(0.3, 0.2, 0.4, 4)])
PREDICT = Prediction.__init__
NUISANCES = {
    "gain": [Gain(2.0)],
    "contacts": [Contacts(6, 1.0), Slope(2)],
    "fading": [Fading()],
    "coupling": [Coupling(MESH, centred=True)],
    "all": [Gain(2.0), Contacts(6, 1.0), Fading(), Coupling(MESH, centred=False), Slope(2)],
}
LEADS = np.eye(6) - np.roll(np.eye(6), 1, axis=1)


def drive(impedance=0.1, mesh=MESH):
    return aet.boundary.opposite(aet.boundary.belt(mesh, 6, contact_impedance=impedance), 2)


def instrument(inputs, has_voltages=True, blur=0.0):
    model = aet.model.PowerDensityModel(aet.geometry.CellField(inputs.mesh), inputs, blur=blur)
    return Instrument(model, 1.0, LEADS if has_voltages else None)


def experiment(name, has_voltages=True):
    return Experiment(instrument(drive(), has_voltages, blur=0.2), NUISANCES[name])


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


def test_the_derivative_by_an_unknown_blur():
    model = Experiment(instrument(drive()), [Blur(MESH, 0.3**2)])
    x = np.append(np.log(BODY.on(MESH)), [0.4, 0.3**2])
    for step in 1e-3 * np.eye(len(x))[-2:]:
        difference = (model.predict(x + step).value - model.predict(x - step).value) / 2
        assert_allclose(model.predict(x).jvp(step), difference, atol=0.02 * abs(difference).max())


def test_the_derivative_by_the_electrodes_places_is_that_of_sliding_them():
    """One moves the vertices, and the other the cover of the facets."""
    mesh = aet.mesh.unit_disc(30)
    model = Experiment(instrument(drive(mesh=mesh)), [Places(drive(mesh=mesh).electrodes, 0.05)])
    x = np.append(np.log(BODY.on(mesh)), np.zeros(6))
    step = np.append(np.zeros(mesh.num_cells), 0.035 * np.array([1, 0, -1, -1, 1, 0]))
    deep = np.append(np.tile(np.hypot(*mesh.centroids.T) < 0.8, 3), np.ones(12, bool))
    difference = (model.predict(x + step).value - model.predict(x - step).value)[deep] / 2
    rest = model.predict(x).jvp(step)[deep] - difference
    assert np.linalg.norm(rest) < 0.05 * np.linalg.norm(difference)


def test_the_derivative_by_the_outline_and_a_warp_is_that_of_moving_the_mesh():
    inputs = drive().through(aet.boundary.belt(MESH, 6, 0.2, contact_impedance=0.1))
    move, shares = (
        np.random.default_rng(0).standard_normal(MESH.vertices.shape),
        inputs.electrodes.shares,
    )
    move[MESH.facets.outer[shares.any(axis=0)]] = 0  # a contact that stretches would conduct better
    assert move[MESH.boundary_vertices].any()

    def predicted(step):
        mesh = aet.mesh.Mesh(MESH.vertices + step * move, MESH.cells)
        moved = inputs.through(aet.boundary.Electrodes(mesh, shares, 0.1))
        return Experiment(instrument(moved)).predict(np.log(BODY.on(MESH)))

    found = predicted(0).by_displacements(np.arange(11)[:, None, None] * move)
    expected = (predicted(1e-6).value - predicted(-1e-6).value) / 2e-6
    assert_allclose(found, np.outer(expected, range(11)), atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("strain", "shear", "is_kept"),
    [
        ([[0.08, 0], [0, -0.08]], 0.16, True),
        ([[0, 0.05], [0, 0]], 0.05, False),
        ([[0.2, 0.3], [-0.3, 0.2]], 0, False),  # it turns and scales, and so keeps angles
    ],
)
def test_a_warp_is_kept_if_it_shears_the_image_as_an_anisotropy_does(strain, shear, is_kept):
    warp = Outline(MESH, 0.02).if_inexact()
    count = len(Outline(MESH, 0.02).mean)
    shapes = warp._moves[count:].reshape(-1, MESH.vertices.size).T
    inner = np.linalg.lstsq(shapes, (MESH.vertices @ strain).ravel(), rcond=None)[0]
    values = np.append(np.zeros(count), inner)
    assert warp._shear(MESH, values) == pytest.approx(shear, abs=1e-9)
    found = Experiment(instrument(drive())).predict(np.log(BODY.on(MESH)))
    assert isinstance(warp.freed(found, values), Warp) == is_kept


@pytest.mark.parametrize("count", [3, 8, 13, 40])
def test_blocks_of_directions_give_what_their_columns_give(count):
    model, rng = experiment("all"), np.random.default_rng(count)
    state = model.linearize(0.3 * rng.standard_normal(model.domain_dim))
    for product, size in (state.jvp, model.domain_dim), (state.vjp, model.range_dim):
        block = rng.standard_normal((size, count))
        assert_allclose(
            product(block), np.transpose([product(each) for each in block.T]), atol=1e-9
        )


def test_the_prior_is_proper_and_its_parabolas_lie_above_it():
    """The latter without a coupling, whose prior is conditional on the jumps of σ."""
    for name in "all", "contacts":
        prior, rng = HierarchicalPrior(experiment(name), 2.0), np.random.default_rng(0)
        x = prior.mean + 0.2 * rng.standard_normal(len(prior.mean))
        energy = prior.near(x, 5.0, 0.05, 0.003)
        precision = [energy.energy(prior.mean + each)[1] for each in np.eye(len(x))]
        assert np.linalg.eigvalsh(precision).min() > 1e-5
    for offset in rng.standard_normal((10, len(x))) * np.geomspace(1e-3, 1, 10)[:, None]:
        rise = prior.cost(x + offset, 5.0, 0.05) - prior.cost(x, 5.0, 0.05)
        assert energy.energy(x + offset)[0] - energy.energy(x)[0] >= rise - 1e-9


@pytest.mark.parametrize("mesh", [aet.mesh.unit_disc(12), aet.mesh.ball(4)], ids=["disc", "ball"])
def test_probes_give_the_information_of_cells_and_more_to_those_that_act_together(mesh, seed):
    graded = aet.mesh.Mesh(mesh.vertices * np.exp(0.4 * mesh.vertices[:, :1]), mesh.cells)
    systems, expected = CellSystems(graded), 7 * graded.areas
    white = np.random.default_rng(seed).standard_normal((mesh.num_cells, 2000))
    assert_allclose(systems.information(np.sqrt(expected)[:, None] * white), expected, rtol=0.2)
    assert (systems.information(np.sqrt(expected)[:, None] * white[0]) > 1.5 * expected).all()


@cache
def measured(seed):
    exact, rng = aet.testproblem.simulate(MESH, BODY, drive()), np.random.default_rng(seed)
    fine = drive().refined(aet.mesh.Refinement(MESH))
    voltages = aet.model.VoltageModel(aet.geometry.CellField(fine.mesh), fine).predict(BODY)
    data = 1.3 * exact + 0.01 * np.median(np.abs(exact)) * rng.standard_normal(exact.shape)
    return data, voltages.reshape(2, 6)


def reconstruct(seed=0, **options):
    data, voltages = measured(seed)
    options = {"prior": "edges", "n_jobs": 1, "progress": False, "voltages": voltages} | options
    return aet.reconstruct(MESH, drive(None), data, seed=seed, **options)


def region_means(result):
    x, y = MESH.centroids.T
    regions = [np.hypot(x - 0.3, y - 0.2) < 0.3, x < -0.4, y < -0.4, np.hypot(x, y) > 0.7, x < 2]
    weights = MESH.areas * regions / (regions @ MESH.areas)[:, None]
    return weights @ result.samples.geometry.par2fun(result.samples.samples)


@pytest.mark.filterwarnings("ignore:The data determine no cell")
def test_the_deviations_of_region_means_are_those_of_converged_chains(seed):
    """The draws are what the guards have not yet widened."""
    default, exact = (
        reconstruct(seed, draws=400),
        reconstruct(seed, method="mcmc", warmup=100, draws=400),
    )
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
