"""Chains go on under the posterior that their folder holds, whatever a later fit would find."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet._inference import SETTINGS, CellPrior, Coupling, Places, Prior

pytestmark = pytest.mark.filterwarnings("ignore:The sampling has", "ignore:The data determine no")

FIXTURES = Path(__file__).parents[1] / "fixtures"
TANK = FIXTURES / "release-0.2.0"
REQUESTS = {
    "edges": {"prior": "edges", "method": "mcmc"},
    "smooth": {"prior": "smooth", "method": "mcmc", "num_terms": 6},
    "levels": {"prior": "levels", "method": "mcmc", "num_terms": 6},
    "coupling": {"prior": "edges", "method": "mcmc", "coupling": "free"},
    "pcn": {"method": "pcn", "num_terms": 6},
}


@pytest.fixture
def brief(monkeypatch):
    """Short searches and trajectories. What is stored and restored does not depend on them."""
    paths = tuple(path._replace(steps=(4, 4)) for path in SETTINGS.paths)
    for name, value in {"paths": paths, "restarts": 0, "max_settling_steps": 4}.items():
        monkeypatch.setattr(type(SETTINGS), name, value)
    for kind in Prior, CellPrior:
        monkeypatch.setattr(kind, "duration", 0.05)


def reconstruct(name, draws, folder, factor=1):
    """From stored files, with unknown contacts and gain."""
    mesh = aet.mesh.read(TANK / "tank.npz")
    electrodes = aet.boundary.Electrodes(mesh, [f"E{k}" for k in range(1, 7)], None)
    inputs = aet.io.read_currents(TANK / "tank-currents.csv", electrodes)
    voltages = aet.io.read_electrode_voltages(TANK / "tank-voltages.csv", electrodes)
    data = factor * aet.io.read_data(TANK / "tank-data.csv", mesh).values
    options = {"chains": 1, "warmup": 1, "draws": draws, "n_jobs": 1, "checkpoint": folder}
    return aet.reconstruct(mesh, inputs, data, voltages=voltages, **options, **REQUESTS[name])


@pytest.mark.parametrize("name", REQUESTS)
@pytest.mark.filterwarnings("ignore:The model does not fit the data with the levels")  # six terms
def test_another_fit_does_not_change_a_begun_chain(brief, name, tmp_path, monkeypatch):
    whole = reconstruct(name, 8, None).samples.samples
    reconstruct(name, 4, tmp_path)
    monkeypatch.setattr(type(SETTINGS), "per_gap", 2 * SETTINGS.per_gap)
    assert not np.allclose(reconstruct(name, 8, None).samples.samples, whole, atol=1e-4)
    assert_allclose(reconstruct(name, 8, tmp_path).samples.samples, whole, atol=1e-7)


@pytest.mark.parametrize("name", ["edges", "smooth"])
def test_nuisances_that_one_fit_freed_stay_free(brief, name, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        for kind in Coupling, Places:
            patch.setattr(kind, "freed", lambda self, prediction, values: self)
        whole = reconstruct(name, 8, None).samples.samples
        reconstruct(name, 4, tmp_path)
    assert not np.allclose(reconstruct(name, 8, None).samples.samples, whole, atol=1e-4)
    assert_allclose(reconstruct(name, 8, tmp_path).samples.samples, whole, atol=1e-7)


@pytest.mark.parametrize("name", ["edges", "smooth"])
def test_format_1_goes_on(name, tmp_path):
    folder = shutil.copytree(FIXTURES / f"posterior-v1-{name}", tmp_path / name)
    stored = np.transpose(aet.sampler.read_checkpoint(folder / "chain-1.npz").samples)
    result = reconstruct(name, 6, folder)
    assert not any("earlier release" in each for each in result.info["warnings"])
    assert_array_equal(result.samples.samples[:, :4], stored[: len(result.samples.samples), 1:])


def test_other_data_are_refused_and_nothing_changes(brief, tmp_path):
    reconstruct("edges", 4, tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(ValueError, match="other data or settings"):
        reconstruct("edges", 4, tmp_path, factor=1.01)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_damaged_and_newer_files_are_named(tmp_path):
    file = shutil.copytree(FIXTURES / "posterior-v1-edges", tmp_path / "run") / "posterior.npz"
    with np.load(file) as archive:
        arrays = dict(archive)
    header = json.loads(str(arrays["header"])) | {"version": 2}
    np.savez(file, **arrays | {"header": json.dumps(header)})
    with pytest.raises(ValueError, match="Upgrade"):
        reconstruct("edges", 6, file.parent)
    file.write_bytes(file.read_bytes()[:500])
    with pytest.raises(ValueError, match=r"posterior\.npz is damaged"):
        reconstruct("edges", 6, file.parent)
