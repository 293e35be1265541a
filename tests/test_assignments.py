"""An assignment to a public attribute takes effect everywhere, or raises with the remedy."""

import inspect
import pickle
from copy import copy
from typing import NamedTuple

import cuqi
import numpy as np
import pytest

import cuqipy_aet as aet
from cuqipy_aet.geometry import CellField, Exp, MaternKL, PowerDensityField, Sigmoid
from cuqipy_aet.model import PowerDensityModel
from cuqipy_aet.pde import ConductivityPDE

MESH = aet.mesh.unit_disc(4)
INPUTS, OTHER_INPUTS = (aet.boundary.limited_view(MESH, view) for view in (1, 1 / 2))
FIELD, OTHER_FIELD = (MaternKL(MESH, 3, tau=tau, cache=False) for tau in (25, 2))
X = np.array([0.3, -0.2, 0.1])
WIGGLE = np.cos(np.arange(MESH.num_cells) ** 2)
PRESSURE = np.cos(np.outer(range(4), MESH.centroids[:, 0]))
REMEDY = r"Build (a|new)|Make a copy|Call propagate|Give other"
OURS = [aet, *(getattr(aet, name) for name in aet.__all__ if inspect.ismodule(getattr(aet, name)))]
CLASSES = {
    name: kind
    for module in OURS
    for name in module.__all__
    if inspect.isclass(kind := getattr(module, name)) and not issubclass(kind, Exception)
}


class Case(NamedTuple):
    """Any attribute that is in neither `changes` nor `notes` must refuse an assignment."""

    build: object  # takes each of `changes` as a keyword, and gives it to the constructor
    changes: dict = {}  # noqa: RUF012
    observe: object = None  # all that the object computes, as a list
    notes: tuple = ()  # labels and reports, from which nothing is computed ahead
    prepare: object = None  # fills the caches; by default `observe` does


def model(domain_geometry=None, pde=None):
    inputs, points = (pde.inputs, pde.observation.location) if pde else (INPUTS, None)
    return PowerDensityModel(domain_geometry or Exp(FIELD), inputs, points=points)


def prior(A, variance=1.0):
    return cuqi.distribution.Gaussian(np.zeros(3), variance, geometry=A.domain_geometry, name="x")


def mean(**options):
    A = model(**options)
    return A(prior(A))


DATA = model()(X) + 0.3 * WIGGLE


def posterior(likelihood=None, data=DATA):
    likelihood = likelihood or aet.likelihood.PointwiseLikelihood(mean(), data, 3.0)
    return cuqi.distribution.Posterior(likelihood, prior(likelihood.model), name="x")


def of_model(A):
    x, weights = np.resize(X, A.domain_dim), np.cos(np.arange(A.range_dim))
    found = []
    for each in (A, copy(A), pickle.loads(pickle.dumps(A))):
        found += [each(x), each.gradient(weights, x), repr(each.range_geometry)]
    return [*found, A.linearize(x).value, A.jacobian(x)]


def of_likelihood(likelihood):
    mode = aet.solver.GaussNewton(posterior(likelihood), continuation=False, warn=False).solve()[0]
    return [likelihood.logd(X), likelihood.gradient(X), mode]


def of_pde(pde):
    pde.assemble(2 + WIGGLE)
    return [pde.observe(pde.solve()[0]), pde.tangent(WIGGLE[:, None], 2 + WIGGLE)]


def of_chain(sampler):
    if sampler.callback:
        sampler.callback.calls = 0
    return [sampler.warmup(3).sample(8).get_samples().samples, vars(sampler.callback or Count())]


class Count:
    def __call__(self, *arguments):
        self.calls += 1


class Square(aet.geometry.FieldMap):
    def map(self, field):
        return 1 + field**2


class Uniform(aet.geometry.MeshGeometry):
    _mesh, _key, par_shape = MESH, (), property(lambda self: (1,))

    def gradient(self, direction, wrt):
        return np.sum(direction, keepdims=True)


class Quadratic(aet.distribution.ResidualNoise):
    def misfit(self, residual):
        return residual @ self.misfit_gradient(residual) / 2

    def misfit_gradient(self, residual):
        return self.curvature(residual) * residual

    def curvature(self, residual):
        return self.scales**-2


