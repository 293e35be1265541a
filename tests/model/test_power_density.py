import copy
import pickle

import cuqi
import numpy as np
import pytest
from cuqi.array import CUQIarray

import cuqipy_aet as aet
from cuqipy_aet.model import PowerDensityModel

MESH = aet.mesh.unit_disc(4)
INPUTS = aet.boundary.limited_view(MESH, view=1 / 2, count=2)
CELLS = aet.geometry.CellField(MESH)
X = np.random.default_rng(0).standard_normal(6)
DIRECTION = np.random.default_rng(1).standard_normal(3 * MESH.num_cells)


def sigmoid():
    return aet.geometry.Sigmoid(aet.geometry.MaternKL(MESH, 6), sharpness=4)


@pytest.fixture(scope="module", params=["sparse", pytest.param("fenics", marks=pytest.mark.fenics)])
def model(request):
    return PowerDensityModel(sigmoid(), INPUTS, backend=request.param)


def posterior_of(model, likelihood=aet.likelihood.L2Likelihood):
    x = cuqi.distribution.Gaussian(np.zeros(6), 1, geometry=sigmoid(), name="x")
    return cuqi.problem.BayesianProblem(likelihood(model(x), model(-X), scale=0.5), x).posterior


def test_it_is_a_cuqi_pde_model(model):
    assert isinstance(model, cuqi.model.PDEModel)
    assert (model.domain_dim, model.range_dim) == (6, 3 * MESH.num_cells)
    assert "Sigmoid" in repr(model) and "ConductivityPDE" in repr(model)


def test_every_way_to_call_it_gives_the_same(model):
    sigma, expected = sigmoid().par2fun(X), model(X)
    named = model(cuqi.distribution.Gaussian(np.zeros(6), 1, name="z"))
    for result in (
        model(list(X)),
        model(conductivity=X),
        named(z=X),
        named(z=list(X)),
        model(sigma, is_par=False),
        model(CUQIarray(X, geometry=sigmoid())),
        model(CUQIarray(X, geometry=sigmoid()).funvals),
        PowerDensityModel(CELLS, INPUTS)(sigma),
    ):
        np.testing.assert_allclose(result, expected, atol=1e-10)
    with pytest.raises(ValueError, match="does not match"):
        named(x=X)


def test_a_function_of_position_is_a_conductivity(model):
    phantom = aet.phantom.reference()
    expected = model(phantom(*MESH.centroids.T), is_par=False)
    np.testing.assert_allclose(model(phantom), expected)
    np.testing.assert_allclose(model(conductivity=phantom), expected)


def test_cuqi_arrays_and_samples_come_back_with_their_geometry(model):
    x = CUQIarray(X, geometry=model.domain_geometry)
    assert model(x).geometry == model.range_geometry
    samples = model(cuqi.samples.Samples(np.column_stack([X, -X]), geometry=sigmoid()))
    assert samples.geometry == model.range_geometry
    np.testing.assert_allclose(samples.samples, np.column_stack([model(X), model(-X)]))


def test_flags_of_cuqi_arrays_do_not_reach_the_gradient(model):
    expected = model.gradient(DIRECTION, X)
    direction = CUQIarray(DIRECTION, is_par=False, geometry=model.range_geometry)
    gradient = model.gradient(direction, CUQIarray(X, geometry=sigmoid()))
    assert gradient.is_par and gradient.geometry == model.domain_geometry
    np.testing.assert_allclose(gradient, expected)
    np.testing.assert_allclose(model.gradient(DIRECTION, conductivity=X), expected)


def test_the_gradient_is_at_its_own_point_not_the_last_one_solved(model):
    expected = DIRECTION @ model.jacobian(X)
    model(-X)
    np.testing.assert_allclose(model.gradient(DIRECTION, X), expected)


def test_value_then_gradient_solves_once(model):
    posterior = posterior_of(model)
    posterior.logd(X)
    solved = model.pde._solved
    posterior.gradient(X)
    assert model.pde._solved is solved


@pytest.mark.parametrize("likelihood", [aet.likelihood.L1Likelihood, aet.likelihood.L2Likelihood])
def test_taylor_remainder_through_map_pde_and_likelihood(model, likelihood):
    density, step = posterior_of(model, likelihood).likelihood, np.cos(np.arange(6))
    value, slope, sizes = density.logd(X), density.gradient(X) @ step, np.array([1e-3, 1e-4, 1e-5])
    remainders = [abs(density.logd(X + t * step) - value - t * slope) for t in sizes]
    assert np.polyfit(np.log(sizes), np.log(remainders), 1)[0] == pytest.approx(2, abs=0.1)


