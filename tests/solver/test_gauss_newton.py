import cuqi
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cuqipy_aet as aet
from cuqipy_aet._inference import prior_of
from cuqipy_aet._inference.variational import ExpectedObjective, MeanSigmoid
from cuqipy_aet.solver import GaussNewton, LaplaceApproximation, ModelFitWarning
from cuqipy_aet.testproblem import AET2D


def test_a_linear_gaussian_posterior_is_found_exactly(seed):
    rng = np.random.default_rng(seed)
    matrix, data, mean = rng.normal(size=(9, 4)), rng.normal(size=9), rng.normal(size=4)
    x = cuqi.distribution.Gaussian(mean, prec=np.arange(1.0, 5), name="x")
    y = cuqi.distribution.Gaussian(cuqi.model.LinearModel(matrix)(x), 4.0, name="y")
    laplace = LaplaceApproximation(cuqi.problem.BayesianProblem(y, x).set_data(y=data).posterior)
    covariance = np.linalg.inv(matrix.T @ matrix / 4 + np.diag(np.arange(1.0, 5)))
    centre = covariance @ (matrix.T @ data / 4 + np.arange(1.0, 5) * mean)
    assert_allclose(laplace.mean, centre, atol=0.02)
    assert_allclose(laplace.precision @ covariance, np.eye(4), atol=1e-7)
    law = stats.multivariate_normal(np.asarray(laplace.mean), covariance)
    assert laplace.logpdf(mean) == pytest.approx(law.logpdf(mean))
    assert_allclose(laplace.gradient(mean), np.linalg.solve(covariance, law.mean - mean), rtol=1e-6)
    assert_allclose(np.cov(laplace.sample(100_000, rng=seed).samples), covariance, atol=0.01)


@pytest.mark.parametrize("likelihood", ["L2", "pointwise"])
@pytest.mark.parametrize("prior", ["sigmoid", "exp"])
def test_scipy_cannot_improve_on_the_mode(likelihood, prior):
    posterior = AET2D(1 / 2, likelihood, prior, rings=10, num_terms=20).posterior
    x, info = GaussNewton(posterior, tolerance=1e-4, warn=False).solve()
    assert (info["reason"], info["success"]) == ("converged", True)
    polished, _ = cuqi.solver.ScipyMinimizer(
        lambda x: -posterior.logd(x), np.asarray(x), lambda x: -posterior.gradient(x)
    ).solve()
    assert posterior.logd(polished) - posterior.logd(x) < 1e-3


def test_it_says_why_it_stopped():
    posterior = AET2D(rings=10, num_terms=20).posterior
    with pytest.warns(aet.statistics.ConvergenceWarning, match="max_iterations"):
        _, info = GaussNewton(posterior, continuation=False, max_iterations=1).solve()
    assert (info["reason"], info["success"]) == ("iteration limit", False)


def test_it_warns_when_the_model_does_not_fit():
    problem = AET2D(1, "pointwise", rings=14, num_terms=40, phantom=aet.phantom.Phantom(20))
    with pytest.warns(ModelFitWarning, match="does not fit"):
        assert not GaussNewton(problem.posterior).solve()[1]["fits"]


def test_unsuitable_problems_are_refused_at_once():
    problem = AET2D(prior="heaviside", rings=6, num_terms=5)
    with pytest.raises(NotImplementedError, match="no gradient"):
        GaussNewton(problem.posterior)
    with pytest.raises(TypeError, match=r"problem\.posterior"):
        GaussNewton(problem)
    with pytest.raises(ValueError, match="x0 must hold 5"):
        GaussNewton(problem.posterior, np.ones(3))


def level_set_posterior(level_spread, seed=0):
    problem = AET2D(1 / 4, "pointwise", seed=seed, rings=12, num_terms=5, noise_level=0.1)
    field = aet.geometry.MaternKL(problem.mesh, 50, tau=60, boundary="neumann")
    sigma = aet.geometry.Sigmoid(field, sharpness=15, threshold=0.8, level_spread=level_spread)
    x = cuqi.distribution.Gaussian(np.zeros(sigma.par_dim), 1, geometry=sigma, name="x")
    model = problem.model.with_geometry(sigma)(x)
    likelihood = aet.likelihood.PointwiseLikelihood(model, problem.data, problem.noise_std)
    return cuqi.problem.BayesianProblem(likelihood, x).posterior


def test_the_expected_misfit_has_the_right_gradient():
    posterior, rng = level_set_posterior(0.3), np.random.default_rng(0)
    variance, information = rng.random((2, posterior.geometry.fun_dim))
    mean = MeanSigmoid(posterior.geometry, 0.1 * variance)
    objective = ExpectedObjective.of(prior_of(posterior).objective(), mean, 20 * information)
    x = rng.normal(size=posterior.dim)
    slopes = [objective(x + e)[0] - objective(x - e)[0] for e in 1e-6 * np.eye(len(x))]
    assert_allclose(objective(x)[1], np.array(slopes) / 2e-6, atol=1e-4)


@pytest.mark.parametrize(("level_spread", "interval_tolerance"), [(0, 0.03), (0.3, 0.15)])
def test_the_summary_formulas_match_draws(level_spread, interval_tolerance, seed):
    # With unknown levels the formulas for the intervals are approximate.
    laplace = LaplaceApproximation(level_set_posterior(level_spread, seed), average=True)
    exact = laplace.summarize(80)
    drawn = aet.statistics.summarize(laplace.sample(32000, rng=seed), 80, monitor=lambda x: x[:1])
    assert_allclose(exact.inclusion_probability, drawn.inclusion_probability, atol=0.03)
    for name in ("mean", "std", "lower", "upper"):
        tolerance = 0.05 if name in ("mean", "std") else interval_tolerance
        assert np.abs(getattr(exact, name) - getattr(drawn, name)).mean() < tolerance


def gaps_to_mcmc(posterior, draws, seed):
    """The mean distances from a chain's mean and deviation: plain, and then averaged."""
    mode = GaussNewton(posterior).solve()[0]
    guides = [LaplaceApproximation(posterior, mode, average=a) for a in (False, True)]
    chain = aet.sampler.LaplaceHMC(posterior, laplace=guides[1], seed=seed).run(100, draws)
    exact = aet.statistics.summarize(chain, warn=False)
    return np.array(
        [
            [np.abs(each.mean - exact.mean).mean(), np.abs(each.std - exact.std).mean()]
            for each in (guide.summarize() for guide in guides)
        ]
    )


def test_averaging_brings_the_approximation_closer_to_mcmc(seed):
    """It does so for any data, but by how much depends on them."""
    plain, averaged = gaps_to_mcmc(level_set_posterior(0, seed), 400, seed)
    assert (averaged < plain).all()
    plain, averaged = gaps_to_mcmc(level_set_posterior(0), 800, seed)
    assert (averaged < 0.7 * plain).all() and (averaged < 0.25).all()
