import numpy as np
import pytest
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet.geometry import PowerDensityField

MESH = aet.mesh.unit_disc(24)
GRID = np.stack(np.meshgrid(*[np.linspace(-1, 1, 41)] * 2), axis=-1).reshape(-1, 2)


@pytest.mark.parametrize("points", [None, "vertices", GRID[np.hypot(*GRID.T) < 0.999]])
def test_norms_are_integrals(points):
    field = PowerDensityField(MESH, 2, points=points)
    x, y = field.points.T
    values = np.concatenate([np.ones_like(x), x, 3 * (x**2 + y**2)])
    assert_allclose(field.norm(values, 1), [np.pi, 4 / 3, 3 * np.pi / 2], rtol=0.02)
    assert_allclose(field.norm(values, 2) ** 2, [np.pi, np.pi / 4, 3 * np.pi], rtol=0.04)
    assert len(field.plot(values)) == 3


def test_data_of_the_wrong_length_or_layout_are_refused():
    field = PowerDensityField(MESH, 2)
    for shape in (MESH.num_cells, (MESH.num_cells, 3)):
        with pytest.raises(ValueError, match="length of 10368"):
            field.split(np.ones(shape))
