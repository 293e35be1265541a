from dataclasses import replace

import cuqi
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cuqipy_aet as aet

MESH = aet.mesh.unit_disc(4)
SIZE, RIGHT = MESH.num_cells, MESH.centroids[:, 0] > 0.01
WEIGHTS = MESH.areas * RIGHT / (MESH.areas @ RIGHT)


def result(errors, **fields):
    """A body of conductivity 2, with these draws of the error of log σ."""
    geometry, ones = aet.geometry.Exp(aet.geometry.CellField(MESH), 0, 1), np.ones(SIZE)
    chains = [cuqi.samples.Samples(np.log(2) + errors * ones[:, None], geometry)]
    inputs = aet.boundary.limited_view(MESH)
    return aet.Reconstruction(inputs, 2 * ones, ones, ones > 0, chains=chains, **fields)


@pytest.mark.parametrize(("rows", "kept"), [(1, 1), (SIZE, np.linalg.norm(WEIGHTS))])
def test_only_independent_errors_average_out(rows, kept, seed):
    errors = 0.05 * np.random.default_rng(seed).standard_normal((rows, 10_000))
    mean, lower, upper = result(errors).region(RIGHT)
    assert mean == pytest.approx(2)
    assert_allclose(np.log([mean / lower, upper / mean]), 1.96 * 0.05 * kept, rtol=0.08)


def test_few_draws_take_students_quantile_and_systematic_errors_stay():
    found = result(np.array([-0.1, 0, 0.1]), systematic=np.full(SIZE, 0.2)).region(RIGHT)
    reach = np.hypot(4.3027 * 0.1, 1.96 * 0.2)
    assert_allclose(found, 2 * np.exp([0, -reach, reach]), rtol=1e-4)


def test_a_function_selects_cells_and_the_mean_is_by_area():
    values = 1 + MESH.areas
    bare = replace(result(np.zeros(2)), mean=values, chains=[])
    assert_allclose(bare.region(lambda x, y: x > 0.01), [WEIGHTS @ values, np.nan, np.nan])


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (np.zeros(SIZE, dtype=bool), "region is empty"),
        (lambda x, y: x > 2, "region is empty"),
        (np.flatnonzero(RIGHT), "True or False for each of the 96 cells"),
        (np.full(SIZE, 0.5), "True or False"),
        (np.full(SIZE, np.nan), "True or False"),
        ("lung", "True or False"),
        (None, "True or False"),
    ],
)
def test_bad_masks(mask, message):
    with pytest.raises(ValueError, match=message):
        result(np.zeros(2)).region(mask)
