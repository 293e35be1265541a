"""`reconstruct` on tetrahedra, from voxels of finite volumes, and the solves that it rests on."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet._inference.preconditioner import CellSystems
from cuqipy_aet._util.progress import Ticker, progress_bar
from cuqipy_aet.mesh import jump_matrix

VOLTAGES = [lambda x, y, z: x, lambda x, y, z: y, lambda x, y, z: z]


def two_balls(x, y, z):
    inside = [(x - a) ** 2 + (y - a) ** 2 + z**2 < 0.45**2 for a in (-0.4, 0.4)]
    return np.select(inside, [0.4, 1.6], 1.0)


def test_tissues_are_recovered_from_voxels_of_another_method(seed):
    volumes = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "_volumes.py"))
    points, exact = volumes["voxel_scan"](two_balls, 15, 2)
    mesh = aet.mesh.box(11)
    inputs, data = aet.boundary.from_functions(mesh, VOLTAGES), volumes["noisy"](exact, 0.01, seed)
    result = aet.reconstruct(mesh, inputs, data, points=points, prior="edges", n_jobs=1)
    truth = two_balls(*mesh.centroids.T)
    for value in np.unique(truth):
        assert np.median(result.mean[truth == value]) == pytest.approx(value, rel=0.05)
    assert result.trusted_share > 0.6
    assert np.mean(np.abs(result.mean / truth - 1)[result.trusted] < 0.15) > 0.98


def test_the_preconditioner_of_a_large_solid_is_symmetric_and_near_the_inverse():
    mesh, rng = aet.mesh.box(10), np.random.default_rng(0)
    diagonal, springs = np.full(mesh.num_cells, 1e-3), rng.uniform(0.5, 2, len(mesh.facets.inner))
    matrix = sp.diags(diagonal) + jump_matrix(mesh).T @ sp.diags(springs) @ jump_matrix(mesh)
    inverse, errors = CellSystems(mesh).inverse(diagonal, springs), rng.normal(size=(6000, 8))
    products = errors.T @ inverse(errors)
    assert_allclose(products, products.T, atol=1e-8 * np.abs(products).max())
    for _ in range(30):
        before = np.sum(errors * (matrix @ errors))
        errors -= inverse(matrix @ errors)
    assert 0 < np.sqrt(np.sum(errors * (matrix @ errors)) / before) < 0.9  # Jacobi: 0.9998


def test_a_job_past_the_memory_limit_is_refused_with_the_estimate():
    mesh = aet.mesh.box(15)
    inputs = aet.boundary.from_functions(mesh, VOLTAGES * 21)
    with pytest.raises(ValueError, match=r"need about 25 GB of memory; the limit is 20 GB"):
        aet.reconstruct(mesh, inputs, [1.0])


def test_the_analytic_method_refuses_a_solid_before_it_reads_the_data():
    mesh = aet.mesh.box(2)
    with pytest.raises(ValueError, match=r"2D|plan"):
        aet.reconstruct(mesh, aet.boundary.from_functions(mesh, VOLTAGES), [], method="analytic")


def test_random_solids_lie_within_the_ball_and_repeat():
    points = np.random.default_rng(0).uniform(-1, 1, (3, 20_000))
    for seed in range(8):
        values = aet.phantom.solid(seed)(*points)
        assert 3 <= len(np.unique(values)) <= 6
        assert np.all(values[np.linalg.norm(points, axis=0) > 1] == 1)
        assert_allclose(aet.phantom.solid(seed)(*points), values)


def test_a_ticker_can_be_sent_to_another_process():
    with progress_bar("Steps", 2, show=False) as bar:
        assert pickle.loads(pickle.dumps(Ticker(bar))).after(lambda: 3) == 3
