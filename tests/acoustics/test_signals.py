import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import cuqipy_aet as aet
from cuqipy_aet.acoustics import cross_correlation
from cuqipy_aet.mesh import gradient_matrix, stiffness_matrix

MESH = aet.mesh.unit_disc(6)
INPUTS = aet.boundary.limited_view(MESH, view=1 / 2, count=2)
SIGMA = aet.phantom.reference().on(MESH)
PRESSURE = np.random.default_rng(0).uniform(-1, 1, (4, MESH.num_cells))


def potentials(conductivity):
    """By a dense solve that shares nothing with the package's factorisation."""
    matrix, u = stiffness_matrix(MESH, conductivity).toarray(), INPUTS.vertex_values()
    free = np.setdiff1d(np.arange(MESH.num_vertices), MESH.boundary_vertices)
    u[:, free] = np.linalg.solve(matrix[np.ix_(free, free)], -matrix[free] @ u.T).T
    return u, u @ matrix


@given(st.integers(0, 1000), st.floats(0.01, 0.9))
def test_boundary_currents_and_the_volume_identity(seed, coupling):
    p = np.random.default_rng(seed).uniform(-1, 1, MESH.num_cells)
    (u, s), (u_p, s_p) = potentials(SIGMA), potentials(SIGMA * (1 + coupling * p))
    f, gradient = INPUTS.vertex_values(), gradient_matrix(MESH)
    weight = np.tile(coupling * p * SIGMA * MESH.areas, 2)
    signals = cross_correlation(MESH, SIGMA, INPUTS, p, coupling)[:, 0]
    for signal, (i, j) in zip(signals, INPUTS.pairs, strict=True):
        assert signal == pytest.approx(f[j] @ s_p[i] - f[i] @ s[j], abs=1e-11)
        assert signal == pytest.approx(weight @ ((gradient @ u_p[i]) * (gradient @ u[j])))


def test_a_compressed_core_converges_to_the_exact_signal():
    # A core of radius 1/2 and conductivity k in the unit disc, under f = x.
    contrast = (1.5 - 1) / (1.5 + 1) / 4
    exact = np.pi * ((1 + contrast) / (1 - contrast) - 1)
    errors = []
    for rings in (8, 16):
        mesh = aet.mesh.unit_disc(rings)
        inputs = aet.boundary.from_functions(mesh, lambda x, y: x)
        core = np.hypot(*mesh.centroids.T) < 0.5
        errors.append(abs(cross_correlation(mesh, 1, inputs, core, 0.5).item() / exact - 1))
    assert errors[1] < min(0.005, errors[0] / 3)


def test_linearisation_is_right_to_second_order_down_to_faint_couplings():
    couplings = np.array([1e-2, 1e-5, 1e-8, 1e-11])
    gaps = [
        np.linalg.norm(
            cross_correlation(MESH, SIGMA, INPUTS, PRESSURE, coupling=each)
            - cross_correlation(MESH, SIGMA, INPUTS, PRESSURE, coupling=each, linearized=True)
        )
        for each in couplings
    ]
    np.testing.assert_allclose(np.diff(np.log(gaps)) / np.diff(np.log(couplings)), 2, atol=0.01)


def test_forms_of_pressure():
    expected = cross_correlation(MESH, SIGMA, INPUTS, PRESSURE)
    assert expected.shape == (3, 4)
    for form in (PRESSURE.tolist(), np.asfortranarray(PRESSURE), sp.csr_matrix(PRESSURE)):
        np.testing.assert_allclose(cross_correlation(MESH, SIGMA, INPUTS, form), expected)
    waves = aet.acoustics.propagate(MESH, (1.2, 0), frequency=1)
    np.testing.assert_array_equal(
        cross_correlation(MESH, aet.phantom.reference(), INPUTS, waves),
        cross_correlation(MESH, SIGMA, INPUTS, waves.on(MESH)),
    )


@pytest.mark.parametrize(
    ("pressure", "message"),
    [
        (PRESSURE.T, "transposed"),
        (PRESSURE.reshape(2, 2, -1), "reshape"),
        (np.ones((2, MESH.num_vertices)), "centroids"),
        (np.where(PRESSURE > 0.99, np.nan, PRESSURE), "NaN"),
        (1j * PRESSURE, "complex"),
        (1e6 * PRESSURE, "not positive"),
    ],
)
def test_bad_pressure(pressure, message):
    with pytest.raises(ValueError, match=message):
        cross_correlation(MESH, SIGMA, INPUTS, pressure)


def test_inputs_of_another_mesh():
    with pytest.raises(ValueError, match="another mesh"):
        cross_correlation(aet.mesh.unit_disc(3), 1, INPUTS, np.ones((1, 54)))
