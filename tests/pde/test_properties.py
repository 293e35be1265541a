"""What holds for every conductivity, on every back end."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cuqipy_aet as aet

MESH = aet.mesh.unit_disc(4)
INPUTS = aet.boundary.limited_view(MESH, view=1 / 2, count=2)
seeds = st.integers(0, 2**32 - 1)
factors = st.floats(-20, 20).map(lambda exponent: 10.0**exponent)
few = settings(max_examples=8)


def conductivity(seed):
    return np.random.default_rng(seed).uniform(1, 10, MESH.num_cells)


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-10 * np.abs(expected).max())


@pytest.fixture(scope="module")
def pde(make_pde):
    return make_pde(INPUTS)


@few
@given(seeds, factors)
def test_h_is_linear_in_a_factor_on_the_conductivity(pde, seed, factor):
    sigma = conductivity(seed)
    assert_close(pde.power_density(factor * sigma), factor * pde.power_density(sigma))


@few
@given(seeds, factors)
def test_h_is_quadratic_in_the_voltage(make_pde, pde, seed, factor):
    scaled = aet.boundary.Inputs(INPUTS.arc, factor * INPUTS.values, factor * INPUTS.edge_values)
    sigma = conductivity(seed)
    assert_close(make_pde(scaled).power_density(sigma), factor**2 * pde.power_density(sigma))


@few
@given(seeds, st.floats(-6, 6).map(lambda exponent: 10.0**exponent))
def test_h_falls_with_the_square_of_the_length(make_pde, pde, seed, length):
    mesh = aet.mesh.Mesh(length * (MESH.vertices + np.array([3, -1])), MESH.cells)
    arc = aet.boundary.Arc(mesh, INPUTS.arc.vertices)
    scaled = make_pde(aet.boundary.Inputs(arc, INPUTS.values, INPUTS.edge_values))
    sigma = conductivity(seed)
    assert_close(scaled.power_density(sigma) * length**2, pde.power_density(sigma))


@given(seeds)
def test_cauchy_schwarz(pde, seed):
    h11, h12, h22 = pde.observation.split(pde.power_density(conductivity(seed)))
    assert min(h11.min(), h22.min()) >= 0
    assert np.all(h12**2 <= h11 * h22 * (1 + 1e-10) + 1e-25)


@given(seeds, st.floats(-6, 0))
def test_lipschitz_bound_from_sup_norm_to_l1(pde, seed, exponent):
    """‖h_ij(σ) − h_ij(σ')‖₁ ≤ κ (1 + 2κ) √(E_i E_j) ‖σ − σ'‖_∞, with κ = σ_max / σ_min.

    E_i is the energy ‖∇u_i‖² at σ = 1. Each solution minimises its own energy, so
    ‖∇u_i‖² ≤ κ E_i, and the weak form gives ‖∇(u_i − u_i')‖ ≤ ‖σ − σ'‖_∞ ‖∇u_i‖ / σ_min.
    """
    first = 4 + 4 * (conductivity(seed) > 5)
    second = first + 10.0**exponent * (4 + 4 * (conductivity(seed + 1) > 5) - first)
    energies = pde.observation.norm(pde.power_density(1.0), 1)[[0, 2]]
    contrast = 2
    constants = [
        contrast * (1 + 2 * contrast) * np.sqrt(energies[[i, j]].prod()) for i, j in INPUTS.pairs
    ]
    change = pde.observation.norm(pde.power_density(first) - pde.power_density(second), 1)
    ratios = change / (np.abs(first - second).max() * np.array(constants))
    assert np.all((ratios > 0.005) & (ratios <= 1))  # it holds, and is not idle


@pytest.mark.parametrize("points", [None, "vertices", [[0.1, 0.2], [-0.5, 0.3], [0, -0.9]]])
def test_taylor_remainders_are_of_second_order(make_pde, points):
    pde, rng = make_pde(INPUTS, points), np.random.default_rng(0)
    sigma, step = conductivity(1), rng.standard_normal(MESH.num_cells)
    weights = rng.standard_normal(pde.observation.par_dim)
    value, tangent = pde.power_density(sigma), pde.tangent(step[:, None], sigma)[:, 0]
    slope = pde.gradient_wrt_parameter(weights, sigma) @ step
    sizes = np.array([1e-2, 1e-3, 1e-4])
    changes = np.array([pde.power_density(sigma + size * step) - value for size in sizes])
    for remainders in (
        np.linalg.norm(changes - np.outer(sizes, tangent), axis=1),
        np.abs(changes @ weights - sizes * slope),
    ):
        assert np.polyfit(np.log(sizes), np.log(remainders), 1)[0] == pytest.approx(2, abs=0.05)


def test_assemble_solve_observe_is_power_density(pde):
    expected = pde.power_density(conductivity(2))
    pde.assemble(1.0)
    pde.assemble(conductivity(2))
    assert_close(pde.observe(pde.solve()[0]), expected)


def test_the_last_solve_is_kept_by_value(pde):
    sigma = conductivity(3)
    before, solved = pde.power_density(sigma), pde._solved
    pde.gradient_wrt_parameter(before, sigma.copy())
    assert pde._solved is solved
    sigma *= 2  # in place
    assert_close(pde.power_density(sigma), 2 * before)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda pde: pickle.loads(pickle.dumps(pde))])
def test_a_clone_is_assembled_and_independent(pde, clone):
    expected = pde.power_density(conductivity(4))
    other = clone(pde)
    pde.assemble(1.0)
    assert_close(other.observe(other.solve()[0]), expected)
    assert other.observation == pde.observation


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf])
def test_a_bad_conductivity_is_refused_and_does_no_harm(pde, bad):
    sigma = conductivity(5)
    expected = pde.power_density(sigma)
    with pytest.raises(aet.pde.ConductivityError, match=r"positive and finite.*cell 7 "):
        pde.assemble(np.where(np.arange(MESH.num_cells) == 7, bad, sigma))
    assert_close(pde.power_density(sigma), expected)


def test_a_failed_solve_is_a_conductivity_error_and_does_no_harm(pde):
    expected = pde.power_density(conductivity(6))
    with pytest.raises(aet.pde.ConductivityError, match="double precision"):
        pde.assemble(np.where(np.hypot(*MESH.centroids.T) < 0.5, 1.7e308, 1.0))
    assert_close(pde.power_density(conductivity(6)), expected)


def test_vertex_values_are_not_a_conductivity(pde):
    with pytest.raises(ValueError, match="one value per cell"):
        pde.assemble(np.ones(MESH.num_vertices))


def test_solve_needs_a_conductivity(make_pde):
    with pytest.raises(RuntimeError, match="assemble"):
        make_pde(INPUTS).solve()


def test_a_mesh_without_unknowns_is_refused(make_pde):
    triangle = aet.mesh.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]])
    with pytest.raises(ValueError, match="no interior vertex"):
        make_pde(aet.boundary.from_functions(triangle, lambda x, y: x))
