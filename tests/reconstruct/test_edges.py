"""A chest under the edge prior, from pixel means on a finer mesh that shares no cells."""

from functools import cache

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import cuqipy_aet as aet

pytestmark = pytest.mark.filterwarnings("ignore:The data determine no cell")  # of coarse meshes

MESH, COARSE, FINE = (aet.mesh.unit_disc(rings) for rings in (18, 8, 47))
CHEST = aet.phantom.chest()
LUNG = np.hypot(*(MESH.centroids - [-0.48, 0]).T) < 0.15


@cache
def scan(across=48, blur=0.0):
    """The pixels' centres, which of the grid they are, and the exact values of two inputs."""
    axis = (np.arange(across) + 0.5) * 2 / across - 1
    grid = np.stack(np.meshgrid(axis, axis), axis=-1)
    inside = np.hypot(*grid.T) < 0.98
    place = {"points": grid[inside], "pixel": 2 / across, "blur": blur}
    inputs = aet.boundary.limited_view(FINE, count=2)
    model = aet.model.PowerDensityModel(aet.geometry.CellField(FINE), inputs, **place)
    return grid[inside], inside, np.reshape(model(CHEST.on(FINE)), (3, -1))


def white(shape, seed):
    return np.random.default_rng(seed).standard_normal(shape)


def noisy(across=48, blur=0.0, seed=0):
    points, _, exact = scan(across, blur)
    return points, exact + 0.003 * white(exact.shape, seed)


def reconstruct(points, data, mesh=MESH, view=1, **options):
    inputs = aet.boundary.limited_view(mesh, view, count=2)
    options = {"prior": "edges", "n_jobs": 1, "progress": False} | options
    return aet.reconstruct(mesh, inputs, data, points=points, **options)


def truth(mesh):
    """The geometric mean over each cell, and the cells that no edge crosses."""
    weights = np.random.default_rng(0).dirichlet(np.ones(3), 60)
    logs = np.log(CHEST(*(np.vstack([weights, np.eye(3)]) @ mesh.vertices[mesh.cells]).T))
    return np.exp(logs[:60].mean(axis=0)), np.ptp(logs, axis=0) < 1e-9


def error(result):
    return aet.phantom.log_error(result.mesh, result.mean, truth(result.mesh)[0])


def assert_trust_holds(result):
    sigma, even = truth(result.mesh)
    right = np.abs(np.log(result.mean / sigma)) < 0.15
    assert np.average(right, weights=result.mesh.areas * even * result.trusted) > 0.98


@cache
def baseline(seed):
    return reconstruct(*noisy(seed=seed))


@cache
def small():
    return reconstruct(*noisy(24), COARSE)


def test_the_chest_is_found_trusted_and_within_its_intervals(seed):
    result, (sigma, even) = baseline(seed), truth(MESH)
    assert error(result) < 0.05
    assert result.trusted_share > 0.6 and not result.info["warnings"]
    assert_trust_holds(result)
    held = (result.lower <= sigma) & (sigma <= result.upper)
    assert np.average(held, weights=MESH.areas * even) > 0.9
    assert np.median(result.upper / result.lower) < 1.2
    _, lower, upper = result.region(LUNG)
    assert 0.105 < lower < 0.12 < upper < 0.135


def test_what_was_found_in_the_data_is_reported(seed):
    result = baseline(seed)
    assert_allclose(result.info["pixel"], 2 / 48)
    assert result.info["noise_growth"] == result.info["noise_correlation"] == 0
    assert_allclose(result.noise_std, 0.003, rtol=0.3)
    assert_array_equal(result.measured.values, noisy(seed=seed)[1])
    assert 0.3 < result.measured.residual.std() < 1.2


def test_the_result_is_the_same_in_any_units():
    (points, data), expected = noisy(24), small()
    mesh = aet.mesh.Mesh(250 * COARSE.vertices + 1000, COARSE.cells)
    arc = aet.boundary.Arc(mesh, expected.inputs.arc.vertices)
    inputs = aet.boundary.from_values(arc, 7 * expected.inputs.values)
    data = data * 1e-6 * (7 / 250) ** 2
    result = aet.reconstruct(mesh, inputs, data, points=250 * points + 1000, prior="edges")
    assert aet.phantom.log_error(COARSE, 1e6 * result.mean, expected.mean) < 0.005
    assert np.median(1e6 * result.std / expected.std) == pytest.approx(1, abs=0.05)


def test_values_on_single_cells_do_not_bias_a_narrow_view(seed):
    inputs = aet.boundary.limited_view(MESH, 1 / 4)
    data = aet.testproblem.simulate(MESH, CHEST, inputs) + 0.0005 * white(MESH.num_cells, seed)
    assert error(aet.reconstruct(MESH, inputs, data, prior="edges", n_jobs=1)) < 0.06


def test_h12_may_be_unmeasured_in_arrays_and_in_files(tmp_path, seed):
    points, data = noisy(seed=seed)
    np.savez(tmp_path / "scan.npz", x=points[:, 0], y=points[:, 1], h11=data[0], h22=data[2])
    with pytest.warns(UserWarning, match="lacks h12"):
        read = aet.io.read_data(tmp_path / "scan.npz", MESH)
    data[1] = np.nan
    assert_array_equal(read.values, data.ravel())
    result = reconstruct(points, data)
    assert error(result) < 0.06
    assert np.isnan(result.noise_std).tolist() == [False, True, False]
    assert_trust_holds(result)


