import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet.cli import _demo
from cuqipy_aet.cli._flags import COMMANDS, TABLE, build_parser
from cuqipy_aet.cli._summary import describe_result


def column(path, name):
    return np.genfromtxt(path, delimiter=",", names=True)[name]


@pytest.mark.parametrize("command", ["", "demo", "reconstruct", "simulate"])
def test_help_has_examples_that_parse(run, command):
    status, out, _ = run(f"{command} --help")
    examples = re.findall(r"^  cuqipy-aet (.*)", out, re.MULTILINE)
    assert status == 0 and examples
    for line in examples:
        assert build_parser().parse_args(shlex.split(line)).out


@pytest.mark.parametrize("command", COMMANDS)
def test_help_explains_each_flag_in_sentences_that_name_only_real_flags(run, command):
    flags = [flag for group in TABLE for flag in group.flags if command in flag.commands]
    names = [flag.name for group in TABLE for flag in group.flags]
    assert len(names) == len(set(names))
    for flag in flags:
        assert re.fullmatch(r"[A-Z].*\.", flag.keywords(command)["help"]), flag.name
    text = run(f"{command} --help").out.replace("--arc-...", "").replace("--electrode...", "")
    assert set(re.findall(r"--[a-z-]+", text)) <= {"--help", *names}


def test_version_and_no_command(run):
    assert run("--version") == (0, f"cuqipy-aet {aet.__version__}\n", "")
    status, _, err = run("")
    assert status == 2 and "demo,reconstruct,simulate" in err


def test_a_flag_of_another_command_is_said_to_be_so(run):
    assert "--method (it is a flag of reconstruct)" in run("simulate --method mcmc --out a").err
    assert "did you mean --pixels?" in run("simulate --pixel 9 --out a").err


def test_the_summary_names_a_mesh_that_no_flag_names(run, monkeypatch):
    monkeypatch.setattr("cuqipy_aet.cli._body.RINGS", 3)
    assert re.search("Mesh +54 triangles .* the unit disc", run("simulate --view 1 --out a").out)
    assert "Mesh" not in run("simulate --rings 3 --view 1 --out b").out
    assert "Mesh" not in run("simulate --mesh box:2 --voltages linear --out c").out


def test_the_printed_command_recovers_the_simulated_body(run, seed):
    disc = aet.mesh.unit_disc(16)
    np.savez("my body.npz", p=disc.vertices * [150, 100] + 500, t=disc.cells)
    flags = "--mesh 'my body.npz' --arc-length 0 1/2 --phantom random --levels 2 1 --out 'a b'"
    arguments = run(f"simulate {flags} --seed {seed}").next_arguments
    assert run(f"reconstruct {arguments} --jobs 1 --seed {seed}").status == 0
    result, truth = (
        aet.io.load_result("a b/result/result.nc"),
        column("a b/truth.csv", "conductivity"),
    )
    assert aet.phantom.dice(result.mesh, result.mean, truth, (2, 1)) > 0.8


@pytest.mark.parametrize(
    ("flags", "kind"),
    [("", "384 cells"), ("--at vertices", "217 vertices"), ("--pixels 4", "12 points")],
)
def test_simulated_data_have_the_place_and_the_noise_asked_for(run, flags, kind):
    _, _, err = run(f"simulate --rings 8 --view 1/4 --inputs 2 --noise 2% {flags} --out out")
    assert "too coarse for the phantom" in err
    mesh = aet.mesh.unit_disc(8)
    data, inputs = (
        aet.io.read_data("out/data.csv", mesh),
        aet.io.read_inputs("out/voltages.csv", mesh),
    )
    assert repr(data) == f"PowerDensities(2 inputs, {kind})"
    assert inputs == aet.boundary.limited_view(mesh, 1 / 4, 2)
    place = {"points": data.points, "pixel": 0.5 * ("pixels" in flags)}
    exact = aet.testproblem.simulate(mesh, aet.phantom.reference(), inputs, **place)
    field = aet.geometry.PowerDensityField(mesh, 2, points=data.points)
    assert_allclose(field.norm(data.values - exact, 1) / field.norm(exact, 1), 0.02)


def test_pixels_finer_than_the_mesh_stay_within_it(run):
    assert run("simulate --rings 4 --view 1 --pixels 64 --out out").status == 0
    area = len(column("out/data.csv", "h11")) * (2 / 64) ** 2
    assert area == pytest.approx(aet.mesh.unit_disc(4).areas.sum(), rel=0.01)


def test_the_seed_fixes_the_data_and_earlier_data_are_kept(run):
    def data(flags):
        status = run(f"simulate --rings 4 --view 1 --out out {flags}").status
        return status, Path("out/data.csv").read_text()

    _, first = data("--seed 1")
    assert data("--seed 2") == (1, first)
    assert data("--seed 2 --overwrite")[1] != first
    assert data("--seed 1 --overwrite") == (0, first)


