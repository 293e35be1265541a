import copy
import pickle
from functools import cache

import cuqi
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cuqipy_aet as aet
from cuqipy_aet.distribution import L1Noise, L2Noise, PointwiseNoise
from cuqipy_aet.mesh import mass_matrix

MESH = aet.mesh.unit_disc(5)
INPUTS = aet.boundary.limited_view(MESH, 1 / 2, count=2)
NOISES = [L1Noise, L2Noise, PointwiseNoise]
SCALES = np.array([0.2, 0.5, 1.5])


@cache
def data_at(points):
    exact = aet.testproblem.simulate(MESH, aet.phantom.reference(), INPUTS, points=points)
    field = aet.geometry.PowerDensityField(MESH, len(INPUTS), points=points)
    return aet.noise.add_noise(field, exact, 0.05, seed=0).data


def parts(points=None, kind=aet.geometry.Sigmoid):
    sigma = kind(aet.geometry.MaternKL(MESH, 8))
    model = aet.model.PowerDensityModel(sigma, INPUTS, points=points)
    x = cuqi.distribution.Gaussian(np.zeros(8), 1, geometry=sigma, name="x")
    return model, x, data_at(points).copy()


def posterior_of(noise, model, x, data, scale=SCALES):
    y = noise(model(x), scale=scale, name="y")
    return cuqi.problem.BayesianProblem(y, x).set_data(y=data).posterior


def test_the_misfits_are_the_papers_and_the_densities_are_scipys():
    field = aet.geometry.PowerDensityField(MESH, 2, points="vertices")
    residual, zero = np.random.default_rng(0).normal(size=field.par_dim), np.zeros(field.par_dim)
    mass, rows = mass_matrix(MESH).toarray(), residual.reshape(3, -1)
    l1, l2 = (noise(zero, SCALES, geometry=field, name="y") for noise in (L1Noise, L2Noise))
    assert l1.logd(residual) == pytest.approx(-(np.abs(rows) @ mass.sum(1) / SCALES).sum())
    assert l2.logd(residual) == pytest.approx(
        -(np.diag(rows @ mass @ rows.T) / SCALES**2).sum() / 2
    )
    widths = np.outer(SCALES, 1 / mass.sum(1))
    assert l1.logpdf(residual) == pytest.approx(stats.laplace.logpdf(rows, 0, widths).sum())
    normal = [
        stats.multivariate_normal.logpdf(row, cov=scale**2 * np.linalg.inv(mass))
        for row, scale in zip(rows, SCALES, strict=True)
    ]
    assert l2.logpdf(residual) == pytest.approx(sum(normal))


@pytest.mark.parametrize(("dof", "law"), [(None, stats.norm()), (4, stats.t(4))])
def test_pointwise_density_and_draws(dof, law, seed):
    mean, size = np.arange(4.0), np.array([0, 10, 20, 40])
    y = PointwiseNoise(mean, 0.5, model_error=0.1, dof=dof, size=size, name="y")
    width, data = np.hypot(0.5, 0.1 * size), np.array([1, np.nan, -3, 9])
    expected = np.nansum(law.logpdf((data - mean) / width) - np.log(width))
    assert y.logpdf(data) == pytest.approx(expected)
    draws = y.sample(8000, rng=np.random.default_rng(seed)).samples
    assert stats.kstest(((draws.T - mean) / width).ravel(), law.cdf).statistic < 0.015  # p = 1e-6


@pytest.mark.parametrize(("noise", "per_value"), [(L1Noise, 1), (L2Noise, 0.5)])
@pytest.mark.parametrize("points", [None, "vertices"])
def test_function_norm_draws_follow_the_density_and_warn(noise, per_value, points, seed):
    field = aet.geometry.PowerDensityField(MESH, 2, points=points)
    y = noise(np.ones(field.par_dim), SCALES, geometry=field, name="y")
    with pytest.warns(UserWarning, match="add_noise"):
        draws = y.sample(500, rng=np.random.default_rng(seed))  # 2% is over five standard errors
    assert np.mean([-y.logd(draw) for draw in draws]) == pytest.approx(per_value * y.dim, rel=0.02)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("kind", [aet.geometry.Sigmoid, aet.geometry.Exp])
