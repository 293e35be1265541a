"""Programs as users wrote them for each release, with public names only.

record.py runs them under a release, and the tests run them again. Add programs, but do not adapt
these to a change in the package: a user's would break too.
"""

import functools
import tempfile
import warnings
from pathlib import Path

import cuqi
import numpy as np

import cuqipy_aet as aet

PHANTOM = aet.phantom.Phantom(4, [aet.phantom.Inclusion(0.1, 0.35, 0.4, 8)], 0.05)
NUMBERS = {}  # name: (a function that returns arrays by name, the tolerance)


class Softplus(aet.geometry.FieldMap):
    """The manual's own prior map."""

    def __init__(self, field, floor):
        super().__init__(field)
        self.floor = floor

    def map(self, field):
        return self.floor + np.logaddexp(0, 5 * field)

    def derivative(self, field):
        return 2.5 * (1 + np.tanh(2.5 * field))


class Huber(aet.distribution.ResidualNoise):
    """The manual's own likelihood."""

    def misfit(self, residual):
        return np.sum(np.hypot(1, residual / self.scales) - 1)

    def curvature(self, residual):
        return 1 / (self.scales * np.hypot(self.scales, residual))

    def misfit_gradient(self, residual):
        return self.curvature(residual) * residual


class RandomWalk(aet.sampler.ChainSampler):
    """The manual's own sampler."""

    _STATE_KEYS = aet.sampler.ChainSampler._STATE_KEYS | {"value"}

    def _initialize(self):
        self.value = self.target.logd(self.current_point).item()

    def step(self):
        proposal = self.current_point + 0.02 * self.rng.standard_normal(self.dim)
        value = self.target.logd(proposal).item()
        probability = np.exp(min(0, value - self.value))
        if self.rng.random() < probability:
            self.current_point, self.value = proposal, value
        return probability


def measured(rings, view=1 / 2, count=1):
    """Inputs, and power densities on the cells with 1% noise."""
    inputs = aet.boundary.limited_view(aet.mesh.unit_disc(rings), view, count)
    exact = aet.testproblem.simulate(inputs.mesh, PHANTOM, inputs)
    field = aet.geometry.PowerDensityField(inputs.mesh, count)
    return inputs, aet.noise.add_noise(field, exact, 0.01, seed=0).data


def tank(rings):
    """Currents through six electrodes on the groups E1 to E6, with what is measured under them.

    The power densities have a gain of 1.5. They and the voltages have 1% noise.
    """
    disc = aet.mesh.unit_disc(rings)
    covered = aet.boundary.belt(disc, 6).shares > 0.75
    groups = {f"E{k + 1}": disc.facets.outer[row] for k, row in enumerate(covered)}
    mesh = aet.mesh.Mesh(disc.vertices, disc.cells, groups=groups)
    currents = aet.boundary.opposite(aet.boundary.Electrodes(mesh, list(groups), 0.05), 2)
    exact = 1.5 * aet.testproblem.simulate(mesh, PHANTOM, currents)
    data = aet.noise.add_noise(aet.geometry.PowerDensityField(mesh, 2), exact, 0.01, seed=0).data
    model = aet.model.VoltageModel(aet.geometry.CellField(mesh), currents)
    voltages = np.reshape(model(PHANTOM.on(mesh)), (2, 6)) * (1 + 0.01 * wiggle(2, 6))
    unknown = aet.boundary.Currents(currents.electrodes.with_impedance(None), currents.patterns)
    return unknown, data, np.array(voltages)


def sigmoid(mesh, terms=8):
    return aet.geometry.Sigmoid(aet.geometry.MaternKL(mesh, terms), 4, 8, sharpness=5)


def posterior(inputs, data, geometry=None, noise=aet.distribution.PointwiseNoise):
    geometry = sigmoid(inputs.mesh) if geometry is None else geometry
    model = aet.model.PowerDensityModel(geometry, inputs)
    x = cuqi.distribution.Gaussian(np.zeros(geometry.par_dim), 1, geometry=geometry, name="x")
    y = noise(model(x), 8.0, name="y")
    return cuqi.problem.BayesianProblem(y, x).set_data(y=data).posterior


