"""Real signals to real child processes."""

import contextlib
import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cuqipy_aet as aet

resource = pytest.importorskip("resource", reason="needs POSIX signals")
pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
short_chains = pytest.mark.filterwarnings("ignore::cuqipy_aet.statistics.ConvergenceWarning")
LENGTHS = (40, 60)


def start(function, *arguments):
    child = multiprocessing.get_context("fork").Process(
        target=function, args=arguments, daemon=True
    )
    child.start()
    return child


def exit_code(child):
    child.join(120)
    return child.exitcode


def saved_steps(sampler, path):
    sampler.load_checkpoint(path)
    return sampler.num_steps


def signal_after(step, make, path, number, interval, delay):
    """Run in a child, and signal it `delay` seconds after it has reached `step`."""
    reached = multiprocessing.get_context("fork").Event()

    def callback(sampler, index, total):
        if index == step:
            reached.set()
        if index == step + 15:  # the signal is late
            time.sleep(120)

    def run():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            make(callback=callback).run(*LENGTHS, checkpoint=path, interval=interval)
        except KeyboardInterrupt:
            sys.exit(130)

    child = start(run)
    assert reached.wait(120)
    time.sleep(delay)
    os.kill(child.pid, number)
    return exit_code(child)


@pytest.mark.parametrize(
    ("number", "interval", "code"), [(signal.SIGKILL, 0, -9), (signal.SIGINT, 1000, 130)]
)
def test_signals_in_warmup_and_sampling(make, tmp_path, number, interval, code):
    path, delays = tmp_path / "chain.npz", np.random.default_rng(0).uniform(0, 0.004, 5)
    for step, delay in zip([0, 17, 34, 51, 68], delays, strict=True):
        assert signal_after(step, make, path, number, interval, delay) == code
        assert step <= saved_steps(make(), path) <= step + 16
    assert_array_equal(make().run(*LENGTHS, checkpoint=path).samples, make().run(*LENGTHS).samples)
    assert list(tmp_path.iterdir()) == [path]


def test_kills_during_a_write(make, tmp_path):
    path = tmp_path / "chain.npz"

    def die_writing(step):
        savez, sampler = np.savez, make()

        def half(file, **arrays):
            savez(file, **arrays)
            if sampler.num_steps == step:
                file.truncate(file.tell() // 2)
                os.kill(os.getpid(), signal.SIGKILL)

        np.savez = half  # in the child only
        sampler.run(*LENGTHS, checkpoint=path, interval=0)

    for step in (5, 40, 50):
        assert exit_code(start(die_writing, step)) == -9
        assert saved_steps(make(), path) == step - 1
        assert len(list(tmp_path.glob(".*.partial.npz"))) == 1
    assert_array_equal(make().run(*LENGTHS, checkpoint=path).samples, make().run(*LENGTHS).samples)
    assert list(tmp_path.iterdir()) == [path]


def test_a_full_disk_leaves_the_last_checkpoint_whole(make, tmp_path):
    path = tmp_path / "chain.npz"
    make().run(LENGTHS[0], 1, checkpoint=path)
    limit = path.stat().st_size + 300

    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
        with pytest.raises(OSError, match="Cannot write the checkpoint"):
            make().run(*LENGTHS, checkpoint=path, interval=0)

    assert exit_code(start(fill)) == 0
    assert list(tmp_path.iterdir()) == [path]
    assert LENGTHS[0] < saved_steps(make(), path) < sum(LENGTHS)
    assert_array_equal(make().run(*LENGTHS, checkpoint=path).samples, make().run(*LENGTHS).samples)


@short_chains
@pytest.mark.parametrize("method", ["mcmc", "pcn"])
def test_reconstruction_resumes(tmp_path, method):
    problem = aet.testproblem.AET2D(view=1 / 2, rings=6, num_terms=6, points=None)
    options = {"method": method, "num_terms": 9, "chains": 2, "warmup": 10, "draws": 20}

    def reconstruct(**more):
        return aet.reconstruct(problem.mesh, problem.inputs, problem.data, **options, **more)

    def stop_after(steps, number):
        counter = itertools.count(1)

        def count(*arguments):
            if next(counter) == steps:
                os.kill(os.getpid(), number)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        aet.sampler.ChainSampler._call_callback = count  # in the child only
        aet.sampler.ChainSampler.run.__kwdefaults__["interval"] = 0
        with contextlib.suppress(KeyboardInterrupt):
            reconstruct(levels=(4, 8), n_jobs=1, checkpoint=tmp_path)

    for steps, number, code in [(6, signal.SIGKILL, -9), (40, signal.SIGINT, 0)]:
        assert exit_code(start(stop_after, steps, number)) == code
    chains = sorted(tmp_path.glob("chain-*"))
    assert [len(np.load(file)["accepted"]) - 1 for file in chains] == [30, 15]
    with pytest.raises(ValueError, match="other data or settings"):
        reconstruct(levels=(4, 9), checkpoint=tmp_path)
    resumed, whole = (reconstruct(levels=(4, 8), n_jobs=1, checkpoint=c) for c in (tmp_path, None))
    assert_array_equal(resumed.samples.samples, whole.samples.samples)
    assert_array_equal(resumed.std, whole.std)


SCRIPT = """
import os, signal, sys, time
import cuqipy_aet as aet

problem = aet.testproblem.AET2D(view=1 / 2, rings=6, num_terms=6, points=None)

def reconstruct(draws, **options):
    return aet.reconstruct(problem.mesh, problem.inputs, problem.data, levels=(4, 8), method="mcmc",
                           num_terms=8, chains=3, warmup=10, draws=draws, **options)

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for _ in range(2):
        try:
            reconstruct(10**7, n_jobs=2, checkpoint=sys.argv[1], progress=False)
        except KeyboardInterrupt:
            print("interrupted", flush=True)
            input()
"""


@short_chains
def test_parallel_reconstruction_after_ctrl_c_and_a_kill(tmp_path, wait_until):
    psutil = pytest.importorskip("psutil")
    files = [tmp_path / f"chain-{k}.npz" for k in (1, 2)]

    def stamps():
        return {file.stat().st_mtime_ns for file in files if file.exists()}

    def busy_workers(old):
        wait_until(lambda: len(stamps() - old) == 2 or child.poll() is not None)
        found = [p for p in child.children() if "LokyProcess" in " ".join(p.cmdline())]
        assert len(found) == 2
        time.sleep(0.3)
        return found

    def alive(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    script = {"__name__": "script"}
    exec(SCRIPT, script)
    script["reconstruct"](5, n_jobs=1, checkpoint=tmp_path)  # the child extends this
    old = stamps()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", SCRIPT, tmp_path]
    with psutil.Popen(command, start_new_session=True, **pipes) as child:
        try:
            workers = busy_workers(old)
            os.killpg(child.pid, signal.SIGINT)  # as a terminal does
            assert child.stdout.readline() == "interrupted\n"
            wait_until(lambda: not any(map(alive, workers)), 30)
            old = stamps()
            print(file=child.stdin, flush=True)
            workers = busy_workers(old)
            child.kill()  # the caller alone
            wait_until(lambda: not any(map(alive, workers)), 30)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)

    draws = 20 + max(len(np.load(file)["accepted"]) for file in files)
    resumed = script["reconstruct"](draws, n_jobs=1, checkpoint=tmp_path)
    whole = script["reconstruct"](draws, n_jobs=1)
    assert_array_equal(resumed.samples.samples, whole.samples.samples)
    assert_array_equal(resumed.std, whole.std)
    assert len(list(tmp_path.iterdir())) == 4  # three chains and their posterior
