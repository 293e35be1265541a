import pickle

import cuqi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cuqipy_aet as aet
from cuqipy_aet.acoustics import LinearSignalModel, SignalModel, cross_correlation

MESH = aet.mesh.unit_disc(6)
INPUTS = aet.boundary.limited_view(MESH, view=1 / 2, count=2)
PRESSURE = np.random.default_rng(0).standard_normal((20, MESH.num_cells))
X = np.random.default_rng(1).standard_normal(8)


@pytest.fixture(scope="module")
def inner():
    sigma = aet.geometry.Exp(aet.geometry.MaternKL(MESH, num_terms=8))
    return aet.model.PowerDensityModel(sigma, INPUTS)


@pytest.fixture(scope="module", params=["all signals", "compressed"])
def model(request, inner):
    if request.param == "all signals":
        return SignalModel(inner, PRESSURE)
    signals = cross_correlation(MESH, inner.domain_geometry.par2fun(X), INPUTS, PRESSURE)
    return aet.acoustics.recover_power_density(MESH, PRESSURE, signals).signal_problem(inner)[0]


@given(st.integers(1, 3), st.integers(1, 20), st.integers(0, 1000))
def test_adjoint(num_inputs, fields, seed):
    linear = LinearSignalModel(MESH, PRESSURE[:fields], num_inputs=num_inputs)
    rng = np.random.default_rng(seed)
    h, y = rng.standard_normal(linear.domain_dim), rng.standard_normal(linear.range_dim)
    assert y @ linear(h) == pytest.approx(linear.adjoint(y) @ h, rel=1e-10)
    np.testing.assert_allclose(linear.get_matrix() @ h, linear @ h)
    np.testing.assert_allclose(linear.T @ y, linear.gradient(y, h))


def test_both_models_predict_the_exact_signals(inner):
    exact = cross_correlation(MESH, inner.domain_geometry.par2fun(X), INPUTS, PRESSURE, 1e-8)
    linear = LinearSignalModel(MESH, PRESSURE, 1e-8, num_inputs=2)
    assert isinstance(linear, cuqi.model.LinearModel)
    for predicted in (linear(inner(X)), SignalModel(inner, PRESSURE, 1e-8)(X)):
        np.testing.assert_allclose(predicted, exact.ravel(), atol=1e-6 * np.abs(exact).max())


def test_the_linear_model_pickles_with_its_variable():
    linear = LinearSignalModel(MESH, PRESSURE)
    named = linear(cuqi.distribution.Gaussian(np.zeros(MESH.num_cells), 1, name="power"))
    restored = pickle.loads(pickle.dumps(named))
    np.testing.assert_array_equal(restored(power=PRESSURE[0]), linear(PRESSURE[0]))


def test_taylor_remainder_and_gradient(model):
    rng = np.random.default_rng(2)
    step, direction = rng.standard_normal(8), rng.standard_normal(model.range_dim)
    jacobian, sizes = model.jacobian(X), [1e-2, 1e-3, 1e-4]
    rests = [np.linalg.norm(model(X + t * step) - model(X) - t * jacobian @ step) for t in sizes]
    assert np.polyfit(np.log(sizes), np.log(rests), 1)[0] == pytest.approx(2, abs=0.05)
    np.testing.assert_allclose(model.gradient(direction, X), direction @ jacobian, rtol=1e-8)


def test_every_way_of_calling_agrees(model):
    geometry, expected = model.domain_geometry, model(X)
    samples = cuqi.samples.Samples(X[:, None], geometry=geometry)
    for result in (
        model(cuqi.array.CUQIarray(X, geometry=geometry)),
        model(geometry.par2fun(X), is_par=False),
        model(samples).samples[:, 0],
        pickle.loads(pickle.dumps(model))(X),
    ):
        np.testing.assert_allclose(np.asarray(result), expected)


def test_with_geometry_and_a_failed_solve(model):
    cells = model.with_geometry(aet.geometry.CellField(MESH))
    np.testing.assert_allclose(cells(model.domain_geometry.par2fun(X)), model(X))
    assert (cells.domain_dim, model.power_density_model.domain_dim) == (MESH.num_cells, 8)
    assert (cells.mesh, cells.inputs) == (MESH, INPUTS)
    with pytest.raises(aet.pde.ConductivityError):
        cells(-np.ones(MESH.num_cells))


@pytest.mark.parametrize("pointwise", [True, False])
def test_in_a_bayesian_problem(model, pointwise):
    data, std = model(X), np.linspace(1e-4, 2e-4, model.range_dim)
    x = cuqi.distribution.Gaussian(np.zeros(8), 1, geometry=model.domain_geometry, name="x")
    if pointwise:
        y = aet.distribution.PointwiseNoise(model(x), std, model_error=0, dof=None, name="y")
    else:
        y = cuqi.distribution.Gaussian(model(x), std**2, name="y")
    posterior = cuqi.problem.BayesianProblem(y, x).set_data(y=data).posterior
    at = X / 2
    expected = (data - model(at)) / std**2 @ model.jacobian(at) - at
    np.testing.assert_allclose(np.asarray(posterior.gradient(at)), expected, rtol=1e-7)
    assert posterior.logd(X) > posterior.logd(at)


def test_refusals(inner):
    at_vertices = aet.model.PowerDensityModel(inner.domain_geometry, INPUTS, points="vertices")
    with pytest.raises(ValueError, match="points=None"):
        SignalModel(at_vertices, PRESSURE)
    with pytest.raises(TypeError, match="PowerDensityModel"):
        SignalModel(MESH, PRESSURE)
    with pytest.raises(ValueError, match="one value per signal"):
        SignalModel(inner, PRESSURE).gradient(np.ones(20), X)
