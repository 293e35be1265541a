import gc
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from cuqipy_aet._linalg.supernodal import Supernodal
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet._linalg import Inverse, analyse, choice, cholmod, require_factorisable
from cuqipy_aet.mesh import mass_matrix, stiffness_matrix

library = pytest.mark.skipif(not cholmod.installed(), reason="needs the extra 3d")


def on_vertices(mesh):
    return stiffness_matrix(mesh) + mass_matrix(mesh)


def on_cells(mesh):
    pairs, size = mesh.facets.neighbours, mesh.num_cells
    links = sp.coo_matrix((np.ones(len(pairs)), pairs.T), shape=(size, size))
    return 5 * sp.identity(size) - links - links.T


def analysed(matrix, kind=analyse):
    lower = sp.tril(matrix, format="coo")
    return lower.data, kind(lower.row, lower.col)


def axes(mesh):
    return aet.boundary.from_functions(mesh, [lambda x, y, z: x, lambda x, y, z: y + z])


@library
@settings(max_examples=25, deadline=None)
@given(st.integers(1, 120), st.floats(0, 0.4), st.integers(0, 10**6))
def test_cholmod_agrees_with_lapack_on_any_pattern(size, density, seed):
    rng = np.random.default_rng(seed)
    root = sp.csr_matrix(rng.normal(size=(size, size)) * (rng.random((size, size)) < density**2))
    matrix = root @ root.T + sp.identity(size)
    entries, analysis = pickle.loads(pickle.dumps(analysed(matrix, cholmod.Cholmod)))
    inverse, dense = pickle.loads(pickle.dumps(Inverse(entries, analysis))), matrix.toarray()
    for right in (rng.normal(size=size), rng.normal(size=(size, 13))):
        assert_allclose(inverse(right), np.linalg.solve(dense, right), atol=1e-10)
    assert inverse.factor.log_determinant() == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-9)


@library
@pytest.mark.parametrize("corner", [-1.0, 0.0, np.nan, np.inf])
def test_cholmod_refuses_what_is_not_definite(corner):
    analysis = cholmod.Cholmod(np.array([0, 1, 1]), np.array([0, 0, 1]))
    with pytest.raises(np.linalg.LinAlgError):
        analysis.factorize(np.array([1.0, 0.0, corner]))


@library
def test_factors_outlive_each_other_and_threads_share_them():
    entries, analysis = analysed(on_vertices(aet.mesh.box(8)), cholmod.Cholmod)
    first, right = Inverse(entries, analysis), np.random.default_rng(0).random((9**3, 8))
    expected = first(right)

    def both(scale):
        gc.collect(0)
        return first(right), scale * Inverse(scale * entries, analysis)(right)

    with ThreadPoolExecutor(2) as pool:
        for shared, own in pool.map(both, 4.0 ** np.arange(8)):
            assert_array_equal(shared, expected)
            assert_array_equal(own, expected)


@library
def test_the_options_of_other_users_of_cvxopt_are_ignored_and_kept(monkeypatch):
    from cvxopt.cholmod import options

    monkeypatch.setitem(options, "supernodal", 0)
    assert_allclose(Inverse(*analysed(2 * sp.identity(3), cholmod.Cholmod))(np.ones(3)), 0.5)
    assert options == {"supernodal": 0}


@library
def test_the_fill_decides():
    disc, box = aet.mesh.unit_disc(30), aet.mesh.box(13)
    wide = on_vertices(disc) @ on_vertices(disc) @ on_vertices(disc)
    hub = np.ones((1, disc.num_vertices))  # no search finds a small separator past it
    bordered = sp.bmat([[on_vertices(disc), hub.T], [hub, [[1.0]]]])
    for matrix in (on_vertices(disc), on_cells(disc), wide, bordered, sp.identity(3000)):
        assert isinstance(analysed(matrix)[1], Supernodal)
    for matrix in (on_vertices(box), on_cells(box)):
        assert isinstance(analysed(matrix)[1], cholmod.Cholmod)


@library
def test_a_model_is_the_same_with_both_factorisations(monkeypatch):
    mesh, rng = aet.mesh.box(5), np.random.default_rng(0)
    sigma, directions = 1 + rng.random(mesh.num_cells), rng.random(mesh.num_cells)
    results = []
    for kind in (Supernodal, cholmod.Cholmod):
        monkeypatch.setattr("cuqipy_aet._linalg.cholesky.choose", kind)
        model = aet.model.PowerDensityModel(aet.geometry.CellField(mesh), axes(mesh))
        model(sigma)
        state = pickle.loads(pickle.dumps(model)).linearize(sigma)
        results.append(np.concatenate([state.value, state.jvp(directions), state.vjp(state.value)]))
    assert_allclose(*results, atol=1e-10)


@pytest.mark.parametrize("missing", ["cvxopt", "pymetis"])
def test_without_the_library_small_solids_run_and_large_ones_name_the_remedy(monkeypatch, missing):
    monkeypatch.setitem(sys.modules, missing, None)
    monkeypatch.setattr(choice, "_SMALL", 0)
    assert isinstance(analysed(on_vertices(aet.mesh.box(8)))[1], Supernodal)
    require_factorisable(10**6, 2)
    with pytest.raises(ValueError, match=r"35,937 unknowns.*pip install \"cuqipy_aet\[3d\]\""):
        require_factorisable(35_937, 3)
    monkeypatch.setattr(choice, "_LARGEST_SOLID", 100)
    aet.pde.ConductivityPDE(axes(aet.mesh.box(3))).potentials(1.0)
    with pytest.raises(ValueError, match="pip install"):
        aet.pde.ConductivityPDE(axes(aet.mesh.box(4)))
    with pytest.raises(ValueError, match="pip install"):
        aet.geometry.MaternKL(aet.mesh.box(4), 5, cache=False)


@library
@pytest.mark.fenics
def test_the_library_keeps_its_own_metis_after_dolfin_has_loaded_another():
    script = """
import dolfin, numpy as np, cuqipy_aet as aet
from cuqipy_aet._linalg import Inverse
matrix = aet.mesh.mass_matrix(aet.mesh.box(13))
inverse = Inverse(matrix)
assert type(inverse.factor).__name__ == "PanelFactor"
assert np.allclose(inverse(matrix @ np.ones(14**3)), 1)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
