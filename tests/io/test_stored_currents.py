from pathlib import Path

import numpy as np
import pytest

import cuqipy_aet as aet

DISC = aet.mesh.unit_disc(4)
MESH = aet.mesh.Mesh(DISC.vertices, DISC.cells[::-1, ::-1])
BELT = aet.boundary.belt(MESH, 3, 0.7, start=0.2)
ROUNDED = [[0.667, -0.333, -0.333], [0, 1, -1]]


@pytest.mark.parametrize(
    "inputs",
    [
        aet.boundary.Currents(BELT, ROUNDED),
        aet.boundary.Currents(BELT.with_impedance([0.1, 0.2, 0.3]), ROUNDED),
        aet.boundary.CurrentDensity(
            aet.boundary.arc_by_angle(MESH, 0, np.pi), lambda x, y: x + 0.01
        ),
    ],
    ids=["unknown impedance", "known impedance", "density"],
)
def test_the_drive_comes_back_exactly(tmp_path, inputs):
    ones = np.ones(MESH.num_cells)
    result = aet.statistics.Reconstruction(inputs, ones, ones, ones > 0)
    aet.io.save_result(tmp_path / "result.nc", result)
    loaded = aet.io.load_result(tmp_path / "result.nc").inputs
    assert type(loaded) is type(inputs) and loaded == inputs
    np.testing.assert_array_equal(
        *(aet.pde.ConductivityPDE(each.guessed(1)).power_density(1) for each in (loaded, inputs))
    )


def test_a_stored_result_with_estimated_gain_and_contacts_opens():
    result = aet.io.load_result(Path(__file__).parents[1] / "fixtures" / "result-v2-currents.nc")
    electrodes = result.inputs.electrodes
    np.testing.assert_array_equal(result.inputs.patterns, [[1, 0, -1, 0], [0, 1, 0, -1]])
    np.testing.assert_allclose(electrodes.shares, aet.boundary.belt(DISC, 4).shares, atol=1e-12)
    assert electrodes.contact_impedance == pytest.approx([0.06228184, 0.06050364] * 2)
    assert (result.gain, result.mean.mean()) == pytest.approx((1.398068585, 2.142180617))
