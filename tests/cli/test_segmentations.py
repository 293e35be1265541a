"""Bodies that are meshed from their own labels, with creases and pinholes that no mesh follows."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import cuqipy_aet as aet

VALUES = {1: 0.2, 2: 0.5}
DRIVE = "--voltages linear --values tissues.csv"


def save(dimension, pinhole=True, shift=0.0):
    """A ball with a core, a thin crease that reaches deep into it, and perhaps a pinhole."""
    axis = np.arange(-21.0, 22)
    grids = np.meshgrid(*[axis] * dimension, indexing="ij")
    (x, y), radius = grids[:2], np.linalg.norm(grids, axis=0)
    labels = (radius < 20) * (1 + (radius < 6))
    labels[(x > 9) & (y == 1)] = 0
    if pinhole:
        labels[(10,) + (21,) * (dimension - 1)] = 0
    places = {name: grid + shift for name, grid in zip("xyz", grids, strict=False)}
    np.savez("organs.npz", label=labels, **places)
    Path("tissues.csv").write_text("label,conductivity\n1,0.2\n2,0.5\n")


@pytest.mark.parametrize("flags", ["", "--refine"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_mesh_of_the_labels_takes_the_nearest_tissue(run, dimension, flags):
    save(dimension)
    line = f"simulate --conductivity organs.npz --mesh auto --mesh-size 7 {DRIVE} {flags}"
    status, _, err = run(f"{line} {'--view 1' * (dimension == 2)} --out out")
    assert status == 0, err
    truth = np.genfromtxt("out/truth.csv", delimiter=",", names=True)
    radius = np.linalg.norm([truth[name] for name in "xyz"[:dimension]], axis=0)
    np.testing.assert_allclose(truth["conductivity"][radius > 13], 0.2)
    assert 0.3 < truth["conductivity"].max() < 0.5 + 1e-9


def test_that_mesh_can_be_given_again_but_not_for_a_shifted_file(run, monkeypatch):
    save(3, pinhole=False)
    line = f"simulate --conductivity organs.npz {DRIVE}"
    assert run(f"{line} --mesh auto --mesh-size 7 --out a").status == 0
    assert run(f"{line} --mesh a/mesh.npz --out b").status == 0
    assert Path("a/truth.csv").read_text() == Path("b/truth.csv").read_text()
    save(3, shift=4)
    monkeypatch.delattr("cuqipy_aet.io._coverage.overlay")  # the long work
    status, _, err = run(f"{line} --mesh a/mesh.npz --out c")
    assert status == 1 and "does not cover the body" in err


def test_a_label_without_a_value_is_not_filled(run):
    save(2)
    Path("tissues.csv").write_text("label,conductivity\n1,0.2\n")
    status, _, err = run(f"simulate --conductivity organs.npz --mesh auto {DRIVE} --out out")
    assert status == 1 and "label(s) 2 lie in the body" in err


def test_a_notch_is_bridged_only_by_cells_that_cannot_follow_it(run):
    axis = np.linspace(-1.1, 1.1, 89)
    x, y = np.meshgrid(axis, axis)
    body = (np.maximum(np.abs(x), np.abs(y)) < 1.01) & ((x < 0.3) | (np.abs(y) > 0.3))
    np.savez("notch.npz", x=axis, y=axis, label=1 * body)
    square = aet.mesh.Mesh([[-1, -1], [1, -1], [1, 1], [-1, 1]], [[0, 1, 2], [0, 2, 3]])
    with pytest.warns(UserWarning, match="bridges gaps"):
        assert aet.io.read_conductivity("notch.npz", square, values=VALUES)(1, 0) == 0.2
    fine = aet.mesh.refine(square, 3)
    with pytest.raises(ValueError, match="does not cover"):
        aet.io.read_conductivity("notch.npz", fine, values=VALUES)
    assert aet.io.read_conductivity("notch.npz", fine, values=VALUES, fill=True)(1, 0) == 0.2


def test_the_manuals_commands_tell_neither_contacts_nor_gain(run, given):
    nibabel = pytest.importorskip("nibabel")
    x, y, _ = np.mgrid[-9:10, -8:9, :45]
    labels = (np.hypot(x / 8, y / 7) < 1) * (1 + (np.hypot(x - 2, y) < 3))
    nibabel.Nifti1Image(np.uint8(labels), np.diag([3, 3, 2, 1])).to_filename("labels.nii.gz")
    Path("tissues.csv").write_text("label,conductivity\n1,0.2\n2,0.5\n")
    manual = (Path(__file__).parents[2] / "docs/command-line.md").read_text(encoding="utf-8")
    section = manual.split("## From a segmentation")[1].split("\n## ")[0].replace("\\\n", "")
    exec(shlex.split(re.findall("^python .*", section, re.MULTILINE)[0])[2], {})
    lines = re.findall(r"^cuqipy-aet \w+ (.*)", section, re.MULTILINE)
    for dimension, simulate, reconstruct in zip((2, 3), lines[::2], lines[1::2], strict=True):
        status, _, err = run(f"simulate {simulate}")
        assert status == 0, err
        call = given(reconstruct)
        assert call.mesh.dimension == dimension and call.voltages.shape == (dimension, 16)
        assert call.gain is None and call.inputs.electrodes.contact_impedance is None
