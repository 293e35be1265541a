"""The flags for real instruments, from ``simulate`` to ``reconstruct``."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import fftconvolve

import cuqipy_aet as aet

TANK = "--rings 14 --electrodes 12 --currents opposite"
SIMULATE = f"simulate {TANK} --contact-impedance 0.1 --phantom chest --pixels 40 --out sim"
PULSE = "--transducer 4 120% 0.1 --sound-speed 1 --beam-direction 1 0"


def test_a_faulty_instrument_from_simulation_to_the_result(run, seed):
    faults = "--tissue-coupling 30% --shading 25% --electrode-error 0.04 --outline-error 0.01"
    wiring = "--inputs 3 --pairs cross --voltage-pairs adjacent --depth 0.5 --gain 2"
    arguments = run(f"{SIMULATE} {faults} {wiring} --seed {seed}").next_arguments
    outcome = run(f"reconstruct {arguments} --jobs 1 --seed {seed}")
    assert outcome.status == 0, outcome.err
    lines = {line.split()[0]: line for line in outcome.out.splitlines() if line}
    assert "estimated" in lines["Coupling"] and "outline off by" in lines["Set-up"]
    assert "h11, h22, h33" in lines["Unmeasured"]
    result = aet.io.load_result("sim/result/result.nc")
    truth = np.genfromtxt("sim/truth.csv", delimiter=",", names=True)
    assert aet.phantom.log_error(result.mesh, result.mean, truth["conductivity"]) < 0.15
    # This mesh does not resolve the bones, whose coupling is random. They are not trusted.
    trusted = result.trusted
    assert trusted.mean() > 0.25
    assert np.corrcoef(result.coupling[trusted], truth["coupling"][trusted])[0, 1] > 0.9
    assert result.inputs.depth == 0.5


def test_a_transducer_gives_both_commands_the_same_kernel(run, given):
    call = given(run(f"{SIMULATE} {PULSE} --noise 0").next_arguments)
    kernel = aet.acoustics.point_spread(4, 1.2, 0.1, 0.05, direction=(1, 0), speed=1)
    assert_allclose(call.psf, kernel, atol=1e-9)
    np.save("kernel.npy", kernel)
    assert run(f"{SIMULATE} --psf kernel.npy --noise 0 --overwrite").status == 0
    assert_allclose(aet.io.read_data("sim/data.csv", call.mesh).values, call.values, atol=1e-9)


def test_a_rectangular_band_passed_scan_is_cropped_to_the_mesh(run, given):
    mesh, axis = aet.mesh.unit_disc(14), 0.05 * np.arange(-26, 27)
    x, y = np.meshgrid(axis, axis)
    inside, image = np.hypot(x, y) < 0.98, np.zeros(x.shape)
    inputs, points = aet.boundary.limited_view(mesh, 1), np.column_stack([x[inside], y[inside]])
    image[inside] = aet.testproblem.simulate(mesh, aet.phantom.chest(), inputs, points=points)
    kernel = aet.acoustics.point_spread(4, 1.2, 0.1, 0.05, direction=(1, 0), speed=1)
    scan = fftconvolve(image, kernel, "same")
    np.savez("scan.npz", x=x, y=y, h11=scan)
    call = given(f"scan.npz --rings 14 --view 1 {PULSE}")
    assert inside.sum() * 0.95 < len(call.points) and np.hypot(*call.points.T).max() < 1.01
    assert_allclose(call.values, scan[tuple(np.rint(call.points.T[::-1] / 0.05 + 26).astype(int))])
    assert (
        "cannot find its outline"
        in run(f"reconstruct scan.npz --mesh auto --view 1 {PULSE} --out a").err
    )
    np.savez("moved.npz", x=x + 1.3, y=y + 1.3, h11=scan)
    assert "far outside" in run(f"reconstruct moved.npz --rings 14 --view 1 {PULSE} --out a").err


def test_a_coupling_from_a_file_and_the_deviations_of_the_set_up(run, given):
    assert run(f"{SIMULATE} --shading 25%").status == 0
    call = given(
        f"sim/data.csv {TANK} --coupling sim/truth.csv --electrode-std 0.01 --outline-std 0"
    )
    truth = np.genfromtxt("sim/truth.csv", delimiter=",", names=True)
    assert_array_equal(call.coupling, truth["coupling"])
    assert (call.electrode_std, call.outline_std, call.blur) == (0.01, 0, 0)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--pairs h13", "2 input(s) give h11, h12, h22"),
        ("--pairs cross", "--inputs 3"),
        ("--sound-speed 1500", "needs --transducer"),
        ("--transducer 1e6 80% 0.003", "cannot sample"),
        ("--transducer 4 1 0.1 --beam-direction 0 0 1", "2 components"),
        ("--psf kernel.tif", ".npy, .npz or .mat"),
        ("--psf even.npz", "odd sides"),
        ("--shading 100%", "stay positive"),
        ("--outline-error 2", "at most"),
    ],
)
def test_bad_flags_are_explained(run, tmp_path, flags, message):
    np.savez("even.npz", kernel=np.ones((2, 2)))
    (tmp_path / "kernel.tif").write_bytes(b"II*\0")
    outcome = run(f"{SIMULATE} --inputs 2 {flags}")
    assert outcome.status and message in outcome.err
    assert not (tmp_path / "sim" / "data.csv").exists()
