from collections import OrderedDict

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet._linalg import cholesky, ordering
from cuqipy_aet.geometry import MaternKL, _modes
from cuqipy_aet.mesh import mass_matrix

SIDES = np.array([1.0, 1.3, 1.7])
BOUNDARIES = pytest.mark.parametrize("boundary", ["dirichlet", "neumann"])


def brick(divisions, scale=1.0):
    return aet.mesh.box(divisions, (0, 0, 0), scale * SIDES)


def exact(boundary, count=8):
    waves = np.argwhere(np.ones((count,) * 3)) + (boundary == "dirichlet")
    return np.sort(np.sum((np.pi * waves / SIDES) ** 2, axis=1))


@BOUNDARIES
def test_eigenvalues_of_a_box_converge_at_second_order(boundary):
    values, errors = exact(boundary)[:6], []
    for divisions in (7, 14):
        field = MaternKL(brick(divisions), 6, boundary=boundary, cache=False)
        weights = (25 + values * field.mesh.radius**2) ** -2.0
        pairs = (field.laplace_eigenvalues, values), (field.eigenvalues, weights / weights.sum())
        errors.append([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs])
    assert_allclose(np.log2(np.divide(*errors)), 2, atol=0.2)
    assert max(errors[1]) < 0.06


@BOUNDARIES
def test_the_variance_kept_is_that_of_the_exact_spectrum(boundary):
    mesh, values = brick(2), exact(boundary, 80)
    spectrum = values * mesh.radius**2
    modes, weights = np.zeros((200, mesh.num_vertices)), (25 + spectrum) ** -3.0
    field = MaternKL.from_basis(mesh, spectrum[:200], modes, 25, 3, boundary)
    assert field.variance_kept == pytest.approx(weights[:200].sum() / weights.sum(), abs=0.01)


@BOUNDARIES
def test_the_fewest_terms_for_a_share_of_the_variance(boundary):
    options = {"alpha": 3, "tau": 9, "boundary": boundary, "cache": False}
    field = MaternKL(brick(6), variance=0.7, **options)
    assert MaternKL(brick(6), field.num_terms - 1, **options).variance_kept < 0.7
    assert field.variance_kept >= 0.7
    with pytest.raises(ValueError, match="less variance"):
        MaternKL(brick(6), variance=0.999, cache=False)


def test_the_field_is_the_same_in_any_unit_and_from_the_cache(tmp_path, monkeypatch):
    small, large = (MaternKL(brick(5, scale), 9, cache=tmp_path) for scale in (1e-3, 40))
    assert_allclose(small.par2fun(np.ones(9)), large.par2fun(np.ones(9)), atol=1e-5)
    modes, mesh = large.basis.modes, large.mesh
    assert_allclose(modes @ mass_matrix(mesh) @ modes.T / mesh.radius**3, np.eye(9), atol=1e-5)
    monkeypatch.delattr(_modes, "_compute")
    assert_array_equal(MaternKL(mesh, 9, cache=tmp_path).basis.modes, modes)


@pytest.mark.skipif(not ordering.has_metis(), reason="needs the extra 3d")
@BOUNDARIES
def test_multiple_eigenvalues_get_the_same_modes_from_both_orders(monkeypatch, boundary):
    fields = []
    for order in (ordering.minimum_degree, ordering.nested_dissection):
        monkeypatch.setattr(cholesky, "sparse_order", order)
        monkeypatch.setattr(cholesky, "_analyses", OrderedDict())
        fields.append(MaternKL(aet.mesh.box(9), 20, boundary=boundary, cache=False))
    assert np.diff(fields[0].laplace_eigenvalues).min() < 1e-8
    assert_allclose(fields[0].basis.modes, fields[1].basis.modes, atol=1e-5)


def test_a_solid_needs_more_smoothness():
    with pytest.raises(ValueError, match=r"alpha must exceed 1\.5"):
        MaternKL(brick(3), 2, alpha=1.5)
