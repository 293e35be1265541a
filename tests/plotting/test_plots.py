import cuqi
import numpy as np
import pytest
from matplotlib.colors import to_rgba
from numpy.testing import assert_allclose

import cuqipy_aet as aet

MESH = aet.mesh.unit_disc(8)
INPUTS = aet.boundary.limited_view(MESH, 1 / 4, count=2)


def assert_marks_the_arc(image):
    (arc,) = (c for c in image.axes.collections if "Gamma" in c.get_label())
    assert tuple(arc.get_color()[0]) == to_rgba("red")
    ends = np.vstack(arc.get_segments())
    assert_allclose(np.ptp(np.arctan2(ends[:, 1], ends[:, 0])), np.pi / 2)
    assert image.colorbar is not None


@pytest.mark.parametrize("values", [MESH.areas, MESH.vertices[:, 0], aet.phantom.reference()])
def test_fields_show_the_arc_in_red_and_a_colour_bar(values):
    assert_marks_the_arc(aet.plotting.plot_field(MESH, values, INPUTS))


def test_posterior_geometries_know_their_own_arc():
    sigma = aet.geometry.Exp(aet.geometry.MaternKL(MESH, 5))
    model = aet.model.PowerDensityModel(sigma, INPUTS)
    aet.model.PowerDensityModel(sigma, aet.boundary.limited_view(MESH, 1 / 2))
    assert_marks_the_arc(*cuqi.samples.Samples(np.ones((5, 3)), model.domain_geometry).plot_mean())
    assert_marks_the_arc(model(cuqi.array.CUQIarray(np.ones(5), geometry=sigma)).plot()[2])


def test_inputs_are_drawn_along_the_perimeter():
    first, second, _ = aet.plotting.plot_inputs(INPUTS).lines
    t = first.get_xdata()
    assert_allclose(first.get_ydata(), (np.cos(8 * np.pi * t) - 1) * (t < 0.25), atol=1e-9)
    assert_allclose(second.get_ydata(), np.sin(8 * np.pi * t) * (t < 0.25), atol=1e-9)


def test_a_reconstruction_hides_what_is_not_trusted():
    mean, trusted = aet.phantom.reference().on(MESH), MESH.centroids[:, 0] > 0
    figure = aet.plotting.plot_reconstruction(aet.Reconstruction(INPUTS, mean, mean / 9, trusted))
    assert figure.axes[2].get_title() == "Trusted: 50% of the area"
    shown = np.ma.masked_invalid(figure.axes[2].collections[2].get_array())
    assert np.array_equal(~shown.mask, trusted)
