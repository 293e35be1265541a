import errno
import os
from pathlib import Path

import pytest

import cuqipy_aet as aet

RECONSTRUCT = "reconstruct data.csv --rings 8 --terms 12 --view 1/2 --levels 4 8 --out out"
SIMULATE = "simulate --rings 4 --view 1 --out out"
PAPER = "demo --paper --quick --out out"
FILES = {
    RECONSTRUCT: ["conductivity.csv", "conductivity.vtu", "reconstruction.png", "result.nc"],
    SIMULATE: ["data.csv", "truth.csv", "truth.png", "voltages.csv"],
    PAPER: ["paper.csv", "paper.png"],
}


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@pytest.fixture(params=FILES, ids=["reconstruct", "simulate", "paper"])
def line(request, run, example, monkeypatch):
    """A command whose earlier output is in place; the paper's chain is cut short."""
    Path("out").mkdir()
    for name in FILES[request.param]:
        Path("out", name).write_text("old")
    sample = aet.sampler.PCN.run
    monkeypatch.setattr(aet.sampler.PCN, "run", lambda self, *_, **k: sample(self, 5, 20, **k))
    return request.param


def lock(monkeypatch, name, *functions):
    """Refuse to move out/name, as Windows does while another program has it open."""
    for function in functions:

        def move(*paths, real=getattr(os, function)):  # noqa: B008
            if Path("out", name) in map(Path, paths):
                raise PermissionError(errno.EACCES, "In use")
            real(*paths)

        monkeypatch.setattr(os, function, move)


def test_a_locked_file_is_found_before_the_work(run, line, monkeypatch):
    lock(monkeypatch, FILES[line][0], "rename", "replace")
    status, _, err = run(f"{line} --overwrite")
    assert status == 1 and f"{FILES[line][0]}: Cannot replace this file (In use); close" in err
    assert files("out") == dict.fromkeys(FILES[line], b"old") and not Path("out-new").exists()


def test_a_file_locked_during_the_work_costs_neither_result(run, line, monkeypatch):
    lock(monkeypatch, FILES[line][-1], "replace")
    status, _, err = run(f"{line} --overwrite")
    assert status == 1 and f"kept in {Path('out-new').resolve()} instead." in err
    assert files("out") == dict.fromkeys(FILES[line], b"old")
    assert sorted(files("out-new")) == FILES[line] and b"old" not in files("out-new").values()
    assert not list(Path("out").glob(".*"))


def test_another_run_that_finished_first_costs_neither_result(run, example, monkeypatch):
    def overtaken(*args, **options):
        Path("out").mkdir()
        Path("out/result.nc").write_text("other")
        return aet.reconstruct(*args, **options)

    monkeypatch.setattr("cuqipy_aet.cli._reconstruct.reconstruct", overtaken)
    status, _, err = run(RECONSTRUCT)
    assert status == 1 and "give --overwrite. The new results are kept in" in err
    assert files("out") == {"result.nc": b"other"}
    assert sorted(files("out-new")) == FILES[RECONSTRUCT]
