"""The tutorial is kept without outputs, runs in a real kernel, and shows what its text claims."""

import json
from pathlib import Path

import pytest

TUTORIAL = Path(__file__).parents[1] / "demos" / "tutorial.ipynb"
CLAIMS = """
assert data.max() > 100 * data.min() > 0
assert not summary.diagnostics.converged
assert ((np.abs(summary.mean - true) > 3) & (summary.std < 0.1)).any()
cores = [np.hypot(*(mesh.centroids - (i.x, i.y)).T) < i.radius / 2 for i in truth.inclusions]
cores.sort(key=lambda core: -mesh.centroids[core].mean(axis=0).sum())  # from the arc inwards
assert all(summary.mean[core].mean() > 6 for core in cores[:2])
assert len(cores) == 8 and all(result.mean[core].mean() > 7 for core in cores)
assert np.allclose(result.levels, (4, 8), rtol=0.02)
assert errors["pCN"] > 0.7 * errors["σ = 4 everywhere"]
assert errors["reconstruct"] < 0.1 * errors["pCN"]
assert result.trusted_share > 0.8 and held > 0.99
"""


def cells():
    return json.loads(TUTORIAL.read_text(encoding="utf-8"))["cells"]


def test_it_is_kept_without_outputs():
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells())


def test_it_runs_draws_and_bears_out_its_text(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND")
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # the user's may name another Python
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbformat.read(TUTORIAL, as_version=4)
    nbformat.validate(notebook)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS))
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 5
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
