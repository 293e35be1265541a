"""`summarize` against NumPy and ArviZ on all the fields at once."""

import tracemalloc

import arviz
import cuqi
import numpy as np
import pytest
from cuqi.samples import Samples
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet.statistics import ConvergenceWarning, _summary, summarize


@pytest.fixture(scope="module")
def field():
    return aet.geometry.MaternKL(aet.mesh.unit_disc(3), 3)


def sticky(geometry, length, seed=0):
    """Draws that repeat, as after rejected proposals."""
    rng = np.random.default_rng(seed)
    draws = rng.standard_normal((geometry.par_dim, length + 1))
    return Samples(draws[:, np.cumsum(rng.random(length) < 0.4)], geometry)


def fields_of(*chains):
    return np.array([np.ravel(c.geometry.par2fun(x)) for c in chains for x in c]).T


def assert_matches(summary, fields, percent=95, stride=1):
    assert_allclose(summary.mean, fields.mean(axis=1), rtol=1e-11, atol=1e-12)
    assert_allclose(summary.std, fields.std(axis=1, ddof=1), rtol=1e-9, atol=1e-12)
    bounds = np.percentile(fields[:, ::stride], [50 - percent / 2, 50 + percent / 2], axis=1)
    assert_allclose([summary.lower, summary.upper], bounds, rtol=1e-6, atol=1e-6)


@given(
    chains=st.integers(1, 3),
    length=st.integers(2, 60),
    batch=st.integers(1, 2000),
    percent=st.sampled_from([50, 95, 99.5]),
)
def test_any_chains_and_batches(field, chains, length, batch, percent):
    samples = [sticky(aet.geometry.Exp(field), length, seed) for seed in range(chains)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_summary, "_BATCH_VALUES", batch)
        summary = summarize(samples, percent, warn=False)
    assert_matches(summary, fields_of(*samples), percent)
    assert summary.inclusion_probability is None


def test_intervals_of_long_chains_use_evenly_spaced_draws(field, monkeypatch):
    monkeypatch.setattr(_summary, "_KEPT_VALUES", 54 * 250)
    monkeypatch.setattr(_summary, "_BATCH_VALUES", 54 * 17)
    chains = [sticky(aet.geometry.Exp(field), 350, seed) for seed in range(2)]
    assert_matches(summarize(chains, warn=False), fields_of(*chains), stride=3)


def test_burnthin_and_hdi(field):
    samples = sticky(aet.geometry.Exp(field), 900).burnthin(100, 3)
    summary = summarize(samples, 80, interval="HDI", warn=False)
    expected = np.array([arviz.hdi(row, 0.8) for row in fields_of(samples)]).T
    assert_allclose([summary.lower, summary.upper], expected, rtol=1e-6)


def test_small_deviation_about_a_large_mean():
    draws = 1e8 + np.random.default_rng(0).standard_normal((2, 500))
    assert_allclose(summarize(Samples(draws), warn=False).std, draws.std(axis=1, ddof=1), rtol=1e-7)


@pytest.mark.parametrize("levels", [(4, 8), (8, 4)])
@pytest.mark.parametrize("spread", [0, 1.0])  # so wide that the levels swap in some draws
def test_inclusion_probability(field, levels, spread):
    sigma = aet.geometry.Sigmoid(field, *levels, threshold=0.2, level_spread=spread)
    samples = sticky(sigma, 200)
    summary = summarize(samples, warn=False)
    inside = field.par2fun(samples.samples[:3]) > 0.2
    assert_allclose(summary.inclusion_probability, inside.mean(axis=1))
    assert_matches(summary, fields_of(samples))


@pytest.mark.parametrize("levels", [(0.1, 0.7), (4.1, 8.3)])
@pytest.mark.parametrize("interval", ["equal-tailed", "hdi"])
def test_intervals_hold_the_levels_exactly(field, levels, interval):
    samples = sticky(aet.geometry.Heaviside(field, *levels), 200)
    summary, fields = summarize(samples, interval=interval, warn=False), fields_of(samples)
    assert_array_equal([summary.lower, summary.upper], [fields.min(axis=1), fields.max(axis=1)])


