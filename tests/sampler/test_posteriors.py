"""The samplers against posteriors that are known exactly or by quadrature."""

import cuqi
import numpy as np
import pytest

import cuqipy_aet as aet
from cuqipy_aet.sampler import PCN, LaplaceHMC

DENSE = np.array([[2, 0.9, 0.3], [0.9, 1, -0.2], [0.3, -0.2, 0.5]])
VECTOR = np.array([2, 0.5, 1.5])
LOWER = np.linalg.cholesky(np.linalg.inv(DENSE))
NOISE = np.array([3, 2, 4, 1.0])
PRIORS = {
    "dense cov": ({"cov": DENSE}, DENSE),
    "vector cov": ({"cov": VECTOR}, np.diag(VECTOR)),
    "vector prec": ({"prec": VECTOR}, np.diag(1 / VECTOR)),
    "lower sqrtprec": ({"sqrtprec": LOWER}, np.linalg.inv(LOWER.T @ LOWER)),
    "Normal": ({"kind": "Normal", "std": VECTOR}, np.diag(VECTOR**2)),
}
LENGTHS = {PCN: (300, 3000), LaplaceHMC: (60, 500)}


def whiten(points, mean, cov):
    return np.linalg.solve(np.linalg.cholesky(cov), points - mean[:, None])


@pytest.mark.parametrize("sampler", LENGTHS)
@pytest.mark.parametrize("prior", PRIORS)
def test_linear_gaussian_posterior(linear, assert_means, sampler, prior, seed):
    options, prior_cov = PRIORS[prior]
    correlated = prior in ("vector cov", "lower sqrtprec")
    noise = np.diag(NOISE) + 0.5 * correlated
    posterior = linear(noise=noise if correlated else NOISE, **options)
    A = linear.matrix
    gain = prior_cov @ A.T @ np.linalg.inv(A @ prior_cov @ A.T + noise)
    mean = linear.mean + gain @ (linear.data - A @ linear.mean)
    draws = sampler(posterior, seed=seed).run(*LENGTHS[sampler]).samples
    white = whiten(draws, mean, prior_cov - gain @ A @ prior_cov)
    rows, columns = np.triu_indices(3)
    assert_means(white, 0, 1, 0.15)
    assert_means(
        white[rows] * white[columns], rows == columns, np.sqrt(1 + (rows == columns)), 0.25
    )


class TwoParameters:
    """A sigmoid conductivity with two terms, and the forward map on a grid of them."""

    def __init__(self):
        mesh = aet.mesh.unit_disc(4)
        sigma = aet.geometry.Sigmoid(aet.geometry.MaternKL(mesh, 2), sharpness=3)
        self.model = aet.model.PowerDensityModel(sigma, aet.boundary.limited_view(mesh, 1 / 2))
        self.prior = cuqi.distribution.Gaussian(np.zeros(2), 1, geometry=sigma, name="x")
        axis = np.linspace(-4.5, 4.5, 55)
        self.grid = np.stack(np.meshgrid(axis, axis)).reshape(2, -1)
        self.predicted = np.array([self.model(x) for x in self.grid.T])
        self.data, self.areas = np.array(self.model(np.array([0.8, -0.5]))), mesh.areas

    def posterior(self, power, data, scale):
        noise = {1: aet.distribution.L1Noise, 2: aet.distribution.L2Noise}[power]
        y = noise(self.model(self.prior), scale, name="y")
        return cuqi.distribution.Posterior(y.to_likelihood(data), self.prior, name="x")

    def weights(self, power, data, scale):
        """The paper's posterior, written out."""
        misfit = np.abs((self.predicted - data) / scale) ** power @ self.areas / power
        density = np.exp(-misfit - np.square(self.grid).sum(axis=0) / 2)
        return density / density.sum()


@pytest.fixture(scope="module")
def two():
    return TwoParameters()


@pytest.mark.parametrize("sampler", LENGTHS)
def test_aet_posterior_against_quadrature(two, assert_means, sampler, seed):
    weights = two.weights(1, two.data, 0.5)
    mean, cov = two.grid @ weights, np.cov(two.grid, aweights=weights, ddof=0)
    kurtosis = ((two.grid - mean[:, None]) ** 4 @ weights) / cov.diagonal() ** 2
    assert kurtosis.min() > 4  # a Gaussian's is 3
    lengths = (LENGTHS | {LaplaceHMC: (60, 800)})[sampler]  # it visits the tails seldom
    chain = sampler(two.posterior(1, two.data, 0.5), seed=seed).run(*lengths)

    def features(points):  # not squares: with these tails their Monte Carlo error is unreliable
        white = whiten(points, mean, cov)
        return np.vstack([white, np.abs(white), np.abs(white.sum(axis=0))])

    exact = features(two.grid)
    deviations = np.sqrt(np.cov(exact, aweights=weights, ddof=0).diagonal())
    assert_means(features(chain.samples), exact @ weights, deviations, 0.15)


@pytest.mark.parametrize("power", [1, 2])
def test_hellinger_distance_is_linear_in_the_change_of_the_data(two, power, seed):
    rng = np.random.default_rng(seed)
    data = two.data + 0.3 * rng.standard_normal(len(two.data))
    # Changes far below the noise, since larger ones cross the kinks of the L1 misfit.
    direction, sizes = rng.standard_normal(len(data)), np.logspace(-5, -3, 5)

    def weights(data):
        found = two.weights(power, data, 1.0)
        posterior, probes = two.posterior(power, data, 1.0), np.argsort(found)[-400::40]
        ours = np.ravel([posterior.logd(x) for x in two.grid.T[probes]])
        assert np.ptp(ours - np.log(found[probes])) < 1e-9  # it is the package's posterior
        return found

    root = np.sqrt(weights(data))
    distances = [np.linalg.norm(np.sqrt(weights(data + s * direction)) - root) for s in sizes]
    assert np.polyfit(np.log(sizes), np.log(distances), 1)[0] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("scale", [1e-4, 0.1, 1.0])
def test_pcn_tunes_to_the_papers_acceptance(custom, scale, seed):
    # One chain's tuned rate has a deviation of 0.03, so the mean of six has one of 0.012.
    target, streams = custom(lambda x: -50 * x @ x, dim=10), np.random.SeedSequence(seed).spawn(6)
    samplers = [PCN(target, scale, seed=stream) for stream in streams]
    moved = np.mean([np.diff(each.run(1000, 500).samples).any(axis=0) for each in samplers])
    assert moved == pytest.approx(0.23, abs=0.06)
    assert np.mean([each.acceptance_rate for each in samplers]) == pytest.approx(moved, abs=0.03)


@pytest.mark.parametrize("likelihood", ["L1", "L2"])
@pytest.mark.parametrize("prior", ["sigmoid", "heaviside", "exp"])
def test_cuqipys_own_pcn_on_every_pairing(likelihood, prior, seed, seeded_cuqipy):
    problem = aet.testproblem.AET2D(1 / 2, likelihood, prior, seed, rings=6, num_terms=8)
    samples = cuqi.sampler.PCN(problem.posterior, scale=0.1).warmup(100).sample(100).get_samples()
    assert 0.05 < np.diff(samples.samples).any(axis=0).mean() < 0.98
    misfits = np.ravel([-problem.likelihood.logd(x) for x in samples.burnthin(100, 10)])
    assert misfits.mean() < -problem.likelihood.logd(np.ones(8))
    assert np.all(aet.statistics.summarize(samples, warn=False).mean >= 3)
