import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cuqipy_aet as aet
from cuqipy_aet.mesh import facet_sizes, from_outline

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
ELL = np.array([[0, 0], [2, 0], [2, 1], [1, 1], [1, 3], [0, 3.0]])


def circle(count, radius=1.0, centre=(0, 0)):
    angles = 2 * np.pi * np.arange(count) / count
    return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def densely(polygon, count):
    shares = np.arange(count)[:, None, None] / count
    points = polygon + shares * (np.roll(polygon, -1, axis=0) - polygon)
    return points.transpose(1, 0, 2).reshape(-1, 2)


def angles(mesh):
    z = (mesh.vertices @ [1, 1j])[mesh.cells]
    return np.degrees(np.angle((np.roll(z, 1, axis=1) - z) / (np.roll(z, -1, axis=1) - z)))


def gaps(mesh, points):
    return np.linalg.norm(mesh.vertices[mesh.boundary_vertices, None] - points, axis=2).min(axis=0)


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-3, 5), (1e4, -3e7)])
@pytest.mark.parametrize(
    "points",
    [ELL, ELL[::-1], np.vstack([ELL, ELL[:1]]), np.repeat(ELL, 2, axis=0), densely(ELL, 301)],
    ids=["open", "clockwise", "closed", "repeated", "dense"],
)
def test_a_polygon_keeps_its_corners_and_gets_good_cells(points, unit, offset):
    mesh = from_outline(unit * points + offset, size=0.1 * unit)
    assert mesh.areas.sum() == pytest.approx(4 * unit**2, rel=1e-8)
    assert gaps(mesh, unit * ELL + offset).max() < 1e-9 * unit
    edges = facet_sizes(mesh.vertices, mesh.facets.inner) / unit
    assert edges.mean() == pytest.approx(0.1, rel=0.05)
    assert 0.05 < edges.min() < edges.max() < 0.17
    assert angles(mesh).min() > 27


def test_neither_direction_nor_first_point_changes_the_mesh():
    assert from_outline(ELL, 0.2) == from_outline(np.roll(ELL, 2, axis=0)[::-1], 0.2)


def test_the_default_size_suits_any_unit():
    assert from_outline(250 * circle(500)).num_cells == pytest.approx(15_000, rel=0.03)


def test_a_size_beyond_the_body_still_gives_its_shape():
    assert from_outline(circle(500), 100).areas.sum() == pytest.approx(np.pi, rel=0.05)
    assert from_outline(SQUARE * [1, 1e-3], 100).areas.sum() == pytest.approx(1e-3)


def test_a_digitisers_jitter_is_averaged_out(seed):
    noise = 0.004 * np.random.default_rng(seed).standard_normal((4000, 2))
    mesh = from_outline(circle(4000) + noise, 0.08)
    radii = np.hypot(*mesh.vertices[mesh.boundary_vertices].T)
    assert abs(radii.mean() - 1) < 5e-4
    assert radii.std() < 0.0015
    assert len(radii) == pytest.approx(2 * np.pi / 0.08, rel=0.1)
    assert gaps(from_outline(densely(ELL, 500) + noise[:3000], 0.1), ELL).max() < 0.02


def test_holes_are_kept_however_small_or_close_and_are_named_in_order():
    holes = [circle(40, 0.01, (-0.5, 0)), circle(300, 0.3, (0, 0.699))[::-1], 0.2 * SQUARE]
    mesh = from_outline(circle(1000), 0.1, holes=holes)
    lengths = {name: facet_sizes(mesh.vertices, each).sum() for name, each in mesh.groups.items()}
    expected = {"outline": 2 * np.pi, "hole1": 0.02 * np.pi, "hole2": 0.6 * np.pi, "hole3": 0.8}
    assert lengths == pytest.approx(expected, rel=0.02)
    assert angles(mesh).min() > 25


def test_ends_become_vertices_and_name_stretches():
    assert gaps(from_outline(ELL, 0.3, ends=[[0.123, -0.05]]), [[0.123, 0]]).max() < 1e-12
    ends = {"bend": [(2, 0.87), (1.55, 1)], "bore": [(0.33, 0.3), (0.5, 0.41)]}
    mesh = from_outline(ELL, 0.3, holes=[0.3 + 0.2 * SQUARE], ends=ends)
    assert aet.boundary.Electrodes(mesh, list(ends)).sizes == pytest.approx([0.58, 0.28])


@given(seed=st.integers(0, 10**6), count=st.integers(4, 30), size=st.floats(0.1, 0.6))
def test_any_star_is_filled(seed, count, size):
    rng = np.random.default_rng(seed)
    turns = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.7, count)) / count
    radii = rng.uniform(0.3, 1, count)
    mesh = from_outline((radii * [np.cos(turns), np.sin(turns)]).T, size)
    area = np.sum(radii * np.roll(radii, -1) * np.sin(np.roll(turns, -1) - turns)) / 2
    assert mesh.areas.sum() == pytest.approx(area, rel=0.01)
    assert len(mesh.boundary_loops) == 1


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=6))
def test_any_points_give_a_mesh_of_their_area_or_an_error_of_ours(points):
    x, y = np.transpose(points)
    try:
        mesh = from_outline(points, 0.5)
    except ValueError as error:
        assert "outline" in str(error)
    else:
        assert mesh.areas.sum() == pytest.approx(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        (SQUARE[[0, 2, 1, 3]], {}, r"crosses or touches itself at \(0.5, 0.5\)"),
        (densely(SQUARE[[0, 2, 1, 3]], 999), {"size": 5}, r"itself at \(0.5, 0.5\)"),
        ([[0, 0], [2, 0], [2, 1], [1, 0], [0, 1]], {}, r"touches itself at \(1, 0\)"),
        (np.tile(circle(20), (2, 1)), {}, "once around"),
        (SQUARE, {"holes": [SQUARE / 2 + 2]}, r"Hole 1, at \(2.5, 2.5\), is not within"),
        (SQUARE, {"holes": [SQUARE / 2 + 0.75]}, "Hole 1 crosses or touches the outline at"),
        (3 * SQUARE, {"holes": [SQUARE + 1, SQUARE + 1.5]}, "Hole 2 crosses or touches hole 1"),
        (3 * SQUARE, {"holes": [SQUARE + 1, SQUARE / 2 + 1.2]}, "lies within hole 1"),
        (3 * SQUARE, {"holes": SQUARE + 1}, r"holes=\[points\]"),
        ([[0, 0], [1, np.nan], [1, 1]], {}, "row 1"),
        ([[0, 0], [1, 0], [0, 0]], {}, "2 distinct"),
        ([[0, 0], [1, 1], [2, 2]], {}, "on one line"),
        (ELL.T, {}, "column_stack"),
        (SQUARE, {"size": 1e-5}, "limit is 4,000,000 cells.*at least 0.0008"),
        (SQUARE, {"size": 0}, "size must be positive"),
        (SQUARE, {"ends": [[50, 0]]}, r"end \(50, 0\) lies 49 from"),
        (SQUARE, {"size": 0.3, "ends": {"a": [(0, 0), (0, 0)]}}, "starts where it stops"),
        (SQUARE, {"ends": {"a": (0, 0)}}, "must be two points"),
    ],
)
def test_bad_input_is_named(points, options, message):
    with pytest.raises(ValueError, match=message):
        from_outline(points, **options)
