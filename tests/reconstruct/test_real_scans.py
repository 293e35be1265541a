"""Scans as instruments record them: cross terms, a pulse, a coupling, and an inexact set-up."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet._inference import guards
from cuqipy_aet._reconstruct.measurements import measure, typical_conductivity
from cuqipy_aet.phantom import Inclusion, Phantom, log_error

MESH, FINE = aet.mesh.unit_disc(18), aet.mesh.unit_disc(23)  # the simulator splits the second
BODY = Phantom(2, [Inclusion(0.35, 0.2, 0.3, 4), Inclusion(-0.35, -0.25, 0.3, 1)])
TISSUES = Phantom(1, [Inclusion(0.35, 0.2, 0.3, 0.7), Inclusion(-0.35, -0.25, 0.3, 1.3)])
PIXEL, GAIN = 0.045, 1.3
POINTS = PIXEL * (np.argwhere(np.ones((45, 45))) - 22)
POINTS = POINTS[np.hypot(*POINTS.T) < 0.96]
PULSE = aet.acoustics.point_spread(1 / 0.25, 1.2, 0.1, PIXEL, speed=1)
NEIGHBOURS = np.column_stack([np.arange(12), np.roll(np.arange(12), -1)])


def coupling(x, y):
    return TISSUES(x, y) * (1 + 0.2 * np.sin(2 * x - y))


def drive(mesh, count, impedance=None, shifts=0.0, **options):
    angles = np.arange(12) * np.pi / 6 + shifts
    electrodes = aet.boundary.electrodes_by_angle(mesh, angles, np.pi / 12)
    return aet.boundary.opposite(electrodes.with_impedance(impedance), count, **options)


def scan(count=2, shifts=0.0, noise=0.01, seed=0, **response):
    """The data with a row for each pair, and the electrodes' potentials."""
    inputs = drive(FINE, count, 0.1, shifts)
    exact = aet.testproblem.simulate(FINE, BODY, inputs, points=POINTS, pixel=PIXEL, **response)
    data = GAIN * exact.reshape(-1, len(POINTS))
    data = np.random.default_rng(seed).normal(data, noise * np.median(np.abs(data)))
    fine = inputs.refined(aet.mesh.Refinement(FINE))
    voltages = aet.model.VoltageModel(aet.geometry.CellField(fine.mesh), fine).predict(BODY)
    return data, voltages.reshape(count, 12)


plain_scan = cache(scan)


def reconstruct(data, voltages, inputs=None, **options):
    inputs = inputs or drive(MESH, len(voltages))
    options = {"points": POINTS, "voltages": voltages, "prior": "edges", "n_jobs": 1} | options
    return aet.reconstruct(MESH, inputs, data, **options)


def assert_right(result, error, trusted):
    truth = BODY.on(MESH)
    calm = np.ptp(BODY(*MESH.vertices[MESH.cells].T), axis=0) == 0
    assert log_error(MESH, result.mean, truth) < error
    assert result.trusted_share > trusted
    assert np.mean(np.abs(result.mean / truth - 1)[result.trusted & calm] < 0.15) > 0.98
    assert np.mean(((result.lower < truth) & (truth < result.upper))[calm]) > 0.85


@cache
def exact(seed):
    return reconstruct(*scan(seed=seed))


@cache
def coupled(seed):
    return reconstruct(*scan(3, coupling=coupling, seed=seed))


def test_exact_data_ask_for_no_further_unknown(seed):
    assert_right(exact(seed), 0.04, 0.6)
    assert exact(seed).coupling is None and exact(seed).info["coupling"] == "uniform"
    assert "blur" not in exact(seed).info
    assert max(exact(seed).info["electrode_shifts"]) < 0.02


def test_a_coupling_that_is_not_told_is_found(seed):
    assert_right(coupled(seed), 0.05, 0.5)
    assert coupled(seed).info["coupling"] == "free" and "warp" not in coupled(seed).info
    found = coupled(seed).gain * coupled(seed).coupling
    assert log_error(MESH, found, GAIN * coupling(*MESH.centroids.T)) < 0.05


def test_two_inputs_suffice_for_the_conductivity_under_a_coupling(seed):
    """On so coarse a mesh they may also report a warp, and the coupling is then less exact."""
    result = reconstruct(*scan(coupling=coupling, seed=seed))
    assert_right(result, 0.05, 0.5)
    assert result.info["coupling"] == "free"


def test_a_given_coupling_is_used_and_returned(seed):
    result = reconstruct(*scan(1, coupling=coupling, seed=seed), coupling=coupling)
    assert_right(result, 0.07, 0.1)
    assert result.info["coupling"] == "given"
    assert_array_equal(result.coupling, coupling(*MESH.centroids.T))


def test_one_input_says_that_the_coupling_was_assumed_uniform():
    result = reconstruct(*scan(1), coupling=None)
    assert result.coupling is None and result.info["coupling"] == "assumed uniform"


