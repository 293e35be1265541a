import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh
from scipy.spatial import Delaunay
from scipy.special import jnp_zeros

from cuqipy_aet.mesh import (
    Mesh,
    cells_to_vertices,
    gradient_matrix,
    mass_matrix,
    stiffness_matrix,
    unit_disc,
    vertex_areas,
    vertices_to_cells,
)


@pytest.fixture(scope="module")
def square():
    points = np.vstack([[[0, 0], [1, 0], [1, 1], [0, 1]], np.random.default_rng(0).random((30, 2))])
    return Mesh(points, Delaunay(points).simplices)


def test_linear_functions_are_exact(square):
    x, y = square.vertices.T
    u = 2 * x - 3 * y
    assert_allclose(gradient_matrix(square) @ u, np.repeat([2, -3], square.num_cells))
    assert_allclose(vertices_to_cells(square) @ u, square.centroids @ [2, -3])
    mass = mass_matrix(square)
    assert_allclose([x @ mass @ x, x @ mass @ y], [1 / 3, 1 / 4])
    assert vertex_areas(square) @ y == pytest.approx(1 / 2)
    stiffness = stiffness_matrix(square, square.centroids[:, 0])
    assert u @ stiffness @ u == pytest.approx(13 / 2)


def test_averaging_to_vertices_keeps_constants_and_integrals(square):
    average = cells_to_vertices(square)
    values = np.random.default_rng(1).random(square.num_cells)
    assert_allclose(average @ np.ones(square.num_cells), 1)
    assert vertex_areas(square) @ average @ values == pytest.approx(square.areas @ values)


def test_the_first_neumann_eigenvalue_converges_at_second_order():
    errors = []
    for mesh in map(unit_disc, (4, 8)):
        pencil = stiffness_matrix(mesh).toarray(), mass_matrix(mesh).toarray()
        errors.append(eigh(*pencil, eigvals_only=True)[1] - jnp_zeros(1, 1)[0] ** 2)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)
