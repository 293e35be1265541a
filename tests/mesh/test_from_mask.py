from itertools import combinations, permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from cuqipy_aet.mesh import facet_sizes, from_mask, locate


def axis(count):
    return (2 * np.arange(count) + 1) / count - 1


def angles(mesh):
    """Between the sides of triangles, or the faces of tetrahedra."""
    normals = mesh.gradients / np.linalg.norm(mesh.gradients, axis=2, keepdims=True)
    pairs = combinations(normals.transpose(1, 0, 2), 2)
    return np.degrees(np.arccos([-(a * b).sum(axis=1) for a, b in pairs]))


def holds(mesh, mask, *grids):
    return np.all(locate(mesh, np.column_stack([grid[mask] for grid in grids])).cells >= 0)


def lopsided(x, y, z=0):
    return (x**2 + 2 * y**2 + z**2 < 0.4) | (
        (x - 0.5) ** 2 + (y - 0.3) ** 2 + (z + 0.2) ** 2 < 0.15
    )


@pytest.mark.parametrize(("count", "error", "degrees"), [(32, 6e-3, 1.5), (128, 8e-4, 0.6)])
def test_a_disc_loses_its_staircase(count, error, degrees):
    x, y = np.meshgrid(axis(count), axis(count))
    mask = np.hypot(x - 0.013, y + 0.021) < 0.93
    mesh = from_mask(mask, x, y)
    rim = mesh.vertices[mesh.boundary_loops[0]] @ [1, 1j] - (0.013 - 0.021j)
    edges = np.roll(rim, -1) - rim
    assert np.abs(edges).sum() == pytest.approx(2 * np.pi * 0.93, rel=error)
    assert mesh.radius == pytest.approx(0.93, rel=error)
    assert np.degrees(np.angle(edges / (1j * (rim + edges / 2)))).std() < degrees
    assert mesh.num_cells / mask.sum() == pytest.approx(1.18, rel=0.05)
    assert holds(mesh, mask, x, y)
    assert angles(mesh).min() > 27


@pytest.mark.parametrize("shape", [(2, 2), (7, 12), (5, 8, 6)])
def test_a_full_grid_ends_at_the_pixels_edges(shape):
    steps = np.array([0.5, -0.2, 0.3][: len(shape)])
    axes = [10 + step * np.arange(n) for step, n in zip(steps, shape, strict=True)]
    mesh = from_mask(np.ones(shape), *axes, axes="xyz"[: len(shape)])
    assert mesh.areas.sum() == pytest.approx(np.abs(steps * shape).prod())
    assert mesh.vertices.min(axis=0) == pytest.approx([min(a) for a in axes] - abs(steps) / 2)
    assert mesh.vertices.max(axis=0) == pytest.approx([max(a) for a in axes] + abs(steps) / 2)


def test_rectangles_keep_their_corners_even_where_two_meet():
    mask = np.ones((20, 20), dtype=bool)
    mask[:6, :8] = mask[12:16, 3:7] = False
    assert from_mask(mask, range(20), range(20)).areas.sum() == pytest.approx(mask.sum())
    mask[6:10, 8:13] = False
    assert from_mask(mask, range(20), range(20)).areas.sum() == pytest.approx(mask.sum(), abs=1)


@pytest.mark.parametrize("rows", [30, 41])
def test_every_way_to_give_the_pixels_puts_the_body_in_its_place(rows):
    x, y = axis(30), axis(rows)
    grids = np.meshgrid(x, y)
    mask = lopsided(*grids)
    mesh = from_mask(mask, x, y)
    assert mesh.center == pytest.approx([grid[mask].mean() for grid in grids], abs=0.005)
    assert holds(mesh, mask, *grids)
    for other in (
        from_mask(mask, *grids),
        from_mask(mask.T, *(grid.T for grid in grids)),
        from_mask(mask[::-1], x, y[::-1]),
        from_mask(mask.T, x, y, axes="xy" if rows == 30 else None),
        from_mask(np.where(mask, 255, np.nan), x[None], y[:, None]),
    ):
        assert other == mesh


def test_the_order_of_voxels_is_never_guessed():
    x = axis(12)
    grids = np.meshgrid(x, x, x, indexing="ij")
    mask = lopsided(*grids)
    with pytest.raises(ValueError, match="axes='zyx' for a stack"):
        from_mask(mask, x, x, x)
    mesh = from_mask(mask, *grids)
    assert mesh.center == pytest.approx([grid[mask].mean() for grid in grids], abs=0.02)
    for order in permutations(range(3)):
        name = "".join("xyz"[k] for k in order)
        assert from_mask(mask.transpose(order), x, x, x, axes=name) == mesh