def sampler(name, target, **options):
    options |= {"seed": 3, "progress": False}
    if name == "hmc":
        laplace = aet.solver.LaplaceApproximation(target)
        return aet.sampler.LaplaceHMC(target, laplace=laplace, max_steps=4, **options)
    return {"pcn": aet.sampler.PCN, "walk": RandomWalk}[name](target, **options)


def reconstruct(inputs, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of coarse meshes and short chains
        return aet.reconstruct(inputs.mesh, inputs, data, n_jobs=1, progress=False, **options)


def wiggle(*shape):
    """Fixed values of order one, with no pattern that a mesh shares."""
    return np.sin(1.0 + np.arange(np.prod(shape)) ** 2 % 97).reshape(shape)


@functools.cache
def examples():
    """An instance of each class by its path, and each kind of dictionary that is returned."""
    inputs, data = measured(5, view=1, count=2)
    mesh, target = inputs.mesh, posterior(inputs, data)
    field = aet.geometry.MaternKL(mesh, 8)
    model = aet.model.PowerDensityModel(sigmoid(mesh), inputs)
    noises = aet.distribution.L1Noise, aet.distribution.L2Noise, aet.distribution.PointwiseNoise
    pressure = wiggle(20, mesh.num_cells)
    signals = aet.acoustics.cross_correlation(mesh, PHANTOM, inputs, pressure, linearized=True)
    samplers = {name: sampler(name, target) for name in ("pcn", "hmc", "walk")}
    samples = [own.run(2, 8) for own in samplers.values()][-1]
    solver = aet.solver.GaussNewton(target, warn=False, progress=False)
    analytic = aet.solver.AnalyticSolver(mesh, inputs, data)
    problem = aet.testproblem.AET2D(rings=5, num_terms=6)
    short = {"levels": (4, 8), "num_terms": 6, "chains": 1, "warmup": 2, "draws": 8}
    methods = ("laplace", "mcmc", "pcn", "analytic")
    results = {method: reconstruct(inputs, data, method=method, **short) for method in methods}
    currents, powers, voltages = tank(5)
    results["edges"] = reconstruct(inputs, data, prior="edges", draws=8)
    results["electrodes"] = reconstruct(currents, powers, voltages=voltages, prior="edges", draws=8)
    with tempfile.TemporaryDirectory() as folder:
        aet.io.write_data(Path(folder, "data.csv"), mesh, data)
        table = aet.io.read_data(Path(folder, "data.csv"), mesh)
        np.savez(Path(folder, "scan.npz"), x=[-0.2, 0, 0.2], y=[0.1, -0.1], h11=np.ones((2, 3)))
        grid = aet.io.read_data(Path(folder, "scan.npz"), mesh).grid
    instances = [
        *(mesh, inputs, inputs.arc, PHANTOM, PHANTOM.inclusions[0], table, problem),
        *(field, model, model.domain_geometry, model.range_geometry, solver, analytic),
        *(samplers["pcn"], samplers["hmc"], results["laplace"]),
        *(noise(model, 1.0, name="y") for noise in noises),
        *(getattr(aet.likelihood, f"{k}Likelihood")(model, data, 1.0) for k in ("L1", "L2")),
        aet.likelihood.PointwiseLikelihood(model, data),
        aet.geometry.CellField(mesh),
        aet.geometry.Exp(field),
        aet.geometry.Heaviside(field),
        aet.pde.ConductivityPDE(inputs),
        aet.noise.add_noise(model.range_geometry, data, 0.01, seed=0),
        aet.acoustics.Source([(1.2, 0)]),
        aet.acoustics.propagate(mesh, [(1.2, 0)], frequency=0.5),
        aet.acoustics.LinearSignalModel(mesh, pressure),
        aet.acoustics.SignalModel(model, pressure),
        aet.acoustics.recover_power_density(mesh, pressure, signals),
        aet.solver.LaplaceApproximation(target),
        aet.solver.check_winding(inputs),
        aet.statistics.diagnose(samples),
        aet.statistics.summarize(samples, warn=False, progress=False),
        *(currents, currents.electrodes, grid),
        aet.boundary.CurrentDensity(inputs.arc, lambda x, y: x),
        aet.model.VoltageModel(aet.geometry.CellField(currents.mesh), results["electrodes"].inputs),
        aet.distribution.EdgePrior(aet.geometry.Exp(aet.geometry.CellField(mesh), 0, 1), name="x"),
    ]
    # The manual's subclasses stand for the base classes.
    by_class = {type(instance): instance for instance in instances} | {
        aet.geometry.FieldMap: Softplus(field, 3.5),
        aet.distribution.ResidualNoise: Huber(model, 1.0, name="y"),
        aet.sampler.ChainSampler: samplers["walk"],
    }
    modules = [aet, *(getattr(aet, name) for name in aet.__all__)]
    by_path = {
        f"{module.__name__}.{name}": by_class[thing]
        for module in modules
        for name in getattr(module, "__all__", [])
        if isinstance(thing := getattr(module, name), type) and thing in by_class
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        found = analytic.solve()[1]
        dictionaries = {
            "GaussNewton info": solver.solve()[1],
            "AET2D.MAP info": problem.MAP(disp=False).info,
            "AnalyticSolver info": found,
            "AnalyticSolver conditions": found["conditions"],
        }
    for method, result in results.items():
        dictionaries[f"reconstruct {method} info"] = result.info
        dictionaries[f"reconstruct {method} settings"] = result.settings
    return by_path, dictionaries


def numbers(tolerance):
    """Register a case. The tolerance is a share of each array's largest magnitude."""

    def register(function):
        NUMBERS[function.__name__] = function, tolerance
        return function

    return register


# Where the KL modes enter, which are single precision, the tolerance is 1e-6 or more.


@numbers(1e-10)
def forward():
    mesh = aet.mesh.unit_disc(4)
    inputs, sigma = aet.boundary.limited_view(mesh, 1 / 2, 2), 4 + wiggle(mesh.num_cells)
    found = {}
    for name, points in {"cells": None, "vertices": "vertices", "points": wiggle(9, 2) / 2}.items():
        model = aet.model.PowerDensityModel(aet.geometry.CellField(mesh), inputs, points=points)
        found[name] = model(sigma)
        found[f"gradient on {name}"] = model.gradient(wiggle(model.range_dim), sigma)
        found[f"jacobian on {name}"] = model.jacobian(sigma) @ wiggle(mesh.num_cells)[::-1]
    return found


@numbers(1e-10)
def simulated_data():
    inputs, data = measured(4, count=2)
    problem = aet.testproblem.AET2D(rings=5, num_terms=6)
    return {
        "simulate": data,
        "estimate_std": aet.noise.estimate_std(
            aet.geometry.PowerDensityField(inputs.mesh, 2), data
        ),
        "AET2D": problem.data,
        "AET2D noise": problem.noise_std,
        "random phantom": aet.phantom.random(1).on(problem.mesh),
    }


@numbers(1e-6)
def priors():
    mesh, x = aet.mesh.unit_disc(5), wiggle(12)
    field = aet.geometry.MaternKL(mesh, 12)
    free = aet.geometry.Sigmoid(field, 3, 7, sharpness=4, threshold=0.2, level_spread=0.3)
    model = aet.model.PowerDensityModel(free, aet.boundary.limited_view(mesh, 1 / 4))
    return {
        "dirichlet": field.par2fun(x),
        "neumann": aet.geometry.MaternKL(mesh, 12, tau=9, alpha=3, boundary="neumann").par2fun(x),
        "exp": aet.geometry.Exp(field, shift=0.1, amplitude=0.7).par2fun(x),
        "heaviside": aet.geometry.Heaviside(field, threshold=0.2).par2fun(x),
        "sigmoid": free.par2fun(wiggle(14)),
        "gradient": model.gradient(wiggle(mesh.num_cells), wiggle(14)),
        "jacobian": model.jacobian(wiggle(14))[::10],
    }


@numbers(1e-10)
def likelihoods():
    found = {}
    inputs = aet.boundary.limited_view(aet.mesh.unit_disc(4), 1 / 2, 2)
    cells, sigma = aet.geometry.CellField(inputs.mesh), 5 + wiggle(inputs.mesh.num_cells)
    for points in (None, "vertices"):
        model = aet.model.PowerDensityModel(cells, inputs, points=points)
        data = np.array(aet.testproblem.simulate(inputs.mesh, PHANTOM, inputs, points=points))
        data[5] = np.nan
        for name in ("L1", "L2", "Pointwise"):
            likelihood = getattr(aet.likelihood, f"{name}Likelihood")(model, data, [0.5, 1, 2])
            found[f"{name} on {points or 'cells'}"] = likelihood.logd(sigma)
            found[f"{name} gradient on {points or 'cells'}"] = likelihood.gradient(sigma)
    return found


@numbers(1e-4)
def map_and_laplace():
    target = posterior(*measured(6))
    mode, info = aet.solver.GaussNewton(target, warn=False, progress=False).solve()
    found = {"mode": mode, "func": info["func"], "misfit_ratio": info["misfit_ratio"]}
    for name, average in {"plain": False, "averaged": True}.items():
        laplace = aet.solver.LaplaceApproximation(target, mode, average=average)
        summary = laplace.summarize()
        found[f"{name} precision"] = laplace.precision
        for key in ("mean", "std", "lower", "upper", "inclusion_probability"):
            found[f"{name} {key}"] = getattr(summary, key)
    return found


@numbers(1e-4)
def manual_subclasses():
    inputs, data = measured(6)
    target = posterior(inputs, data, Softplus(aet.geometry.MaternKL(inputs.mesh, 8), 3.5), Huber)
    mode = aet.solver.GaussNewton(target, warn=False, progress=False).solve()[0]
    walk = sampler("walk", target, initial_point=mode)
    return {"logd": target.logd(wiggle(8)), "mode": mode, "walk": walk.run(0, 20).samples}


@numbers(1e-4)
def chains():
    target = posterior(*measured(6))
    pcn, hmc = sampler("pcn", target), sampler("hmc", target)
    samples = pcn.run(20, 40)
    summary = aet.statistics.summarize(samples, warn=False, progress=False)
    return {
        "pcn": samples.samples,
        "pcn scale": pcn.scale,
        "pcn mean": summary.mean,
        "pcn std": summary.std,
        "pcn ess": summary.diagnostics.ess,
        "hmc": hmc.run(1, 12).samples,  # a longer warm-up depends on the signs of eigenvectors
        "hmc step size": hmc.step_size,
    }


def outcome(result):
    found = {key: getattr(result, key) for key in ("mean", "std", "trusted", "noise_std")}
    found["std"] = np.sqrt(result.std**2 - (result.mean * result.systematic) ** 2)  # of the draws
    return found | {"misfit_ratio": result.info["misfit_ratio"], "levels": result.levels or []}


@numbers(1e-3)
def reconstruct_with_levels():
    return outcome(reconstruct(*measured(10), levels=(4, 8), num_terms=30))


@numbers(1e-3)
def reconstruct_without_levels():
    return outcome(reconstruct(*measured(10), prior="levels", num_terms=30))


@numbers(1e-5)
def reconstruct_smooth():
    return outcome(reconstruct(*measured(10), prior="smooth", num_terms=30))


@numbers(1e-6)
def analytic():
    result = reconstruct(*measured(10, count=2), levels=(4, 8), method="analytic")
    return {"mean": result.mean, "trusted": result.trusted}


@numbers(1e-4)
def acoustics():
    mesh = aet.mesh.unit_disc(6)
    inputs = aet.boundary.limited_view(mesh)
    waves = aet.acoustics.propagate(mesh, aet.acoustics.ring_sources(mesh, 4), frequency=0.7)
    pressure = waves.on(mesh)
    signals = aet.acoustics.cross_correlation(mesh, PHANTOM, inputs, pressure)
    noisy = signals + 0.01 * np.std(signals) * wiggle(*signals.shape)
    recovered = aet.acoustics.recover_power_density(mesh, pressure, noisy)
    return {"signals": signals, "recovered": recovered, "noise": recovered.signal_noise}
