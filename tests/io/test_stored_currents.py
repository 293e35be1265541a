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
