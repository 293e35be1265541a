from pathlib import Path

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet.cli import _reconstruct

BELT = "--rings 8 --electrodes 8"
QUICK = "--prior smooth --terms 10 --draws 20 --jobs 1"


@pytest.fixture
def calls(run, monkeypatch):
    """Simulate three inputs into sim, and note what reaches `reconstruct` without running it."""
    line = f"simulate {BELT} --contact-impedance 0.05 --currents opposite --inputs 3 --out sim"
    assert run(line).status == 0
    seen = []

    def note(mesh, inputs, data, **options):
        seen.append({"inputs": inputs, **options})
        if options["checkpoint"]:
            (options["checkpoint"] / "chain-1.npz").touch()
        raise KeyboardInterrupt

    monkeypatch.setattr(_reconstruct, "reconstruct", note)
    return seen


def test_simulated_electrodes_give_back_the_gain_and_the_contacts(run, seed):
    known = "--contact-impedance 0.05"
    line = f"simulate {BELT} {known} --currents opposite --levels 4 4.1 --gain 1.3 --out sim"
    arguments = run(f"{line} --seed {seed}").next_arguments
    arguments = arguments.replace(known, "").replace("--levels 4 4.1", "")
    outcome = run(f"reconstruct {arguments} {QUICK} --seed {seed}")
    assert outcome.status == 0, outcome.err
    assert "through 8 electrodes" in outcome.out
    for label in ("Gain", "Contacts"):
        assert any(x.startswith(label) and "estimated" in x for x in outcome.out.splitlines())
    result = aet.io.load_result("sim/result/result.nc")
    assert result.gain == pytest.approx(1.3, rel=0.1)
    assert len(result.info["contact_error"]) == len(result.inputs.electrodes.contact_impedance)
    marked = meshio.read("sim/result/conductivity.vtu").point_data
    assert list(marked) == ["electrode"] and set(marked["electrode"]) == set(range(9))


def test_a_current_density_runs_from_the_printed_command(run):
    line = "simulate --rings 8 --view 1/2 --current-density harmonics --inputs 2 --amplitude 3"
    arguments = run(f"{line} --gain 2 --out sim").next_arguments.replace("--levels 4 8", "")
    outcome = run(f"reconstruct {arguments} {QUICK}")
    assert "2 (given)" in outcome.out and "24 of 48 boundary facets" in outcome.out
    assert aet.io.load_result("sim/result/result.nc").inputs.values.max() == pytest.approx(3, 0.05)


def test_a_current_density_comes_from_a_table(run, calls):
    angle = np.arange(0, 360, 2.0)
    waves = {f"f{k}": np.cos(k * np.radians(angle)) for k in (1, 2, 3)}
    np.savez("g.npz", angle_deg=angle, **waves)
    run("reconstruct sim/data.csv --rings 8 --current-density g.npz --out out")
    wanted = aet.boundary.CurrentDensity(aet.mesh.unit_disc(8), lambda x, y: x)
    assert_allclose(calls[0]["inputs"].values[0], wanted.values[0], atol=0.01)


@pytest.mark.parametrize("currents", ["opposite", "sim/currents.csv"])
def test_fewer_inputs_are_the_first_of_those_measured(run, calls, currents):
    flags = f"--currents {currents} --electrode-voltages sim/electrode-voltages.csv --inputs 2"
    run(f"reconstruct sim/data.csv {BELT} {flags} --amplitude 2 --voltage-std 0.1 --out out")
    inputs = calls[0]["inputs"]
    assert_array_equal(
        inputs.patterns, 2 * aet.boundary.opposite(inputs.electrodes, 3).patterns[:2]
    )
    assert calls[0]["voltages"].shape == (2, 8) and calls[0]["voltage_std"] == 0.1


def test_electrodes_come_from_a_table_or_from_groups_in_natural_order(run, calls):
    mesh = aet.mesh.unit_disc(8)
    belt = aet.boundary.belt(mesh, 12, np.pi / 12.1, start=np.pi / 2)
    marks = aet.boundary.adjacent(belt).marks()
    groups = dict(sorted((f"E{name}", facets) for name, facets in marks.items()))
    aet.io.write_mesh("tank.npz", aet.mesh.Mesh(mesh.vertices, mesh.cells, groups=groups))
    np.savez("belt.npz", angle_deg=90 + 30 * np.arange(12), width_deg=np.full(12, 15))
    for flags in (
        "--mesh tank.npz --electrode-groups 'E*'",
        "--rings 8 --electrodes belt.npz",
        "--rings 8 --electrodes 12 --electrode-width 0.26 --first-electrode 90",
    ):
        outcome = run(f"reconstruct sim/data.csv {flags} --currents adjacent --out out")
        assert outcome.status == 130, outcome.err
        assert_allclose(calls[-1]["inputs"].electrodes.centres, belt.centres, atol=0.01)


def test_a_run_resumes_only_with_the_same_instrument(run, calls):
    line = f"reconstruct sim/data.csv {BELT} --currents opposite --method mcmc --out out"
    assert [run(line).status, run(line).status] == [130, 130]
    for flags, cause in {
        "--gain 2": "--gain",
        "--electrode-voltages sim/electrode-voltages.csv": "--electrode-voltages",
        "--contact-impedance 1": "the mesh or the currents",
    }.items():
        assert f"({cause})" in run(f"{line} {flags}").err


def test_mistakes_are_named_before_the_work(run, calls):
    Path("one.csv").write_text("U1\n" + "1\n" * 8)
    Path("net.csv").write_text("I1\n" + "1\n" * 8)
    Path("z.csv").write_text("angle_deg,width_deg,impedance\n0,9,1\n90,9,1\n")
    belt = "--electrodes 8 --currents opposite"
    for flags, status, message in [
        ("--electrodes 8", 2, "Say which currents"),
        ("--view 1 --currents opposite", 2, "needs --electrodes"),
        ("--electrodes 8 --currents oposite", 2, "neither a file nor opposite"),
        ("--current-density harmonics", 2, "Say where the current density"),
        (f"{belt} --voltages one.csv", 2, "go in --electrode-voltages"),
        (f"{belt} --contact-impedance 0", 2, "must be positive"),
        (f"{belt} --voltage-std 1", 2, "needs --electrode-voltages"),
        (f"{belt} --contact-impedance 1 2", 1, "--contact-impedance must be one value or"),
        (f"{belt} --electrode-width 1", 1, "overlap"),
        (f"{belt} --electrode-voltages one.csv", 1, "voltages of 1 input(s), but there are 3"),
        ("--electrodes 8 --currents net.csv", 1, "sum to 8"),
        ("--electrodes 9 --currents sim/currents.csv", 1, "8 rows, but there are 9"),
        ("--electrode-groups 'E*' --currents opposite", 1, "No group of the mesh matches"),
        ("--electrodes z.csv --currents adjacent --contact-impedance 1", 2, "Keep one"),
        ("--electrodes z.csv --currents adjacent --electrode-width 1", 2, "equally spaced"),
    ]:
        outcome = run(f"reconstruct sim/data.csv --rings 8 {flags} --out out")
        assert outcome.status == status and message in outcome.err, (flags, outcome.err)
    assert not calls
    assert "Give --contact-impedance" in run(f"simulate --rings 8 {belt} --out out").err
