"""CUQIpy-FEniCS geometries as a model's domain, and under our maps."""

import copy
import pickle

import cuqi
import numpy as np
import pytest

import cuqipy_aet as aet
from cuqipy_aet.fenics import cell_means
from cuqipy_aet.geometry._views import FEniCSGeometryView

pytestmark = pytest.mark.fenics
MESH = aet.mesh.unit_disc(3)
INPUTS = aet.boundary.limited_view(MESH, view=1 / 2)
LINEAR = ["DG0", "P1", "P2", "KL", "steps"]


@pytest.fixture(scope="module")
def geometries(dl):
    from cuqipy_fenics import geometry as stock

    mesh = aet.fenics.to_dolfin(MESH)
    spaces = {"DG0": ("DG", 0), "P1": ("Lagrange", 1), "P2": ("Lagrange", 2)}
    made = {k: stock.FEniCSContinuous(dl.FunctionSpace(mesh, *v)) for k, v in spaces.items()}
    made["KL"] = stock.MaternKLExpansion(made["P1"], length_scale=0.5, num_terms=5)
    made["steps"] = stock.FEniCSStepExpansion(made["DG0"], num_steps_x=2, num_steps_y=2)
    made["mapped"] = stock.FEniCSMappedGeometry(made["KL"], map=lambda f: 3 + 2 * dl.exp(f))
    made["cuqi-mapped"] = cuqi.geometry.MappedGeometry(made["KL"], lambda f: 3 + 2 * dl.exp(f))
    return made


def positive_point(geometry):
    """Parameters whose field is close to 50."""
    view = FEniCSGeometryView(geometry)
    return np.linalg.lstsq(view.jacobian(None), np.full(MESH.num_cells, 50.0), None)[0]


def posterior_of(geometry, x, backend="sparse"):
    model = aet.model.PowerDensityModel(geometry, INPUTS, backend=backend)
    prior = cuqi.distribution.Gaussian(np.zeros(len(x)), 1, geometry=geometry, name="x")
    noise = aet.distribution.L2Noise(model(prior), scale=1.0, name="y")
    return cuqi.problem.BayesianProblem(noise, prior).set_data(y=1.1 * model(x)).posterior


def assert_second_order(posterior, x):
    step, sizes = np.random.default_rng(0).standard_normal(len(x)), np.array([1e-1, 1e-2, 1e-3])
    slope, value = posterior.gradient(x) @ step, posterior.logd(x)
    remainders = np.ravel([posterior.logd(x + t * step) - value - t * slope for t in sizes])
    assert np.polyfit(np.log(sizes), np.log(abs(remainders)), 1)[0] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("name", [*LINEAR, "mapped", "cuqi-mapped"])
def test_the_view_gives_the_cell_means_of_the_geometrys_function(geometries, name):
    geometry = geometries[name]
    view, draws = (
        FEniCSGeometryView(geometry),
        np.random.default_rng(0).random((geometry.par_dim, 2)),
    )
    expected = np.column_stack([cell_means(MESH, geometry.par2fun(x)) for x in draws.T])
    np.testing.assert_allclose(view.par2fun(draws), expected, atol=1e-12)
    assert view == FEniCSGeometryView(geometry)
    assert view != FEniCSGeometryView(geometries["P1" if name == "DG0" else "DG0"])


@pytest.mark.parametrize("name", LINEAR)
def test_gradient_and_jacobian_are_those_of_par2fun(geometries, name):
    view, rng = FEniCSGeometryView(geometries[name]), np.random.default_rng(0)
    x, direction = rng.standard_normal(view.par_dim), rng.standard_normal(MESH.num_cells)
    np.testing.assert_allclose(view.jacobian(x) @ x, view.par2fun(x), atol=1e-12)
    np.testing.assert_allclose(
        view.gradient(direction, x), direction @ view.jacobian(x), atol=1e-12
    )


@pytest.mark.parametrize("backend", ["sparse", "fenics"])
@pytest.mark.parametrize("name", LINEAR)
def test_posterior_gradients(geometries, name, backend):
    """CUQIpy-FEniCS has none through an observation operator or a map, and a wrong one for KL."""
    geometry = geometries[name]
    x = positive_point(geometry)
    assert_second_order(posterior_of(geometry, x, backend), x)
    x = np.random.default_rng(1).standard_normal(len(x))
    assert_second_order(posterior_of(aet.geometry.Exp(geometry), x, backend), x)


@pytest.mark.parametrize("backend", ["sparse", "fenics"])
@pytest.mark.parametrize("name", ["P1", "KL", "steps", "mapped", "cuqi-mapped"])
def test_cuqis_pcn_runs(geometries, name, backend, seed):
    geometry = geometries[name]
    x = positive_point(geometry) if name in LINEAR else np.zeros(5)
    posterior = posterior_of(geometry, x, backend)
    np.random.seed(seed)
    sampler = cuqi.sampler.PCN(posterior, scale=0.001, initial_point=x).sample(15)
    samples = sampler.get_samples()
    assert samples.geometry is geometry
    assert len(np.unique(samples.samples[0])) > 1
    last = samples.samples[:, -1]
    assert sampler.current_likelihood_logd == pytest.approx(posterior.likelihood.logd(last))
    np.testing.assert_allclose(posterior.model(samples).samples[:, -1], posterior.model(list(last)))


@pytest.mark.parametrize("name", ["mapped", "cuqi-mapped"])
def test_a_mapped_geometry_says_that_it_has_no_gradient(geometries, name):
    model = aet.model.PowerDensityModel(geometries[name], INPUTS)
    with pytest.raises(NotImplementedError, match="Sample with PCN"):
        model.gradient(np.ones(model.range_dim), np.zeros(5))
    with pytest.raises(NotImplementedError, match="Sample with PCN"):
        model.jacobian(np.zeros(5))


def test_an_overflow_in_a_mapped_geometry_is_a_rejection(geometries):
    likelihood = posterior_of(geometries["mapped"], np.zeros(5)).likelihood
    assert likelihood.logd(np.full(5, 1e9)) == -np.inf


def test_a_subclass_with_its_own_par2fun_is_not_taken_for_linear(geometries):
    class Squared(type(geometries["DG0"])):
        def par2fun(self, par):
            return super().par2fun(par**2)

    view = FEniCSGeometryView(Squared(geometries["DG0"].function_space))
    np.testing.assert_allclose(view.par2fun(np.full(MESH.num_cells, 3.0)), 9)


@pytest.mark.parametrize("backend", ["sparse", "fenics"])
def test_under_our_maps_a_posterior_can_be_pickled_and_copied(geometries, backend):
    x = np.arange(5.0)
    posterior = posterior_of(aet.geometry.Sigmoid(geometries["KL"]), x, backend)
    for clone in (copy.deepcopy(posterior), pickle.loads(pickle.dumps(posterior))):
        assert clone.geometry == posterior.geometry
        np.testing.assert_allclose(clone.gradient(-x), posterior.gradient(-x))


def test_unusable_geometries_are_refused(dl, geometries):
    continuous = type(geometries["P1"])
    elsewhere = continuous(dl.FunctionSpace(dl.UnitSquareMesh(3, 9), "DG", 0))
    with pytest.raises(ValueError, match="another mesh"):
        aet.model.PowerDensityModel(elsewhere, INPUTS)
    with pytest.raises(ValueError, match="not scalar"):
        aet.geometry.Exp(continuous(dl.VectorFunctionSpace(geometries["P1"].mesh, "DG", 0)))
