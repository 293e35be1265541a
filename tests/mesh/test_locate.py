import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from cuqipy_aet.mesh import (
    Mesh,
    interpolation_matrix,
    locate,
    require_coverage,
    require_inside,
    unit_disc,
)

DISC = unit_disc(6)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(-9, 9), st.sampled_from([1, 5, 30, 1000]))
def test_points_are_found_in_their_cell_at_any_scale_and_stretch(seed, exponent, stretch):
    rng = np.random.default_rng(seed)
    mesh = Mesh((DISC.vertices + 3) * [stretch, 1] * 10.0**exponent, DISC.cells)
    cells, weights = rng.integers(mesh.num_cells, size=200), rng.dirichlet([1, 1, 1], 200)
    location = locate(mesh, np.einsum("nk,nkd->nd", weights, mesh.vertices[mesh.cells[cells]]))
    assert_array_equal(location.cells, cells)
    assert_allclose(location.barycentric, weights, atol=1e-9)


def test_the_true_circle_is_inside_but_holes_and_far_points_are_not():
    ring = Mesh(DISC.vertices[19:], DISC.cells[54:] - 19)
    angle = np.linspace(0, 6, 50)
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    assert locate(ring, circle).cells.min() >= 0
    assert locate(ring, np.vstack([0.3 * circle, 1.2 * circle])).cells.max() == -1


def test_a_single_cell():
    mesh = Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]])
    assert_array_equal(locate(mesh, np.array([[0.2, 0.2], [2, 2]])).cells, [0, -1])


def test_interpolation_is_exact_at_centroids_and_converges_between(seed):
    matrix = interpolation_matrix(DISC, locate(DISC, DISC.centroids))
    assert_allclose(matrix.toarray(), np.eye(DISC.num_cells), atol=1e-12)
    points, errors = np.random.default_rng(seed).uniform(-0.5, 0.5, (400, 2)), []
    for mesh in (DISC, unit_disc(24)):
        values = interpolation_matrix(mesh, locate(mesh, points)) @ np.sin(mesh.centroids @ [2, 1])
        errors.append(np.abs(values - np.sin(points @ [2, 1])).mean())
    assert errors[1] < errors[0] / 4


@pytest.mark.parametrize(
    ("points", "message"),
    [(DISC.centroids + 0.5, "share one origin"), (DISC.centroids * 100, "other length units")],
)
def test_points_outside(points, message):
    with pytest.raises(ValueError, match=message):
        require_inside(DISC, points, locate(DISC, points))


def test_coverage_tells_small_units_from_a_part_of_the_body():
    require_coverage(DISC, DISC.centroids / 4 + 0.4)
    require_coverage(DISC, DISC.centroids[:1])
    for factor in (0.1, 0.001):
        with pytest.raises(ValueError, match="other length units"):
            require_coverage(DISC, DISC.vertices * factor)
