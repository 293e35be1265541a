"""The analytic solver on noisy data from a finer mesh."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay, cKDTree

import cuqipy_aet as aet
from cuqipy_aet.mesh._locate import locate

RINGS = 24
MESH = aet.mesh.unit_disc(RINGS)
REFERENCE = aet.phantom.reference()
SOFT = aet.phantom.Phantom(4, REFERENCE.inclusions, 0.025)  # edges that MESH resolves


@cache
def fine_data(view, rings=RINGS, phantom=SOFT, count=2, start=0.0):
    fine = aet.mesh.unit_disc(2 * rings)
    inputs = aet.boundary.limited_view(fine, view, count, start=start)
    model = aet.model.PowerDensityModel(aet.geometry.CellField(fine), inputs)
    return fine, model.range_geometry.split(model(phantom))


@cache
def exact_data(view, count, start):
    """Inputs, and the power densities at the centroids."""
    fine, h = fine_data(view, count=count, start=start)
    exact = aet.geometry.PowerDensityField(fine, count, points=MESH.centroids).observe(h)
    return aet.boundary.limited_view(MESH, view, count, start=start), exact


def measure(view=1, level=0.001, count=2, start=0.0, seed=0):
    inputs, exact = exact_data(view, count, start)
    where = aet.geometry.PowerDensityField(MESH, count)
    return inputs, aet.noise.add_noise(where, exact, level, norm="L1", seed=seed).data


def solve(inputs, data, **options):
    options.setdefault("boundary_conductivity", 4)
    return aet.solver.AnalyticSolver(inputs.mesh, inputs, data, **options).solve()


def error(found, mesh=MESH, phantom=SOFT):
    return aet.phantom.relative_error(mesh, found, phantom.on(mesh))


@pytest.fixture(scope="module")
def full_size():
    return aet.mesh.unit_disc(50)


@pytest.mark.parametrize(
    ("view", "norm", "bound", "transfer"),
    [
        (1, "L1", 0.03, "interpolated"),
        (1, "L1", 0.03, "nearest"),
        (1 / 2, "L2", 0.06, "nearest"),
        (1 / 2, "L2", 0.06, "mean"),
        (1 / 2, "L2", 0.06, "vertices"),
    ],
)
def test_reference_phantom_at_full_size(full_size, view, norm, bound, transfer, seed):
    mesh, (fine, h) = full_size, fine_data(view, 50, REFERENCE)
    where = aet.geometry.PowerDensityField(mesh, 2, points=transfer * (transfer == "vertices"))
    if transfer == "nearest":
        exact = h[:, cKDTree(fine.centroids).query(mesh.centroids)[1]]
    elif transfer == "mean":
        owner = locate(mesh, fine.centroids).cells
        exact = [np.bincount(owner, row * fine.areas) / np.bincount(owner, fine.areas) for row in h]
    else:
        exact = aet.geometry.PowerDensityField(fine, 2, points=where.points).observe(h)
    data = aet.noise.add_noise(where, exact, 0.001, norm=norm, seed=seed).data
    found, _ = solve(aet.boundary.limited_view(mesh, view, 2), data, points=where.location)
    assert error(found, mesh, REFERENCE) < bound


def assert_reliable_cells_are_right(found, info, truth, view, least):
    wrong, reliable = np.abs(np.log(found / truth)) > 0.15, info["reliable"]
    assert reliable.dtype == bool and reliable.mean() >= least > 0
    assert wrong[reliable].mean() <= 0.01
    assert not (reliable & info["floored"]).any()
    if view <= 1 / 4:
        assert wrong[~reliable].mean() > 0.1


NOISES = [(0.001, 4), (0.01, None), (0.05, 4), (0.05, None)]  # each with a boundary conductivity


@pytest.mark.parametrize(
    ("view", "least", "level", "boundary"),
    [(view, least, *each) for view, least in [(1, 0.99), (1 / 2, 0.3)] for each in NOISES]
    + [(1 / 4, 0.08, *each) for each in NOISES[:2]],
)
def test_reliable_cells_are_right(view, least, level, boundary, seed):
    found, info = solve(*measure(view, level, seed=seed), boundary_conductivity=boundary)
    assert_reliable_cells_are_right(found, info, SOFT.on(MESH), view, least)


@pytest.mark.parametrize(
    ("view", "level", "boundary", "least"),
    [
        (1 / 4, 0.05, 4, 0.15),
        (1 / 4, 0.05, None, 0.15),
        (1 / 8, 0.001, None, 0.1),
        (1 / 8, 0.05, None, 0.05),
    ],
)
def test_reliable_cells_are_right_in_narrow_views(full_size, view, level, boundary, least, seed):
    """On a coarse mesh the rule is too hopeful in these cases, as docs/analytic.md says."""
    (fine, h), where = fine_data(view, 50), aet.geometry.PowerDensityField(full_size, 2)
    exact = aet.geometry.PowerDensityField(fine, 2, points=where.points).observe(h)
    data = aet.noise.add_noise(where, exact, level, norm="L1", seed=seed).data
    inputs = aet.boundary.limited_view(full_size, view, 2)
    found, info = solve(inputs, data, boundary_conductivity=boundary)
    assert_reliable_cells_are_right(found, info, SOFT.on(full_size), view, least)


def test_the_plain_variant_is_good_in_full_view_only(seed):
    for view, low, high in [(1, 0, 0.02), (1 / 2, 0.2, 0.6)]:
        inputs, data = measure(view, seed=seed)
        angle = aet.solver.gradient_angle(MESH, SOFT, inputs)
        plain = {"weighted": False, "floor": 0.002, "smoothing": 0}
        found, _ = solve(inputs, data, boundary_conductivity=SOFT, boundary_angle=angle, **plain)
        assert low < error(found) < high


def test_a_given_angle_is_used_modulo_a_turn():
    inputs, data = measure()
    angle = aet.solver.gradient_angle(MESH, SOFT, inputs)
    turns = 2 * np.pi * np.random.default_rng(0).integers(-3, 4, len(angle))
    found, _ = solve(inputs, data, boundary_angle=angle)
    np.testing.assert_allclose(solve(inputs, data, boundary_angle=angle + turns)[0], found)
    assert error(solve(inputs, data, boundary_angle=angle + 0.5, weighted=False)[0]) > 0.1


@pytest.fixture(scope="module")
def half_view():
    """Inputs, data, and the conductivity that the defaults find from them."""
    inputs, data = measure(1 / 2)
    return inputs, data, solve(inputs, data)[0]


@settings(max_examples=8)
@given(*[st.floats(-8, 8)] * 4, st.sampled_from([-1, 1]), st.booleans())
def test_units_and_orientation_do_not_matter(half_view, length, siemens, first, second, sign, swap):
    inputs, data, expected = half_view
    mesh = aet.mesh.Mesh(10**length * (MESH.vertices + np.array([3, -2])), MESH.cells)
    a, b = 10**first, sign * 10**second
    scaled = data.reshape(3, -1) * [[a * a], [a * b], [b * b]] * 10 ** (siemens - 2 * length)
    order = slice(None, None, -1 if swap else 1)
    arc = aet.boundary.Arc(mesh, inputs.arc.vertices)
    inputs = aet.boundary.Inputs(arc, (inputs.values * [[a], [b]])[order])
    found, _ = solve(inputs, scaled[order], boundary_conductivity=4 * 10**siemens)
    assert error(found / 10**siemens) == pytest.approx(error(expected), rel=0.05)
    assert aet.phantom.relative_error(MESH, found / 10**siemens, expected) < 0.01


@pytest.mark.parametrize("start", [1.0, 2.5, -2.0])
def test_the_arc_may_lie_anywhere(start, seed):
    assert error(solve(*measure(1 / 2, start=start, seed=seed))[0]) < 0.08


@pytest.mark.parametrize("kind", ["vertices", "grid", "scattered"])
def test_data_at_points(kind, seed):
    axis = np.linspace(-1, 1, 60)
    points = np.stack(np.meshgrid(axis, axis), axis=2).reshape(-1, 2)
    if kind == "scattered":
        points = np.random.default_rng(seed).uniform(-1, 1, points.shape)
    points = kind if kind == "vertices" else points[np.hypot(*points.T) < 0.99]
    (fine, h), where = fine_data(1), aet.geometry.PowerDensityField(MESH, 2, points=points)
    exact = aet.geometry.PowerDensityField(fine, 2, points=where.points).observe(h)
    data = aet.noise.add_noise(where, exact, 0.001, norm="L1", seed=seed).data
    assert error(solve(aet.boundary.limited_view(MESH, count=2), data, points=points)[0]) < 0.03


def test_missing_values(seed):
    inputs, data = measure(seed=seed)
    data[np.random.default_rng(seed).random(len(data)) < 0.1] = np.nan
    assert error(solve(inputs, data)[0]) < 0.02
    distance = np.hypot(*(MESH.centroids - [0.3, -0.1]).T)
    data[np.tile(distance < 0.3, 3)] = np.nan
    found, info = solve(inputs, data)
    assert not info["reliable"][distance < 0.2].any()
    assert info["reliable"][distance > 0.45].mean() > 0.95
    np.testing.assert_allclose(found[info["reliable"]], SOFT.on(MESH)[info["reliable"]], rtol=0.15)


def test_every_form_of_the_boundary_conductivity(half_view):
    inputs, data, expected = half_view
    sizes = (MESH.num_cells, MESH.num_vertices, len(MESH.boundary_vertices))
    for form in (lambda x, y: 4, *(np.full(size, 4) for size in sizes)):
        np.testing.assert_allclose(solve(inputs, data, boundary_conductivity=form)[0], expected)


def test_the_data_fill_in_an_unknown_boundary_conductivity(seed):
    inputs, data = measure(1 / 2, seed=seed)
    upper = np.where(MESH.vertices[:, 1] > 0, 4, np.nan)
    for form in (None, upper):
        assert error(solve(inputs, data, boundary_conductivity=form)[0]) < 0.1


def test_one_known_point_is_all_that_point_integration_reads(seed):
    inputs, data = measure(seed=seed)
    found, _ = solve(inputs, data, integration="point", anchor=(0, 1))
    assert error(found) < 0.02
    elsewhere_wrong = np.where(MESH.vertices[:, 1] > 0.999, 4, 40)
    options = {"integration": "point", "anchor": (0, 1), "boundary_conductivity": elsewhere_wrong}
    np.testing.assert_allclose(solve(inputs, data, **options)[0], found)


def test_the_floor_acts_where_the_smaller_eigenvalue_is_below_it(seed):
    inputs, data = measure(1 / 2, seed=seed)
    small = np.linalg.eigvalsh(data.reshape(3, -1)[[0, 1, 1, 2]].T.reshape(-1, 2, 2))[:, 0]
    floored = solve(inputs, data, floor=0.3)[1]["floored"]
    assert floored[small < 0.15].mean() > 0.99 and floored[small > 1].mean() < 0.01


def test_smoothing_trades_noise_for_blur(seed):
    inputs, data = measure(level=0.2, seed=seed)
    none, some, much = (error(solve(inputs, data, smoothing=s)[0]) for s in (0, 0.025, 0.15))
    assert some < min(none, much)


def test_an_unstructured_square_with_an_inclusion_on_its_boundary():
    def square(count):
        axis = np.linspace(10, 30, count)
        points = np.stack(np.meshgrid(axis, axis), axis=2).reshape(-1, 2)
        inner = ((points > 10) & (points < 30)).all(axis=1)
        points[inner] += np.random.default_rng(0).uniform(-5, 5, (inner.sum(), 2)) / count
        mesh = aet.mesh.Mesh(points, Delaunay(points).simplices)
        return mesh, aet.boundary.limited_view(mesh, count=2)

    (mesh, inputs), (fine, fine_inputs) = square(35), square(70)
    inclusions = [aet.phantom.Inclusion(29, 20, 4, 0.6), aet.phantom.Inclusion(16, 22, 3, 0.1)]
    phantom = aet.phantom.Phantom(0.2, inclusions, 0.5)
    field = aet.geometry.CellField(fine)
    data = aet.model.PowerDensityModel(field, fine_inputs, points=mesh.centroids)(phantom)
    assert error(solve(inputs, data, boundary_conductivity=None)[0], mesh, phantom) < 0.05


def test_high_contrast():
    phantom = aet.phantom.Phantom(4, (aet.phantom.Inclusion(0.1, 0, 0.4, 40, aspect=1.5),))
    fine, h = fine_data(1, phantom=phantom)
    data = aet.geometry.PowerDensityField(fine, 2, points=MESH.centroids).observe(h)
    found, _ = solve(aet.boundary.limited_view(MESH, count=2), data)
    assert np.median(found[phantom.on(MESH) > 4]) == pytest.approx(40, rel=0.2)


def test_a_suitable_pair_is_chosen(seed):
    inputs, data = measure(count=4, seed=seed)
    h = dict(zip(inputs.pairs, data.reshape(10, -1), strict=True))
    order = [2, 1, 3, 0]
    shuffled = [h[tuple(sorted((order[i], order[j])))] for i, j in inputs.pairs]
    found, info = solve(inputs[order], shuffled)
    assert info["pair"] == (1, 3) and error(found) < 0.02
    with pytest.warns(UserWarning, match="winds 2 times"):
        _, info = solve(inputs, data, pair=(2, 3))
    assert not info["conditions"]["winding"]


@pytest.mark.filterwarnings("ignore:The reconstruction does not explain:UserWarning")
@pytest.mark.parametrize("options", [{}, {"weighted": False}, {"floor": 1e-12, "noise_std": 0}])
@pytest.mark.parametrize("boundary", [4, None])
def test_the_result_is_finite_and_positive_for_hopeless_data(options, boundary, seed):
    found, info = solve(*measure(1 / 8, 3, seed=seed), boundary_conductivity=boundary, **options)
    assert np.isfinite(found).all() and (found > 0).all()
    assert info["reliable"].mean() < 0.02


def test_data_in_other_units_than_the_boundary_value_warn():
    inputs, data = measure()
    with pytest.warns(UserWarning, match=r"factor of (1e\+03|99\d)"):
        _, info = solve(inputs, 1000 * data)
    assert not info["reliable"].any()


def test_bad_problems_are_refused():
    inputs, data = measure(1 / 2)
    ring = aet.mesh.Mesh(MESH.vertices, MESH.cells[np.hypot(*(MESH.centroids - 0.4).T) > 0.2])
    for bad_inputs, bad_data, message in [
        (inputs[0], data[: MESH.num_cells], "two inputs"),
        (aet.boundary.limited_view(ring, count=2), data, "simply connected"),
        (inputs[[0, 0]], data, "linearly dependent"),
        (inputs, data[:-1], "length of"),
        (inputs, -data, "not power densities"),
        (inputs, data.reshape(3, -1)[[0, 2, 1]], "order"),
        (inputs, data * np.nan, "Only 0 points"),
        (inputs, np.append(data[1:], np.inf), "infinite"),
    ]:
        with pytest.raises(ValueError, match=message):
            aet.solver.AnalyticSolver(bad_inputs.mesh, bad_inputs, bad_data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"boundary_conductivity": 0}, "positive"),
        ({"boundary_conductivity": [1, 2]}, "one value per cell"),
        ({"boundary_angle": np.nan}, "finite"),
        ({"integration": "curves"}, "one of"),
        ({"anchor": (1, 0)}, "Give both"),
        ({"integration": "point", "anchor": (0, 0)}, "on the boundary"),
        ({"integration": "point", "anchor": (0, -1)}, "only on Γ1"),
        ({"floor": 0}, "positive"),
        ({"smoothing": 3}, "is a length"),
        ({"noise_std": [1, 2]}, "noise_std"),
        ({"pair": (0, 2)}, "two different indices"),
        ({"points": MESH.centroids / 1000}, "length units"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        aet.solver.AnalyticSolver(MESH, *measure(1 / 2), **options)