def test_holes_stay_while_specks_and_pinholes_go_with_a_note():
    x, y = np.meshgrid(axis(40), axis(40))
    mask = (np.hypot(x, y) < 0.9) & (np.hypot(x - 0.3, y) > 0.25)
    clean = from_mask(mask, x, y)
    hole = facet_sizes(clean.vertices, clean.groups["hole1"]).sum()
    assert hole == pytest.approx(np.pi / 2, rel=0.02)
    mask[0, 1], mask[20, 10] = True, False
    with pytest.warns(UserWarning, match="speck|pinhole") as notes:
        assert np.allclose(from_mask(mask, x, y).center, clean.center, atol=1e-4)
    assert "1 speck(s)" in str(notes[0].message)
    assert "(-0.925, -0.975)" in str(notes[0].message)
    assert "1 pinhole(s)" in str(notes[1].message)


@pytest.mark.parametrize(
    ("body", "volume", "surface", "euler"),
    [
        (lambda x, y, z: x**2 + y**2 + (z - 0.02) ** 2 < 0.81, 0.972 * np.pi, 3.24 * np.pi, 2),
        (lambda x, y, z: np.hypot(np.hypot(x, y) - 0.6, z) < 0.3, 1.066, 7.106, 0),
        (lambda x, y, z: (np.hypot(x, y) < 0.8) & (abs(z) < 0.5), 0.64 * np.pi, 2.88 * np.pi, 2),
        (lambda x, y, z: abs(np.sqrt(x**2 + y**2 + z**2) - 0.7) < 0.2, 2.530, 13.32, 4),
    ],
    ids=["ball", "torus", "cylinder", "shell"],
)
def test_solids_are_smooth_and_have_good_cells(body, volume, surface, euler):
    grids = np.meshgrid(axis(28), axis(26), axis(24))
    mask = body(*grids)
    mesh = from_mask(mask, *grids)
    assert mesh.areas.sum() == pytest.approx(volume, rel=0.02)
    assert facet_sizes(mesh.vertices, mesh.facets.outer).sum() == pytest.approx(surface, rel=0.015)
    assert len(mesh.boundary_vertices) - len(mesh.groups["surface"]) / 2 == euler
    assert 15 < angles(mesh).min() < angles(mesh).max() < 155
    assert 1.9 < mesh.num_cells / mask.sum() < 2.7
    assert holds(mesh, mask, *grids)


def test_parts_too_thin_for_the_cells_are_reported():
    mask = np.zeros((40, 12, 12), dtype=bool)
    mask[:14], mask[:, 5, 5] = True, True
    with pytest.warns(UserWarning, match="misses parts of the mask"):
        from_mask(mask, *np.indices(mask.shape), size=5)


@pytest.mark.filterwarnings("ignore:The mask has .* pinhole:UserWarning")
@pytest.mark.filterwarnings("ignore:The mesh misses parts of the mask:UserWarning")
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), width=st.sampled_from([0, 1, 2]), solid=st.booleans())
def test_any_connected_mask_gives_a_valid_mesh(seed, width, solid):
    rng = np.random.default_rng(seed)
    shape = rng.integers(4, 10, 3) if solid else rng.integers(4, 24, 2)
    noise = ndimage.gaussian_filter(rng.standard_normal(shape), width)
    labels = ndimage.label(noise > np.quantile(noise, 0.3))[0]
    mask = labels == 1 + np.bincount(labels.ravel())[1:].argmax()
    mesh = from_mask(mask, *np.indices(shape))
    assert 0.75 * mask.sum() < mesh.areas.sum() < 1.35 * mask.sum()
    assert angles(mesh).min() > 5
    assert solid or holds(mesh, mask, *np.indices(shape))


FULL, X, Y = np.ones((4, 5)), np.arange(5), np.arange(4)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((0 * FULL, X, Y), {}, "mask is empty"),
        ((FULL * [1, 1, 0, 1, 1], X, Y), {}, r"2 separate pieces.*at \(0, 0\)"),
        ((FULL * X, X, Y), {}, "values from 1 to 4"),
        ((FULL, np.arange(6), Y), {}, "not their edges"),
        ((FULL, X, Y), {"axes": "xy"}, "check axes"),
        ((FULL, X**2, Y), {}, "x is not evenly spaced"),
        ((FULL, X, Y * 1000), {}, "one unit"),
        ((FULL, X, Y * np.nan), {}, "y must hold the finite"),
        ((FULL, X + Y[:, None], Y), {}, "turned or bent"),
        ((FULL, X, Y, Y), {}, "leave z out"),
        ((np.ones((3, 4, 5)), X, Y), {}, "add z"),
        ((np.ones((3, 4, 5)), X, Y, range(3)), {"ends": [[0, 0]]}, "planar body"),
        ((FULL, X, Y), {"size": 1e-4}, "limit is 4,000,000"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        from_mask(*arguments, **options)