class Drift(aet.sampler.ChainSampler):
    def step(self):
        pull = self.target.gradient(self.current_point) + self.rng.standard_normal(self.dim)
        self.current_point = self.current_point + 1e-3 * pull
        return 1.0


def map_case(kind, **changes):
    def build(geometry=FIELD, imap=None, **settings):
        geometry = kind(geometry, **settings)
        if imap is not None:  # CUQIpy's own attribute, for which there is no argument
            geometry.imap = imap
        return geometry

    models = {}  # each is built before the assignment

    def observe(geometry):
        _, A = models.setdefault(id(geometry), (geometry, model(geometry)))
        x = np.resize(X, geometry.par_dim)
        found = [geometry.par2fun(x), A(x), geometry.fingerprint()]
        found += of_model(A) if kind in (Exp, Sigmoid) else []
        return found + ([geometry.fun2par(1 + WIGGLE**2)] if geometry.imap else [])

    changes |= {"geometry": OTHER_FIELD, "imap": np.log}
    return Case(build, changes, observe, ("variables",))


def noise_case(kind):
    def build(mean=mean(), scale=0.5):  # noqa: B008
        return kind(mean, scale, name="y")

    def observe(noise):
        return [noise.logd(x=X, y=DATA), *of_likelihood(noise.to_likelihood(DATA))]

    changes = {"mean": mean(domain_geometry=Exp(OTHER_FIELD)), "scale": 5.0}
    return Case(build, changes, observe, ("name", "is_symmetric"))


def likelihood_case(kind, *scale):
    def build(data=DATA, distribution=None):
        return distribution.to_likelihood(data) if distribution else kind(mean(), data, *scale)

    changes = {"data": 1.1 * DATA + WIGGLE, "distribution": Quadratic(mean(), 2.0, name="y")}
    return Case(build, changes, of_likelihood, ("name",))


def sampler_case(kind, counters=(), **changes):
    aliases = {"rng": "seed", "current_point": "initial_point"}
    aliases |= {"lambd": "scale", "initial_scale": "scale"}

    def build(target=posterior(), **options):  # noqa: B008
        state = {key: options.pop(key) for key in ("random_state", "step_size") if key in options}
        options = {aliases.get(key, key): value for key, value in options.items()}
        sampler = kind(target, **{"seed": 0, "initial_point": X} | options)
        if state:
            sampler.set_state({"metadata": {"sampler_type": kind.__name__}, "state": state})
        return sampler

    changes |= {"target": posterior(data=1.2 * DATA), "rng": 1, "callback": Count()}
    changes |= {"current_point": -X, "initial_point": -X}
    changes |= {"random_state": np.random.default_rng(1).bit_generator.state}
    notes = ("progress", "num_steps", "num_warmup", *counters)
    return Case(build, changes, of_chain, notes, lambda sampler: sampler.initialize())


def source(positions=((1.2, 0), (1.2, 0.3)), **options):
    return aet.acoustics.Source(positions, **options)


def waves(shot):
    return aet.acoustics.propagate(MESH, shot, frequency=0.5, duration=3)


def signal_model(power_density_model=None, domain_geometry=None, range_geometry=None):
    A = aet.acoustics.SignalModel(power_density_model or model(domain_geometry), PRESSURE)
    if range_geometry is not None:
        A.range_geometry = range_geometry
    return A


def belt(impedance=0.05):
    return aet.boundary.belt(MESH, 4, contact_impedance=impedance)


def voltage_model(power_density_model=None, domain_geometry=None, impedance=0.05, **attributes):
    if power_density_model is not None:
        return aet.model.VoltageModel.beside(power_density_model)
    inputs = aet.boundary.opposite(belt(impedance), 1)
    A = aet.model.VoltageModel(domain_geometry or Exp(FIELD), inputs)
    A.range_geometry = attributes.get("range_geometry", A.range_geometry)
    return A


def linear_model(**attributes):
    A = aet.acoustics.LinearSignalModel(MESH, PRESSURE)
    return Reference(A.get_matrix(), **attributes) if attributes else A


class Reference(cuqi.model.AffineModel):
    """CUQIpy's own model of a matrix."""

    def __init__(self, matrix, shift=0, **geometries):
        ends = {
            "range_geometry": cuqi.geometry.Continuous1D(4),
            "domain_geometry": PowerDensityField(MESH),
        }
        super().__init__(matrix, shift, **ends | geometries)


