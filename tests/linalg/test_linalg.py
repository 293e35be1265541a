import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet._linalg import (
    EachRow,
    add_product,
    combine,
    combine_rows,
    dot_rows,
    gram,
    lowest_eigenpairs,
    multiply,
    scaled,
    spread,
    spring_forces,
)
from cuqipy_aet.mesh import mass_matrix, stiffness_matrix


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


@settings(deadline=None)
@given(st.integers(1, 7), st.sampled_from([(), (1,), (3,), (8,), (11,)]), st.integers(0, 10**6))
def test_a_sparse_matrix_on_each_row(count, columns, seed):
    rng = np.random.default_rng(seed)
    dense, rows = (
        rng.normal(size=(9, 14)) * (rng.random((9, 14)) < 0.2),
        rng.normal(size=(count, 14, *columns)),
    )
    each, expected = EachRow(sp.csr_matrix(dense)), np.einsum("ij,kj...->ki...", dense, rows)
    assert_allclose(each(rows), expected, atol=1e-12)
    assert_allclose(each.T(expected), np.einsum("ij,ki...->kj...", dense, expected), atol=1e-12)


@settings(deadline=None)
@given(st.integers(1, 5), st.integers(1, 600), st.sampled_from([1, 8]))
def test_products_with_blocks(count, size, width):
    rng = np.random.default_rng(size)
    weights, blocks = rng.normal(size=(count, size)), rng.normal(size=(count, size, width))
    assert_allclose(spread(weights, blocks[0]), weights[..., None] * blocks[0])
    assert_allclose(scaled(weights[0], blocks[0]), weights[0, :, None] * blocks[0])
    assert_allclose(combine(weights, blocks), (weights[..., None] * blocks).sum(0), atol=1e-12)
    factors, total = rng.normal(size=(count, width)), blocks[0].copy()
    add_product(weights.T, factors, total)
    assert_allclose(total, blocks[0] + weights.T @ factors, atol=1e-12)
    stiffness = rng.random(count)
    forces = spring_forces(sp.csr_matrix(weights), stiffness, blocks[0], total.copy())
    assert_allclose(forces, total + (weights.T * stiffness) @ weights @ blocks[0], atol=1e-10)
