import numpy as np
import pytest
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet import boundary

BOX, CYLINDER = aet.mesh.box(3), aet.mesh.cylinder(3, 2)
RINGS = boundary.rings(CYLINDER, 8, [-0.5, 0.5], 0.3, 0.2, contact_impedance=0.1)


@pytest.mark.parametrize("mesh", [BOX, CYLINDER, aet.mesh.ball(6)], ids=str)
def test_rings_have_their_sizes_and_places_on_any_mesh(mesh):
    mesh = aet.mesh.Mesh(10 * mesh.vertices + [50, 20, 0], mesh.cells)
    electrodes = boundary.rings(mesh, 4, [4, -4], width=5, height=4, start=0.3)
    assert_allclose(electrodes.sizes, 20)
    x, y, z = (electrodes.centres - [50, 20, 0]).T
    assert_allclose(z, np.repeat([4, -4], 4), atol=1.5)
    assert_allclose(np.angle((x + 1j * y) / 1j ** np.arange(8)), 0.3, atol=0.15)


def test_by_default_they_are_square_and_cover_half_a_ring():
    assert_allclose(boundary.rings(BOX, 8, 0).sizes, 0.25)


def test_patterns_drive_current_in_three_directions():
    for pattern in (boundary.opposite, boundary.trigonometric):
        moments = pattern(RINGS).patterns @ RINGS.centres
        assert moments.shape == (3, 3) and np.linalg.cond(moments) < 4
        assert len(pattern(boundary.rings(CYLINDER, 8, 0.2))) == 2
    assert_allclose(np.abs(boundary.opposite(RINGS, 8).patterns) @ RINGS.centres, 0, atol=0.1)
    assert np.linalg.matrix_rank(boundary.trigonometric(RINGS, 8).patterns) == 8


def test_a_surface_group_is_an_arc():
    arc = boundary.arc_by_group(BOX, "top")
    assert (len(arc.vertices), len(arc.facets)) == (16, 18)
    inputs = boundary.from_functions(arc, lambda x, y, z: x + z)
    assert_allclose(boundary.from_values(arc, BOX.vertices @ [1, 0, 1]).values, inputs.values)
    assert np.count_nonzero(boundary.CurrentDensity(arc, lambda x, y, z: x).values) == 18


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: boundary.rings(BOX, 4, [0, 2]), "within the body"),
        (lambda: boundary.rings(BOX, 4, [0, 0]), "different heights"),
        (lambda: boundary.rings(BOX, 4, 0, width=2.1), "width 2.1 overlap"),
        (lambda: boundary.rings(BOX, 4, [0, 0.2], height=0.3), "room for 0.2"),
        (lambda: boundary.rings(aet.mesh.unit_disc(2), 4, 0), "boundary.belt"),
        (lambda: boundary.belt(BOX, 4), "planar.*boundary.rings"),
        (lambda: boundary.electrodes_by_angle(BOX, [0, 1], 0.1), "planar.*boundary.rings"),
        (lambda: boundary.limited_view(BOX), "planar.*from_functions"),
        (lambda: boundary.arc_by_length(BOX, 0, 0.5), "planar.*arc_by_group"),
        (lambda: boundary.harmonics(boundary.arc_by_group(BOX, "top")), "planar"),
        (lambda: boundary.arc_by_group(BOX, "lid"), "Its groups: 'left'"),
        (lambda: boundary.require_voltages(boundary.opposite(RINGS)), "2D only"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
