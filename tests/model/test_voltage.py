"""Both models under given currents."""

import pickle

import cuqi
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet.model import PowerDensityModel, VoltageModel

MESH = aet.mesh.unit_disc(5)
BELT = aet.boundary.belt(MESH, 6, start=0.1, contact_impedance=np.linspace(0.05, 0.3, 6))
CURRENTS = aet.boundary.opposite(BELT)
DENSITY = aet.boundary.CurrentDensity(aet.boundary.arc_by_angle(MESH, 0, np.pi), lambda x, y: x)
SIGMA = aet.geometry.Exp(aet.geometry.MaternKL(MESH, 4))
X, STEP = np.random.default_rng(0).standard_normal((2, 4))
KINDS = [PowerDensityModel, VoltageModel]
CASES = [(PowerDensityModel, CURRENTS), (PowerDensityModel, DENSITY), (VoltageModel, CURRENTS)]
BACKENDS = pytest.mark.parametrize(
    "options",
    [{}, pytest.param({"backend": "fenics", "degree": 2}, marks=pytest.mark.fenics)],
    ids=["sparse", "fenics-2"],
)


def taylor_rate(function, slope):
    sizes = [1e-2, 1e-3, 1e-4]
    rests = [np.linalg.norm(function(t) - function(0) - t * slope) for t in sizes]
    return np.polyfit(np.log(sizes), np.log(rests), 1)[0]


@BACKENDS
@pytest.mark.parametrize(("kind", "inputs"), CASES)
def test_taylor_remainder_and_gradient(kind, inputs, options):
    model = kind(SIGMA, inputs, **options)
    jacobian, direction = model.jacobian(X), np.cos(np.arange(model.range_dim))
    assert taylor_rate(lambda t: model(X + t * STEP), jacobian @ STEP) == pytest.approx(2, abs=0.05)
    assert_allclose(model.gradient(direction, X), direction @ jacobian, rtol=1e-7)


@BACKENDS
@pytest.mark.parametrize("kind", KINDS)
def test_taylor_remainder_by_contacts(kind, options):
    model, step = kind(SIGMA, CURRENTS, **options), np.cos(np.arange(6))

    def rebuilt(t):
        belt = BELT.with_impedance(BELT.contact_impedance * np.exp(-t * step))
        return kind(SIGMA, aet.boundary.opposite(belt), **options)

    slope = model.by_contacts(SIGMA.par2fun(X)) @ step
    assert taylor_rate(lambda t: rebuilt(t)(X), slope) == pytest.approx(2, abs=0.05)
    adjusted, expected = model.adjusted(np.exp(step)), rebuilt(1)
    assert_allclose(adjusted(X), expected(X), atol=1e-10)
    assert_allclose(*(A.by_contacts(SIGMA.par2fun(X)) for A in (adjusted, expected)), atol=1e-10)
    assert_allclose(model(X), rebuilt(0)(X), atol=1e-10)


def test_voltages_come_input_after_input_about_their_mean():
    voltages = VoltageModel(SIGMA, CURRENTS)(X).reshape(2, 6)
    assert_allclose(voltages.sum(axis=1), 0, atol=1e-12)
    assert_allclose(voltages[1], VoltageModel(SIGMA, CURRENTS[1])(X), atol=1e-12)
    assert (voltages.argmax(axis=1) == CURRENTS.patterns.argmax(axis=1)).all()
    beside = VoltageModel.beside(PowerDensityModel(SIGMA, CURRENTS, points="vertices"))
    assert_allclose(beside(X), voltages.ravel(), atol=1e-12)


@pytest.mark.parametrize(("kind", "inputs"), CASES)
def test_pickling(kind, inputs):
    model = kind(SIGMA, inputs)
    values, jacobian = model(X), model.jacobian(X)
    restored = pickle.loads(pickle.dumps(model))
    assert restored.inputs == inputs
    assert_allclose(restored(X), values, atol=1e-12)
    assert_allclose(restored.jacobian(X), jacobian, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_cuqipys_own_pcn_finds_the_data(kind, seed):
    model = kind(SIGMA, CURRENTS)
    data = model(X)
    gap = np.linalg.norm(model(np.ones(4)) - data)  # where the chain starts
    x = cuqi.distribution.Gaussian(np.zeros(4), 1, geometry=model.domain_geometry, name="x")
    y = cuqi.distribution.Gaussian(model(x), (gap / 30) ** 2, name="y")
    posterior = cuqi.problem.BayesianProblem(y, x).set_data(y=data).posterior
    np.random.seed(seed)
    samples = cuqi.sampler.PCN(posterior, scale=0.15).sample(300).get_samples()
    assert np.linalg.norm(model(samples.burnthin(200).mean()) - data) < gap / 5


@pytest.mark.parametrize("inputs", [CURRENTS, DENSITY])
def test_simulate_is_nearer_to_a_fine_mesh_than_the_model_is(inputs):
    def sigma(x, y):
        return 2 + x * y

    fine = inputs
    for _ in range(3):
        fine = fine.refined(aet.mesh.Refinement(fine.mesh))
    truth, own = (
        PowerDensityModel(aet.geometry.CellField(each.mesh), each, points=MESH.centroids)(sigma)
        for each in (fine, inputs)
    )
    error = np.abs(aet.testproblem.simulate(MESH, sigma, inputs) - truth).sum()
    assert error < min(0.7 * np.abs(own - truth).sum(), 0.1 * np.abs(truth).sum())


def test_refusals():
    for inputs in (DENSITY, aet.boundary.limited_view(MESH)):
        with pytest.raises(ValueError, match="no electrodes"):
            VoltageModel(SIGMA, inputs)
    for kind in KINDS:
        with pytest.raises(ValueError, match="impedance is not known"):
            kind(SIGMA, aet.boundary.opposite(BELT.with_impedance(None)))


@pytest.mark.parametrize(
    "inputs", [CURRENTS, aet.boundary.CurrentDensity(MESH, [lambda x, y: x, lambda x, y: y])]
)
@pytest.mark.parametrize(
    "call",
    [
        lambda inputs: aet.solver.AnalyticSolver(MESH, inputs, np.ones(3 * MESH.num_cells)),
        lambda inputs: aet.solver.check_critical_points(inputs[0]),
        lambda inputs: aet.solver.check_winding(inputs),
        lambda inputs: aet.solver.check_jacobian(MESH, 1, inputs),
        lambda inputs: aet.solver.gradient_angle(MESH, 1, inputs),
    ],
)
def test_the_analytic_method_says_what_it_lacks(call, inputs):
    with pytest.raises(ValueError, match="voltage on the whole boundary"):
        call(inputs)
