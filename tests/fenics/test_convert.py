import numpy as np
import pytest

import cuqipy_aet as aet
from cuqipy_aet.fenics import cell_means, from_dolfin, to_dolfin, to_function

pytestmark = pytest.mark.fenics
MESH = aet.mesh.unit_disc(4)


def plane(x, y):
    return 3 + x - 0.5 * y


def means_of(mesh, quadratic):
    corners = mesh.vertices[mesh.cells]
    return quadratic(*((corners + np.roll(corners, 1, axis=1)) / 2).T).mean(axis=0)


@pytest.fixture(scope="module")
def expression(dl):
    class Plane(dl.UserExpression):  # compiles nothing
        def eval(self, value, x):
            value[0] = plane(*x)

        def value_shape(self):
            return ()

    return Plane(degree=1)


def test_the_numbering_survives_a_round_trip():
    back = from_dolfin(to_dolfin(MESH))
    np.testing.assert_array_equal(back.vertices, MESH.vertices)
    np.testing.assert_array_equal(np.sort(back.cells), np.sort(MESH.cells))


def test_a_mesh_has_one_twin_until_that_is_moved(dl):
    mesh = aet.mesh.unit_disc(2)
    twin = to_dolfin(mesh)
    assert to_dolfin(mesh) is twin and to_dolfin(twin) is twin
    twin.translate(dl.Point(1, 0))
    np.testing.assert_array_equal(to_dolfin(mesh).coordinates(), mesh.vertices)


def test_values_land_on_their_cells_and_vertices(dl):
    for mesh in (MESH, dl.UnitSquareMesh(4, 3)):
        for points in (from_dolfin(mesh).centroids, from_dolfin(mesh).vertices):
            values = np.random.default_rng(0).standard_normal(len(points))
            function = to_function(mesh, values)
            function.set_allow_extrapolation(True)
            np.testing.assert_allclose([function(*point) for point in points], values)


def test_values_of_another_length_are_refused():
    with pytest.raises(ValueError, match=r"one per cell \(96\) or one per vertex \(61\)"):
        to_function(MESH, np.ones(5))


def test_cell_means_of_each_kind_of_field(dl, expression):
    linear, x = to_function(MESH, plane(*MESH.vertices.T)), dl.SpatialCoordinate(to_dolfin(MESH))
    on_cells = plane(*MESH.centroids.T)
    for field, expected in [
        (dl.Constant(2.5), 2.5),
        (expression, on_cells),
        (linear, on_cells),
        (to_function(MESH, on_cells), on_cells),
        (linear * x[0], means_of(MESH, lambda x, y: plane(x, y) * x)),
    ]:
        np.testing.assert_allclose(cell_means(MESH, field), expected, atol=1e-12)


def test_cell_means_from_another_mesh(dl):
    box = dl.RectangleMesh(dl.Point(-1, -1), dl.Point(1, 1), 7, 5)
    linear = to_function(box, plane(*box.coordinates().T))
    np.testing.assert_allclose(cell_means(MESH, linear), plane(*MESH.centroids.T))
    squares = means_of(MESH, lambda x, y: plane(x, y) ** 2)
    np.testing.assert_allclose(cell_means(MESH, linear**2), squares)


def test_a_finer_field_is_averaged_not_sampled(dl):
    coarse, fine = from_dolfin(dl.UnitSquareMesh(2, 2)), dl.UnitSquareMesh(6, 6)
    values = np.random.default_rng(0).uniform(1, 2, fine.num_cells())
    assert cell_means(coarse, to_function(fine, values)).mean() == pytest.approx(values.mean())


def test_a_coarser_polygon_of_the_same_disc_serves():
    coarse, fine = aet.mesh.unit_disc(3), aet.mesh.unit_disc(12)
    means = cell_means(fine, to_function(coarse, plane(*coarse.vertices.T)))
    np.testing.assert_allclose(means, plane(*fine.centroids.T), atol=0.02)


def test_unusable_fields_are_refused(dl):
    small = to_function(dl.UnitSquareMesh(2, 2), np.ones(9))
    for field, message in [
        (small, "outside the mesh"),
        (dl.Constant((1, 2)), "must be scalar"),
        (small + to_function(MESH, np.ones(61)), "several meshes"),
    ]:
        with pytest.raises(ValueError, match=message):
            cell_means(MESH, field)


@pytest.mark.parametrize("backend", ["sparse", "fenics"])
def test_dolfin_meshes_and_fields_go_straight_in(dl, expression, backend):
    square = dl.UnitSquareMesh(4, 4)
    ours = from_dolfin(square)
    inputs = aet.boundary.limited_view(square, view=1 / 2)
    assert inputs == aet.boundary.limited_view(ours, view=1 / 2)
    assert aet.geometry.MaternKL(square, 4) == aet.geometry.MaternKL(ours, 4)
    np.testing.assert_array_equal(
        aet.phantom.reference().on(square), aet.phantom.reference().on(ours)
    )
    model = aet.model.PowerDensityModel(aet.geometry.CellField(square), inputs, backend=backend)
    for field in (expression, to_function(square, plane(*square.coordinates().T))):
        np.testing.assert_allclose(model(field), model(plane))


def test_dolfin_fields_are_boundary_voltages(dl, expression):
    compiled = dl.Expression("3 + x[0] - 0.5 * x[1]", degree=1)
    fields = [expression, compiled, to_function(MESH, plane(*MESH.vertices.T))]
    inputs = aet.boundary.from_functions(to_dolfin(MESH), fields)
    expected = aet.boundary.from_functions(to_dolfin(MESH), [plane] * 3)
    np.testing.assert_allclose(inputs.values, expected.values)
    np.testing.assert_allclose(inputs.edge_values, expected.edge_values)
    assert len(aet.boundary.from_functions(MESH, compiled)) == 1
