import itertools
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cuqipy_aet as aet

LINE = (
    "reconstruct data.csv --rings 8 --view 1/2 --terms 8 --levels 4 8 --method pcn --warmup 10 "
    "--draws 40 --jobs 1 --quiet --out out"
)
pytestmark = pytest.mark.filterwarnings("ignore:The sampling has")


@pytest.fixture
def steps(run, example, monkeypatch):
    """Press Ctrl-C in place of step 31; then count the steps that later runs take."""
    counter, step = itertools.count(-30), aet.sampler.PCN.step

    def counted(sampler):
        if next(counter) == 0:
            raise KeyboardInterrupt
        return step(sampler)

    monkeypatch.setattr(aet.sampler.PCN, "step", counted)
    status, _, err = run(LINE)
    assert status == 130 and "run the same command again to resume" in err
    return lambda: next(counter) - 1


def assert_uninterrupted(example):
    options = {"num_terms": 8, "levels": (4, 8), "method": "pcn", "warmup": 10, "draws": 40}
    expected = aet.reconstruct(*example, **options).samples.samples
    assert_array_equal(aet.io.load_result("out/result.nc").samples.samples, expected)
    assert not Path("out/checkpoints").exists()


@pytest.mark.parametrize("flag", ["", "--overwrite"])
def test_the_same_command_resumes_after_ctrl_c(run, example, steps, flag):
    assert run(f"{LINE} {flag}").status == 0
    assert steps() == 20
    assert_uninterrupted(example)


def test_another_run_is_refused_until_overwrite(run, example, steps):
    saved = Path("out/checkpoints/chain-1.npz").read_bytes()
    assert "other data or settings (--seed)" in run(f"{LINE} --seed 1").err
    aet.io.write_data("data.csv", example[0], 1.01 * example[2], overwrite=True)
    status, _, err = run(LINE)
    assert status == 1 and "(the data)" in err and "--overwrite" in err
    Path("out/checkpoints/run.json").write_text("{")
    assert "run.json is missing, damaged" in run(LINE).err
    assert Path("out/checkpoints/chain-1.npz").read_bytes() == saved
    Path("out/checkpoints/notes.txt").write_text("mine")
    assert run(f"{LINE} --overwrite").status == 0
    assert steps() == 50
    assert [path.name for path in Path("out/checkpoints").iterdir()] == ["notes.txt"]


def test_chains_outlive_a_failure_to_write_the_results(run, example, monkeypatch):
    def full(*args, **options):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(aet.io, "write_outputs", full)
        assert "No space left" in run(LINE).err
    with monkeypatch.context() as patch:
        patch.setattr(aet.sampler.PCN, "step", None)
        assert run(LINE).status == 0
    assert_uninterrupted(example)


def test_a_killed_process_resumes(run, example):
    command = [sys.executable, "-m", "cuqipy_aet", *LINE.split(), "--draws", "1000000"]
    with subprocess.Popen(command) as child:
        try:
            while not Path("out/checkpoints/chain-1.npz").exists():
                assert child.poll() is None
                time.sleep(0.05)
        finally:
            child.kill()
    assert run(LINE).status == 0
    assert_uninterrupted(example)


def test_a_made_mesh_resumes_and_another_is_refused(run, example, monkeypatch):
    def stopped(sampler):
        if next(counter) == 15:
            raise KeyboardInterrupt
        return step(sampler)

    counter, step, axis = itertools.count(), aet.sampler.PCN.step, np.linspace(-1, 1, 12)
    monkeypatch.setattr(aet.sampler.PCN, "step", stopped)
    x, y = np.meshgrid(axis, axis)
    np.savez("scan.npz", x=axis, y=axis, h11=(2 + x) * (np.hypot(x, 1.2 * y) < 0.95))
    line = LINE.replace("data.csv --rings 8", "scan.npz --mesh auto") + " --noise-std 1"
    assert run(line).status == 130
    for flag in ("--mesh-size 0.3", "--refine", "--axes xy", "--length-scale 2"):
        assert "other data or settings (the mesh" in run(f"{line} {flag}").err
    assert run(f"{line} --axes yx").status == 0
    assert next(counter) == 51
