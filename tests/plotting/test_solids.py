import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet.geometry._drawing_solids import cut

BOX = aet.mesh.box(4, (0, 0, 0), (1, 2, 3))
SIGMA = 1 + BOX.centroids[:, 2]
SIDES = [lambda x, y, z: x > 0.99, lambda x, y, z: x < 0.01, lambda x, y, z: z > 2.99]
CURRENTS = aet.boundary.Currents(aet.boundary.Electrodes(BOX, SIDES, 0.1), [[1, -1, 0]])
VOLTAGES = aet.boundary.from_functions(BOX, [lambda x, y, z: x, lambda x, y, z: z])


def drawn_area(image):
    x, y = np.array([path.vertices for path in image.get_paths()]).T
    return np.abs((x[:-1] * y[1:] - x[1:] * y[:-1]).sum(axis=0)).sum() / 2


def texts(ax):
    return [text.get_text() for text in ax.texts]


@pytest.mark.parametrize("through", [None, (0.3, 0.77, 2.1), (0, 0, 0), (1, 2, 3)])
def test_slices_cover_each_section_once(through):
    image = aet.plotting.plot_field(BOX, SIGMA, through=through)
    assert drawn_area(image) == pytest.approx(2 + 3 + 6)


def test_each_piece_lies_in_the_plane_and_in_its_cell():
    normal = np.array([0.3, -0.5, 0.8])
    met = cut(BOX.cells, BOX.vertices @ normal - 0.9)
    corners = met.interpolate(BOX.vertices)
    assert_allclose(corners @ normal, 0.9)
    offsets = corners - BOX.centroids[met.owners, None]
    assert (0.25 + offsets @ BOX.gradients[met.owners].transpose(0, 2, 1)).min() > -1e-12


def test_vertex_values_are_interpolated_and_the_planes_are_named():
    image = aet.plotting.plot_field(BOX, BOX.vertices[:, 0], through=(0.3, 1, 2))
    assert np.isclose(image.get_array(), 0.3).mean() > 0.25
    assert [text.split("  ")[0] for text in texts(image.axes)] == ["y = 1", "x = 0.3", "z = 2"]


@pytest.mark.parametrize("through", [(0.5, 1), (0.5, 1, 4), (np.nan, 1, 1)])
def test_a_point_off_the_body_is_refused(through):
    with pytest.raises(ValueError, match="through must be one point"):
        aet.plotting.plot_field(BOX, SIGMA, through=through)


def test_a_planar_mesh_has_no_slices():
    with pytest.raises(ValueError, match="slices of a solid"):
        aet.plotting.plot_field(aet.mesh.unit_disc(2), 1.0, through=(0, 0))


def test_only_visible_electrodes_are_numbered_and_two_sides_show_all():
    assert set(texts(aet.plotting.plot_field(BOX, 1.0, CURRENTS).axes)) & set("123") == set("13")
    surface, bars = aet.plotting.plot_inputs(CURRENTS).figure.axes
    assert sorted(text for text in texts(surface) if text.isdigit()) == list("123")
    assert [bar.get_height() for bar in bars.patches] == [1, -1, 0]


def test_voltages_and_densities_colour_the_surface():
    for inputs in VOLTAGES, aet.boundary.CurrentDensity(BOX, lambda x, y, z: z - 1.5):
        ax = aet.plotting.plot_inputs(inputs, ax=plt.subplots()[1])
        assert len(ax.collections) == 2 * len(inputs)
        assert np.ptp(ax.collections[-1].get_facecolor(), axis=0).max() > 0.5


def test_cuqipy_plots_cells_voxels_and_scattered_points():
    voxels = (np.argwhere(np.ones((4, 8, 12))) + 0.5) / 4
    scattered = np.random.default_rng(0).uniform(0, 1, (200, 3)) * [1, 2, 3]
    for points in None, voxels, scattered:
        A = aet.model.PowerDensityModel(aet.geometry.CellField(BOX), CURRENTS, points=points)
        (image,) = A.range_geometry.plot(A(SIGMA), vmin=0)
        assert image.norm.vmin == 0 < image.norm.vmax
        assert points is scattered or drawn_area(image) == pytest.approx(11)
    (image,) = A.domain_geometry.plot(SIGMA, through=(0.1, 0.1, 0.1))
    assert drawn_area(image) == pytest.approx(11)


def test_a_result_is_drawn_and_its_vtu_holds_the_volume(tmp_path):
    result = aet.statistics.Reconstruction(CURRENTS, SIGMA, SIGMA / 10, BOX.centroids[:, 2] < 1.5)
    titles = [ax.get_title() for ax in aet.plotting.plot_reconstruction(result).axes]
    assert titles[1:] == ["Standard deviation", "Trusted: 50% of the volume", "Surface"]
    assert len(aet.io.write_outputs(tmp_path, result)) == 4
    grid = meshio.read(tmp_path / "conductivity.vtu")
    assert_allclose(grid.points[grid.cells_dict["tetra"]], BOX.vertices[BOX.cells])
    assert_allclose(grid.cell_data["mean"][0], SIGMA)
    assert set(grid.point_data["electrode"]) == {0, 1, 2, 3}
