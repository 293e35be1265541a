import errno
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cuqipy_aet as aet

BASE = "reconstruct data.csv --rings 8 --terms 12 --out out"


@pytest.fixture
def calls(monkeypatch):
    """Record what the library is asked for, in place of the long work."""
    seen = []

    def record(mesh, inputs, data, **options):
        seen.append((inputs, data, options))
        raise KeyboardInterrupt

    monkeypatch.setattr("cuqipy_aet.cli._reconstruct.reconstruct", record)
    return seen


def test_the_command_gives_the_librarys_result(run, example):
    status, out, err = run(f"{BASE} --view 1/2 --levels 4 8 --method laplace --seed 3")
    assert (status, err) == (0, "")
    expected = aet.reconstruct(*example, levels=(4, 8), num_terms=12, seed=3)
    table = np.genfromtxt("out/conductivity.csv", delimiter=",", names=True)
    assert_array_equal(table["mean"], expected.mean)
    assert_array_equal(
        aet.io.load_result("out/result.nc").samples.samples, expected.samples.samples
    )
    assert f"{expected.trusted_share:.0%} of the area" in out
    assert "background 4, inclusions 8 (given)" in out and "explains the data" in out
    assert len(list(Path("out").iterdir())) == 4


def test_the_analytic_method_and_plain_warnings(run, example):
    status, out, err = run(f"{BASE} --view 1/2 --method analytic --quiet")
    assert (status, out) == (0, "")
    assert err.startswith("cuqipy-aet: warning: --terms has no effect with --method analytic.\n")
    assert np.isnan(np.genfromtxt("out/conductivity.csv", delimiter=",", names=True)["std"]).all()


@pytest.mark.parametrize(
    "flags",
    [
        "--view 0.5",
        "--arc-degrees -360 -180",
        "--arc-length 0 1/2",
        "--voltages voltages.csv",
        "--voltages voltages.csv --view 1/2",
    ],
)
def test_ways_to_give_the_boundary_agree(run, example, calls, flags):
    run(f"{BASE} {flags}")
    assert_allclose(calls[0][0].vertex_values(), example[1].vertex_values(), atol=1e-12)


def test_a_gmsh_group_gives_the_arc(run, calls):
    Path("square.msh").write_text(
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n1 7 "live"\n$EndPhysicalNames\n'
        "$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n$Elements\n4\n"
        "1 1 2 7 1 2 3\n2 1 2 7 1 3 4\n3 2 2 9 1 1 2 3\n4 2 2 9 1 1 3 4\n$EndElements\n"
    )
    Path("h.csv").write_text("h11\n1\n2\n")
    run("reconstruct h.csv --mesh square.msh --arc-group live --out out")
    assert calls[0][0].arc.vertices.tolist() == [1, 2, 3]


