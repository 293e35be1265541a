import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import jn_zeros, jnp_zeros

import cuqipy_aet as aet
from cuqipy_aet.geometry import MaternKL, _modes

MESH = aet.mesh.unit_disc(12)


def disc_spectrum(zeros, orders, each):
    return np.sort(
        np.concatenate([np.tile(zeros(m, each) ** 2, 1 + (m > 0)) for m in range(orders)])
    )


@pytest.mark.parametrize(("boundary", "zeros"), [("dirichlet", jn_zeros), ("neumann", jnp_zeros)])
def test_eigenvalues_approach_the_squared_bessel_zeros_at_second_order(boundary, zeros):
    exact, skip = disc_spectrum(zeros, 8, 3)[:10], boundary == "neumann"
    rings = np.array([8, 16, 32])
    fields = [MaternKL(aet.mesh.unit_disc(n), 10 + skip, boundary=boundary) for n in rings]
    errors = [np.abs(field.laplace_eigenvalues[skip:] / exact - 1).max() for field in fields]
    assert -np.polyfit(np.log(rings), np.log(errors), 1)[0] == pytest.approx(2, abs=0.1)
    assert errors[-1] < 0.005


def test_the_covariance_is_the_papers():
    field = MaternKL(aet.mesh.unit_disc(40), 12, tau=10, alpha=3)
    expected = (10 + disc_spectrum(jn_zeros, 8, 3)[:12]) ** -3.0
    basis = field.par2fun(np.eye(12))
    covariance = basis.T @ (field.mesh.areas[:, None] * basis)
    assert_allclose(covariance, np.diag(expected / expected.sum()), rtol=0.02, atol=1e-4)
    assert field.eigenvalues.sum() == pytest.approx(1)


def test_the_variance_kept_is_that_of_the_exact_spectrum():
    weights = (25 + disc_spectrum(jn_zeros, 150, 50)) ** -2.0
    field = MaternKL(aet.mesh.unit_disc(30), 40)
    assert field.variance_kept == pytest.approx(weights[:40].sum() / weights.sum(), abs=0.005)


def test_truncation_by_variance_keeps_the_fewest_terms():
    field = MaternKL(MESH, variance=0.85)
    assert MaternKL(MESH, field.num_terms - 1).variance_kept < 0.85 <= field.variance_kept


@pytest.mark.parametrize("size", [1e-4, 300])
def test_the_field_does_not_depend_on_units_position_or_numbering(size):
    order = np.random.default_rng(0).permutation(MESH.num_vertices)
    moved = aet.mesh.Mesh(size * (MESH.vertices[order] + 3), np.argsort(order)[MESH.cells])
    x = np.random.default_rng(1).normal(size=22)  # which cuts a double eigenvalue in two
    assert_allclose(MaternKL(moved, 22).par2fun(x), MaternKL(MESH, 22).par2fun(x), atol=1e-5)


def test_fun2par_inverts_par2fun():
    field, x = MaternKL(MESH, 15), np.arange(15.0)
    assert_allclose(field.fun2par(field.par2fun(x)), x, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"num_terms": 400}, "only 397 unknowns"),
        ({"num_terms": 0}, "at least 1"),
        ({"variance": 0.9999}, "more KL terms"),
        ({"variance": 95}, "between 0 and 1"),
        ({"num_terms": 5, "variance": 0.5}, "not both"),
        ({"alpha": 1}, "exceed 1"),
        ({"boundary": "zero"}, "'dirichlet', 'neumann'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        MaternKL(MESH, **options)


def test_the_cache_is_used_and_is_keyed_by_mesh_and_boundary(tmp_path, monkeypatch):
    x = np.ones(9)
    first = MaternKL(MESH, 9, cache=tmp_path).par2fun(x)
    MaternKL(MESH, 9, boundary="neumann", cache=tmp_path)
    MaternKL(aet.mesh.Mesh(MESH.vertices * [1, 2], MESH.cells), 9, cache=tmp_path)
    assert len(list(tmp_path.iterdir())) == 3
    monkeypatch.delattr(_modes, "lowest_eigenpairs")
    assert_array_equal(MaternKL(MESH, 9, cache=tmp_path).par2fun(x), first)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "pickle", "foreign"])
def test_a_damaged_cache_is_computed_anew(tmp_path, damage):
    expected = MaternKL(MESH, 9, cache=tmp_path).par2fun(np.ones(9))
    (path,) = tmp_path.iterdir()
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0x40
    path.write_bytes({"flipped": content, "cut": content[:900]}.get(damage, b""))
    if damage == "pickle":
        np.savez(path, key="", eigenvalues=np.array([{}]), modes=np.array([{}]))
    if damage == "foreign":
        np.savez(path, key="other", eigenvalues=np.ones(9), modes=np.ones((9, MESH.num_vertices)))
    assert_array_equal(MaternKL(MESH, 9, cache=tmp_path).par2fun(np.ones(9)), expected)


def test_an_unusable_cache_folder_does_no_harm(tmp_path):
    (tmp_path / "file").touch()
    assert MaternKL(MESH, 9, cache=tmp_path / "file" / "cache") == MaternKL(MESH, 9, cache=False)
