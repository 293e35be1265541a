import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from cuqipy_aet import boundary
from cuqipy_aet.boundary import require_inputs
from cuqipy_aet.mesh import Mesh, unit_disc

DISC = unit_disc(4)
LOOP = DISC.boundary_loops[0]
RING = Mesh(DISC.vertices[7:], DISC.cells[24:] - 7)
# Three quarters of the ring, open to the east: its centre of area lies outside it.
KEPT = np.abs(np.angle(RING.centroids @ [1, 1j])) > np.pi / 3
HORSESHOE = Mesh(
    RING.vertices[np.unique(RING.cells[KEPT])],
    np.unique(RING.cells[KEPT].ravel(), return_inverse=True)[1].reshape(-1, 3),
)


def angles(arc):
    return np.angle(arc.mesh.vertices[arc.vertices] @ [1, 1j]) % (2 * np.pi)


@pytest.mark.parametrize("view", [1, 1 / 2, 1 / 4, 1 / 8])
def test_limited_view_follows_its_formulas(view):
    inputs = boundary.limited_view(DISC, view, 2)
    theta = angles(inputs.arc)
    assert len(theta) == min(24 * view + 1, 24)
    middle = np.angle(DISC.vertices[inputs.arc.edges].mean(axis=1) @ [1, 1j]) % (2 * np.pi)
    for values, at in ((inputs.values, theta), (inputs.edge_values, middle)):
        assert_allclose(values, [np.cos(at / view) - 1, np.sin(at / view)], atol=1e-12)
    assert not np.delete(inputs.vertex_values(), inputs.arc.vertices, axis=1).any()


def test_midpoints_of_a_short_uneven_arc():
    arc = boundary.Arc(DISC, LOOP[:3], [0, 0.7, 1])
    expected = np.sin(2 * np.pi * np.array([0.35, 0.85]))
    assert_allclose(boundary.harmonics(arc, 2).edge_values[1], expected)


@settings(max_examples=40)
@given(st.integers(-30, 30), st.integers(2, 22), st.integers(-8, 8))
def test_angles_and_lengths_agree_on_a_disc_of_any_size(start, edges, exponent):
    mesh = Mesh((DISC.vertices + np.array([4, -9])) * 10.0**exponent, DISC.cells)
    ends = np.array([start, start + edges]) / 24
    expected = LOOP[(start + np.arange(edges + 1)) % 24]
    for arc in (
        boundary.arc_by_angle(mesh, *2 * np.pi * ends),
        boundary.arc_by_length(mesh, *ends),
    ):
        assert_array_equal(arc.vertices, expected)
        assert_allclose(arc.parameter, np.linspace(0, 1, edges + 1), atol=1e-9)
        assert len(arc.edges) == edges


def test_an_arc_may_pass_through_angle_zero():
    arc = boundary.arc_by_angle(DISC, 3 * np.pi / 2, np.pi / 2)
    assert_array_equal(arc.vertices, np.roll(LOOP, 6)[:13])


def test_holes_are_grounded_unless_the_whole_mesh_is_given():
    assert_array_equal(boundary.limited_view(RING).arc.vertices, RING.boundary_loops[0])
    inputs = boundary.from_functions(RING, lambda x, y: np.hypot(x, y))
    assert_allclose(inputs.values[0], [1] * 24 + [0.5] * 12)


def test_arcs_of_a_body_that_is_not_star_shaped():
    arc = boundary.arc_by_angle(HORSESHOE, np.pi / 2, 3 * np.pi / 2)
    assert_allclose(np.hypot(*HORSESHOE.vertices[arc.vertices].T), 1)
    assert len(arc.edges) == len(arc.vertices) - 1
    assert np.all(np.diff(angles(arc)) > 0) and np.all(np.diff(arc.parameter) > 0)
    assert len(boundary.limited_view(HORSESHOE).arc.edges) == len(HORSESHOE.boundary_vertices)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: boundary.arc_by_angle(DISC, 1, 1), "empty"),
        (lambda: boundary.arc_by_angle(DISC, 0.01, 0.02), "empty or too short"),
        (lambda: boundary.arc_by_angle(DISC, 0, 90), "radians"),
        (lambda: boundary.arc_by_angle(DISC, 0, np.nan), "finite"),
        (lambda: boundary.arc_by_length(DISC, 0, 3), "fractions"),
        (lambda: boundary.Arc(DISC, [0, 1, 2]), "boundary vertices"),
        (lambda: boundary.Arc(DISC, LOOP[[0, 1, 1]]), "twice"),
        (lambda: boundary.Arc(DISC, LOOP[::2]), "too short"),
        (lambda: boundary.Arc(DISC, LOOP[:3] + 0.5), "boundary vertices"),
        (lambda: boundary.Arc(DISC, LOOP[:3], [0, 1]), "one position"),
        (lambda: boundary.limited_view(DISC, 0), "empty arc"),
        (lambda: boundary.limited_view(DISC, 1, 65), "limit"),
        (lambda: boundary.limited_view(DISC, 1 / 12, 2), "Input 2 is zero"),
        (lambda: boundary.from_values(DISC, np.ones(5)), "shape"),
        (lambda: boundary.from_values(DISC, np.full(24, np.nan)), "NaN"),
        (lambda: require_inputs(boundary.limited_view(DISC), RING), "another mesh"),
    ],
)
def test_bad_arcs_and_inputs(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_groups():
    edges = np.column_stack([np.roll(LOOP, -1), LOOP])  # listed against the boundary's direction
    groups = {"wrap": edges[[1, 23, 0]], "all": edges, "two": edges[[0, 1, 5]], "in": [[0, 1]]}
    mesh = Mesh(DISC.vertices, DISC.cells, groups=groups)
    assert_array_equal(boundary.arc_by_group(mesh, "wrap").vertices, LOOP[[23, 0, 1, 2]])
    assert_allclose(boundary.arc_by_group(mesh, "all").parameter, np.arange(24) / 24)
    for name, message in {"two": "separate", "in": "inside the body", "?": "'wrap'"}.items():
        with pytest.raises(ValueError, match=message):
            boundary.arc_by_group(mesh, name)


def test_functions_values_and_slices_agree():
    arc = boundary.arc_by_length(DISC, 0, 0.5)
    inputs = boundary.from_functions(arc, [lambda x, y: x, lambda x, y: float(y), lambda x, y: 1])
    assert inputs[:2] == boundary.from_values(arc, DISC.vertices.T)
    assert inputs[2] == boundary.from_values(arc, np.ones(13)) != inputs[0]
    assert inputs.pairs == [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)]