@pytest.mark.parametrize("points", [None, "vertices"])
def test_taylor_remainders_are_of_second_order_through_map_pde_and_likelihood(noise, kind, points):
    model, x, data = parts(points, kind)
    data[::7] = np.nan
    posterior = posterior_of(noise, model, x, data)
    point, direction = np.random.default_rng(1).normal(size=(2, 8))
    slope, steps = posterior.gradient(point) @ direction, 1e-5 * 2.0 ** -np.arange(4)
    values = np.ravel([posterior.logd(point + step * direction) for step in steps])
    remainders = np.abs(values - posterior.logd(point) - steps * slope)
    assert np.polyfit(np.log(steps), np.log(remainders), 1)[0] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("name", ["L1", "L2", "Pointwise"])
def test_every_route_gives_the_same_likelihood(name):
    model, x, data = parts()
    noise, point = getattr(aet.distribution, f"{name}Noise"), np.linspace(-1, 1, 8)
    posterior = posterior_of(noise, model, x, data)
    likelihood = getattr(aet.likelihood, f"{name}Likelihood")(model(x), data, scale=SCALES)
    y, expected = noise(model(x), SCALES, name="y"), posterior.likelihood.logd(point)
    assert y(x=point).logd(data) == pytest.approx(expected)
    assert y.logd(x=point, y=data) == pytest.approx(expected)
    assert likelihood.logd(x=cuqi.array.CUQIarray(point, geometry=x.geometry)) == expected
    assert_allclose(y.gradient(data, x=point), likelihood.gradient(point))
    direct = cuqi.problem.BayesianProblem(likelihood, x).posterior
    for twin in (direct, copy.deepcopy(posterior), pickle.loads(pickle.dumps(posterior))):
        assert twin.logd(point) == posterior.logd(point)
        assert_allclose(twin.gradient(point), posterior.gradient(point))


def test_missing_values_are_left_out():
    model, x, data = parts()
    keep = np.arange(MESH.num_cells) % 4 > 0
    fewer = aet.model.PowerDensityModel(x.geometry, INPUTS, points=MESH.centroids[keep])
    holes, rest = np.where(np.tile(keep, 3), data, np.nan), data[np.tile(keep, 3)]
    first = posterior_of(PointwiseNoise, model, x, holes, None)
    second = posterior_of(PointwiseNoise, fewer, x, rest, None)
    assert_allclose(first.likelihood.distribution.scale, second.likelihood.distribution.scale)
    assert first.logd(np.ones(8)) == pytest.approx(second.logd(np.ones(8)))


@pytest.mark.parametrize("noise", NOISES)
def test_the_scale_can_be_a_hyperparameter(noise):
    model, x, data = parts()
    s = cuqi.distribution.Gamma(2, 1, name="s")
    y = noise(model(x), lambda s: s, name="y")
    given_x = cuqi.distribution.JointDistribution(y, x, s)(y=data, x=np.ones(8))
    fixed = [
        noise(model(np.ones(8)), v, geometry=y.geometry, name="y").logpdf(data) for v in (1, 2)
    ]
    change = given_x.likelihood.logd(2.0) - given_x.likelihood.logd(1.0)
    assert change == pytest.approx(fixed[1] - fixed[0])


@pytest.mark.parametrize("noise", NOISES)
def test_a_failed_solve_has_zero_likelihood(noise):
    model, x, data = parts(kind=aet.geometry.Exp)
    likelihood = posterior_of(noise, model, x, data).likelihood
    for point in (np.full(8, 1e4), np.full(8, np.nan)):
        assert likelihood.logd(point) == -np.inf
        assert not likelihood.gradient(point).any()


@pytest.mark.parametrize("noise", NOISES)
def test_bad_data_and_scales(noise):
    model, x, data = parts()
    for bad, message in [
        (data[1:], "length"),
        (data * np.inf, "infinite"),
        (data * np.nan, "missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            posterior_of(noise, model, x, bad)
    for bad, message in [(0, "positive"), (np.nan, "positive"), ([1, 2], "one per pair")]:
        with pytest.raises(ValueError, match=message):
            noise(model(x), bad, name="y")
