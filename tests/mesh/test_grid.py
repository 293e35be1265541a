import numpy as np
import pytest
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet.mesh import grid_spacing

X, Y = np.meshgrid(np.arange(30) / 7, np.arange(40) / 13)
GRID, SPACING = np.column_stack([X.ravel(), Y.ravel()]), [1 / 7, 1 / 13]
RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    "points",
    [
        GRID + 1000,
        GRID.round(3),
        GRID.astype(np.float32).astype(float),
        RNG.permutation(GRID)[:500],
        GRID[(X.ravel() < 1) | (X.ravel() > 2)],
    ],
    ids=["shifted", "rounded", "single", "shuffled with gaps", "a missing band"],
)
def test_a_grid_is_recognised(points):
    assert_allclose(grid_spacing(points), SPACING, rtol=1e-3)


@pytest.mark.parametrize(
    "points",
    [
        RNG.random((500, 2)),
        RNG.random((500, 2)).round(2),
        GRID + 0.02 * RNG.standard_normal(GRID.shape),
        GRID @ [[0.8, 0.6], [-0.6, 0.8]],
        GRID**1.2,
        GRID[:30],
        np.vstack([GRID, GRID]),
        aet.mesh.unit_disc(10).centroids,
        aet.mesh.unit_disc(10).vertices,
    ],
    ids=[
        "random",
        "rounded",
        "jittered",
        "turned",
        "graded",
        "line",
        "twice",
        "centroids",
        "vertices",
    ],
)
def test_other_points_are_no_grid(points):
    assert grid_spacing(points) is None
