"""Electrodes as people know them: by vertices, by centres and sizes, and by widths as lengths."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet.boundary import Electrodes, electrodes_at, loop_edges, nearest_on_edges
from cuqipy_aet.io import read_electrodes

DISC, BALL, BOX = aet.mesh.unit_disc(8), aet.mesh.ball(6), aet.mesh.box(12)


def covered(electrodes, k):
    """The centres of the facets that an electrode covers for the most part."""
    mesh = electrodes.mesh
    return mesh.vertices[mesh.facets.outer[electrodes.shares[k] > 0.5]].mean(axis=1)


@pytest.mark.parametrize("mesh", [DISC, BOX])
@pytest.mark.parametrize("kind", [list, np.array, lambda lists: np.array(lists, float)])
def test_by_vertices(mesh, kind):
    lists = [np.flatnonzero(side * mesh.vertices[:, 0] > 0.8).tolist() for side in (1, -1)]
    expected = [(side * mesh.vertices[mesh.facets.outer, 0] > 0.8).all(axis=1) for side in (1, -1)]
    assert_array_equal(Electrodes(mesh, kind(lists)).shares, expected)


@pytest.mark.parametrize(
    ("vertices", "message"),
    [
        ([0, 1], "cover no facet"),
        ([216, 217], "from 0 to 216.*Subtract 1"),
        ([0.5, 1], "electrodes_at"),
    ],
)
def test_bad_vertices(vertices, message):
    with pytest.raises(ValueError, match=message):
        Electrodes(DISC, [DISC.boundary_loops[0][:3], vertices])


@given(st.floats(-np.pi, np.pi), st.floats(-1.5, 1.5), st.floats(0.05, 0.8))
def test_a_disc_has_its_area_about_its_centre(longitude, latitude, width):
    x, y = np.cos(latitude) * np.array([np.cos(longitude), np.sin(longitude)])
    centres = np.outer([1.03, -0.98], [x, y, np.sin(latitude)])
    electrodes = electrodes_at(BALL, centres, width)
    assert_allclose(electrodes.sizes, np.pi * width**2 / 4)
    assert np.linalg.norm(electrodes.centres - centres, axis=1).max() < 0.2
    assert np.all(np.linalg.norm(covered(electrodes, 0) - centres[0], axis=1) < 0.6 * width + 0.05)
    assert len(covered(electrodes, 0)) or width < 0.5  # a narrow disc may cover no facet by half


def test_points_are_projected_on_the_nearest_edge():
    edges = loop_edges(DISC)
    starts, stops = DISC.vertices[edges.T]
    outwards = (stops - starts)[:, ::-1] * [1, -1]
    rows, parts, distances = nearest_on_edges(DISC, edges, 0.7 * starts + 0.3 * stops + outwards)
    assert_array_equal(rows, np.arange(len(edges)))
    assert_allclose(parts, 0.3)
    assert_allclose(distances, np.hypot(*outwards.T))
    assert nearest_on_edges(DISC, edges[:1], stops[1:2])[1] == 1  # past the edge's end


def test_rectangles_stand_upright_and_an_outline_agrees_with_a_belt():
    electrodes = electrodes_at(BOX, [[1, 0, 0], [0, 0, 1]], 1 / 3, 1)
    assert_allclose(electrodes.sizes, 1 / 3)
    assert_allclose(np.ptp(covered(electrodes, 0), axis=0), [0, 1 / 3, 1], atol=0.12)
    assert_allclose(np.ptp(covered(electrodes, 1), axis=0), [1 / 3, 1, 0], atol=0.12)
    centres = [[1, 0], [0, 1], [-1, 0], [0, -1]]
    belt = aet.boundary.belt(DISC, 4, 0.3)
    assert_allclose(electrodes_at(DISC, centres, 0.3).shares, belt.shares, atol=1e-9)


@pytest.mark.parametrize(
    ("centres", "width", "message"),
    [
        ([[1, 0, 0], [1, 0.2, 0]], 0.3, "1 and 2 overlap"),
        ([[100, 0, 0], [0, 100, 0]], 10, "electrode 1.*unit of length"),
        ([[0.01, 0, 0], [0, 0.01, 0]], 0.001, "electrode 1.*unit of length"),
        ([[1, 0, 0], [-1, 0, 0]], 10, "larger than the surface"),
        ([[1, 0, 0], [-1, 0, 0]], -1, "positive length"),
        ([[1, 0], [-1, 0], [0, 1], [0, -1]], 0.1, "add z"),
    ],
)
def test_bad_centres(centres, width, message):
    with pytest.raises(ValueError, match=message):
        electrodes_at(BOX, centres, width)


@pytest.mark.parametrize(
    ("mesh", "text", "size"),
    [
        (DISC, "angle_deg,width_mm / 0,0.3 / 90,0.3", 0.3),
        (DISC, "share,diameter (m) / 0,0.3 / 0.25,0.3", 0.3),
        (DISC, "electrode,X (mm),Y (mm),width / 2,0,1,0.3 / 1,1,0,0.3", 0.3),
        (BOX, "x,y,z,radius / 1,0,0,0.2 / 0,1,0,0.2", np.pi * 0.04),
        (BOX, "x,y,z,width,height / 1,0,0,0.2,0.5 / 0,1,0,0.2,0.5", 0.1),
    ],
)
def test_tables_of_lengths(tmp_path, mesh, text, size):
    (path := tmp_path / "a.csv").write_text(text.replace(" / ", "\n") + "\n")
    electrodes = read_electrodes(path, mesh)
    assert_allclose(electrodes.sizes, size)
    assert_allclose(electrodes.centres, np.eye(2, mesh.dimension), atol=0.03)


@pytest.mark.parametrize(
    "make",
    [
        lambda angle: aet.boundary.belt(DISC, 8, start=angle),
        lambda angle: aet.boundary.rings(BOX, 4, 0, start=angle),
        lambda angle: aet.boundary.limited_view(DISC, 1 / 4, start=angle),
        lambda angle: aet.boundary.arc_by_angle(DISC, angle, angle + 1),
        lambda angle: aet.phantom.Inclusion(0, 0, 0.1, 2, angle=angle),
    ],
)
def test_degrees_for_radians_are_caught(make):
    make(2.5 * np.pi)
    for angle in (90, -22.5, 10):
        with pytest.warns(UserWarning, match=rf"in radians.*np\.radians\({angle}\)"):
            make(angle)
