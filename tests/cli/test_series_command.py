"""Several files of data in one command."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet.cli import _reconstruct
from cuqipy_aet.cli._reconstruct import folder_names
from cuqipy_aet.phantom import Inclusion, Phantom

MESH = aet.mesh.unit_disc(6)
BODIES = [Phantom(4, [Inclusion(x, 0.3, 0.35, 8)], 0.05) for x in (-0.3, 0.3)]
QUICK = "--levels 4 8 --terms 10 --draws 20 --jobs 1"
DISC = f"--rings 6 --view 1/2 {QUICK}"


def write(path, body, count=1, factor=1):
    Path(path).parent.mkdir(exist_ok=True)
    inputs = aet.boundary.limited_view(MESH, 1 / 2, count=count)
    values = factor * aet.testproblem.simulate(MESH, body, inputs)
    aet.io.write_data(path, MESH, values, overwrite=True)


def mean(folder):
    return aet.io.load_result(f"{folder}/result.nc").mean


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def test_workers_write_what_each_file_gives_alone(run):
    write("day1/scan.csv", BODIES[0])
    write("day2/scan.csv", BODIES[1])
    status, out, _ = run(f"reconstruct day1/scan.csv day2/scan.csv {DISC} --jobs 2 --out out")
    assert status == 0 and names("out") == ["day1-scan", "day2-scan"]
    assert "Scan 2       day2-scan: " in out and out.count("trusted") == 2
    assert run(f"reconstruct day2/scan.csv {DISC} --out one").status == 0
    assert names("out/day2-scan") == names("one")
    assert_array_equal(mean("out/day2-scan"), mean("one"))
    assert not np.array_equal(mean("out/day1-scan"), mean("one"))


def test_bad_scans_cost_no_other_and_a_rerun_does_only_those(run):
    write("more.csv", BODIES[0], count=2)
    write("good.csv", BODIES[0])
    write("negative.csv", BODIES[1], factor=-1)
    line = f"reconstruct absent.csv more.csv good.csv negative.csv {DISC} --out out"
    status, out, err = run(line)
    assert status == 1 and names("out") == ["good"] and out.count(": failed") == 3
    assert "error: absent: absent.csv: No such file" in err and "3 of 4 scans failed" in err
    assert "error: more: " in err and "error: negative: h11 is a power density" in err
    assert "Traceback" not in err and run(f"{line} --traceback").err.count("Traceback") >= 3

    write("negative.csv", BODIES[1])
    Path("out/good/reconstruction.png").unlink()  # as if it was killed before the figure
    status, out, _ = run(f"reconstruct good.csv negative.csv {DISC} --out out")
    assert status == 0 and out.count("(done earlier)") == 1
    assert names("out/good") == names("out/negative")


def test_changed_data_need_overwrite_which_keeps_the_rest(run):
    write("a.csv", BODIES[0])
    write("b.csv", BODIES[0])
    line = f"reconstruct a.csv b.csv {DISC} --out out"
    assert run(f"{line} --quiet")[:2] == (0, "")
    write("b.csv", BODIES[1])
    status, _, err = run(line)
    assert status == 1 and "other data" in err and "give --overwrite" in err
    assert_array_equal(mean("out/b"), mean("out/a"))
    status, out, _ = run(f"{line} --overwrite")
    assert status == 0 and out.count("(done earlier)") == 1
    assert not np.array_equal(mean("out/b"), mean("out/a"))


def test_the_mesh_is_made_once_from_the_grid_that_most_scans_show(run, monkeypatch):
    axis = np.linspace(-1, 1, 18)
    x, y = np.meshgrid(axis, axis)
    for name, radius, level in ("odd", 0.5, 4), ("a", 0.95, 4), ("b", 0.95, 5):
        np.savez(name, x=axis, y=axis, h11=level * (np.hypot(x, y) < radius))
    Path("cut.npz").write_bytes(Path("a.npz").read_bytes()[:200])
    flags = "--mesh auto --axes yx --voltages linear --prior smooth --terms 10 --draws 20 --jobs 1"
    made, load = [], _reconstruct.load_body
    monkeypatch.setattr(
        _reconstruct, "load_body", lambda *a: made.append(a[1].file.name) or load(*a)
    )
    status, out, err = run(f"reconstruct cut.npz odd.npz a.npz b.npz {flags} --out out")
    assert (status, made, names("out")) == (1, ["a.npz"], ["a", "b"])
    assert "odd.npz shows another body than a.npz" in err and "the pixels of a.npz" in out
    assert run(f"reconstruct b.npz {flags} --out one").status == 0
    assert_array_equal(mean("out/b"), mean("one"))
    assert_array_equal(*(np.load(f"{each}/conductivity.npz")["mean"] for each in ("out/b", "one")))


def test_each_scan_has_its_own_voltages(run, seed):
    rig = "--rings 6 --electrodes 6 --currents opposite --contact-impedance 0.05"
    for gain in (2, 3):
        line = f"simulate {rig} --phantom random --seed {seed} --gain {gain} --out g{gain}"
        assert run(line).status == 0
    flags = f"{rig} --jobs 1 --seed {seed} --electrode-voltages {{folder}}/electrode-voltages.csv"
    status, _, err = run(f"reconstruct g2/data.csv g3/data.csv {flags} --out out")
    assert status == 0 and "All scans get" not in err
    gains = [aet.io.load_result(f"out/g{gain}-data/result.nc").gain for gain in (2, 3)]
    assert gains == pytest.approx([2, 3], rel=0.2)
    flags = flags.replace("{folder}", "g2")
    assert "All scans get the voltages" in run(f"reconstruct a.csv b.csv {flags} --out out").err


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("a.csv ./a.csv --rings 6", 2, "is given twice"),
        ("a.csv b.csv --mesh absent.msh", 1, "absent.msh"),
        ("a.csv b.csv --rings 6 --blur 9", 1, "--blur is 9"),
        ("a.csv b.csv --rings 6 --terms 999", 1, "--terms is 999"),
    ],
)
def test_a_fault_of_the_set_up_is_said_once(run, flags, status, words):
    write("a.csv", BODIES[0])
    write("b.csv", BODIES[1])
    outcome = run(f"reconstruct {flags} --view 1/2 --out out")
    assert outcome.status == status and outcome.err.count("error:") == 1 and words in outcome.err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ("a.npz d/b.nii.gz 0.5.csv", "a b 0.5"),
        ("x/1/s.npz x/2/s.npz x/s.npz t.npz", "1-s 2-s s t"),
        ("s.npz s.csv", "s-npz s-csv"),
        ("s.npz S.npz", "s-npz-1 S-npz-2"),
        ("a/s.npz b/s.npz a-s.csv", "a-s-npz b-s a-s-csv"),
        ("...csv", "scan"),
    ],
)
def test_folders_do_not_collide(files, expected):
    assert folder_names([Path(file) for file in files.split()]) == expected.split()
