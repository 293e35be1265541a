from pathlib import Path

import numpy as np
import pytest

import cuqipy_aet as aet

CURRENTS = "--contact-impedance 0.1 --currents opposite"


@pytest.mark.parametrize(
    "flags",
    [
        "--mesh ball:6 --voltages linear --pixels 10",
        f"--mesh cylinder:3 --electrodes 4 --ring-heights -0.5 0.5 {CURRENTS}",
    ],
)
def test_simulate_and_reconstruct(run, flags, seed):
    arguments = run(f"simulate {flags} --seed {seed} --out a").next_arguments
    outcome = run(f"reconstruct {arguments} --prior edges --draws 10 --jobs 1 --seed {seed}")
    assert outcome.status == 0, outcome.err
    assert "3 input(s)" in outcome.out and "of the volume" in outcome.out
    assert Path("a/truth.png").exists() and Path("a/result/reconstruction.png").exists()
    truth, found = (
        np.genfromtxt(name, delimiter=",", names=True)
        for name in ("a/truth.csv", "a/result/conductivity.csv")
    )
    assert np.array_equal(truth["z"], found["z"])
    assert np.corrcoef(np.log([truth["conductivity"], found["mean"]]))[0, 1] > 0.6


def test_a_phantom_is_fitted_into_a_file_of_groups(run, figures):
    box = aet.mesh.box(4, (10, 10, 10), (30, 30, 30))
    np.savez(
        "m.npz", p=box.vertices, t=box.cells, **{f"group_E{k}": box.groups[k] for k in box.groups}
    )
    outcome = run(f"simulate --mesh m.npz --electrode-groups 'E*' {CURRENTS} --out a")
    assert "--electrode-groups" in outcome.next_arguments and "3 input(s)" in outcome.out
    assert np.ptp(np.loadtxt("a/truth.csv", delimiter=",", skiprows=1)[:, 3]) > 0
    assert figures("a/truth.png")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate --mesh ball:2 --view 1", "--voltages linear"),
        ("simulate --mesh ball:2 --arc-group top", "--voltages linear"),
        (f"simulate --mesh ball:2 --electrodes 4 {CURRENTS}", "--ring-heights"),
        ("simulate --mesh ball:x --voltages linear", "whole number"),
        ("simulate --mesh box:1 --voltages linear --inputs 4", "gives 3 inputs"),
        ("simulate --mesh box:1 --voltages linear --phantom chest", "is planar"),
        ("simulate --rings 2 --view 1 --phantom solid", "three-dimensional"),
        ("reconstruct v.npz --rings 2 --view 1", "mesh is planar"),
        ("reconstruct v.npz --mesh box:2 --voltages linear", "--axes 'xyz'"),
        (
            "reconstruct v.npz --mesh box:2 --voltages linear --axes xyz --method analytic",
            "2D only",
        ),
    ],
)
def test_refusals(run, line, message):
    axis = np.linspace(-0.8, 0.8, 5)
    np.savez("v.npz", x=axis, y=axis, z=axis, h11=np.ones((5, 5, 5)))
    outcome = run(f"{line} --out a")
    assert outcome.status and message in outcome.err
