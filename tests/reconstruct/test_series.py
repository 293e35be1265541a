"""A series of scans: equal to single runs, on any workers, and never lost or stale."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import h5py
import joblib
import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet._reconstruct import measurements, memory
from cuqipy_aet._reconstruct import series as _series
from cuqipy_aet.phantom import Inclusion, Phantom

pytestmark = pytest.mark.filterwarnings(  # the mesh is very coarse
    "ignore:.*The (data determine no cell|model does not fit|sampling has|solver stopped early)"
)
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
MESH = aet.mesh.unit_disc(6)
INPUTS = aet.boundary.limited_view(MESH, 1 / 2)
BODIES = [Phantom(4, [Inclusion(x, 0.3, 0.35, 8)], 0.05) for x in (-0.3, 0.0, 0.3)]
SCANS = [aet.testproblem.simulate(MESH, body, INPUTS) for body in BODIES]
QUICK = {"levels": (4, 8), "num_terms": 10, "draws": 20}
FIXTURE = Path(__file__).parents[1] / "fixtures" / "series-v1"


def series(scans=SCANS, **options):
    return aet.reconstruct_series(MESH, INPUTS, scans, **{"n_jobs": 1, **QUICK, **options})


@cache
def alone(index):
    return aet.reconstruct(MESH, INPUTS, SCANS[index], **QUICK)


def assert_same(found, expected):
    for name in ("mean", "std", "trusted", "lower", "noise_std"):
        assert_array_equal(getattr(found, name), getattr(expected, name))
    assert_array_equal(found.samples.samples, expected.samples.samples)
    assert (found.settings, found.gain) == (expected.settings, expected.gain)
    assert found.info["warnings"] == expected.info["warnings"]


def stamps(folder):
    return {path.parent.name: path.stat().st_mtime_ns for path in folder.glob("*/result.nc")}


def kill_workers(monkeypatch, name, mark=None):
    """The scan of this name kills its worker: always, or until the file `mark` exists."""
    caller = os.getpid()

    def finish(scan, *arguments):
        assert os.getpid() != caller
        if scan.name == name and not (mark and mark.exists()):
            if mark:
                mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return _series._finish(scan, *arguments)  # the worker's own

    monkeypatch.setattr(_series, "_finish", finish)


@pytest.fixture
def fits(monkeypatch):
    """The requests that are fitted in this process."""
    seen, infer = [], _series.infer
    monkeypatch.setattr(_series, "infer", lambda *a: seen.append(a[0]) or infer(*a))
    return seen


@cache
def alone_by_default(index):
    return aet.reconstruct(MESH, INPUTS, SCANS[index])


@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 1), ("loky", 2), ("threading", 2)])
def test_the_default_method_gives_what_each_scan_gives_alone(backend, n_jobs):
    with joblib.parallel_config(backend):
        results = aet.reconstruct_series(MESH, INPUTS, SCANS[:2], n_jobs=n_jobs)
    for index, found in enumerate(results):
        assert_same(found, alone_by_default(index))
    assert not np.array_equal(results[0].mean, results[1].mean)


def test_each_scan_has_its_own_voltages():
    electrodes = aet.boundary.belt(MESH, 6, contact_impedance=0.05)
    currents = aet.boundary.opposite(electrodes, 2)
    model = aet.model.PowerDensityModel(aet.geometry.CellField(MESH), currents)
    scans = [gain * model(body) for gain, body in zip((2, 3, 1), BODIES, strict=True)]
    meter = aet.model.VoltageModel.beside(model)
    voltages = [*(meter.predict(body.on(MESH)) for body in BODIES[:2]), None]
    results = aet.reconstruct_series(MESH, currents, scans, voltages=voltages, n_jobs=1, **QUICK)
    assert [result.gain for result in results] == pytest.approx([2, 3, 1], rel=0.1)
    assert_same(
        results[1], aet.reconstruct(MESH, currents, scans[1], voltages=voltages[1], **QUICK)
    )


def test_the_equation_is_set_up_once_and_the_observation_for_other_points(monkeypatch):
    axis = np.linspace(-0.9, 0.9, 19)
    points = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    points = points[np.hypot(*points.T) < 0.95]
    scans = [aet.testproblem.simulate(MESH, body, INPUTS, points=points) for body in BODIES]
    scans[2] = np.where(np.arange(len(points)) == 100, np.nan, scans[2])
    expected = [aet.reconstruct(MESH, INPUTS, data, points=points, **QUICK) for data in scans]
    made = []
    for name in ("PowerDensityModel", "PowerDensityField"):

        def noting(*arguments, kind=getattr(measurements, name), **options):  # noqa: B008
            made.append(kind.__name__)
            return kind(*arguments, **options)

        monkeypatch.setattr(measurements, name, noting)
    results = series([aet.io.PowerDensities(data, points, 1) for data in scans])
    assert made == ["PowerDensityModel", "PowerDensityField"]
    for found, wanted in zip(results, expected, strict=True):
        assert_same(found, wanted)


def test_a_bad_scan_gives_its_error_and_a_warning(tmp_path):
    with pytest.warns(UserWarning) as caught:
        results = series([-SCANS[0], SCANS[1], SCANS[2][:-1], "text"], out=tmp_path)
    assert_same(results[1], alone(1))
    assert [type(results[index]) for index in (0, 2, 3)] == [ValueError] * 3
    assert "Check the data's sign" in str(results[0])
    failures = [each for each in caught if "failed" in str(each.message)]
    assert [str(each.message) for each in failures] == [
        f"scan-{index + 1} failed: {results[index]}" for index in (0, 2, 3)
    ]
    assert {each.filename for each in failures} == {__file__}
    assert [path.name for path in tmp_path.iterdir()] == ["scan-2"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "guess"}, "method must be one of"),
        ({"draws": 1}, "draws must be"),
        ({"num_terms": 10**6}, "num_terms is"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"blur": 5.0}, "wider than the body"),
        ({"noise_std": [1, 2]}, "noise_std must be"),
        ({"voltage_std": 1.0}, "needs the measured voltages"),
        ({"voltages": [None]}, "voltages has the length 1"),
        ({"points": np.zeros((3, 3))}, "points must have shape"),
        ({"points": "vertices", "scans": SCANS}, "Check the inputs and the points"),
        ({"scans": SCANS[0]}, "For one scan, use aet.reconstruct"),
        ({"scans": ["a.npz", "b.npz"]}, "aet.io.read_data"),
        ({"checkpoint": "chains"}, "Give out"),
        ({"level": 4}, "no option 'level'"),
    ],
)
def test_a_fault_of_the_set_up_is_raised_before_any_fit(fits, tmp_path, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        series(**{"scans": [SCANS[0][:-1], SCANS[1]], "out": tmp_path / "out", **options})
    assert not fits and not list(tmp_path.iterdir())


def test_datasets_of_an_open_file_reach_the_workers(tmp_path):
    with h5py.File(tmp_path / "scans.h5", "w") as file:
        file["a"], file["b"] = SCANS[:2]
        assert_same(series(file.values(), n_jobs=2)[1], alone(1))


def test_no_scans_give_no_results():
    assert series([]) == []


def test_a_rerun_fits_only_what_is_new(fits, tmp_path):
    series(SCANS[:2], out=tmp_path)
    before = stamps(tmp_path)
    results = series([SCANS[0].tolist(), *SCANS[1:]], out=tmp_path, levels=[4.0, 8.0], n_jobs=2)
    assert len(fits) == 3 and before.items() < stamps(tmp_path).items()
    for index, found in enumerate(results):
        assert_same(found, alone(index))


@pytest.mark.parametrize("change", ["data", "inputs", "option", "damage"])
def test_a_result_that_does_not_match_is_refused_or_replaced(fits, tmp_path, change):
    series(SCANS[:2], out=tmp_path)
    scans, inputs, options = SCANS[:2], INPUTS, QUICK | {"out": tmp_path, "n_jobs": 1}
    if change == "data":
        scans = [SCANS[0], SCANS[2]]
    elif change == "inputs":
        inputs = aet.boundary.limited_view(MESH, 0.55)
    elif change == "option":
        options["seed"] = 1
    else:
        (tmp_path / "scan-2/result.nc").write_bytes(b"cut short")
    before = stamps(tmp_path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        aet.reconstruct_series(MESH, inputs, scans, **options)
    assert len(fits) == 2 and stamps(tmp_path) == before
    results = aet.reconstruct_series(MESH, inputs, scans, overwrite=True, **options)
    assert len(fits) == (3 if change in ("data", "damage") else 4)
    assert_array_equal(aet.io.load_result(tmp_path / "scan-2/result.nc").mean, results[1].mean)


def test_a_series_of_an_earlier_release_is_kept_with_a_warning(fits, tmp_path, monkeypatch):
    monkeypatch.setattr(_series, "__version__", "99")
    stored = aet.io.load_result(FIXTURE / "scan-1/result.nc")
    arguments = stored.mesh, stored.inputs, [stored.measured.values]
    options = {"out": shutil.copytree(FIXTURE, tmp_path / "out"), "n_jobs": 1}
    options |= {"levels": (4, 8), "num_terms": 4, "draws": 2}
    with pytest.warns(UserWarning, match="scan-1: The stored result was made by release"):
        assert_array_equal(aet.reconstruct_series(*arguments, **options)[0].mean, stored.mean)
    assert not fits
    aet.reconstruct_series(*arguments, overwrite=True, **options)
    assert len(fits) == 1


def test_a_poor_fit_warns_again_when_it_is_loaded(tmp_path):
    with pytest.warns(aet.solver.ModelFitWarning, match="^scan-2: ") as first:
        series([SCANS[0], 5 * SCANS[0]], out=tmp_path)
    with pytest.warns(UserWarning) as second:
        series([SCANS[0], 5 * SCANS[0]], out=tmp_path)
    assert [str(each.message) for each in second] == [str(each.message) for each in first]


def test_a_result_that_cannot_be_stored_is_returned(tmp_path, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(aet.io, "save_result", full)
    with pytest.warns(UserWarning, match="scan-1 is returned, but could not be stored.*No space"):
        assert_same(series(SCANS[:1], out=tmp_path)[0], alone(0))


def test_interrupted_chains_resume(tmp_path, monkeypatch):
    options = QUICK | {"method": "pcn", "warmup": 10}
    steps = []

    def count(*arguments):
        steps.append(None)
        if len(steps) == 45:
            raise KeyboardInterrupt

    expected = aet.reconstruct(MESH, INPUTS, SCANS[1], **options)
    monkeypatch.setattr(aet.sampler.ChainSampler, "_call_callback", count)
    with pytest.raises(KeyboardInterrupt):
        series(SCANS[:2], out=tmp_path, **options)
    assert_same(series(SCANS[:2], out=tmp_path, **options)[1], expected)
    assert len(steps) == 60
    assert [path.name for path in tmp_path.glob("*/*")] == ["result.nc"] * 2


@posix
def test_a_dead_worker_costs_only_the_scan_that_kills_it(monkeypatch):
    kill_workers(monkeypatch, "scan-2")
    with pytest.warns(UserWarning, match="scan-2 failed: Its worker died"):
        results = series(n_jobs=2)
    assert isinstance(results[1], ChildProcessError)
    assert_same(results[0], alone(0))
    assert_same(results[2], alone(2))


SCRIPT = """
import time
import numpy as np, cuqipy_aet as aet
from cuqipy_aet._reconstruct import series as _series

