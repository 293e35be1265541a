"""Every prior with every likelihood on tetrahedra, under CUQIpy's sampler and ours."""

from functools import cache

import cuqi
import numpy as np
import pytest

import cuqipy_aet as aet

MESH = aet.mesh.box(3)
VOLTAGES = aet.boundary.from_functions(MESH, [lambda x, y, z: x, lambda x, y, z: z])
SIDES = [lambda x, y, z: x > 0.99, lambda x, y, z: y < -0.99, lambda x, y, z: z > 0.99]
CURRENTS = aet.boundary.adjacent(aet.boundary.Electrodes(MESH, SIDES, 0.1), 2)
PRIORS, NOISES = ("smooth", "level-set", "edges"), ("L1Noise", "L2Noise", "PointwiseNoise")


def make_problem(prior, noise, inputs=VOLTAGES, points=None):
    """A posterior, and the parameters behind its data."""
    if prior == "edges":
        sigma = aet.geometry.Exp(aet.geometry.CellField(MESH), 0, 1)
        x = aet.distribution.EdgePrior(sigma, strength=1, name="x")
        truth = 1 + 0.7 * (MESH.centroids[:, 0] > 0.34)
    else:
        field = aet.geometry.MaternKL(MESH, 5)
        smooth = prior == "smooth"
        sigma = aet.geometry.Exp(field) if smooth else aet.geometry.Sigmoid(field, sharpness=3)
        x = cuqi.distribution.Gaussian(np.zeros(5), 1, geometry=sigma, name="x")
        truth = np.array([1, -1, 0.5, 1, -0.5])
    A = aet.model.PowerDensityModel(sigma, inputs, points=points)
    data = np.asarray(A(truth))
    scale = 0.01 * np.abs(data).mean()
    y = getattr(aet.distribution, noise)(A(x), scale, name="y")
    return cuqi.problem.BayesianProblem(y, x).set_data(y=data).posterior, truth


@cache
def solved(prior, noise):
    """The same, with the mode and the averaged Laplace approximation there."""
    posterior, truth = make_problem(prior, noise)
    mode, _ = aet.solver.GaussNewton(posterior).solve()
    return posterior, truth, mode, aet.solver.LaplaceApproximation(posterior, mode, average=True)


def error(posterior, x, truth):
    return aet.phantom.relative_error(MESH, *map(posterior.geometry.par2fun, (x, truth)))


def remainder_rate(function, slope, x, direction, step):
    rests = [function(x + t * direction) - function(x) - t * slope for t in (step, step / 2)]
    return np.log2(np.linalg.norm(rests[0]) / np.linalg.norm(rests[1]))


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize(
    ("inputs", "points"), [(VOLTAGES, "vertices"), (CURRENTS, 0.9 * MESH.centroids[::2])]
)
def test_taylor_remainders_are_of_second_order(prior, noise, inputs, points):
    posterior, truth = make_problem(prior, noise, inputs, points)
    shift, direction = np.random.default_rng(0).standard_normal((2, len(truth)))
    x, A = truth + 0.3 * shift, posterior.likelihood.model
    found = [
        remainder_rate(A, A.linearize(x).jvp(direction), x, direction, 1e-3),
        remainder_rate(posterior.logd, posterior.gradient(x) @ direction, x, direction, 1e-5),
    ]
    assert found == pytest.approx([2, 2], abs=0.05)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("prior", PRIORS)
def test_the_mode_and_a_chain_from_it_find_the_truth(prior, noise, seed):
    posterior, truth, mode, laplace = solved(prior, noise)
    assert error(posterior, mode, truth) < 0.02
    options = {"laplace": laplace, "initial_point": mode, "seed": seed, "max_steps": 15}
    # Under the edge prior a single draw is off by up to 9%, and the L1 chain mixes slowly.
    count = 15 if prior != "edges" else 160 if noise == "L1Noise" else 45
    draws = aet.sampler.LaplaceHMC(posterior, **options).run(15, count).samples
    assert np.ptp(draws, axis=1).min() > 0
    assert error(posterior, draws.mean(axis=1), truth) < 0.05


def test_a_warmup_from_the_mode_does_not_stay_on_its_kinks(seed):
    posterior, _, mode, laplace = solved("edges", "L1Noise")
    sampler = aet.sampler.LaplaceHMC(posterior, laplace=laplace, initial_point=mode, seed=seed)
    assert posterior.logd(sampler.warmup(1).current_point) < posterior.logd(mode) - 10


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("prior", PRIORS[:2])
def test_both_pcn_samplers_move_towards_the_truth(prior, noise, seed, seeded_cuqipy):
    posterior, truth = make_problem(prior, noise)
    ours = aet.sampler.PCN(posterior, seed=seed, progress=False)
    for sampler in ours, cuqi.sampler.PCN(posterior, scale=0.15, initial_point=np.zeros(5)):
        last = sampler.warmup(150).sample(50).get_samples().samples[:, -1]
        assert error(posterior, last, truth) < 0.5 * error(posterior, 0 * truth, truth)


def test_samples_are_summarised_and_drawn():
    posterior, _ = make_problem("level-set", "L2Noise")
    geometry = posterior.likelihood.model.domain_geometry
    samples = cuqi.samples.Samples(np.random.default_rng(0).standard_normal((5, 200)), geometry)
    figure = aet.plotting.plot_summary(aet.statistics.summarize(samples, warn=False))
    assert figure.axes[-1].get_title() == "Surface"
    assert samples.plot_mean()
