import pickle

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet._linalg import Inverse, combine_rows, dot_rows, gram, lowest_eigenpairs, multiply
from cuqipy_aet.mesh._operators import mass_matrix, stiffness_matrix


@given(st.integers(1, 120), st.floats(0, 0.4), st.integers(0, 10**6))
def test_cholesky_agrees_with_lapack_on_any_pattern(size, density, seed):
    rng = np.random.default_rng(seed)
    root = sp.csr_matrix(rng.normal(size=(size, size)) * (rng.random((size, size)) < density**2))
    matrix = (root @ root.T + sp.identity(size)).tocsr()
    inverse, dense = pickle.loads(pickle.dumps(Inverse(matrix))), matrix.toarray()
    for right in (rng.normal(size=size), rng.normal(size=(size, 1)), rng.normal(size=(size, 5))):
        assert_allclose(inverse(right), la.solve(dense, right), atol=1e-10)
    assert inverse.factor.log_determinant() == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-9)


def test_an_indefinite_matrix_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        Inverse(sp.csr_matrix([[1.0, 2.0], [2.0, 1.0]]))


def test_block_lanczos_finds_every_multiple_eigenvalue():
    mesh = aet.mesh.unit_disc(16)
    mass = mass_matrix(mesh)
    stiffness = stiffness_matrix(mesh) + mass
    values, vectors = lowest_eigenpairs(stiffness, mass, 60)
    assert_allclose(values, la.eigvalsh(stiffness.toarray(), mass.toarray())[:60], rtol=1e-10)
    assert_allclose(vectors.T @ mass @ vectors, np.eye(60), atol=1e-9)
    assert_allclose(stiffness @ vectors, mass @ vectors * values, atol=1e-7)


@given(st.integers(1, 11), st.integers(1, 1200))
def test_dense_products(columns, rows):
    rng = np.random.default_rng(rows)
    tall = rng.normal(size=(rows, columns))
    weights = rng.random(rows) * (rng.random(rows) < 0.7)
    for form in (weights, sp.diags(weights)):
        assert_allclose(gram(tall, form), tall.T @ (weights[:, None] * tall), atol=1e-10)
    assert_allclose(multiply(sp.diags(weights), tall, tall.copy()), (1 + weights[:, None]) * tall)
    single = np.ascontiguousarray(tall.T, dtype=np.float32)
    assert_allclose(dot_rows(single, weights), single @ weights, atol=1e-11)
    assert_allclose(combine_rows(single, tall[0]), tall[0] @ single, atol=1e-12)
