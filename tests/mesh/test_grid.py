import numpy as np
import pytest
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet.mesh import grid_spacing

X, Y = np.meshgrid(np.arange(30) / 7, np.arange(40) / 13)
GRID, SPACING = np.column_stack([X.ravel(), Y.ravel()]), [1 / 7, 1 / 13]


@pytest.mark.parametrize(
    "points",
    [
        GRID + 1000,
        GRID.round(3),
        GRID.astype(np.float32).astype(float),
        GRID[(X.ravel() < 1) | (X.ravel() > 2)],
    ],
    ids=["shifted", "rounded", "single", "a missing band"],
)
def test_a_grid_is_recognised(points):
    assert_allclose(grid_spacing(points), SPACING, rtol=1e-3)


@pytest.mark.parametrize(
    "points",
    [
        GRID @ [[0.8, 0.6], [-0.6, 0.8]],
        GRID**1.2,
        GRID[:30],
        np.vstack([GRID, GRID]),
        aet.mesh.unit_disc(10).centroids,
        aet.mesh.unit_disc(10).vertices,
    ],
    ids=["turned", "graded", "line", "twice", "centroids", "vertices"],
)
def test_other_points_are_no_grid(points):
    assert grid_spacing(points) is None


def test_a_grid_is_recognised_in_any_order_and_with_gaps(seed):
    points = np.random.default_rng(seed).permutation(GRID)[:500]
    assert_allclose(grid_spacing(points), SPACING, rtol=1e-3)


def test_random_rounded_and_jittered_points_are_no_grid(seed):
    rng = np.random.default_rng(seed)
    scattered = rng.random((500, 2))
    for points in (scattered, scattered.round(2), GRID + 0.02 * rng.standard_normal(GRID.shape)):
        assert grid_spacing(points) is None
