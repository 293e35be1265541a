import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from cuqipy_aet.mesh import Mesh, as_mesh, unit_disc

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
HALVES = [[0, 1, 2], [0, 2, 3]]


@pytest.mark.parametrize("rings", [1, 2, 7])
def test_the_disc_is_a_regular_polygon(rings):
    mesh, sides = unit_disc(rings), 6 * rings
    assert (mesh.num_vertices, mesh.num_cells) == (1 + 3 * rings * (rings + 1), 6 * rings**2)
    assert mesh.areas.min() > 0
    assert mesh.areas.sum() == pytest.approx(sides / 2 * np.sin(2 * np.pi / sides))
    outline = mesh.vertices[mesh.boundary_vertices] @ [1, 1j]
    assert_allclose(outline, np.exp(2j * np.pi * np.arange(sides) / sides), atol=1e-14)


def test_doubling_the_rings_keeps_every_vertex():
    coarse, fine = (unit_disc(rings).vertices @ [1, 1j] for rings in (3, 6))
    assert np.abs(coarse[:, None] - fine).min(axis=1).max() < 1e-14


@pytest.mark.parametrize("rings", [0, 2.5, True, "3", 10**6])
def test_bad_rings(rings):
    with pytest.raises(ValueError, match=r"whole number|limits"):
        unit_disc(rings)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(-9, 9), st.integers(0, 1))
def test_an_untidy_triangle_soup_gives_the_same_body(seed, exponent, base):
    rng, disc, scale = np.random.default_rng(seed), unit_disc(3), 10.0**exponent
    corners = rng.permuted(disc.cells, axis=1).ravel()
    points = disc.vertices[corners] + [30, -7] + rng.normal(0, 1e-10, (len(corners), 2))
    points = np.column_stack([points, 5 + rng.normal(0, 1e-5, len(points))]) * scale
    mesh = Mesh(points, np.arange(len(points)).reshape(-1, 3) + base)
    assert mesh.num_vertices == disc.num_vertices
    assert_allclose(mesh.areas / scale**2, disc.areas, rtol=1e-7)
    assert_allclose(mesh.center / scale, [30, -7])
    assert mesh.radius / scale == pytest.approx(disc.radius)
    assert_allclose(mesh.vertices[mesh.vertex_map], points[:, :2], rtol=1e-8)


def test_unused_vertices_are_dropped_and_groups_follow():
    points = [SQUARE[0], [np.nan, 9], *SQUARE[1:]]
    mesh = Mesh(points, [[1, 3, 4], [1, 4, 5]], groups={7: [[3, 4], [1, 2]]})
    assert mesh == Mesh(SQUARE, HALVES)
    assert_array_equal(mesh.vertex_map, [0, -1, 1, 2, 3])
    assert_array_equal(mesh.groups["7"], [[1, 2]])
    with pytest.raises(ValueError, match="Group 'a'"):
        Mesh(SQUARE, HALVES, groups={"a": [[0, 4]]})


def test_the_outer_loop_comes_first_and_holes_run_clockwise():
    disc = unit_disc(4)
    mesh = Mesh(disc.vertices[1:], disc.cells[6:] - 1)
    outer, inner = (mesh.vertices[loop] @ [1, 1j] for loop in mesh.boundary_loops)
    assert_allclose(np.angle(np.roll(outer, -1) / outer), 2 * np.pi / 24)
    assert_allclose(np.angle(np.roll(inner, -1) / inner), -2 * np.pi / 6)
    assert repr(mesh) == "Mesh(60 vertices, 90 cells, 1 hole)"


@pytest.mark.parametrize(
    ("vertices", "cells", "message"),
    [
        (SQUARE, np.zeros((0, 3)), "cells must have shape"),
        (np.transpose(SQUARE), HALVES, "vertices must have shape"),
        (SQUARE, [[0, 1, 2.5]], "whole vertex numbers"),
        (SQUARE, [[0, 1, 4]], "there are 4"),
        (SQUARE, [[1, 2, 3]], "from 0 or from 1"),
        (SQUARE, [[0, 1, 1]], "zero area"),
        ([[0, 0], [1, 1], [2, 2]], [[0, 1, 2]], "zero area"),
        (np.zeros((3, 2)), [[0, 1, 2]], "zero area"),
        (SQUARE, [*HALVES, [2, 1, 0]], "overlap"),
        (SQUARE, [[0, 1, 2], [0, 1, 3]], "overlap"),
        ([[0, 0], [1, 0], [np.inf, 1]], [[0, 1, 2]], "finite"),
        ([[0, 0, 0], [1, 0, 0], [0, 1, 1]], [[0, 1, 2]], "not flat"),
        ([*SQUARE, [5, 5], [6, 5]], [[0, 1, 3], [2, 4, 5]], "2 separate pieces"),
        ([*SQUARE[:3], [2, 1], [2, 2]], [[0, 1, 2], [2, 3, 4]], "touches itself"),
        ([["a", "b"]] * 3, [[0, 1, 2]], "real numbers"),
    ],
)
def test_degenerate_meshes(vertices, cells, message):
    with pytest.raises(ValueError, match=message):
        Mesh(vertices, cells)


def test_meshes_are_values():
    points = np.array(SQUARE, dtype=float)
    mesh = Mesh(points, HALVES)
    points[0] = -1
    assert len({mesh, Mesh(SQUARE, HALVES), pickle.loads(pickle.dumps(mesh))}) == 1
    assert mesh != Mesh(points, HALVES)
    with pytest.raises(ValueError, match="read-only"):
        mesh.vertices[0] = 1


def test_as_mesh():
    class Dolfin:
        def coordinates(self):
            return SQUARE

        def cells(self):
            return HALVES

    assert as_mesh(Dolfin()) == Mesh(SQUARE, HALVES)
    with pytest.raises(TypeError, match=r"aet\.mesh\.read"):
        as_mesh("body.msh")
