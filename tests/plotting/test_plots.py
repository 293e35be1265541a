import cuqi
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import LogNorm, to_rgba
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet.statistics import Measured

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


@pytest.fixture
def ax():
    return plt.subplots()[1]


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


def test_a_reconstruction_hides_what_is_not_trusted():
    mean, trusted = aet.phantom.reference().on(MESH), MESH.centroids[:, 0] > 0
    figure = aet.plotting.plot_reconstruction(aet.Reconstruction(INPUTS, mean, mean / 9, trusted))
    assert figure.axes[2].get_title() == "Trusted: 50% of the area"
    shown = np.ma.masked_invalid(figure.axes[2].collections[2].get_array())
    assert np.array_equal(~shown.mask, trusted)


def figure_of(mean, points, values, residual=None, **options):
    measured = Measured(points, values, np.cos(values) if residual is None else residual)
    result = aet.Reconstruction(INPUTS, mean, mean / 10, mean > 0, measured=measured)
    figure = aet.plotting.plot_reconstruction(result, **options)
    return {ax.get_title(): ax.collections[0] for ax in figure.axes}


@pytest.mark.parametrize("high", [False, True])
def test_high_contrasts_and_data_over_decades_get_logarithmic_scales(high):
    x = MESH.centroids[:, 0]
    values = np.tile(np.exp((6 if high else 1) * x), (3, 1))
    values[0, 0] = -0.01
    images = figure_of(np.where(x > 0, 50 if high else 2, 1.0), MESH.centroids, values)
    assert isinstance(images["Reconstruction"].norm, LogNorm) == high
    assert isinstance(images["Data $h_{11}$"].norm, LogNorm) == high
    assert not np.ma.is_masked(images["Data $h_{11}$"].norm(images["Data $h_{11}$"].get_array()))
    assert_allclose(images["Residual of $h_{11}$"].get_array(), np.cos(values[0]))
    if high:
        assert_allclose(images["Relative standard deviation"].get_array(), 10)
    else:
        assert "Standard deviation" in images


def test_pixels_tile_the_plane_and_the_first_measured_pair_is_shown():
    x, y = np.meshgrid(np.arange(-3, 4) / 5, np.arange(-5, 6) / 10)
    points = np.column_stack([x.ravel(), y.ravel()])[5:]
    values = np.outer([np.nan, 1, 1], 3 + points @ [1, 2])
    images = figure_of(np.ones(MESH.num_cells), points, values, np.nan * values)
    assert not any("Residual" in title for title in images)
    corners, shown = images["Data $h_{22}$"].get_coordinates(), images["Data $h_{22}$"].get_array()
    assert_allclose(corners[1:, 1:] - corners[:-1, :-1] - [0.2, 0.1], 0, atol=1e-12)
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    assert shown.count() == len(points)
    assert np.abs(shown.ravel() - 3 - np.asarray(centres).reshape(-1, 2) @ [1, 2]).max() < 1e-12
