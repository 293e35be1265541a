import numpy as np
import pytest
from numpy.testing import assert_allclose

from cuqipy_aet import phantom
from cuqipy_aet.mesh import Mesh, unit_disc
from cuqipy_aet.phantom import Inclusion, Phantom

DISC = unit_disc(10)
GRID = np.meshgrid(*[np.linspace(-1, 1, 201)] * 2)


@pytest.mark.parametrize(("aspect", "lobes", "depth"), [(1, 0, 0), (2, 0, 0), (1, 3, 0.4)])
def test_areas(aspect, lobes, depth):
    shape = Phantom(1, [Inclusion(0.1, -0.1, 0.5, 2, aspect, 0.7, lobes, depth)])
    area = (shape(*GRID) == 2).sum() * 0.01**2
    assert area == pytest.approx(np.pi * 0.25 * (1 + depth**2 / 2), rel=0.01)


def test_rotation_overlap_and_smooth_edges():
    long = Inclusion(0, 0, 0.3, 2, aspect=4, angle=np.pi / 4)
    both = Phantom(1, [long, Inclusion(0, 0, 0.1, 5)])
    assert_allclose(both([0.3, 0.3, 0], [0.3, -0.3, 0]), [2, 1, 5])
    assert_allclose(phantom.reference()([0.72, 0.85, 0], [0.3, 0.3, -0.95]), [8, 6, 4], atol=1e-3)


def test_random_inclusions_are_separate_and_inside(seed):
    for k in range(15 * seed, 15 * seed + 15):
        drawn = phantom.random(k, levels=(4, 2))
        assert drawn == phantom.random(k, levels=(4, 2)) != phantom.random(k + 1, levels=(4, 2))
        assert 2 <= len(drawn.inclusions) <= 5
        cover = sum(Phantom(4, [each])(*GRID) == 2 for each in drawn.inclusions)
        assert cover.max() == 1
        assert np.hypot(*GRID)[cover > 0].max() < 0.95


@pytest.mark.parametrize("scale", [1e-4, 1e3])
def test_random_inclusions_avoid_holes_at_any_scale(scale, seed):
    ring = Mesh((DISC.vertices[7:] + 5) * scale, DISC.cells[24:] - 7)
    rng = np.random.default_rng(seed)
    for _ in range(3):
        drawn = phantom.random(rng, mesh=ring)
        assert set(drawn.on(ring)) == {4, 8}
        assert set(drawn(*ring.vertices[ring.boundary_vertices].T)) == {4}
        assert drawn(5 * scale, 5 * scale) == 4


def test_scores_weigh_cells_by_area():
    mesh = Mesh([[0, 0], [1, 0], [0, 2], [-3, 0]], [[0, 1, 2], [0, 2, 3]])
    assert phantom.relative_error(mesh, [2, 1], [1, 1]) == pytest.approx(0.5)
    assert phantom.dice(mesh, [1, 1.2], [1, 4], levels=(4, 1)) == pytest.approx(2 / 5)
    assert phantom.dice(mesh, [4, 4], [4, 4], levels=(4, 1)) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Inclusion(0, 0, -1, 2), "radius"),
        (lambda: Phantom(0), "background"),
        (lambda: phantom.relative_error(DISC, [1], [1]), "one per cell"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
