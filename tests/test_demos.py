"""Every demo runs in its quick mode and is right, and the study survives a restart."""

import re
import runpy
import shutil
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import cuqipy_aet as aet

DEMOS = Path(__file__).parents[1] / "demos"
OUTPUTS = {
    "acoustics": ["acoustics.png"],
    "cylinder": ["cylinder.png"],
    "paper_comparison": ["paper-comparison-quick.md", "paper-comparison-quick.png"],
    "paper_posteriors": ["paper-deviations-quick.png", "paper-means-quick.png"],
    "paper_setup": ["paper-inputs-quick.png", "paper-signals-quick.png"],
    "paper_study": ["paper-study-quick.md"],
    "paper_traces": ["paper-traces-exp-quick.png", "paper-traces-sigmoid-quick.png"],
    "tank": ["tank.png"],
}
USE_CHAINS = {"paper_comparison": 4, "paper_posteriors": 16, "paper_study": 16, "paper_traces": 4}
TABLE = "paper-study-quick.md"


def run_demo(name, out, *options):
    """Run a demo as its command would, and return its global names."""
    path = str(DEMOS / f"{name}.py")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(DEMOS)
        patch.setattr(sys, "argv", [path, "--quick", "--out", str(out), *options])
        return runpy.run_path(path, run_name="__main__")


def new_steps(names):
    """The cases that took steps in a run, and how many."""
    return {"-".join(case): r.new_steps for case, r in names["results"].items() if r.new_steps}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    return out, run_demo("paper_study", out, "--jobs", "1")


@pytest.fixture
def out(study, tmp_path):
    """A folder that holds the study's finished chains."""
    shutil.copytree(study[0] / "chains-quick", tmp_path / "chains-quick")
    return tmp_path


def check_files(name, out):
    assert sorted(path.name for path in out.iterdir() if path.is_file()) == OUTPUTS[name]
    for path in out.glob("*.png"):
        pixels = plt.imread(path)[..., :3]
        assert np.mean(np.ptp(pixels, axis=2) > 0.2) > 0.005, "the figure has no colour"
        if "traces" not in path.name:
            assert (np.abs(pixels - [1, 0, 0]).max(axis=2) < 0.1).sum() > 100, "Γ1 is not red"
    for path in out.glob("*.md"):
        text = path.read_text(encoding="utf-8")
        assert len(text.splitlines()) == 2 + USE_CHAINS[name]
        assert "nan" not in text


def trust(result, right):
    """The share of the body that is trusted, and the share of that part which is right."""
    return result.trusted_share, np.average(right, weights=result.mesh.areas * result.trusted)


def test_every_demo_is_tested():
    assert sorted(path.stem for path in DEMOS.glob("[!_]*.py")) == sorted(OUTPUTS)


def test_tank_trusts_much_of_its_area_and_finds_each_material(tmp_path, seed):
    names = run_demo("tank", tmp_path, "--seed", str(seed))
    check_files("tank", tmp_path)
    result = names["result"]
    true = names["truth"].on(result.mesh)
    share, right = trust(result, np.abs(result.mean / true - 1) <= 0.15)
    assert share > 0.25 and right > 0.98
    assert result.gain == pytest.approx(3e-4, rel=0.15)
    for value in (0.25, 0.5, 1.0):
        _, lower, upper = result.region(true == value)
        assert lower < value < upper < 2 * lower


def test_cylinder_trusts_much_of_its_volume_and_finds_each_tissue(tmp_path, seed):
    names = run_demo("cylinder", tmp_path, "--seed", str(seed))
    check_files("cylinder", tmp_path)
    result = names["result"]
    true = names["truth"](*result.mesh.centroids.T)
    share, right = trust(result, np.abs(result.mean / true - 1) <= 0.15)
    assert share > 0.2 and right > 0.98
    for value in (0.4, 1.0, 1.8, 3.0):
        assert np.median(result.mean[true == value]) == pytest.approx(value, rel=0.15)


def test_acoustics_trusts_the_right_levels_in_both_views(tmp_path, seed):
    names = run_demo("acoustics", tmp_path, "--seed", str(seed))
    check_files("acoustics", tmp_path)
    for view, least in {"Full": 0.5, "Quarter": 0.1}.items():
        result = names["results"][view]
        share, right = trust(result, (result.mean > 6) == (names["truth"] > 6))
        assert share > least and right > 0.98


@pytest.mark.parametrize("name", ["comparison", "posteriors", "setup", "traces"])
def test_the_papers_figures_are_drawn_from_the_studys_chains(name, out, capsys):
    name = f"paper_{name}"
    run_demo(name, out, *(["--jobs", "1"] if name in USE_CHAINS else []))
    assert capsys.readouterr().out.count("finished earlier") == USE_CHAINS.get(name, 0)
    check_files(name, out)


def test_first_study_runs_every_chain_on_its_own_stream(study):
    folder, names = study
    check_files("paper_study", folder)
    assert sorted(new_steps(names).values()) == [150] * 8 + [250] * 8
    headers = []
    for path in (folder / "chains-quick").iterdir():
        with np.load(path) as checkpoint:
            headers.append(str(checkpoint["header"]))
    assert len({re.search(r'"seed": "(\w+)"', header)[1] for header in headers}) == 16
    assert not (folder / "chains").exists()


def test_restart_skips_finished_chains_and_resumes_the_rest(study, out, capsys):
    paper, chains = study[1]["paper"], out / "chains-quick"
    (chains / "half-L1-exp.npz").unlink()
    (chains / "full-L2-sigmoid.npz").unlink()
    shorter = paper.QUICK._replace(draws={"L1": 120})
    paper.sample(paper.Case("half", "L1", "exp"), shorter, chains)

    names = run_demo("paper_study", out, "--jobs", "2")
    assert new_steps(names) == {"half-L1-exp": 80, "full-L2-sigmoid": 150}
    assert capsys.readouterr().out.count("finished earlier") == 14
    assert (out / TABLE).read_bytes() == (study[0] / TABLE).read_bytes()


def test_study_on_a_dask_cluster_gives_the_same_table(study, out):
    distributed = pytest.importorskip("distributed")
    (out / "chains-quick" / "eighth-L2-exp.npz").unlink()
    # With a single thread in the cluster, joblib would do the work itself.
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        names = run_demo("paper_study", out, "--dask", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 16
    assert new_steps(names) == {"eighth-L2-exp": 150}
    assert (out / TABLE).read_bytes() == (study[0] / TABLE).read_bytes()


def test_measures_on_fields_with_known_answers(study):
    names = study[1]
    paper, result = names["paper"], names["results"]["eighth", "L1", "exp"]
    inputs, truth = result.inputs, result.truth
    assert names["edge_contrast"](result._replace(mean=truth)) == pytest.approx(1)
    assert names["edge_contrast"](result._replace(mean=truth / 4 + 3)) == pytest.approx(0.25)
    assert paper.errors(inputs, 1.1 * truth, truth) == pytest.approx([0.1, 0.1])
    whole, near = paper.errors(inputs, truth + (inputs.mesh.centroids[:, 0] < 0), truth)
    assert whole > 0.1
    assert near == 0
    full = aet.boundary.limited_view(aet.mesh.unit_disc(40))
    assert np.average(paper.near_arc(full), weights=full.mesh.areas) == pytest.approx(0.75, 0.01)
