from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet.distribution import EdgePrior, SharedPrecision

MESH = aet.mesh.unit_disc(3)
SIGMA = aet.geometry.Exp(aet.geometry.CellField(MESH), 0, 1)
X, DIRECTION = np.random.default_rng(0).standard_normal((2, MESH.num_cells))


def test_the_density_is_the_formula_and_ignores_the_level():
    sizes, jumps = [], []
    for a, b in combinations(range(MESH.num_cells), 2):
        if len(ends := np.intersect1d(MESH.cells[a], MESH.cells[b])) == 2:
            sizes.append(np.linalg.norm(np.subtract(*MESH.vertices[ends])))
            jumps.append(X[a] - X[b])
    expected = -7 * (sizes / np.mean(sizes)) @ (0.3 * np.log(1 + np.hypot(jumps, 0.05) / 0.3))
    prior = EdgePrior(SIGMA, 7, knee=0.3, rounding=0.05, name="x")
    assert_allclose([prior.logd(X), prior.logd(X + 5)], expected)


def test_taylor_remainders_fall_with_the_square_of_the_step():
    prior, steps = EdgePrior(SIGMA, name="x"), 1e-4 / 2 ** np.arange(4)
    slope = prior.gradient(X) @ DIRECTION
    rests = [prior.logpdf(X + t * DIRECTION) - prior.logpdf(X) - t * slope for t in steps]
    assert_allclose(np.divide(rests[:-1], rests[1:]), 4, rtol=0.05)


def test_misuse_is_named():
    with pytest.raises(ValueError, match="one parameter per cell"):
        EdgePrior(aet.geometry.MaternKL(MESH, 4))
    with pytest.raises(ValueError, match="strength"):
        EdgePrior(SIGMA, -1)
    with pytest.raises(RuntimeError, match="no samples of its own"):
        EdgePrior(SIGMA, name="x").sample(2)


@pytest.mark.parametrize("missing", [[], [2, 5]])
@pytest.mark.parametrize("grouped", [False, True])
def test_a_shared_precision_inverts_the_covariance_of_the_present_data(missing, grouped):
    rng = np.random.default_rng(0)
    own, patterns = rng.uniform(0.5, 4, 9), rng.normal(size=(9, 3))
    own[missing] = 0
    present, dense = own > 0, np.zeros((9, 9))
    local = np.repeat(np.eye(3), 3, axis=0) * rng.normal(size=(9, 1)) * grouped
    shared = np.hstack([patterns, local])[present]
    covariance = np.diag(1 / own[present]) + shared @ shared.T
    dense[np.ix_(present, present)] = np.linalg.inv(covariance)
    precision = SharedPrecision(own, sp.csr_matrix(patterns), sp.csr_matrix(local))
    assert_allclose(precision @ np.eye(9), dense, atol=1e-12)
    assert_allclose(precision @ X[:9], dense @ X[:9], atol=1e-12)
    # The draws are linear in the white noise, so unit vectors give their covariance exactly.
    units = iter(np.split(np.eye(15), np.cumsum([9, *[3] * grouped, 3])))
    root = precision.draw(15, lambda shape: next(units)[: shape[0]])
    assert_allclose(root @ root.T, dense, atol=1e-12)