def test_a_known_blur_is_undone(seed):
    mesh, blurred = aet.mesh.unit_disc(14), noisy(32, 0.08, seed)
    assert error(reconstruct(*blurred, mesh, blur=0.08)) < 0.7 * error(
        reconstruct(*blurred, mesh, blur=False)
    )


def test_noise_that_grows_is_reported(seed):
    points, _, exact = scan(96)
    sizes = np.sqrt(exact[[0, 0, 2]] * exact[[0, 2, 2]])
    result = reconstruct(points, exact + 0.05 * sizes * white(exact.shape, seed), COARSE)
    assert result.info["noise_growth"] == pytest.approx(0.05, rel=0.25)
    assert result.info["noise_correlation"] == 0


def test_correlated_noise_is_reported_and_not_fitted(seed):
    points, inside, exact = scan(96)
    noise = gaussian_filter(white((3, 96, 96), seed), (0, 2, 2))[:, inside]
    result = reconstruct(points, exact + 0.035 * noise / noise.std())
    assert result.info["noise_correlation"] == pytest.approx(2 * 2 / 96, rel=0.3)
    assert result.noise_std.mean() == pytest.approx(0.035, rel=0.25)
    assert error(result) < 0.1  # a fit that takes this noise for the body errs by about 0.19


def test_acoustic_signals_give_the_tissues(seed):
    mesh, fine = aet.mesh.unit_disc(12), aet.mesh.unit_disc(24)
    waves = aet.acoustics.propagate(mesh, aet.acoustics.ring_sources(mesh, 8), frequency=1.5)
    applied = aet.boundary.limited_view(fine, count=2)
    signals = aet.acoustics.cross_correlation(fine, CHEST, applied, waves)
    signals += 0.01 * signals.std() * white(signals.shape, seed)
    result = reconstruct(None, aet.acoustics.recover_power_density(mesh, waves, signals), mesh)
    assert error(result) < 0.12
    assert np.isnan(result.measured.residual).all()


@pytest.mark.parametrize("points", [None, "vertices"])
@pytest.mark.parametrize("noise", [0, 0.001])
def test_the_texture_of_a_mesh_is_not_taken_for_noise(points, noise, seed):
    inputs = aet.boundary.limited_view(MESH, 1 / 4)
    exact = aet.testproblem.simulate(MESH, CHEST, inputs, points=points)
    data = exact + noise * exact.std() * white(exact.shape, seed)
    result = aet.reconstruct(MESH, inputs, data, points=points, prior="edges", n_jobs=1)
    assert result.info["noise_correlation"] == 0 and result.info["noise_growth"] < 0.03


def test_short_chains_say_that_they_are_short():
    with pytest.warns(aet.statistics.ConvergenceWarning):
        result = reconstruct(*noisy(24), COARSE, method="mcmc", chains=2, warmup=10, draws=10)
    assert result.samples.shape == (COARSE.num_cells, 20)
    assert not result.diagnostics.converged


def assert_as_on_one_worker(result):
    for name in ("mean", "std", "trusted"):
        assert_array_equal(getattr(result, name), getattr(small(), name))
    assert_array_equal(result.samples.samples, small().samples.samples)


def test_the_result_is_the_same_for_any_number_of_jobs():
    assert_as_on_one_worker(reconstruct(*noisy(24), COARSE, n_jobs=2))


def test_the_result_is_the_same_under_dask():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    local["scheduler_kwargs"] = {"dashboard": False}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **local) as c,
        distributed.Client(c, set_as_default=False) as client,
        distributed.get_task_stream(client) as stream,
        joblib.parallel_config(backend="dask", client=client),
    ):
        result = reconstruct(*noisy(24), COARSE, n_jobs=2)
    assert stream.data
    assert_as_on_one_worker(result)


@pytest.mark.parametrize("fault", ["shuffled", "wrong view", "pure noise"])
def test_data_that_cannot_be_explained_get_a_warning_and_no_trust(fault, seed):
    points, data = noisy(32, seed=seed)
    if fault == "shuffled":
        data = np.random.default_rng(seed).permutation(data, axis=1)
    elif fault == "pure noise":
        data = np.abs(white(data.shape, seed))
    with pytest.warns(aet.solver.ModelFitWarning, match="does not fit"):
        view = 1 / 2 if fault == "wrong view" else 1
        result = reconstruct(points, data, aet.mesh.unit_disc(12), view)
    assert not result.trusted.any()
    assert result.info["warnings"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blur": -0.03}, "blur .* must be 0 or more"),
        ({"blur": 1.5}, "wider than the body"),
        ({"blur": 0.03, "method": "analytic", "prior": "auto"}, "takes values at points"),
        ({"levels": (1, 2)}, "Leave one out"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        reconstruct(*noisy(24), COARSE, **options)


def test_chains_under_the_edge_prior_are_the_same_in_other_processes():
    options = {"method": "mcmc", "prior": "edges", "chains": 2, "warmup": 1, "draws": 4}
    mesh, (points, data) = aet.mesh.unit_disc(8), noisy(24)
    inputs = aet.boundary.limited_view(mesh, 1, 2)
    with pytest.warns(UserWarning):
        one, two = (
            aet.reconstruct(mesh, inputs, data.ravel(), points=points, n_jobs=jobs, **options)
            for jobs in (1, 2)
        )
    assert_allclose(one.samples.samples, two.samples.samples, rtol=1e-9)