def test_cuqis_own_gaussian_likelihood_has_a_gradient(model):
    x = cuqi.distribution.Gaussian(np.zeros(6), 1, geometry=sigmoid(), name="x")
    likelihood = cuqi.distribution.Gaussian(model(x), 2.0, name="y").to_likelihood(model(-X))
    expected = (model(-X) - model(X)) @ model.jacobian(X) / 2
    np.testing.assert_allclose(likelihood.gradient(X), expected)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
def test_a_posterior_survives_pickle_and_deepcopy(model, clone):
    posterior = posterior_of(model)
    other = clone(posterior)
    assert other.model.pde is not model.pde
    assert other.geometry == posterior.geometry
    assert other.logd(X) == pytest.approx(posterior.logd(X))
    np.testing.assert_allclose(other.gradient(X), posterior.gradient(X))


def test_with_geometry_shares_the_set_up_and_leaves_the_model_alone(model):
    model(X)
    other, solved = model.with_geometry(CELLS), model.pde.solution()
    assert all(value is vars(model.pde)[name] for name, value in vars(other.pde).items())
    other(np.ones(MESH.num_cells))
    assert model.pde.solution() is solved
    assert (other.domain_dim, model.domain_dim) == (MESH.num_cells, 6)
    np.testing.assert_allclose(other(list(sigmoid().par2fun(X))), model(X))


def test_cuqis_mapped_geometry_serves_without_a_gradient():
    field = aet.geometry.MaternKL(MESH, 6)
    mapped = PowerDensityModel(
        cuqi.geometry.MappedGeometry(field, lambda f: 3 + 2 * np.exp(f)), INPUTS
    )
    expected = PowerDensityModel(aet.geometry.Exp(field), INPUTS)(X)
    np.testing.assert_allclose(mapped(X), expected)
    np.testing.assert_allclose(mapped(CUQIarray(X, geometry=mapped.domain_geometry)), expected)
    with pytest.raises(NotImplementedError, match="no gradient"):
        mapped.gradient(DIRECTION, X)


def test_any_geometry_with_one_value_per_cell_serves():
    sigma, plain = sigmoid().par2fun(X), cuqi.geometry.Discrete(MESH.num_cells)
    expected = PowerDensityModel(CELLS, INPUTS).gradient(DIRECTION, sigma)
    np.testing.assert_allclose(
        PowerDensityModel(plain, INPUTS).gradient(DIRECTION, sigma), expected
    )


@pytest.mark.parametrize(
    ("geometry", "options", "error", "message"),
    [
        (MESH, {}, TypeError, "Expected a geometry"),
        (cuqi.geometry.Discrete(5), {}, ValueError, "96 cells"),
        (aet.geometry.CellField(aet.mesh.unit_disc(3)), {}, ValueError, "another mesh"),
        (
            aet.geometry.CellField(aet.mesh.Mesh(MESH.vertices, MESH.cells[::-1])),
            {},
            ValueError,
            "another mesh",
        ),
        (CELLS, {"backend": "dolfinx"}, ValueError, "'sparse', 'fenics'"),
        (CELLS, {"degree": 2}, ValueError, 'backend="fenics"'),
        (CELLS, {"points": [[2, 0]]}, ValueError, "outside"),
        pytest.param(
            CELLS,
            {"backend": "fenics", "degree": 0},
            ValueError,
            "degree",
            marks=pytest.mark.fenics,
        ),
    ],
)
def test_a_wrong_set_up_is_refused(geometry, options, error, message):
    with pytest.raises(error, match=message):
        PowerDensityModel(geometry, INPUTS, **options)


def test_wrong_arguments_are_refused(model):
    with pytest.raises(ValueError, match="takes 6 parameters"):
        model(np.zeros(5))
    with pytest.raises(aet.pde.ConductivityError, match="positive and finite"):
        model(np.full(6, np.nan))
    with pytest.raises(ValueError, match="length of 288"):
        model.gradient(np.ones(5), X)
    with pytest.raises(ValueError, match="the one point"):
        model.gradient(DIRECTION)