def of_linear_model(A):
    h = 2 + WIGGLE
    twins = [A] * 3 if isinstance(A, Reference) else [A, copy(A), pickle.loads(pickle.dumps(A))]
    return [repr(A.range_geometry), repr(A.domain_geometry), *(twin(h) for twin in twins)]


def problem(prior=None, likelihood=None):
    built = aet.testproblem.AET2D(prior="exp", rings=4, num_terms=3)
    if prior is None and likelihood is None:
        return built
    target = cuqi.distribution.Posterior(likelihood or built.likelihood, prior or built.prior)
    return Solved(target)


class Solved(NamedTuple):
    posterior: object

    def MAP(self):
        return aet.solver.GaussNewton(self.posterior).solve()[0]


def pde_case(backend):
    def build(observation=None):
        points = observation and observation.location
        return PowerDensityModel(CellField(MESH), INPUTS, points=points, backend=backend).pde

    return Case(build, {"observation": PowerDensityField(MESH, points="vertices")}, of_pde)


def summary():
    return aet.statistics.summarize(prior(model()).sample(20), warn=False)


def recovered():
    return aet.acoustics.recover_power_density(MESH, PRESSURE, PRESSURE @ MESH.areas)


LEVELS = {"background": 2, "inclusion": 3, "threshold": 0.1, "level_spread": 0.5}
TWO = aet.boundary.limited_view(MESH, count=2)
CASES = {
    "Mesh": lambda: Case(
        lambda groups=None: aet.mesh.Mesh(MESH.vertices, MESH.cells, groups=groups),
        {"groups": {"side": MESH.facets.outer}},
        lambda mesh: [repr(aet.boundary.arc_by_group(mesh, name)) for name in mesh.groups],
        ("vertex_map",),
    ),
    "Arc": lambda: Case(
        lambda parameter=None: aet.boundary.Arc(MESH, MESH.boundary_vertices[:5], parameter),
        {"parameter": np.linspace(0, 1, 5) ** 2},
        lambda arc: [aet.boundary.harmonics(arc).digest],
    ),
    "Inputs": lambda: Case(lambda: INPUTS[0]),
    "Electrodes": lambda: Case(belt),
    "Currents": lambda: Case(lambda: aet.boundary.opposite(belt())),
    "CurrentDensity": lambda: Case(lambda: aet.boundary.CurrentDensity(MESH, lambda x, y: x)),
    "VoltageModel": lambda: Case(
        voltage_model,
        {
            "power_density_model": voltage_model(impedance=0.5).power_density_model,
            "domain_geometry": Sigmoid(FIELD),
            "range_geometry": cuqi.geometry.Discrete(4),
        },
        of_model,
    ),
    "Inclusion": lambda: Case(lambda: aet.phantom.Inclusion(0, 0, 1, 1)),
    "Phantom": lambda: Case(aet.phantom.reference),
    "MeshGeometry": lambda: Case(Uniform, notes=("variables",)),
    "CellField": lambda: Case(lambda: CellField(MESH), notes=("variables",)),
    "MaternKL": lambda: Case(lambda: MaternKL(MESH, 3), notes=("variables",)),
    "PowerDensityField": lambda: Case(lambda: PowerDensityField(MESH), notes=("variables",)),
    "FieldMap": lambda: map_case(Square),
    "Exp": lambda: map_case(Exp, offset=1, scale=1, shift=1, amplitude=2),
    "Heaviside": lambda: map_case(aet.geometry.Heaviside, **LEVELS),
    "Sigmoid": lambda: map_case(Sigmoid, sharpness=2, **LEVELS),
    "ConductivityPDE": lambda: pde_case("sparse"),
    "FEniCS PDE": lambda: pde_case("fenics"),
    "PowerDensityModel": lambda: Case(
        model,
        {"domain_geometry": Sigmoid(FIELD), "pde": ConductivityPDE(TWO, points="vertices")},
        of_model,
    ),
    "SignalModel": lambda: Case(
        signal_model,
        {
            "power_density_model": model(pde=ConductivityPDE(OTHER_INPUTS)),
            "domain_geometry": Sigmoid(FIELD),
            "range_geometry": cuqi.geometry.Discrete(4),
        },
        of_model,
    ),
    "LinearSignalModel": lambda: Case(
        linear_model,
        {"shift": np.ones(4), "range_geometry": cuqi.geometry.Discrete(4)}
        | {"domain_geometry": Exp(CellField(MESH))},
        of_linear_model,
    ),
    "Source": lambda: Case(
        source,
        {"positions": [[0, 1.2], [0.3, 1.2]], "focus": (0, 0.5), "delays": 0.3, "amplitudes": 2},
        lambda shot: [waves(shot).on(MESH)],
    ),
    "Waves": lambda: Case(lambda: waves(source())),
    "RecoveredPowerDensity": lambda: Case(recovered),
    "NoisyData": lambda: Case(lambda: aet.noise.add_noise(model(), DATA, 0.1, seed=0)),
    "ResidualNoise": lambda: noise_case(Quadratic),
    "EdgePrior": lambda: Case(
        lambda **options: aet.distribution.EdgePrior(Exp(CellField(MESH)), name="x", **options),
        {"strength": 3.0, "knee": 0.5, "rounding": 0.2},
        lambda x: [x.logd(WIGGLE), x.gradient(WIGGLE)],
        ("name", "is_symmetric"),
    ),
    "L1Noise": lambda: noise_case(aet.distribution.L1Noise),
    "L2Noise": lambda: noise_case(aet.distribution.L2Noise),
    "PointwiseNoise": lambda: noise_case(aet.distribution.PointwiseNoise),
    "L1Likelihood": lambda: likelihood_case(aet.likelihood.L1Likelihood, 0.5),
    "L2Likelihood": lambda: likelihood_case(aet.likelihood.L2Likelihood, 0.5),
    "PointwiseLikelihood": lambda: likelihood_case(aet.likelihood.PointwiseLikelihood),
    "AnalyticSolver": lambda: Case(
        lambda: aet.solver.AnalyticSolver(MESH, TWO, ConductivityPDE(TWO).power_density(1.0))
    ),
    "Condition": lambda: Case(lambda: aet.solver.check_winding(TWO)),
    "GaussNewton": lambda: Case(lambda: aet.solver.GaussNewton(posterior())),
    "LaplaceApproximation": lambda: Case(
        lambda: aet.solver.LaplaceApproximation(posterior()), notes=("name", "is_symmetric")
    ),
    "ChainSampler": lambda: sampler_case(Drift),
    "PCN": lambda: sampler_case(
        aet.sampler.PCN,
        ["current_likelihood_logd"],
        **dict.fromkeys(["scale", "lambd", "initial_scale", "target_acceptance"], 0.5),
    ),
    "LaplaceHMC": lambda: sampler_case(
        aet.sampler.LaplaceHMC,
        ["num_gradients"],
        laplace=aet.solver.LaplaceApproximation(posterior(), X),
        **dict.fromkeys(["step_size", "duration", "target_acceptance"], 0.5),
        max_steps=2,
    ),
    "Diagnostics": lambda: Case(lambda: summary().diagnostics),
    "Summary": lambda: Case(summary),
    "PixelGrid": lambda: Case(lambda: aet.io.PixelGrid(([0, 1], [0, 1]), "yx", np.eye(2) > 0)),
    "PowerDensities": lambda: Case(lambda: aet.io.PowerDensities(DATA, None, 1)),
    "Reconstruction": lambda: Case(lambda: aet.Reconstruction(INPUTS, DATA, DATA, DATA > 0)),
    "AET2D": lambda: Case(
        problem,
        {
            "prior": prior(problem().model, 0.01),
            "likelihood": aet.likelihood.L2Likelihood(problem().model, 2 * problem().data, 1.0),
        },
        lambda problem: [problem.MAP()],
        ("exactSolution", "exactData", "infoString"),
    ),
}