def test_the_reference_phantom_is_fitted_into_a_body_with_a_hole(run):
    disc = aet.mesh.unit_disc(40)
    ring = np.hypot(*disc.centroids.T) > 0.2
    np.savez("ring.npz", p=30 * disc.vertices + 100, t=disc.cells[ring])
    assert run("simulate --mesh ring.npz --view 1 --out out").status == 0
    mesh, inside = aet.mesh.read("ring.npz"), column("out/truth.csv", "conductivity") > 6
    assert not np.isin(mesh.cells[inside], mesh.boundary_vertices).any()
    whole = sum(np.pi * (12 * shape.radius) ** 2 for shape in aet.phantom.reference().inclusions)
    assert mesh.areas @ inside == pytest.approx(whole, rel=0.15)


def test_the_quick_demo_finds_the_phantom_and_prints_its_true_error(run, figures):
    status, out, err = run("demo --quick --out out --overwrite")
    assert status == 0 and "warning" not in err and figures("out/reconstruction.png")
    result = aet.io.load_result("out/result.nc")
    truth = aet.phantom.reference().on(result.mesh)
    error = aet.phantom.relative_error(result.mesh, result.mean, truth)
    assert error < 0.08 and f"error {error:.3f}" in out
    assert "--overwrite" in run("demo --quick --out out").err


def test_the_overview_draws_both_bodies_with_default_settings(run, monkeypatch, figures):
    def spy(*arguments, **options):
        calls.append((arguments[1], set(options) - {"progress"}))
        return aet.reconstruct(*arguments, **options)

    calls = []
    monkeypatch.setattr("cuqipy_aet.cli._demo.reconstruct", spy)
    monkeypatch.setattr("cuqipy_aet.cli._demo._QUICK_OVERVIEW_RINGS", (6, 10))
    status, out, _ = run("demo --overview --quick --out out")
    assert status == 0 and [path.name for path in Path("out").iterdir()] == ["demo.png"]
    assert figures("out/demo.png")
    assert [options for _, options in calls] == [set(), {"points", "voltages"}]
    assert len(calls[1][0].electrodes) == 16 and calls[1][0].electrodes.contact_impedance is None
    narrow, head = map(float, re.findall(r"truth\)\| ([\d.]+)", out))
    logs = np.log(_demo._HEAD(*calls[1][0].mesh.centroids.T))
    assert narrow < 0.25 and head < np.mean(np.abs(logs - np.median(logs))), out  # a uniform body's
    assert "--overwrite" in run("demo --overview --quick --out out").err
    assert run("demo --overview --paper --out out").status == 2


def test_the_papers_demo_is_sure_near_the_arc_only(run, figures):
    status, out, _ = run("demo --paper --quick --out out")
    assert status == 0 and "pCN" in out and figures("out/paper.png")
    assert {path.name for path in Path("out").iterdir()} == {"paper.csv", "paper.png"}
    x, y, mean, std = (column("out/paper.csv", name) for name in ("x", "y", "mean", "std"))
    assert mean[np.hypot(x - 0.72, y - 0.3) < 0.08].mean() > 6.5
    assert std[x + y < -0.5].mean() > 2 * std[x + y > 0.5].mean()


def test_the_printed_command_recovers_a_blurred_chest_from_pixel_means(run, seed):
    flags = "--rings 10 --view 1 --inputs 2 --phantom chest --pixels 25 --blur 0.04"
    arguments = run(f"simulate {flags} --seed {seed} --out out").next_arguments
    assert "--levels" not in arguments
    status, out, _ = run(f"reconstruct {arguments} --prior edges --jobs 1 --seed {seed}")
    assert status == 0 and "means over pixels of 0.08 by 0.08, blurred by 0.04" in out
    assert "edges prior" in out and "Strength" in out and "Mesh error" in out
    result = aet.io.load_result("out/result/result.nc")
    truth = column("out/truth.csv", "conductivity")
    assert aet.phantom.log_error(result.mesh, result.mean, truth) < 0.15


@pytest.mark.parametrize("name", ["head", "anatomy"])
def test_tissues_are_fitted_into_the_body_and_ignore_levels(run, name):
    disc = aet.mesh.unit_disc(12)
    np.savez("body.npz", p=30 * disc.vertices + 100, t=disc.cells)
    err = run(f"simulate --mesh body.npz --view 1 --phantom {name} --levels 1 2 --out out").err
    assert "--levels has no effect" in err
    unit = aet.phantom.head() if name == "head" else aet.phantom.anatomy(0)
    found = column("out/truth.csv", "conductivity")
    assert np.isclose(found, unit.on(disc), rtol=0.01).mean() > 0.95


def test_the_summary_names_the_kind_of_noise_and_unmeasured_pairs(example):
    ones = np.ones(example[0].num_cells)
    result = aet.Reconstruction(
        example[1],
        *(ones, ones, ones > 0),
        noise_std=np.array([0.5, np.nan, 0.25]),
        settings={"method": "laplace", "noise_std": None},
        info={"noise_growth": 0.05, "noise_correlation": 0.04},
    )
    report = describe_result(result)
    assert report["Unmeasured"] == "h12" and "Values" not in report
    assert re.search(r"0.5, 0.25 .*grows by 5.0%.*correlated .* 0.04", report["Noise"])