def test_flags_reach_the_readers_and_the_library(run, calls):
    Path("data.csv").write_text("x;y;h11;h12;h22\n-500;0;1,234;1;1\n500;0;2,500;1;1\n")
    Path("f.csv").write_text("angle;f1;f2\n" + "".join(f"{a};{a};1\n" for a in range(0, 91, 5)))
    run(
        f"{BASE} --voltages f.csv --angle-unit degrees --inputs 1 --length-scale 1e-3 --decimal , "
        "--method MCMC --prior levels --noise-std 0.5 --chains 3 --warmup 0 --draws 9 --jobs -1"
    )
    inputs, data, options = calls[0]
    assert_allclose(inputs.values, [np.linspace(0, 90, 13)], atol=0.01)
    assert data.tolist() == [1.234, 2.5]
    assert options["points"].tolist() == [[-0.5, 0], [0.5, 0]]
    wanted = {"method": "mcmc", "prior": "levels", "noise_std": [0.5], "chains": 3, "warmup": 0}
    assert options | wanted | {"draws": 9, "n_jobs": -1, "num_terms": 12} == options


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("", 2, "Say where the voltages are applied"),
        ("--view 8", 2, "--view: must be a share"),
        ("--view 1/0", 2, "expected a number"),
        ("--view 1 --arc-length 0 1", 2, "not allowed with"),
        ("--view 1 --angle-unit degrees", 2, "is for the --voltages file"),
        ("--view 1 --levels 4 -8", 2, "must be positive"),
        ("--view 1 --blur -0.1", 2, "--blur: must be a length of 0 or more"),
        ("--view 1 --blur 3", 1, "--blur is 3, so the point spread is wider than the body"),
        ("--view 1 --pixel 1 1 1", 1, "--pixel must be the side of a pixel"),
        ("--view 0", 1, "is empty"),
        ("--arc-group top", 1, "use --view, --arc-degrees or --arc-length"),
        ("--view 1 --inputs 3", 1, "give a smaller --inputs."),
        ("--view 1 --length-scale 1000", 1, "error: The mesh is the unit disc of 8"),
        ("--view 1 --levels 4 4", 1, "Give two different --levels"),
        ("--view 1 --levels 4 8 --prior smooth", 1, '--prior "smooth" goes with neither --levels'),
        ("--view 1 --noise-std 1 2", 1, "--noise-std must be one number"),
        ("--view 1 --terms 900", 1, "--terms is 900"),
        ("--voltages num_terms.csv", 1, ": num_terms.csv: No such file"),
        ("--view 1 --out data.csv/out", 1, "data.csv: This is not a folder"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(run, example, flags, status, message):
    outcome = run(f"{BASE} {flags}")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (status, "", 1)
    assert outcome.err.startswith("cuqipy-aet: error: ") and message in outcome.err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("flags", "idle"),
    [
        ("data.csv --view 1 --method analytic --levels 4 8 --noise-std 1", ""),
        ("data.csv --view 1 --method analytic --prior levels --seed 1", "--prior --seed"),
        ("data.csv --view 1 --jobs 2 --chains 2 --draws 9", "--chains"),
        ("data.csv --view 1 --prior edges --terms 9", "--terms"),
        ("data.csv --view 1 --at vertices", "--at"),
        ("data.csv --voltages voltages.csv --angle-unit degrees", "--angle-unit"),
        ("h.npz --view 1 --length-scale 2 --decimal ,", "--length-scale --decimal"),
        ("h.npz --voltages voltages.csv --inputs 1 --length-scale 1.01 --decimal .", ""),
    ],
)
def test_a_flag_without_effect_gets_a_warning(run, example, calls, flags, idle):
    np.savez("h.npz", h11=np.ones(384))
    err = run(f"reconstruct {flags} --rings 8 --out out").err
    assert calls and re.findall(r"warning: (\S+) has no effect", err) == idle.split()


def test_flags_without_effect_on_a_simulation(run):
    err = run("simulate --rings 4 --view 1 --length-scale 2 --noise 0 --seed 1 --out out").err
    assert re.findall(r"warning: (\S+) has no effect", err) == ["--length-scale", "--seed"]


def test_files_that_disagree_or_are_ambiguous_name_the_flag(run, example):
    aet.io.write_inputs("voltages.csv", example[1][0], overwrite=True)
    assert "give --inputs 1" in run(f"{BASE} --voltages voltages.csv").err
    assert "--inputs is 2" in run(f"{BASE} --voltages voltages.csv --inputs 2").err
    Path("data.csv").write_text("x;y;h11\n0;0;1,234\n0;1;2,500\n")
    assert "Give --decimal ',' or --decimal '.'" in run(f"{BASE} --view 1").err


def test_a_keyword_in_a_users_text_is_left_alone(run, example):
    Path("data.csv").write_text("x,y,h11\n0,0,see the mesh num_terms here\n")
    err = run(f"{BASE} --view 1").err
    assert "'see the mesh num_terms here'" in err and "unit disc" not in err


def test_flags_are_named_behind_a_file_name(run, example, calls):
    Path("f.csv").write_text("angle,f1\n" + "".join(f"{a},1\n" for a in range(0, 91, 5)))
    assert "or give --angle-unit.\n" in run(f"{BASE} --voltages f.csv --inputs 1").err
    Path("data.csv").write_text("h11\n1\n2\n")
    assert "error: The mesh is the unit disc of 8 rings" in run(f"{BASE} --view 1").err


def test_the_folder_is_checked_before_the_work(run, example, calls, monkeypatch):
    def read_only(**options):
        raise OSError(errno.EROFS, "Read-only file system")

    Path("out").mkdir()
    Path("out/conductivity.csv").write_text("earlier")
    assert "give --overwrite." in run(f"{BASE} --view 1/2").err
    monkeypatch.setattr("tempfile.TemporaryFile", read_only)
    assert "out: Cannot write here (Read-only" in run(f"{BASE} --view 1/2 --overwrite").err
    assert not calls and Path("out/conductivity.csv").read_text() == "earlier"


def test_a_fault_of_ours_has_a_traceback_only_on_request(run, example, monkeypatch):
    monkeypatch.setattr("cuqipy_aet.cli._reconstruct.reconstruct", lambda *a, **k: 1 / 0)
    assert "Unexpected ZeroDivisionError" in run(f"{BASE} --view 1").err
    with pytest.raises(ZeroDivisionError):
        run(f"{BASE} --view 1 --traceback")
