import cuqi
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet.testproblem import AET2D, simulate

SMALL = {"rings": 10, "num_terms": 25}


def error(problem, conductivity):
    return aet.phantom.relative_error(problem.mesh, conductivity, problem.exactSolution)


@pytest.mark.parametrize(("likelihood", "order", "level"), [("L1", 1, 0.001), ("L2", 2, 0.01)])
def test_the_data_have_the_papers_noise_and_come_from_a_finer_mesh(likelihood, order, level):
    problem = AET2D(likelihood=likelihood, **SMALL)
    norm, exact = problem.model.range_geometry.norm, problem.exactData
    assert_allclose(norm(problem.data - exact, order), level * norm(exact, order))
    own = problem.model(aet.phantom.reference())
    assert 0.01 < norm(own - exact, 1) / norm(exact, 1) < 0.3
    assert_array_equal(AET2D(likelihood=likelihood, **SMALL).data, problem.data)
    assert not np.array_equal(AET2D(likelihood=likelihood, seed=1, **SMALL).data, problem.data)


@pytest.mark.parametrize(("prior", "printed"), [("sigmoid", 6), ("heaviside", 8), ("exp", 5)])
def test_the_prior_has_the_background_on_the_boundary(prior, printed):
    for corrected, expected in [(True, 4), (False, printed)]:
        geometry = AET2D(prior=prior, corrected=corrected, **SMALL).prior.geometry
        assert_allclose(geometry.par2fun(np.zeros(25)), expected, atol=0.03)


@pytest.mark.filterwarnings("ignore::cuqipy_aet.statistics.ConvergenceWarning")
@pytest.mark.parametrize("likelihood", ["L1", "L2"])
@pytest.mark.parametrize("prior", ["sigmoid", "heaviside", "exp"])
def test_map_and_uq_beat_the_background(likelihood, prior, seed):
    phantom = aet.phantom.Phantom(4, [aet.phantom.Inclusion(0.2, 0.1, 0.45, 8)], 0.03)
    problem = AET2D(1, likelihood, prior, seed, phantom=phantom, **SMALL)
    blank = error(problem, np.full(problem.mesh.num_cells, 4))
    assert error(problem, problem.MAP().funvals) < 0.6 * blank
    samples = problem.UQ(60)
    assert samples.shape == (25, 60)
    summary = aet.statistics.summarize(samples)
    assert error(problem, summary.mean) < 0.6 * blank
    assert_allclose(plt.gcf().axes[2].collections[0].get_array(), summary.std)


@pytest.mark.filterwarnings("ignore:Conversion of an array:DeprecationWarning:cuqi")  # its NUTS
def test_cuqipys_own_methods_work_on_a_hand_built_problem(seed):
    phantom = aet.phantom.Phantom(4, [aet.phantom.Inclusion(0.2, 0.1, 0.45, 8)], 0.1)
    ours = AET2D(1, "L2", "exp", seed, rings=6, num_terms=6, phantom=phantom)
    x = cuqi.distribution.Gaussian(np.zeros(6), 1, geometry=ours.prior.geometry, name="x")
    y = aet.distribution.L2Noise(ours.model(x), scale=ours.noise_std, name="y")
    problem = cuqi.problem.BayesianProblem(y, x).set_data(y=ours.data)
    mode = ours.MAP()
    assert_allclose(problem.MAP(), mode, atol=0.01)
    np.random.seed(seed)
    samples = problem.UQ(300, 100)
    assert np.all(np.abs(samples.mean() - np.asarray(mode)) < samples.std())
    assert samples.std().max() < 0.7


def test_simulate_converges_to_an_exact_power_density():
    errors = []
    for rings in (6, 12):
        mesh = aet.mesh.unit_disc(rings)
        inputs = aet.boundary.from_functions(mesh, lambda x, y: np.exp(-x))
        found = simulate(mesh, lambda x, y: np.exp(x), inputs)
        errors.append(aet.phantom.relative_error(mesh, found, np.exp(-mesh.centroids[:, 0])))
    assert errors[1] < min(0.6 * errors[0], 0.02)


def test_simulate_takes_values_on_cells_and_points_just_outside():
    mesh = aet.mesh.unit_disc(8)
    inputs, values = aet.boundary.limited_view(mesh), 1.0 + (mesh.centroids[:, 1] > 0)
    points = np.vstack([mesh.centroids, [[1.025, 0.06]]])
    expected = simulate(mesh, lambda x, y: 1.0 + (y > 0), inputs, points=points)
    assert_allclose(simulate(mesh, values, inputs, points=points), expected)