@pytest.mark.parametrize(("prior", "error"), [("edges", 0.05), ("smooth", 0.12)])
def test_cross_terms_alone(prior, error, seed):
    data, voltages = scan(3, seed=seed)
    data[[0, 3, 5]] = np.nan
    result = reconstruct(data, voltages, prior=prior)
    assert_right(result, error, 0.5 * (prior == "edges"))
    assert_array_equal(np.isnan(result.noise_std), [1, 0, 0, 1, 0, 1])
    titles = [ax.get_title() for ax in aet.plotting.plot_reconstruction(result).axes]
    assert "Data $h_{12}$" in titles


def test_a_pulse_that_passes_no_constant(tmp_path, seed):
    result = reconstruct(*scan(psf=PULSE, noise=0.1, seed=seed), psf=PULSE)
    assert_right(result, 0.08, 0.2)
    aet.io.save_result(tmp_path / "result.nc", result)
    assert_array_equal(aet.io.load_result(tmp_path / "result.nc").psf, PULSE)


def test_behind_a_pulse_less_than_a_tenth_of_the_body_is_never_trusted(monkeypatch):
    result = reconstruct(*(data := scan(psf=PULSE, noise=0.1)), psf=PULSE)
    assert result.trusted_share > 0.2

    def blind_but_for_a_patch(mesh, *_):
        return 1.0 * (np.linalg.norm(mesh.centroids - patch, axis=1) > 0.25)

    patch = MESH.centroids[np.argmin(result.systematic)]
    monkeypatch.setattr(guards, "resolution", blind_but_for_a_patch)
    with pytest.warns(UserWarning, match="determine no cell"):
        assert not reconstruct(*data, psf=PULSE).trusted.any()


def test_a_pulse_far_from_the_outline_starts_from_a_sane_level():
    inputs, deep = aet.boundary.limited_view(MESH, 1, 2), POINTS[np.hypot(*POINTS.T) < 0.7]
    data = aet.testproblem.simulate(MESH, BODY, inputs, points=deep, psf=PULSE)
    measured = measure(inputs, data, deep, None, psf=PULSE)
    assert 2 / 4 < typical_conductivity(measured.model, measured.values) < 2 * 4


def test_a_blur_that_is_not_told_is_estimated(seed):
    result = reconstruct(*scan(blur=0.07, seed=seed))
    assert_right(result, 0.06, 0.4)
    assert result.info["blur"] == pytest.approx(0.07, rel=0.15)
    assert result.coupling is None and "warp" not in result.info


def test_misplaced_electrodes_are_found(seed):
    shifts = np.zeros(12)
    shifts[[0, 3, 7]] = 0.1, -0.08, 0.09
    result = reconstruct(*scan(shifts=shifts, seed=seed))
    assert_right(result, 0.05, 0.5)
    assert_allclose(result.info["electrode_shifts"], np.abs(shifts), atol=0.035)


def test_a_wrong_outline_is_measured_and_carried_into_the_intervals(seed):
    mesh = aet.mesh.Mesh(MESH.vertices * [1.03, 0.97], MESH.cells)
    data, voltages = scan(seed=seed)
    options = {"points": POINTS, "voltages": voltages, "prior": "edges", "n_jobs": 1}
    result = aet.reconstruct(mesh, drive(mesh, 2), data, **options)
    assert result.info["outline_shift"] == pytest.approx(0.03 / np.sqrt(2), rel=0.4)
    assert log_error(mesh, result.mean, BODY.on(mesh)) < 0.05
    assert result.trusted_share > 0.4


def test_a_warped_image_is_measured_and_carried_into_the_intervals(seed):
    x, y = POINTS.T
    shift = 0.03 * np.column_stack([np.sin(2 * y + 0.5), np.cos(3 * x)])
    inside = np.hypot(*(POINTS + shift).T) < 0.98
    true = drive(FINE, 2, 0.1)
    data = aet.testproblem.simulate(FINE, BODY, true, points=(POINTS + shift)[inside], pixel=PIXEL)
    data = np.random.default_rng(seed).normal(data, 0.01 * np.median(np.abs(data)))
    result = reconstruct(GAIN * data, scan()[1], points=POINTS[inside])
    assert result.info["warp"] == pytest.approx(0.03, rel=0.6)
    assert_right(result, 0.08, 0.1)


def test_differences_without_the_driving_pairs_and_whole_currents_in_a_slab(seed):
    data, potentials = scan(seed=seed)
    inputs = drive(MESH, 2, amplitude=0.05, depth=0.05)
    differences = potentials[:, NEIGHBOURS[:, 0]] - potentials[:, NEIGHBOURS[:, 1]]
    with pytest.raises(ValueError, match=r"differences between neighbours.*voltage_pairs"):
        reconstruct(data, differences, inputs)
    differences[inputs.patterns[:, NEIGHBOURS].any(axis=2)] = np.nan
    result = reconstruct(data, differences, inputs, voltage_pairs=NEIGHBOURS)
    assert_right(result, 0.05, 0.5)
    assert result.gain == pytest.approx(GAIN, rel=0.04)
    assert result.inputs.depth == 0.05


