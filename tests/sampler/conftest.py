import time

import arviz
import cuqi
import numpy as np
import pytest

import cuqipy_aet as aet

MATRIX = np.array([[1, 0.5, 0], [0, 1, -1], [2, 0, 1], [0.5, 0.5, 0.5]])
DATA = (2.0, -1.0, 1.5, 0.25)
MEAN = (1.0, -2.0, 0.5)


@pytest.fixture(scope="session")
def linear():
    """Builds a linear Gaussian posterior. The committed checkpoint depends on the defaults."""

    def build(data=DATA, mean=MEAN, noise=1.0, matrix=MATRIX, kind="Gaussian", **prior):
        x = getattr(cuqi.distribution, kind)(np.array(mean), **(prior or {"cov": 1.0}), name="x")
        y = cuqi.distribution.Gaussian(cuqi.model.LinearModel(matrix)(x), noise, name="y")
        return cuqi.distribution.Posterior(y.to_likelihood(np.array(data)), x, name="x")

    build.matrix, build.data, build.mean = MATRIX, np.array(DATA), np.array(MEAN)
    return build


@pytest.fixture(scope="session")
def custom():
    """Builds a posterior from a log-likelihood and a standard normal prior."""

    def build(log_likelihood, dim=1, mean=0.0):
        x = cuqi.distribution.Gaussian(np.full(dim, mean), 1, name="x")
        likelihood = cuqi.likelihood.UserDefinedLikelihood(
            dim, lambda x: log_likelihood(np.asarray(x)), geometry=x.geometry, name="y"
        )
        return cuqi.distribution.Posterior(likelihood, x, name="x")

    return build


@pytest.fixture(scope="session")
def small():
    return aet.testproblem.AET2D(view=1 / 2, rings=5, num_terms=6).posterior


@pytest.fixture(scope="session", params=["PCN", "LaplaceHMC"])
def make(request, small):
    """Builds either sampler for a small AET posterior."""
    options = {"seed": 1, "progress": False}
    if request.param == "LaplaceHMC":
        options |= {"laplace": aet.solver.LaplaceApproximation(small), "max_steps": 5}
    return lambda **changes: getattr(aet.sampler, request.param)(small, **options | changes)


@pytest.fixture(scope="session")
def assert_means():
    """Checks a chain against the exact means and deviations of some functions of its draws.

    A run of the tests makes over a hundred such comparisons, so each may be off by five Monte Carlo
    errors. Those are the exact deviation over the root of the effective sample size: the chain's
    own deviation is too small just when the chain has missed a tail.
    """

    def check(series, means, deviations, largest_error):
        sizes = np.ravel([arviz.ess(row[None].astype(float), method="mean") for row in series])
        errors = deviations / np.sqrt(sizes)
        assert errors.max() < largest_error
        assert np.abs((np.mean(series, axis=1) - means) / errors).max() < 5

    return check


@pytest.fixture
def seeded_cuqipy(seed):
    """Seeds NumPy's global random state, from which CUQIpy's own samplers draw."""
    state = np.random.get_state()
    np.random.seed(seed)
    yield
    np.random.set_state(state)


@pytest.fixture(scope="session")
def wait_until():
    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.005)

    return wait
