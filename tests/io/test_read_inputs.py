import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from cuqipy_aet import boundary
from cuqipy_aet.io import read_inputs, write_inputs
from cuqipy_aet.mesh import Mesh, unit_disc

MESH = unit_disc(8)
LOOP = MESH.boundary_loops[0]
RING = Mesh(MESH.vertices[37:], MESH.cells[96:] - 37)
X, Y = MESH.vertices.T
BANANA = Mesh(np.column_stack([X, 0.2 * Y + 2 * X**2]), MESH.cells)  # not star-shaped
QUARTER = boundary.limited_view(MESH, 1 / 4, 2)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("inputs") / "f.csv"

    def load(header, *columns, mesh=MESH, **options):
        rows = np.column_stack(columns)
        np.savetxt(path, rows, "%.7g", ",", header=header, comments="", encoding="utf-8")
        return read_inputs(path, mesh, **options)

    return load


def on_circle(angles):
    return np.column_stack([np.cos(angles), np.sin(angles)])


def quarter(angles):
    return np.column_stack([np.cos(4 * angles) - 1, np.sin(4 * angles)])


def assert_same(inputs, expected, atol=1e-5):
    assert_array_equal(inputs.arc.vertices, expected.arc.vertices)
    assert_allclose(inputs.values, expected.values, atol=atol)


@settings(max_examples=30)
@given(st.integers(0, 47), st.integers(3, 44), st.integers(60, 300), st.integers(-6, 6))
def test_the_arc_is_the_stretch_that_shuffled_points_cover(load, start, edges, count, exponent):
    mesh = Mesh(MESH.vertices * 10.0**exponent, MESH.cells)
    angles = np.random.default_rng(0).permutation(np.linspace(start, start + edges, count))
    points = on_circle(angles * 2 * np.pi / 48)
    inputs = load("x,y,f1", points, 2 + points[:, 0], mesh=mesh, length_scale=10.0**exponent)
    vertices = LOOP[(start + np.arange(edges + 1)) % 48]
    assert_array_equal(inputs.arc.vertices, vertices)
    assert_allclose(inputs.values[0], 2 + X[vertices], atol=3e-3)


@pytest.mark.parametrize(
    "angles",
    [
        np.linspace(0, 2 * np.pi, 33),
        np.arange(24) * 2 * np.pi / 24,
        np.random.default_rng(0).uniform(0, 2 * np.pi, 150),
        np.concatenate([np.linspace(0, 1, 200), np.linspace(1.2, 6.1, 25)]),
    ],
    ids=["closed", "every other vertex", "random", "graded"],
)
def test_points_all_round_cover_the_whole_boundary(load, angles):
    inputs = load("x,y,f1,f2", on_circle(angles), on_circle(angles))
    assert_same(inputs, boundary.from_values(MESH, MESH.vertices.T), atol=0.02)


@pytest.mark.parametrize("vertices", [LOOP[:47], LOOP[:3], np.r_[LOOP[:9], LOOP[20:30]]])
def test_points_at_vertices_give_those_vertices(load, vertices):
    inputs = load("x,y,f1", MESH.vertices[vertices], np.ones(len(vertices)))
    assert_array_equal(inputs.arc.vertices, vertices)


def test_stretches_of_zeros_are_grounded(load):
    values = QUARTER.vertex_values().T
    assert_same(load("x,y,f1,f2", MESH.vertices[LOOP], values[LOOP]), QUARTER)
    assert_same(load("x,y,f1,f2", MESH.vertices[::-1], values[::-1]), QUARTER)
    assert_same(load("f1,f2", values), QUARTER)
    assert_same(load("f1,f2", QUARTER.values.T, arc=QUARTER.arc), QUARTER)
    whole = boundary.arc_by_length(MESH, 0, 1)
    assert_same(load("f1,f2", values, arc=whole), boundary.from_values(whole, values.T))


def test_a_given_arc_may_reach_one_spacing_past_the_points(load):
    angles = (np.arange(40) + 0.5) / 40 * np.pi / 2
    columns = "x,y,f1,f2", on_circle(angles), quarter(angles)
    assert_same(load(*columns, arc=QUARTER.arc), QUARTER, atol=0.08)
    for stop in (0.5, 1):
        with pytest.raises(ValueError, match="do not reach"):
            load(*columns, arc=boundary.arc_by_length(MESH, 0, stop))
    with pytest.raises(ValueError, match="Arc of this mesh"):
        load(*columns, mesh=RING, arc=QUARTER.arc)


