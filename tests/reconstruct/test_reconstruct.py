from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet.phantom import Inclusion, Phantom, dice, relative_error

MESH = aet.mesh.unit_disc(22)
SHAPES = [(0.4, 0.3, 0.22), (-0.3, -0.35, 0.28)]


def two_discs(background, inclusion):
    return Phantom(background, [Inclusion(*shape, inclusion) for shape in SHAPES])


def measure(phantom, view=1 / 4, noise=0.001, count=1, points=None, mesh=MESH, seed=0):
    inputs = aet.boundary.limited_view(mesh, view, count)
    exact = aet.testproblem.simulate(mesh, phantom, inputs, points=points)
    field = aet.geometry.PowerDensityField(mesh, count, points=points)
    return inputs, aet.noise.add_noise(field, exact, noise, seed=seed).data


def reconstruct(inputs, data, **options):
    return aet.reconstruct(inputs.mesh, inputs, data, **{"num_terms": 100, **options})


def accuracy(result, phantom, levels):
    """The share of the trusted area that is classified correctly."""
    right = (result.mean > np.mean(levels)) == (phantom.on(result.mesh) > np.mean(levels))
    return np.average(right[result.trusted], weights=result.mesh.areas[result.trusted])


@cache
def scan(levels=(4, 8), seed=0):
    return measure(two_discs(*levels), seed=seed)


@cache
def fitted(levels, known, seed):
    return reconstruct(*scan(levels, seed), levels=levels if known else None)


@pytest.mark.parametrize("levels", [(4, 8), (3, 1)])
@pytest.mark.parametrize("known", [True, False])
def test_one_input_recovers_inclusions_above_and_below_the_background(levels, known, seed):
    phantom, result = two_discs(*levels), fitted(levels, known, seed)
    assert dice(MESH, result.mean, phantom.on(MESH), levels) > 0.93
    assert_allclose(result.levels, levels, rtol=0.08)
    assert result.trusted_share > 0.7
    assert accuracy(result, phantom, levels) > 0.99
    assert np.all((result.lower <= result.upper) & (result.std >= 0))


def test_the_result_is_the_same_in_any_units():
    (inputs, data), expected = scan(), fitted((4, 8), True, 0)
    mesh = aet.mesh.Mesh(250 * MESH.vertices + 1000, MESH.cells)
    scaled = aet.boundary.from_values(
        aet.boundary.Arc(mesh, inputs.arc.vertices), 7 * inputs.values
    )
    result = reconstruct(scaled, data * 1e-6 * (7 / 250) ** 2, levels=(4e-6, 8e-6))
    assert relative_error(MESH, 1e6 * result.mean, expected.mean) < 0.005
    assert np.mean(result.trusted == expected.trusted) > 0.98


def test_trust_shrinks_where_the_reconstruction_fails(seed):
    phantom = two_discs(4, 8)
    result = reconstruct(*measure(phantom, 1 / 8, 0.05, seed=seed), levels=(4, 8))
    far, near = MESH.centroids[:, 0] < -0.1, np.hypot(*(MESH.centroids - [0.85, 0.35]).T) < 0.15
    assert dice(MESH, result.mean, phantom.on(MESH), (4, 8)) < 0.7
    assert not result.trusted[far].any()
    assert result.trusted[near].mean() > 0.8
    assert accuracy(result, phantom, (4, 8)) > 0.98
    assert result.std[far].mean() > 5 * result.std[near].mean()


@pytest.mark.parametrize(("view", "levels"), [(1 / 2, (4, 8)), (1 / 4, (5.5, 8)), (1 / 4, (4, 2))])
def test_a_wrong_model_is_reported_and_nothing_is_trusted(view, levels, seed):
    with pytest.warns(aet.solver.ModelFitWarning, match="does not fit"):
        result = reconstruct(
            aet.boundary.limited_view(MESH, view), scan(seed=seed)[1], levels=levels
        )
    assert not result.trusted.any()
    assert not result.info["fits"]
    assert result.info["warnings"]


def test_a_smooth_body_gets_the_smooth_prior(seed):
    def body(x, y):
        return 3 * np.exp(0.6 * np.sin(3 * x) * np.cos(2 * y))

    result, truth = reconstruct(*measure(body, 1 / 2, count=2, seed=seed)), body(*MESH.centroids.T)
    assert (result.info["prior"], result.levels) == ("smooth", None)
    assert relative_error(MESH, result.mean, truth) < 0.03
    assert result.trusted_share > 0.8
    assert np.abs(np.log(result.mean / truth))[result.trusted].max() < 0.15


def test_a_dense_pixel_grid_with_holes_outliers_and_blank_surroundings(seed):
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 110)] * 2), axis=-1).reshape(-1, 2)
    inside, phantom = np.hypot(*grid.T) < 1, two_discs(4, 8)
    data = np.full(len(grid), np.nan)
    inputs, data[inside] = measure(phantom, noise=0.003, points=grid[inside], seed=seed)
    data[::11] = np.nan
    data[5::97] *= 10
    result = reconstruct(inputs, data, points=grid, levels=(4, 8))
    assert dice(MESH, result.mean, phantom.on(MESH), (4, 8)) > 0.93