def test_the_outputs_hold_the_coupling(tmp_path, seed):
    aet.io.write_outputs(tmp_path, coupled(seed), grid=POINTS)
    assert_array_equal(aet.io.load_result(tmp_path / "result.nc").coupling, coupled(seed).coupling)
    table = np.genfromtxt(tmp_path / "conductivity.csv", delimiter=",", names=True)
    assert_array_equal(table["coupling"], coupled(seed).coupling)
    with np.load(tmp_path / "conductivity.npz") as grid:
        expected = GAIN * coupling(*np.meshgrid(grid["x"], grid["y"]))
        assert np.nanmedian(np.abs(coupled(seed).gain * grid["coupling"] / expected - 1)) < 0.05
    titles = [ax.get_title() for ax in aet.plotting.plot_reconstruction(coupled(seed)).axes]
    assert "Coupling (estimated)" in titles


def test_the_warning_of_a_poor_fit_names_what_this_user_fixed(seed):
    data, voltages = scan(coupling=coupling, seed=seed)
    with pytest.warns(aet.solver.ModelFitWarning) as caught:
        result = reconstruct(data, voltages, coupling="uniform", gain=3 * GAIN)
    said = str(caught[0].message)
    assert all(cause in said for cause in ("wrong coupling", "wrong gain", "the electrodes"))
    assert not any(cause in said for cause in ("levels", "noise_std", "view", "contact"))
    assert not result.trusted.any()


def test_a_coupling_and_a_pulse_in_a_solid():
    mesh = aet.mesh.cylinder(5, height=1.2)
    electrodes = aet.boundary.rings(mesh, 6, [-0.3, 0.3], contact_impedance=0.1)
    inputs, points = aet.boundary.opposite(electrodes, 3), np.argwhere(np.ones((13, 13, 7)))
    points = 0.16 * (points - [6, 6, 3])
    points = points[np.hypot(*points[:, :2].T) < 0.9]
    kernel = np.reshape([-0.3, 1, -0.2], (3, 1, 1))

    def shading(x, y, z):
        return np.exp(0.3 * y)

    def body(x, y, z):
        return 1.0 + ((x - 0.3) ** 2 + y**2 + z**2 < 0.45**2)

    data = aet.testproblem.simulate(mesh, body, inputs, points=points, psf=kernel, coupling=shading)
    options = {"points": points, "psf": kernel, "n_jobs": 1, "progress": False}
    with pytest.warns(UserWarning, match="determine no cell"):  # of so coarse a mesh
        result = aet.reconstruct(mesh, inputs, data, **options)
    assert np.std(np.log(result.coupling / shading(*mesh.centroids.T))) < 0.08  # 0.15 if uniform
    inside = body(*mesh.centroids.T) > 1
    contrast = np.median(result.mean[inside]) / np.median(result.mean[~inside])
    assert contrast == pytest.approx(2, rel=0.2)
    assert np.mean((result.lower < 1.0 + inside) & (1.0 + inside < result.upper)) > 0.9


def only(rows):
    return lambda data: np.where(np.isin(np.arange(len(data)), rows)[:, None], data, np.nan)


@pytest.mark.parametrize(
    ("count", "change", "options", "message"),
    [
        (2, only([1]), {}, "one cross term cannot determine"),
        (1, np.copy, {"coupling": "free"}, "One input cannot tell"),
        (2, np.copy, {"coupling": "varying"}, "coupling must be"),
        (2, np.copy, {"coupling": -np.ones(MESH.num_cells)}, "must be positive"),
        (2, np.copy, {"psf": np.ones((2, 3))}, "odd sides"),
        (2, np.copy, {"psf": np.ones((1, 1)), "method": "analytic"}, "values at points"),
        (2, np.copy, {"psf": np.ones((1, 1)), "pixel": PIXEL / 2}, "Leave out pixel"),
        (2, np.copy, {"blur": True}, "not True"),
        (2, np.copy, {"electrode_std": 5}, "mesh's unit"),
        (2, np.copy, {"outline_std": -1}, "outline_std"),
        (2, np.copy, {"voltage_pairs": NEIGHBOURS + 1}, "subtract 1"),
        (2, np.copy, {"voltage_pairs": NEIGHBOURS[:5]}, "pair of electrodes"),
        (2, np.copy, {"voltage_pairs": 0 * NEIGHBOURS}, "with itself"),
    ],
)
def test_bad_requests_are_refused(count, change, options, message):
    data, voltages = plain_scan(count)
    with pytest.raises(ValueError, match=message):
        reconstruct(change(data), voltages, **{"prior": "auto"} | options)