@pytest.mark.parametrize("spread", [0, 0.1])
def test_function_values(field, spread):
    samples = sticky(aet.geometry.Sigmoid(field, level_spread=spread), 100)
    summary = summarize(samples.funvals, warn=False)
    assert_matches(summary, fields_of(samples))
    expected = None if spread else summarize(samples, warn=False).inclusion_probability
    assert_array_equal(summary.inclusion_probability, expected)


@pytest.mark.parametrize(
    "geometry",
    [
        cuqi.geometry.Continuous1D(1),
        cuqi.geometry.Continuous2D((2, 3)),
        cuqi.geometry.Image2D((2, 3)),
        cuqi.geometry.KLExpansion(np.linspace(0, 1, 9), num_modes=4),
        cuqi.geometry.MappedGeometry(cuqi.geometry.Continuous1D(4), lambda x: x - x.mean()),
    ],
    ids=lambda geometry: type(geometry).__name__,
)
def test_plain_geometries(geometry):
    samples = sticky(geometry, 50)
    assert_matches(summarize(samples, warn=False), fields_of(samples))
    assert_matches(summarize(samples.funvals, warn=False), fields_of(samples))


@pytest.mark.fenics
def test_fenics_geometries_give_cell_means():
    from cuqipy_aet.fenics._load import load_dolfin

    dl = load_dolfin()
    from cuqipy_fenics.geometry import FEniCSContinuous, FEniCSMappedGeometry

    mesh = dl.UnitSquareMesh(2, 2)
    plain = FEniCSContinuous(dl.FunctionSpace(mesh, "Lagrange", 1))
    for geometry in (plain, FEniCSMappedGeometry(plain, lambda f: 2 * f + 1)):
        samples = sticky(geometry, 12)
        corners = [geometry.par2fun(x).compute_vertex_values()[mesh.cells()] for x in samples]
        for form in (samples, samples.funvals):
            assert_matches(summarize(form, warn=False), np.mean(corners, axis=2).T)


def test_memory_does_not_grow_with_the_chain(monkeypatch):
    monkeypatch.setattr(_summary, "_KEPT_VALUES", _summary._KEPT_VALUES // 30)
    monkeypatch.setattr(_summary, "_BATCH_VALUES", _summary._BATCH_VALUES // 30)
    sigma = aet.geometry.Sigmoid(aet.geometry.MaternKL(aet.mesh.unit_disc(15), 3))
    peaks = []
    for length in (3000, 12_000):  # all fields would take 32 and 130 MB
        samples = sticky(sigma, length)
        tracemalloc.start()
        summarize(samples, warn=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < min(1.3 * peaks[0], 10e6)


def test_only_unconverged_chains_warn(field, seed):
    draws = np.random.default_rng(seed).standard_normal((3, 1000))
    assert summarize(Samples(draws, field)).converged
    for bad in (draws.cumsum(axis=1), np.ones_like(draws)):
        with pytest.warns(ConvergenceWarning, match="not converged"):
            summary = summarize(Samples(bad, field))
        assert not summary.converged
        assert "not converged" in repr(summary)


def test_bad_input(field):
    good = sticky(field, 10)
    with pytest.raises(TypeError, match="Samples"):
        summarize(good.samples)
    for arguments, message in [
        (([good, sticky(field, 11)],), "same length"),
        (([good, sticky(aet.geometry.Exp(field), 10)],), "same geometry"),
        ((sticky(field, 1),), "at least 2"),
        ((Samples(np.array([[1, np.nan, 2]])),), "NaN"),
        ((good, 0.95), "such as 95"),
    ]:
        with pytest.raises(ValueError, match=message):
            summarize(*arguments)
    with pytest.raises(ValueError, match="interval"):
        summarize(good, interval="shortest")
