import numpy as np
import pytest
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet.mesh import Mesh, Refinement, ball, box, cell_edges, cylinder, facet_sizes, locate

CORNER = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]


def areas(mesh):
    return {name: facet_sizes(mesh.vertices, each).sum() for name, each in mesh.groups.items()}


def worst_shape(mesh):
    """1 for regular tetrahedra."""
    edges = np.linalg.norm(np.diff(mesh.vertices[cell_edges(mesh.cells)], axis=2), axis=(2, 3))
    return (6 * 2**0.5 * mesh.areas / (edges**2).mean(axis=1) ** 1.5).min()


def test_a_box_has_six_named_faces():
    mesh = box((1, 2, 3), (0, 0, 0), (2, 3, 5))
    assert (mesh.num_cells, mesh.areas.sum()) == pytest.approx((36, 30))
    expected = {"left": 15, "right": 15, "front": 10, "back": 10, "bottom": 6, "top": 6}
    assert areas(mesh) == pytest.approx(expected)
    assert np.all(mesh.vertices[mesh.groups["back"], 1] == 3)


@pytest.mark.parametrize("divisions", [8, 9])
def test_a_ball_is_round_and_well_shaped(divisions):
    mesh = ball(divisions)
    assert_allclose(np.linalg.norm(mesh.vertices[mesh.boundary_vertices], axis=1), 1)
    assert mesh.radius == pytest.approx(1, abs=0.01) and worst_shape(mesh) > 0.35
    assert areas(mesh)["top"] == pytest.approx(2 * np.pi, rel=0.02)


def test_a_cylinder_has_no_cracks():
    mesh = cylinder(4, 3, layers=5)
    assert areas(mesh) == pytest.approx({"side": 6 * np.pi, "bottom": np.pi, "top": np.pi}, 0.02)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: box((2, 2)), "three for x, y and z"),
        (lambda: box(2.5), "whole number"),
        (lambda: box(2, (0, 0, 0), (1, 0, 1)), "lower below upper"),
        (lambda: box(1000), "limits"),
        (lambda: ball(1), "at least 2"),
        (lambda: cylinder(2, 0), "positive"),
        (lambda: Mesh([*CORNER, [1, 1, 0]], [[0, 1, 2, 3], [0, 1, 2, 4]]), "zero volume"),
        (lambda: Mesh([*CORNER, [0.1, 0.1, 0.1]], [[0, 1, 2, 3], [1, 2, 3, 4]]), "inside out"),
        (lambda: Mesh([*CORNER, [0, -1, 0], [0, 0, -1]], [[0, 1, 2, 3], [0, 1, 4, 5]]), "touch"),
        (lambda: Mesh(box(1).vertices, box(1).facets.outer), "surface with no volume"),
        (lambda: Mesh(CORNER, [[0, 1, 2, 3]], groups={"a": [[0, 1]] * 3}), r"shape \(k, 3\)"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_mirrored_and_repeated_corners_are_mended():
    mesh = box(2)
    apart = mesh.vertices[mesh.cells[:, [1, 0, 2, 3]]].reshape(-1, 3)
    mended = Mesh(apart, np.arange(len(apart)).reshape(-1, 4) + 1)
    assert mended.num_vertices == 27
    assert_allclose(mended.areas, mesh.areas)


def test_refining_keeps_the_shape_of_cells():
    mesh = coarse = ball(2)
    for _ in range(2):
        mesh = Refinement(mesh).mesh
    assert worst_shape(mesh) > 0.8 * worst_shape(coarse)
    assert np.array_equal(locate(coarse, mesh.centroids).cells, np.arange(mesh.num_cells) % 48)


def test_points_are_found_among_stretched_cells():
    mesh, rng = box((2, 2, 40)), np.random.default_rng(0)
    points = rng.uniform(-1, 1, (500, 3))
    cells, weights = locate(mesh, points)
    assert_allclose(np.einsum("nk,nkd->nd", weights, mesh.vertices[mesh.cells[cells]]), points)
    assert np.all(locate(mesh, points + 3).cells == -1)


def test_points_of_the_other_dimension_are_refused():
    with pytest.raises(ValueError, match="two-dimensional, but the mesh is a solid"):
        aet.geometry.PowerDensityField(box(1), points=np.zeros((5, 2)))
    with pytest.raises(ValueError, match="three-dimensional, but the body is planar"):
        aet.geometry.PowerDensityField(aet.mesh.unit_disc(1), points=np.zeros((5, 3)))


@pytest.mark.parametrize("unit", [1e-4, 1, 1e3])
def test_a_hanging_node_is_refused(unit):
    mesh = box(3)
    inner = np.argmin(np.linalg.norm(mesh.centroids, axis=1))
    a, b, c, d = mesh.cells[inner]
    vertices = np.vstack([mesh.vertices, mesh.vertices[[a, b]].mean(axis=0)])
    halves = [[a, mesh.num_vertices, c, d], [mesh.num_vertices, b, c, d]]
    with pytest.raises(ValueError, match="touch without sharing a face"):
        Mesh(unit * vertices, np.vstack([np.delete(mesh.cells, inner, axis=0), halves]))


def test_a_cavity_and_a_thin_plate_are_no_cracks():
    mesh = box(3)
    hollow = Mesh(mesh.vertices, mesh.cells[np.abs(mesh.centroids).max(axis=1) > 1 / 3])
    assert hollow.areas.sum() == pytest.approx(8 * 26 / 27)
    assert Mesh(box(1).vertices * [1, 1, 1e-4], box(1).cells).num_cells == 6
