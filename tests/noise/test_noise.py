import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet.geometry import PowerDensityField
from cuqipy_aet.mesh._operators import mass_matrix

MESH = aet.mesh.unit_disc(6)


@pytest.mark.parametrize("points", [None, "vertices"])
@pytest.mark.parametrize("order", [1, 2])
@given(seed=st.integers(0, 1000))
def test_the_noise_has_its_level_in_each_pair_and_obeys_the_bounds(points, order, seed):
    field, norm = PowerDensityField(MESH, 2, points=points), f"L{order}"
    exact = np.outer([1, -30, 900], 2 + field.points[:, 0]).ravel()
    data, scale = aet.noise.add_noise(field, exact, 0.02, norm=norm, seed=seed)
    noise, size = data - exact, field.norm(data - exact, order)
    assert_allclose(size, 0.02 * field.norm(exact, order))
    assert_allclose(field.split(noise).std(axis=1), scale, rtol=0.25)
    assert_array_equal(aet.noise.add_noise(field, exact, 0.02, norm=norm, seed=seed).data, data)
    assert np.all(size <= aet.noise.functional_bound(field, noise, norm=norm) * (1 + 1e-12))
    assert np.all(np.abs(field.split(noise)[0]) <= aet.noise.nodal_bound(field, size[0], norm=norm))


def test_the_bounds_are_the_papers_formulas():
    field, mass = PowerDensityField(MESH, points="vertices"), mass_matrix(MESH).toarray()
    inverse = np.linalg.inv(mass)
    assert_allclose(aet.noise.nodal_bound(field, 2), 2 * np.sqrt(inverse.diagonal()))
    assert_allclose(aet.noise.nodal_bound(field, 2, norm="L1"), 2 * np.abs(inverse).sum(axis=0))
    worst = np.linalg.eigh(mass)[1][:, -1]
    assert_allclose(aet.noise.functional_bound(field, worst), field.norm(worst))


@pytest.mark.parametrize(("view", "level"), [(1, 0.05), (1 / 4, 0.01), (1 / 8, 0.002)])
def test_the_noise_is_estimated_despite_edges_and_missing_values(view, level, seed):
    mesh = aet.mesh.unit_disc(40)
    field, inputs = PowerDensityField(mesh, 2), aet.boundary.limited_view(mesh, view, 2)
    exact = aet.testproblem.simulate(mesh, aet.phantom.random(3), inputs)
    data, scale = aet.noise.add_noise(field, exact, level, seed=seed)
    assert_allclose(aet.noise.estimate_std(field, data), scale, rtol=0.15)
    data[::3] = np.nan
    assert_allclose(aet.noise.estimate_std(field, data), scale, rtol=0.15)


def test_rounding_counts_as_noise_even_where_patches_are_constant():
    field = PowerDensityField(aet.mesh.unit_disc(20))
    rounded = np.round(np.exp(4 * field.points[:, 0]), 1)
    assert_allclose(aet.noise.estimate_std(field, rounded), 0.1 / np.sqrt(12))


def test_a_mesh_in_place_of_the_geometry_is_explained():
    with pytest.raises(TypeError, match="PowerDensityField"):
        aet.noise.add_noise(MESH, MESH.areas, 0.1)


def test_too_few_values_to_estimate_from():
    with pytest.raises(ValueError, match="Give the noise"):
        aet.noise.estimate_std(PowerDensityField(aet.mesh.unit_disc(1)), np.ones(6))
