import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cuqipy_aet as aet

MESH = aet.mesh.unit_disc(8)


@pytest.fixture
def ax():
    figure, axes = plt.subplots()
    yield axes
    plt.close(figure)


def test_electrodes_are_numbered_outside_the_body(ax):
    electrodes = aet.boundary.belt(MESH, 6)
    aet.plotting.plot_field(MESH, 1.0, aet.boundary.opposite(electrodes), ax=ax)
    assert [text.get_text() for text in ax.texts] == list("123456")
    assert_allclose([text.xy for text in ax.texts], electrodes.centres, atol=0.1)
    assert all(np.dot(text.xy, text.xyann) > 0 for text in ax.texts)


def test_currents_are_drawn_by_electrode(ax):
    inputs = aet.boundary.trigonometric(aet.boundary.belt(MESH, 6))
    aet.plotting.plot_inputs(inputs, ax=ax)
    assert_allclose([bar.get_height() for bar in ax.patches], inputs.patterns.ravel())


def test_a_current_density_is_drawn_along_the_outline(ax):
    aet.plotting.plot_inputs(aet.boundary.CurrentDensity(MESH, lambda x, y: x), ax=ax)
    share, density = ax.lines[0].get_data()
    assert_allclose(density, np.cos(2 * np.pi * share), atol=0.01)
