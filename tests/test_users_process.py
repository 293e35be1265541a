"""The user's process and objects stay as they were, and odd surroundings get a remedy."""

import os
import subprocess
import sys
import types
from importlib import metadata

import cuqi
import numpy as np
import pytest
import scipy.sparse as sp
import tifffile

import cuqipy_aet as aet
from cuqipy_aet._formats.files import LIBRARIES
from cuqipy_aet._linalg import ordering

UNTOUCHED = """
import os, sys
class Watcher:  # asks every other finder, as some tools do
    def find_spec(self, name, path=None, target=None):
        others = (each.find_spec(name, path, target) for each in sys.meta_path if each is not self)
        return next(filter(None, others), None)
sys.meta_path.insert(0, Watcher())
before = list(sys.meta_path), dict(os.environ)
import cuqipy_aet
assert before == (sys.meta_path, os.environ)
import h5py, matplotlib
matplotlib.use("svg")
from cuqipy_aet.cli import main
assert main("simulate --rings 0 --view 1 --out a".split()) == 2
assert main("reconstruct none.csv --view 1 --out a".split()) == 1
assert matplotlib.get_backend() == "svg"
print("untouched")
"""
SOLVE = """
import cuqipy_aet as aet
aet.pde.ConductivityPDE(aet.boundary.limited_view(aet.mesh.unit_disc(3))).potentials(1.0)
"""


@pytest.fixture(scope="module")
def process(tmp_path_factory):
    """One new interpreter runs both scripts. Only the second needs the compiler that it lacks."""
    command, folder = [sys.executable, "-c", UNTOUCHED + SOLVE], tmp_path_factory.mktemp("process")
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_no_hook_variable_or_backend_is_left_behind(process):
    assert process.stdout.endswith("untouched\n"), process.stderr


def test_without_numbas_compiler_the_remedy_is_named(process):
    assert "NUMBA_DISABLE_JIT is set. Unset it" in process.stderr.splitlines()[-1]


def test_a_problem_keeps_its_data_when_its_prior_has_no_samples():
    mesh = aet.mesh.unit_disc(2)
    sigma = aet.geometry.Exp(aet.geometry.CellField(mesh), 0, 1)
    model = aet.model.PowerDensityModel(sigma, aet.boundary.limited_view(mesh))
    data = np.array(model(np.zeros(mesh.num_cells)))
    x = aet.distribution.EdgePrior(sigma, name="x")
    y = aet.distribution.PointwiseNoise(model(x), 0.01, name="y")
    problem = cuqi.problem.BayesianProblem(y, x).set_data(y=data.copy())
    with pytest.raises(RuntimeError, match="no samples of its own"):
        problem.sample_prior(5)
    assert np.array_equal(problem.data, data)
    assert isinstance(problem.model, aet.model.PowerDensityModel)


def test_an_older_pymetis_gives_the_order(monkeypatch):
    graph = ordering.adjacency(*sp.triu(aet.mesh.mass_matrix(aet.mesh.box(3))).nonzero())
    expected, new = ordering.nested_dissection(graph), sys.modules["pymetis"]

    def nested_dissection(adjacency=None, xadj=None, adjncy=None):
        return new.nested_dissection(new.CSRAdjacency(xadj, adjncy))

    monkeypatch.setitem(
        sys.modules, "pymetis", types.SimpleNamespace(nested_dissection=nested_dissection)
    )
    assert np.array_equal(ordering.nested_dissection(graph), expected)


def test_a_library_that_is_too_old_is_named_if_it_fails(tmp_path, monkeypatch):
    tifffile.imwrite(path := tmp_path / "a.tif", np.ones((4, 5), "u1"))
    old = [types.SimpleNamespace(version="2020.9.3")]
    monkeypatch.setattr(metadata, "distributions", lambda name: old)
    assert aet.io.read_mask(path, spacing=1, origin=0, axes="yx").mask.all()
    monkeypatch.delattr(tifffile.TiffPages, "first")
    with pytest.raises(ValueError, match=r"or later, and fail with 2020\.9\.3.*--upgrade"):
        aet.io.read_mask(path)


def test_the_libraries_are_those_of_the_extra(pytestconfig):
    extra = (pytestconfig.rootpath / "pyproject.toml").read_text().partition("formats = [")[2]
    assert set(extra.partition("]")[0].split('"')[1::2]) == set(LIBRARIES.values())