@pytest.mark.parametrize("points", [None, MESH.centroids])
def test_the_mesh_error_does_not_bias_a_smooth_body_in_a_narrow_view(points, seed):
    def body(x, y):
        return 2 + np.sin(2 * x) * np.cos(3 * y)

    result = reconstruct(*measure(body, seed=seed), points=points, prior="smooth")
    errors = np.log(result.mean / body(*MESH.centroids.T))
    assert abs(np.median(errors)) < 0.05
    assert result.trusted.any()
    assert np.mean(np.abs(errors[result.trusted]) < 0.15) > 0.98


def test_a_uniform_body_is_found_and_trusted(seed):
    result = reconstruct(*measure(Phantom(4), 1, count=2, seed=seed))
    assert_allclose(result.mean, 4, rtol=0.03)
    assert result.levels is None
    assert result.trusted_share > 0.9


@pytest.mark.filterwarnings("ignore:The data determine no cell")
def test_a_slope_that_one_input_cannot_see_is_trusted_only_from_two(seed):
    """To first order σ = 1 + εx draws the same power from the voltage x as σ = 1."""

    def body(x, y):
        return np.exp(0.35 * x)

    result = reconstruct(*measure(body, 1, noise=0.05, seed=seed))
    truth = body(*MESH.centroids.T)
    wrong, sloped = (np.abs(each / truth - 1) > 0.15 for each in (result.mean, 1))
    assert not ((wrong | sloped) & result.trusted).any()
    seen = reconstruct(*measure(body, 1, noise=0.05, count=2, seed=seed))
    assert seen.trusted_share > 0.5 and seen.trusted[sloped].mean() > 0.5
    assert np.abs(seen.mean / truth - 1)[seen.trusted].max() < 0.15


def test_a_wrong_view_is_not_explained_away_by_the_smooth_prior(seed):
    with pytest.warns(aet.solver.ModelFitWarning, match="voltages"):
        result = reconstruct(aet.boundary.limited_view(MESH, 1 / 2), scan(seed=seed)[1])
    assert not result.trusted.any()


def test_zeros_in_place_of_missing_values_are_refused():
    inputs, data = scan()
    with pytest.raises(ValueError, match="exactly zero"):
        reconstruct(inputs, np.where(data > 0.3, data, 0))


def test_a_body_with_a_hole(seed):
    mesh = aet.mesh.Mesh(MESH.vertices, MESH.cells[np.hypot(*MESH.centroids.T) > 4 / 22])
    phantom = Phantom(1, [Inclusion(0.5, 0.3, 0.2, 2), Inclusion(-0.5, 0.3, 0.2, 2)])
    result = reconstruct(*measure(phantom, 1 / 2, mesh=mesh, seed=seed), levels=(1, 2))
    assert dice(mesh, result.mean, phantom.on(mesh), (1, 2)) > 0.9


@pytest.mark.parametrize(("method", "draws", "limit"), [("mcmc", 20, 0.08), ("pcn", 1500, 0.3)])
def test_short_chains_are_seeded_and_reported_as_unconverged(method, draws, limit, seed):
    inputs, data = scan(seed=seed)
    options = {"levels": (4, 8), "method": method, "chains": 2, "warmup": 20, "n_jobs": 1}
    with pytest.warns(aet.statistics.ConvergenceWarning):
        first, again = (
            reconstruct(inputs, data, draws=n, seed=seed, **options) for n in (draws, 4)
        )
    assert_array_equal(first.chains[1].samples[:, :4], again.chains[1].samples)
    assert first.samples.shape == (100, 2 * draws)
    assert not first.diagnostics.converged
    assert relative_error(MESH, first.mean, two_discs(4, 8).on(MESH)) < limit


def test_the_analytic_method(seed):
    phantom = two_discs(4, 8)
    result = aet.reconstruct(MESH, *measure(phantom, 1, count=2, seed=seed), method="analytic")
    assert relative_error(MESH, result.mean, phantom.on(MESH)) < 0.1
    assert np.isnan(result.std).all()
    with pytest.raises(ValueError, match="two inputs"):
        aet.reconstruct(MESH, *scan(), method="analytic")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "newton"}, "'laplace', 'mcmc'"),
        ({"levels": (4, 4)}, "different"),
        ({"levels": 4}, "two numbers"),
        ({"levels": (4, -8)}, "positive"),
        ({"levels": (4, 8), "prior": "smooth"}, "Leave one out"),
        ({"noise_std": -1}, "noise_std"),
        ({"num_terms": 5000}, "unknowns"),
        ({"draws": 0}, "draws"),
        ({"points": 1000 * MESH.centroids}, "other length units"),
        ({"points": MESH.centroids / 100}, "other length units"),
        ({"points": MESH.centroids + 0.2}, "outside the mesh"),
        ({"points": MESH.vertices}, "length"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        reconstruct(*scan(), **options)


def test_bad_data_and_inputs():
    inputs, data = scan()
    with pytest.raises(ValueError, match="positive on average"):
        reconstruct(inputs, -data)
    with pytest.raises(ValueError, match="another mesh"):
        aet.reconstruct(aet.mesh.unit_disc(5), inputs, data)