def public_attributes(instance):
    inherited = dir(np.ndarray) if isinstance(instance, np.ndarray) else []
    return {
        name
        for name in dir(instance)
        if name[0] != "_" and name not in inherited
        if name in getattr(instance, "__dict__", ())
        or not callable(getattr(type(instance), name, None))
    }


def agree(first, second):
    def same(a, b):
        if isinstance(a, str | dict):
            return a == b
        return np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-7, atol=1e-12)

    return len(first) == len(second) and all(map(same, first, second))


@pytest.mark.parametrize("name", [*CLASSES, pytest.param("FEniCS PDE", marks=pytest.mark.fenics)])
def test_every_assignment_takes_effect_everywhere_or_names_the_remedy(name):
    assert name in CASES, f"Add a case for the new public class {name}."
    case = CASES[name]()
    instance, prepare = case.build(), case.prepare or case.observe or repr
    assert isinstance(instance, CLASSES.get(name, object))
    prepare(instance)
    attributes = public_attributes(instance)
    assert attributes >= {*case.changes, *case.notes}
    for attribute in sorted(attributes - {*case.changes, *case.notes}):
        with pytest.raises(AttributeError, match=REMEDY):
            setattr(instance, attribute, object())
            pytest.fail(f"{name}.{attribute} takes any value. Guard it, or add it to the case.")
    for attribute in case.notes:
        value = {"variables": ["a"], "name": "z"}.get(attribute, 7)
        setattr(instance, attribute, value)
        assert getattr(instance, attribute) == value
    unchanged = case.changes and case.observe(case.build())
    for attribute, value in case.changes.items():
        expected = case.observe(case.build(**{attribute: value}))
        assert not agree(expected, unchanged), f"{attribute} shows no effect"
        for used in (False, True):
            instance = case.build()
            if used:
                prepare(instance)
            setattr(instance, attribute, value)
            if used and attribute.startswith("initial_"):
                instance.reinitialize()  # as in CUQIpy, a start is for the next chain
            if used and (name, attribute) == ("LaplaceHMC", "target"):
                guide = case.build(target=value).laplace  # a running chain fits it more roughly
                assert instance.laplace.mean == pytest.approx(guide.mean, abs=0.02)
                instance.laplace = guide
            assert agree(case.observe(instance), expected), f"{attribute}, {used=}"


