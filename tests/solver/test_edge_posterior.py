"""Solvers and samplers under an `EdgePrior`, against dense algebra and importance sampling."""

from dataclasses import replace

import arviz
import cuqi
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import cuqipy_aet as aet


def edge_prior(mesh, strength, **options):
    sigma = aet.geometry.Exp(aet.geometry.CellField(mesh), 0, 1)
    return aet.distribution.EdgePrior(sigma, strength, name="x", **options)


@pytest.fixture(scope="module")
def posterior():
    mesh = aet.mesh.unit_disc(3)
    x = edge_prior(mesh, 5, rounding=0.3)
    A = aet.model.PowerDensityModel(x.geometry, aet.boundary.limited_view(mesh, count=2))
    data = A(np.where(mesh.centroids[:, 0] > 0.2, 1.5, 0.7))
    data = data + 0.2 * np.random.default_rng(0).standard_normal(len(data))
    y = cuqi.distribution.Gaussian(A(x), 0.2**2, name="y")
    return cuqi.problem.BayesianProblem(y, x).set_data(y=data).posterior


@pytest.fixture(scope="module")
def laplace(posterior):
    mode = aet.solver.GaussNewton(posterior, tolerance=1e-8).solve()[0]
    return aet.solver.LaplaceApproximation(posterior, mode)


@pytest.fixture(scope="module")
def dense(posterior, laplace):
    """The Hessian from differences of the model, and from the parabolas above the prior."""
    x, A, prior = np.asarray(laplace.mean), posterior.model, posterior.prior
    J = np.transpose([A(x + step) - A(x - step) for step in 1e-5 * np.eye(len(x))]) / 2e-5
    D = prior.jumps.toarray()
    heights = np.hypot(D @ x, 0.3)
    stiffness = 5 * prior.sizes * 0.1 / (heights * (0.1 + heights))
    return J.T @ J / 0.2**2 + D.T @ (stiffness[:, None] * D)


def test_gauss_newton_finds_the_minimum_that_bfgs_finds(posterior, laplace):
    def objective(x):
        return -posterior.logd(x).item(), -np.asarray(posterior.gradient(x))

    found = minimize(objective, np.ones(posterior.dim), jac=True, method="L-BFGS-B", tol=1e-12)
    assert_allclose(laplace.mean, found.x, atol=2e-3)


def test_the_curvature_is_the_dense_one(laplace, dense):
    block = np.random.default_rng(0).standard_normal((len(dense), 19))
    exact = replace(laplace.curvature, tolerance=1e-10)
    assert_allclose(laplace.precision, dense, atol=1e-6 * dense.max())
    for vectors in (block, block[:, 0].copy()):
        assert_allclose(exact.apply(vectors), dense @ vectors, atol=1e-6 * dense.max())
        assert_allclose(exact.solve(vectors), np.linalg.solve(dense, vectors), atol=1e-6)


def test_draws_and_deviations_have_its_inverse_as_covariance(laplace, dense, seed):
    centre = np.asarray(laplace.mean)
    white = np.linalg.cholesky(dense).T @ (laplace.sample(2000, rng=seed).samples - centre[:, None])
    # A variance has √2 times the standard error of a covariance, which is 1 / √2000.
    unit = np.eye(len(dense))
    assert np.abs((white @ white.T / 2000 - unit) / np.sqrt((1 + unit) / 2000)).max() < 5.5
    assert np.mean(white**2) == pytest.approx(1, abs=0.02)
    summary = laplace.summarize()
    assert_allclose(summary.std / summary.mean, np.diag(np.linalg.inv(dense)) ** 0.5, rtol=0.25)


def test_hmc_samples_the_posterior_of_a_linear_model(seed):
    x, data = edge_prior(aet.mesh.unit_disc(1), 4, knee=0.5, rounding=0.1), np.arange(6.0) % 3 / 2
    A = cuqi.model.Model(
        lambda sigma: np.log(sigma),
        6,
        x.geometry,
        gradient=lambda direction, sigma: direction / sigma,
    )
    y = cuqi.distribution.Gaussian(A(x), 0.5**2, name="y")
    target = cuqi.problem.BayesianProblem(y, x).set_data(y=data).posterior
    draws = aet.sampler.LaplaceHMC(target, seed=seed, progress=False).run(100, 1500).samples

    # Draws from the likelihood, weighted by the prior of a ring of six cells.
    proposed = data[:, None] + 0.5 * np.random.default_rng(seed).standard_normal((6, 400_000))
    jumps = np.subtract(*proposed[x.geometry.mesh.facets.neighbours.T])
    weights = np.prod(1 + np.hypot(jumps, 0.1) / 0.5, axis=0) ** -2.0
    mean, covariance = np.average(proposed, 1, weights), np.cov(proposed, aweights=weights)
    rows, columns = np.triu_indices(6)
    offsets = draws - mean[:, None]
    series = np.vstack([offsets, offsets[rows] * offsets[columns], np.sum(offsets**2, axis=0)])
    errors = np.ravel([arviz.mcse(row[None]) for row in series])
    # These are typically 0.016, 0.010 and 0.027. Far larger ones would hide a wrong chain.
    assert errors[:6].max() < 0.024 and errors[6:-1].max() < 0.015 and errors[-1] < 0.04
    expected = np.hstack([np.zeros(6), covariance[rows, columns], np.trace(covariance)])
    assert np.abs((series.mean(axis=1) - expected) / errors).max() < 5


def test_hmc_resumes_exactly_and_refuses_another_strength(posterior, tmp_path):
    def run(draws, target=posterior, **options):
        sampler = aet.sampler.LaplaceHMC(target, seed=0, progress=False)
        return sampler.run(4, draws, **options).samples

    run(2, checkpoint=tmp_path / "chain.npz")
    resumed = run(8, checkpoint=tmp_path / "chain.npz")
    assert_array_equal(resumed, run(8))
    assert np.ptp(resumed[:, 2:], axis=1).all()
    other = edge_prior(posterior.geometry.mesh, 6, rounding=0.3)
    with pytest.raises(ValueError, match="other data or settings"):
        target = cuqi.distribution.Posterior(posterior.likelihood, other)
        run(8, target, checkpoint=tmp_path / "chain.npz")