@pytest.mark.parametrize("mesh", [RING, BANANA])
def test_holes_and_bodies_that_are_not_star_shaped(load, mesh):
    expected = boundary.from_values(mesh, mesh.vertices[:, 0] + 3)
    start, stop = mesh.vertices[expected.arc.edges].transpose(1, 0, 2)
    points = np.vstack([start, 0.3 * start + 0.7 * stop])
    inputs = load("x,y,f1", points, points[:, 0] + 3, mesh=mesh)
    assert_same(inputs, expected)
    assert_allclose(inputs.edge_values, expected.edge_values, atol=1e-5)


def test_angles(load, tmp_path):
    radians = np.linspace(0, np.pi / 2, 25)
    degrees, values = np.degrees(radians), quarter(radians)
    assert_same(load("angle_deg,f1,f2", degrees, values), QUARTER)
    assert_same(load("θ (°),F_1,F_2", degrees - 360, values), QUARTER)
    assert_same(load("Theta [rad],f1,f2", radians, values), QUARTER)
    assert_same(load("angle,f1,f2", degrees, values, angle_unit="degrees"), QUARTER)
    for angles, unit in ((degrees, "degrees"), (radians, "radians")):
        with pytest.warns(UserWarning, match=f"read as {unit}"):
            assert_same(load("angle,f1,f2", angles, values), QUARTER)
    savemat(tmp_path / "f.mat", {"angle_rad": radians, "f1": values[:, :1], "f2": values[:, 1]})
    assert_same(read_inputs(tmp_path / "f.mat", MESH), QUARTER)


ANGLES = np.linspace(0, 2, 20)
POINTS, ONES = on_circle(ANGLES), np.ones(20)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (("x,y,f1", POINTS * 1000, ONES), {}, "not on the boundary.*line 2.*length_scale"),
        (("x,y,f1", POINTS / 2, ONES), {}, "not on the boundary"),
        (("x,y,f2", POINTS, ONES), {}, "f2 but no f1"),
        (("x,y,f99", POINTS, ONES), {}, "limit is 64"),
        (("x,y,f1", POINTS, 0 * ONES), {}, "no current"),
        (("x,y,f1,f2", POINTS, ONES, np.nan * ONES), {}, "f2 is empty or NaN in line 2"),
        (("x,y,f1", POINTS[:1], [1]), {}, "too short"),
        (("angle_deg,f1", [0, 180, 360], [1, 2, 3]), {}, "1 in line 2 and 3 in line 4"),
        (("angle_rad,f1", 45 * ANGLES, ONES), {}, "more than a full turn"),
        (("angle_deg,f1", ANGLES, ONES), {"angle_unit": "radians"}, "in degrees, but"),
        (("angle (gon),f1", ANGLES, ONES), {}, "no known unit"),
        (("angle,f1", 90 + ANGLES, ONES), {}, "no known unit"),
        (("angle_rad,f1", ANGLES, ONES), {"mesh": BANANA}, "Give columns x and y"),
        (("f1", ONES), {}, "20 rows and the mesh has 217 vertices"),
    ],
)
def test_bad_files(load, columns, options, message):
    with pytest.raises(ValueError, match=message):
        load(*columns, **options)


@pytest.mark.parametrize(
    "inputs",
    [
        QUARTER,
        boundary.limited_view(MESH, 1, 12, start=1.0),
        boundary.limited_view(BANANA, 0.3, 2, start=-0.4),
        boundary.from_functions(RING, lambda x, y: np.maximum(x, 0) ** 2),
        boundary.harmonics(boundary.Arc(MESH, np.r_[LOOP[30:20:-1], LOOP[:5]]), 2),
    ],
)
def test_written_inputs_come_back_exactly(tmp_path, inputs):
    path = tmp_path / "f.csv"
    write_inputs(path, inputs)
    assert path.read_text().startswith("x,y,f1")
    assert read_inputs(path, inputs.mesh) == inputs
    assert read_inputs(path, inputs.mesh, arc=inputs.arc) == inputs
    with pytest.raises(FileExistsError):
        write_inputs(path, inputs)


def test_written_inputs_serve_a_finer_mesh(tmp_path):
    write_inputs(tmp_path / "f.csv", QUARTER)
    fine = unit_disc(16)
    assert_same(read_inputs(tmp_path / "f.csv", fine), boundary.limited_view(fine, 1 / 4, 2), 1e-3)