def test_a_scale_assigned_to_a_likelihoods_noise_takes_effect():
    def build(scale):
        return aet.likelihood.PointwiseLikelihood(mean(), DATA, scale)

    likelihood = build(5.0)
    for scale in (None, 2.0):
        likelihood.distribution.scale = scale
        assert agree(of_likelihood(likelihood), of_likelihood(build(scale)))


def test_a_posterior_whose_model_has_a_new_geometry_is_refused():
    target = posterior()
    target.model.domain_geometry = Sigmoid(FIELD)
    with pytest.raises(ValueError, match="Build a new posterior"):
        aet.solver.GaussNewton(target)


def test_a_point_assigned_by_a_callback_is_evaluated():
    def move(sampler, index, total):
        sampler.current_point = 3 * X

    sampler = aet.sampler.PCN(posterior(), seed=0, callback=move).sample(1)
    assert sampler.current_likelihood_logd == pytest.approx(posterior().likelihood.logd(3 * X))


def test_an_impossible_step_size_is_refused():
    sampler = aet.sampler.PCN(posterior(), seed=0)
    sampler.scale = 2
    with pytest.raises(ValueError, match="at most 1"):
        sampler.sample(1)


def test_a_subclass_of_a_record_may_have_attributes_of_its_own():
    phantom = type("Labelled", (aet.phantom.Phantom,), {})(1.0)
    phantom.label = "liver"
    assert phantom.label == "liver"


def test_the_heaviside_problem_keeps_the_options_of_an_assigned_likelihood():
    modes = []
    for kind in ("heaviside", "sigmoid"):
        built = aet.testproblem.AET2D(prior=kind, rings=4, num_terms=3)
        noise = aet.distribution.PointwiseNoise(built.model, 1.0, model_error=2, name="y")
        built.likelihood = noise.to_likelihood(built.data)
        modes.append(np.asarray(built.MAP()))
    assert modes[0] == pytest.approx(modes[1])


def test_ignored_arguments_warn_and_are_not_recorded():
    with pytest.warns(UserWarning, match="tune_freq has no effect"):
        aet.sampler.PCN(posterior(), seed=0).warmup(2, tune_freq=0.5)
    data = aet.testproblem.simulate(MESH, 2.0, TWO)
    for method, options in {
        "laplace": {"chains": 3, "warmup": 7},
        "analytic": {"prior": "smooth", "num_terms": 5, "draws": 9},
    }.items():
        with pytest.warns(UserWarning) as caught:
            result = aet.reconstruct(MESH, TWO, data, method=method, **options)
        for name, value in options.items():
            assert any(str(each.message).startswith(f"{name} has no effect") for each in caught)
            assert result.settings.get(name) != value
