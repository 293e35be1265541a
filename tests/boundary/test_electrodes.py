import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet import boundary as b

DISC = aet.mesh.unit_disc(4)
BELT = b.belt(DISC, 4)
# A fan on a rectangle of 4 by 2 about (10, −5), with uneven edges; the perimeter is 12.
OUTLINE = [[2, -1], [2, 0.3], [2, 1], [1.9, 1], [-0.5, 1], [-2, 1], [-2, -1], [-1.2, -1], [1, -1]]
BOX = aet.mesh.Mesh(
    np.add([*OUTLINE, [0.7, 0.2]], [10, -5]),
    [[k, (k + 1) % 9, 9] for k in range(9)],
    groups={"west": [[5, 6]], "east": [[1, 0], [1, 2]], "spoke": [[0, 9]]},
)


def along(points):
    """The way around the box from due east of its centre, for points of its outline."""
    x, y = np.moveaxis(points - [10, -5], -1, 0)
    return np.select([x > 1.999, y > 0.999, x < -1.999], [y, 3 - x, 6 - y], 9 + x) % 12


def assert_covers(electrodes, centres, widths):
    """Against the overlap of each stretch with each edge of the box."""
    ends = BOX.vertices[BOX.facets.outer]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    offsets = (along(ends.mean(axis=1)) - np.reshape(centres, (-1, 1)) + 6) % 12 - 6
    half = np.reshape(widths, (-1, 1)) / 2
    overlap = np.minimum(offsets + lengths / 2, half) - np.maximum(offsets - lengths / 2, -half)
    assert_allclose(electrodes.shares * lengths, np.maximum(overlap, 0), atol=1e-6)
    assert_allclose(electrodes.sizes, widths, atol=1e-6)


@given(st.integers(2, 12), st.floats(0.01, 0.999), st.floats(-0.9, 0.9))
def test_a_belt_has_exact_widths_and_places(count, cover, height):
    width = cover * 12 / count
    belt = b.belt(BOX, count, width, start=np.arctan2(height, 2))
    assert_covers(belt, height + 12 * np.arange(count) / count, width)


def test_a_belt_covers_half_by_default_and_may_cover_all():
    assert_covers(b.belt(BOX, 5), 2.4 * np.arange(5), 1.2)
    perimeter = 48 * np.sin(np.pi / 24)
    for count in (3, 7):
        full = b.belt(DISC, count, perimeter / count * (1 + 1e-12))
        assert_allclose(full.shares.sum(axis=0), 1, atol=1e-6)


@pytest.mark.parametrize("start", np.pi / 12 * np.array([0, 1, 6, 12, -6, 24]))
def test_a_belt_that_starts_on_a_vertex(start):
    angles = np.angle(b.belt(DISC, 4, start=start).centres @ [1, 1j] / np.exp(1j * start))
    assert_allclose(np.exp(1j * angles), 1j ** np.arange(4), atol=1e-9)


def test_uneven_electrodes_keep_their_order():
    centres, widths = np.array([7, 0.1, 3]), np.array([2.5, 1, 0.05])
    assert_covers(b.electrodes_by_length(BOX, centres / 12, widths / 12), centres, widths)
    by_angle = b.electrodes_by_angle(BOX, [np.pi / 2, 0, np.pi], [np.pi / 2, 0.2, 0.6])
    assert_covers(by_angle, [3, 0, 6], [2, 4 * np.tan(0.1), 4 * np.tan(0.3)])


def test_groups_and_functions():
    electrodes = b.Electrodes(BOX, ["west", lambda x, y: y > -4.01, "east"])
    assert_covers(electrodes, [6, 3, 0], [2, 4, 2])
    assert_allclose(electrodes.centres, [[8, -5], [10, -4], [12, -5]])


def test_refining_keeps_the_electrodes():
    coarse = b.adjacent(b.belt(BOX, 5, 0.9, contact_impedance=0.2))
    fine = coarse.refined(aet.mesh.Refinement(BOX)).electrodes
    assert_allclose(fine.sizes, 0.9)
    assert_allclose(fine.centres, coarse.electrodes.centres)


def test_rounded_currents_are_balanced_and_idle_electrodes_stay_idle():
    (pattern,) = b.Currents(BELT, [0.667, -0.333, 0, -0.333]).patterns
    assert abs(pattern.sum()) < 1e-14 and pattern[2] == 0
    assert_allclose(pattern, np.array([2, -1, 0, -1]) / 3, atol=1e-3)


def test_inputs_differ_by_impedance_place_and_pattern():
    belts = BELT, BELT.with_impedance(1), BELT.with_impedance(2), b.belt(DISC, 4, start=0.01)
    assert len({b.adjacent(BELT), *map(b.opposite, belts), b.opposite(b.belt(DISC, 4))}) == 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: b.Currents(BELT, [[1, -1, 0, 0], [1, 0, -0.99, 0]]), "input 2 sum to 0.01"),
        (lambda: b.Currents(BELT, [1e-9, 0, 0, 0]), "not to zero"),
        (lambda: b.Currents(BELT, [0, 0, 0, 0]), "no current"),
        (lambda: b.Currents(BELT, [1, -1, np.nan, 0]), "NaN"),
        (lambda: b.Currents(BELT, [1, -1, 0]), r"shape \(inputs, 4\)"),
        (lambda: b.Currents(BELT, b.opposite(BELT).patterns.T), "transposed"),
        (lambda: b.trigonometric(BELT, 4), "allow 3"),
        (lambda: b.Electrodes(BOX, ["west", "east", lambda x, y: x > 11]), "2 and 3 overlap"),
        (lambda: b.belt(BOX, 4, 3.1), "overlap"),
        (lambda: b.electrodes_by_length(BOX, [0.02, 0.5, 0.99], 0.04), "1 and 3 overlap"),
        (lambda: b.electrodes_by_angle(BOX, [1, 1], 0.01), "1 and 2 overlap"),
        (lambda: b.electrodes_by_angle(BOX, [0, 90], 10), "radians"),
        (lambda: b.electrodes_by_angle(BOX, [0, 1, 2], [0.1, 0.2]), "3 centres and 2 widths"),
        (lambda: b.electrodes_by_angle(BOX, [], 0.1), "2 to 512"),
        (lambda: b.electrodes_by_length(BOX, [0.5], 0.1), "2 to 512"),
        (lambda: b.Electrodes(BOX, ["west", lambda x, y: x > 99]), "2 covers no facet"),
        (lambda: b.Electrodes(BOX, ["west", "north"]), "no group named 'north'.*'east'"),
        (lambda: b.Electrodes(BOX, ["west", "spoke"]), "inside the body"),
        (lambda: b.Electrodes(BOX, "west"), "2 to 512"),
        (lambda: b.Electrodes(BOX, np.eye(2, 5)), "9 boundary facets"),
        (lambda: BELT.with_impedance(0), "positive"),
        (lambda: BELT.with_impedance([1, 1, -2, 1]), "positive and finite, not -2"),
        (lambda: BELT.with_impedance(np.nan), "not nan"),
        (lambda: BELT.with_impedance(np.inf), "not inf"),
        (lambda: BELT.with_impedance([1, 2]), "each of the 4"),
        (lambda: b.CurrentDensity(DISC, lambda x, y: x + 0.2), "not to zero"),
        (lambda: b.CurrentDensity(DISC, lambda x, y: 0 * x), "no current"),
        (lambda: b.CurrentDensity(DISC, [1, -1]), r"shape \(inputs, 24\)"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
