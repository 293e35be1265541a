import copy
import pickle

import cuqi
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet.geometry import CellField, Exp, Heaviside, MaternKL, Sigmoid

MESH = aet.mesh.unit_disc(6)
MAPS = {
    "field": lambda field: field,
    "exp": lambda field: Exp(field, 1, 2, shift=0.3, amplitude=1.5),
    "sigmoid": lambda field: Sigmoid(field, 5, 2, sharpness=6, threshold=0.2),
    "levels": lambda field: Sigmoid(field, sharpness=6, level_spread=0.4),
    "heaviside": Heaviside,
}


def build(name):
    return MAPS[name](MaternKL(aet.mesh.unit_disc(6), 10))


def test_the_defaults_are_the_papers_formulas():
    cells, x = CellField(aet.mesh.unit_disc(1)), np.array([-50, -0.1, 0, 0.02, 1, 50])
    assert_allclose(Exp(cells).par2fun(x), 3 + 2 * np.exp(x))
    assert_allclose(Heaviside(cells).par2fun(x), [4, 4, 8, 8, 8, 8])
    assert_allclose(Sigmoid(cells).par2fun(x), 6 + 2 * np.tanh(10 * x))
    assert Sigmoid(cells, threshold=0.25).par2fun(x)[2] == pytest.approx(4, abs=0.03)


@pytest.mark.parametrize("name", [name for name in MAPS if name != "heaviside"])
@given(seed=st.integers(0, 1000))
def test_gradient_and_jacobian_match_differences(name, seed):
    geometry, rng = build(name), np.random.default_rng(seed)
    x, direction = rng.normal(size=geometry.par_dim), rng.normal(size=MESH.num_cells)
    steps = 1e-6 * np.eye(len(x))
    expected = np.array([geometry.par2fun(x + e) - geometry.par2fun(x - e) for e in steps]).T / 2e-6
    assert_allclose(geometry.jacobian(x), expected, atol=1e-6)
    assert_allclose(geometry.gradient(direction, x), direction @ expected, atol=1e-5)


def test_heaviside_says_that_it_has_no_gradient():
    with pytest.raises(NotImplementedError, match="PCN"):
        build("heaviside").gradient(np.ones(MESH.num_cells), np.ones(10))


@pytest.mark.parametrize("name", MAPS)
def test_batches_equality_and_copies(name):
    geometry = build(name)
    draws = np.random.default_rng(0).normal(size=(geometry.par_dim, 3))
    assert_allclose(geometry.par2fun(draws).T, [geometry.par2fun(x) for x in draws.T], atol=1e-12)
    assert len(geometry.variables) == geometry.par_dim
    for twin in (build(name), copy.deepcopy(geometry), pickle.loads(pickle.dumps(geometry))):
        assert twin == geometry
        assert hash(twin) == hash(geometry)
    assert all(geometry != build(other) for other in MAPS if other != name)
    assert geometry != MAPS[name](MaternKL(MESH, 10, tau=3))
    with pytest.raises(ValueError, match="parameters"):
        geometry.par2fun(np.ones(4))


def test_remembered_values_follow_changes_in_place():
    geometry, x = build("sigmoid"), np.ones(10)
    geometry.par2fun(x)[:] = 0
    x *= -1
    geometry.par2fun(x)
    geometry.sharpness = 2.0
    assert_allclose(geometry.par2fun(x), geometry.map(geometry.geometry.par2fun(x)))


@pytest.mark.parametrize("levels", [(0, 1), (1, -2), (3, 3), (np.nan, 1)])
def test_bad_levels(levels):
    with pytest.raises(ValueError, match=r"conductivity|levels"):
        Sigmoid(CellField(MESH), *levels)


@pytest.mark.parametrize("name", MAPS)
def test_plots_through_samples(name):
    geometry = build(name)
    draws = np.random.default_rng(0).normal(size=(geometry.par_dim, 20))
    samples = cuqi.samples.Samples(draws, geometry)
    images = samples.plot([0, 3])
    assert_allclose(images[1].get_array(), geometry.par2fun(draws[:, 3]))
    assert images[1].colorbar is not None
    (image,) = samples.funvals.plot_std()
    assert_allclose(image.get_array(), geometry.par2fun(draws).std(axis=1), atol=1e-12)
    plt.close("all")
    samples.plot_ci(exact=draws[:, 0])
    titles = [ax.get_title() for n in plt.get_fignums() for ax in plt.figure(n).axes]
    assert len(titles) == 3
    assert "coefficients" in titles[0]  # their bounds are not passed off as the field's
