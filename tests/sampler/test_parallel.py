"""Several chains: on one worker, on processes, on threads and on a Dask cluster."""

import os
import signal
import threading
import time

import cuqi
import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import cuqipy_aet as aet
from cuqipy_aet.fenics._load import load_dolfin
from cuqipy_aet.sampler import PCN, run_chains


@pytest.fixture(autouse=True)
def _workers_with_threads_to_spare():
    with joblib.parallel_config("loky", inner_max_num_threads=2):
        yield


def draws(sampler, warmup=10, count=20, **options):
    options = {"chains": 3, "n_jobs": 1} | options
    return np.array([chain.samples for chain in run_chains(sampler, warmup, count, **options)])


def test_streams_are_independent_and_seeded(custom, seed):
    posterior = custom(lambda x: 0.0)  # with a step size of 1, the draws are the stream itself

    def streams(template_seed=None, **options):
        return draws(PCN(posterior, 1.0, seed=template_seed), 0, 600, **options)[:, 0]

    first, from_template = streams(seed=seed), streams(seed)
    every = np.vstack([first, from_template, streams(seed=seed + 1), streams(seed + 1)])
    assert np.abs(np.corrcoef(every) - np.eye(12)).max() < 0.2  # five standard errors
    assert_array_equal(streams(5, seed=seed, chains=2), first[:2])
    assert_array_equal(streams(seed), from_template)
    unseeded = PCN(posterior, 1.0)
    assert not np.array_equal(draws(unseeded), draws(unseeded))


def test_starts_are_dispersed_unless_one_is_given(linear, seed):
    assert np.ptp(draws(PCN(linear(), 1e-9, seed=seed), 0, 1, chains=4), axis=0).min() > 0.01
    assert np.abs(draws(PCN(linear(), 1e-9, initial_point=np.zeros(3)), 0, 1)).max() < 1e-6


def test_results_do_not_depend_on_the_workers(make):
    template = make()
    alone = draws(template)
    assert_array_equal(draws(template, n_jobs=2), alone)
    with joblib.parallel_config(backend="threading"):
        assert_array_equal(draws(template, n_jobs=3), alone)
    assert "0 steps" in repr(template)


@pytest.mark.parametrize("given", [0, None])
def test_more_draws_and_chains_extend_the_checkpoints(linear, tmp_path, given):
    first = draws(PCN(linear()), chains=2, seed=given, checkpoint=tmp_path)
    more = draws(PCN(linear()), count=30, seed=given, checkpoint=tmp_path)
    assert_array_equal(more[:2, :, :20], first)


def test_a_refused_run_adds_nothing_to_the_folder(linear, tmp_path):
    draws(PCN(linear()), seed=0, checkpoint=tmp_path)
    (tmp_path / "chain-1.npz").unlink()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match="other data or settings"):
        draws(PCN(linear(noise=2)), seed=0, checkpoint=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_bad_arguments(linear):
    for options in ({"n_jobs": 0}, {"chains": 0}, {"seed": 0.5}):
        with pytest.raises(ValueError, match=next(iter(options))):
            draws(PCN(linear()), **options)
    for sampler in (PCN(linear()).sample(1), cuqi.sampler.PCN(linear())):
        with pytest.raises(ValueError, match="not yet been run"):
            draws(sampler)


def test_a_posterior_that_cannot_be_copied_runs_on_one_worker(linear):
    posterior = linear()
    posterior._lock = threading.Lock()
    assert draws(PCN(posterior)).shape == (3, 3, 20)
    with pytest.raises(ValueError, match="n_jobs=1"):
        draws(PCN(posterior), n_jobs=2)


@pytest.mark.fenics
def test_fenics_back_end():
    sampler = PCN(aet.testproblem.AET2D(rings=4, num_terms=5, backend="fenics").posterior, seed=0)
    assert_array_equal(draws(sampler, n_jobs=2), draws(sampler))


@pytest.mark.fenics
def test_dolfin_objects_need_one_worker():
    dl = load_dolfin()
    from cuqipy_fenics.geometry import FEniCSContinuous, FEniCSMappedGeometry

    space = dl.FunctionSpace(dl.UnitSquareMesh(2, 2), "Lagrange", 1)
    sigma = FEniCSMappedGeometry(FEniCSContinuous(space), lambda f: 2 * f + 20)
    mesh = aet.mesh.Mesh(space.mesh().coordinates(), space.mesh().cells())
    A = aet.model.PowerDensityModel(sigma, aet.boundary.limited_view(mesh, 1))
    x = cuqi.distribution.Gaussian(np.zeros(9), 1, geometry=sigma, name="x")
    likelihood = aet.likelihood.L1Likelihood(A(x), np.ones(8), 1.0)
    sampler = PCN(cuqi.distribution.Posterior(likelihood, x, name="x"), seed=0)
    assert draws(sampler, 1, 2).shape == (3, 9, 2)
    with pytest.raises(ValueError, match="n_jobs=1"):
        draws(sampler, n_jobs=2)


@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 1), ("loky", 2), ("threading", 2)])
def test_each_chain_has_one_thread(linear, tmp_path, backend, n_jobs):
    def record(sampler, index, total):
        if index == total - 1:
            with open(tmp_path / "threads", "a") as file:
                print(max(pool["num_threads"] for pool in threadpool_info()), file=file)

    options = {"inner_max_num_threads": 2} if backend == "loky" else {}
    with threadpool_limits(2), joblib.parallel_config(backend, **options):
        before = threadpool_info()
        draws(PCN(linear(), callback=record), n_jobs=n_jobs)
        assert threadpool_info() == before
    assert (tmp_path / "threads").read_text().split() == ["1"] * 3


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    # The scheduler always serves HTTP; this keeps it on loopback and off the usual port.
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": None}
    options["scheduler_kwargs"] = {"dashboard": False}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("backend", ["threading", "dask"])
def test_ctrl_c_stops_chains_that_joblib_cannot_kill(
    request, linear, tmp_path, wait_until, backend
):
    options = {"client": request.getfixturevalue("client")} if backend == "dask" else {}
    caller, beat = os.getpid(), tmp_path / "beat"

    def callback(sampler, index, total):
        beat.touch()
        time.sleep(0.01)
        if index == 5 and sampler._label.startswith("chain 1 "):
            os.kill(caller, signal.SIGINT)

    def quiet():
        before = beat.stat().st_mtime_ns
        time.sleep(0.7)
        return beat.stat().st_mtime_ns == before

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), joblib.parallel_config(backend, **options):
            draws(PCN(linear(), callback=callback), 0, 6000, chains=2, n_jobs=2)
    finally:
        signal.signal(signal.SIGINT, handler)
    wait_until(quiet, 20)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_dask_survives_a_killed_worker(client, small, tmp_path):
    caller, mark = os.getpid(), tmp_path / "killed"

    def kill_once(sampler, index, total):
        assert os.getpid() != caller
        if index == 15 and sampler._label.startswith("chain 2 ") and not mark.exists():
            sampler.save_checkpoint(tmp_path / "chain-2.npz")
            mark.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        assert not (index < 15 and sampler._label.startswith("chain 2 ") and mark.exists())

    workers = set(client.run(os.getpid).values())
    with joblib.parallel_config("dask", client=client):
        found = draws(PCN(small, seed=0, callback=kill_once), n_jobs=-1, checkpoint=tmp_path)
    assert int(mark.read_text()) in workers
    assert_array_equal(found, draws(PCN(small, seed=0)))