def finish(scan, *arguments):
    time.sleep(600 * (scan.name == "scan-3"))
    return _series._finish(scan, *arguments)

_series._finish = finish  # in this process only; the workers have their own
mesh = aet.mesh.unit_disc(6)
aet.reconstruct_series(mesh, aet.boundary.limited_view(mesh, 1 / 2), np.load("scans.npy"),
                       out="out", n_jobs=2, levels=(4, 8), num_terms=10, draws=20)
"""


@posix
def test_a_killed_series_goes_on_where_it_stopped(fits, tmp_path):
    def wait_until(condition):
        deadline = time.monotonic() + 600
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    def alive(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    np.save(tmp_path / "scans.npy", SCANS)
    out, command = tmp_path / "out", [sys.executable, "-c", SCRIPT]
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ, start_new_session=True) as child:
        try:
            wait_until(lambda: len(stamps(out)) == 2 or child.poll() is not None)
            workers = psutil.Process(child.pid).children()
            workers = [each for each in workers if "LokyProcess" in " ".join(each.cmdline())]
            child.kill()  # the caller alone
            wait_until(lambda: not any(map(alive, workers)))
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
    before = stamps(out)
    results = series(out=out)
    assert len(workers) == 2 and len(fits) == 1 and before.items() < stamps(out).items()
    for index, found in enumerate(results):
        assert_same(found, alone(index))


@posix
def test_on_dask_with_a_bad_scan_and_a_dead_worker(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": None}
    options["scheduler_kwargs"] = {"dashboard": False}
    scans, out = [*SCANS[:2], -SCANS[2]], tmp_path / "out"
    kill_workers(monkeypatch, "scan-2", tmp_path / "died")
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        joblib.parallel_config("dask", client=client),
        pytest.warns(UserWarning, match="scan-3 failed"),
    ):
        results = aet.reconstruct_series(MESH, INPUTS, scans, out=out)
    assert (tmp_path / "died").exists() and isinstance(results[2], ValueError)
    assert sorted(stamps(out)) == ["scan-1", "scan-2"]
    for index in (0, 1):
        assert_same(results[index], alone_by_default(index))


def test_short_memory_means_fewer_workers(fits, monkeypatch):
    monkeypatch.setattr(memory, "_shared_room", lambda: [(0.5, "here")])
    assert_same(series(SCANS[:2], n_jobs=2)[1], alone(1))
    assert [request.n_jobs for request in fits] == [2, 2]  # in this process, with both cores


@pytest.mark.parametrize("progress", [True, False])
def test_a_terminal_shows_a_bar_over_the_scans(capsys, monkeypatch, progress):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    series(SCANS[:2], progress=progress)
    shown = capsys.readouterr().err
    assert ("Scans" in shown and "1/2" in shown) if progress else not shown
