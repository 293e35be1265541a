"""The cases of distributions, solvers, samplers and their results."""

from typing import NamedTuple

import cuqi
import numpy as np
from assignment_parts import (
    DATA,
    INPUTS,
    MESH,
    OTHER_FIELD,
    TWO,
    WIGGLE,
    Case,
    X,
    mean,
    model,
    of_likelihood,
    posterior,
    prior,
)

import cuqipy_aet as aet
from cuqipy_aet.geometry import CellField, Exp
from cuqipy_aet.pde import ConductivityPDE


def of_chain(sampler):
    if sampler.callback:
        sampler.callback.calls = 0
    return [sampler.warmup(3).sample(8).get_samples().samples, vars(sampler.callback or Count())]


class Count:
    def __call__(self, *arguments):
        self.calls += 1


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


def sampler_case(kind, counters=(), settings=(), **changes):
    aliases = {"rng": "seed", "current_point": "initial_point"}
    aliases |= {"lambd": "scale", "initial_scale": "scale"}

    def build(target=posterior(), **options):  # noqa: B008
        state = {key: options.pop(key) for key in ("random_state", "step_size") if key in options}
        options = {aliases.get(key, key): value for key, value in options.items()}
        sampler = kind(target, **dict(settings, seed=0, initial_point=X) | options)
        if state:
            sampler.set_state({"metadata": {"sampler_type": kind.__name__}, "state": state})
        return sampler

    changes |= {"target": posterior(data=1.2 * DATA), "rng": 1, "callback": Count()}
    changes |= {"current_point": -X, "initial_point": -X}
    changes |= {"random_state": np.random.default_rng(1).bit_generator.state}
    notes = ("progress", "num_steps", "num_warmup", *counters)
    return Case(build, changes, of_chain, notes, lambda sampler: sampler.initialize())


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


def summary():
    return aet.statistics.summarize(prior(model()).sample(20), warn=False)


CASES = {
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
        {"duration": 0.3},  # three steps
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
