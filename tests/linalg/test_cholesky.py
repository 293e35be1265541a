import pickle
import subprocess
import sys
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet._linalg import Analysis, Inverse, analyse, cholesky, ordering, require_factorisable
from cuqipy_aet.mesh import mass_matrix, stiffness_matrix

library = pytest.mark.skipif(not ordering.has_metis(), reason="needs the extra 3d")


def on_vertices(mesh):
    return stiffness_matrix(mesh) + mass_matrix(mesh)


def on_cells(mesh):
    pairs, size = mesh.facets.neighbours, mesh.num_cells
    links = sp.coo_matrix((np.ones(len(pairs)), pairs.T), shape=(size, size))
    return 5 * sp.identity(size) - links - links.T


def analysed(matrix, kind=Analysis):
    lower = sp.tril(matrix, format="coo")
    return lower.data, kind(lower.row, lower.col)


def axes(mesh):
    return aet.boundary.from_functions(mesh, [lambda x, y, z: x, lambda x, y, z: y + z])


@pytest.fixture(params=["minimum_degree", pytest.param("nested_dissection", marks=library)])
def order(request, monkeypatch):
    monkeypatch.setattr(cholesky, "sparse_order", getattr(ordering, request.param))
    monkeypatch.setattr(cholesky, "_analyses", OrderedDict())


@settings(max_examples=25, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.integers(1, 300), st.floats(0, 0.4), st.integers(0, 10**6))
def test_both_orders_agree_with_lapack_on_any_pattern(order, size, density, seed):
    rng = np.random.default_rng(seed)
    root = sp.csr_matrix(rng.normal(size=(size, size)) * (rng.random((size, size)) < density**3))
    matrix = root @ root.T + sp.identity(size)
    entries, analysis = pickle.loads(pickle.dumps(analysed(matrix, analyse)))
    inverse, dense = pickle.loads(pickle.dumps(Inverse(entries, analysis))), matrix.toarray()
    right = rng.normal(size=(size, 13))
    expected = np.linalg.solve(dense, right)
    for columns in (0, slice(1), slice(3), slice(5), slice(13)):
        assert_allclose(inverse(right[:, columns]), expected[:, columns], atol=1e-10)
    assert_array_equal(Inverse(matrix)(right), inverse(right))
    assert inverse.factor.log_determinant() == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-9)


def test_a_dense_matrix_takes_the_widest_panels():
    root = np.random.default_rng(0).normal(size=(2100, 40))
    dense = root @ root.T + np.eye(len(root))
    assert_allclose(Inverse(sp.csr_matrix(dense))(dense[:, 7]), np.eye(len(root))[7], atol=1e-9)


@pytest.mark.parametrize("corner", [-1.0, 0.0, np.nan, np.inf])
def test_what_is_not_definite_is_refused(corner):
    analysis = Analysis(np.array([0, 1, 1]), np.array([0, 0, 1]))
    with pytest.raises(np.linalg.LinAlgError):
        analysis.factorize(np.array([1.0, 0.0, corner]))


def test_an_indefinite_matrix_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        Inverse(sp.csr_matrix([[1.0, 2.0], [2.0, 1.0]]))


def test_factors_outlive_each_other_and_threads_share_them(order):
    entries, analysis = analysed(on_vertices(aet.mesh.box(8)))
    first, right = Inverse(entries, analysis), np.random.default_rng(0).random((9**3, 8))
    expected = first(right)

    def both(scale):
        return first(right), scale * Inverse(scale * entries, analysis)(right)

    with ThreadPoolExecutor(2) as pool:
        for shared, own in pool.map(both, 4.0 ** np.arange(8)):
            assert_array_equal(shared, expected)
            assert_array_equal(own, expected)


def test_the_last_few_patterns_are_analysed_once():
    first, *others = (on_vertices(aet.mesh.unit_disc(rings)) for rings in range(2, 8))
    analysis = analysed(first, analyse)[1]
    assert analysed(others[0], analyse)[1] is not analysis is analysed(2 * first, analyse)[1]
    for matrix in others:
        analysed(matrix, analyse)
    assert analysed(first, analyse)[1] is not analysis


@library
def test_the_size_of_a_separator_decides_the_order(monkeypatch):
    for name in "minimum_degree", "nested_dissection":
        monkeypatch.setattr(ordering, name, lambda graph, name=name: name)

    def chosen(matrix):
        return ordering.sparse_order(ordering.adjacency(*sp.tril(matrix).nonzero()))

    disc, box = aet.mesh.unit_disc(30), aet.mesh.box(13)
    wide = on_vertices(disc) @ on_vertices(disc) @ on_vertices(disc)
    for matrix in (on_vertices(disc), on_cells(disc), wide, sp.identity(3000)):
        assert chosen(matrix) == "minimum_degree"
    for matrix in (on_vertices(box), on_cells(box)):
        assert chosen(matrix) == "nested_dissection"


def test_without_metis_small_solids_run_and_large_ones_name_the_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    monkeypatch.setattr(ordering, "_SMALL", 0)
    matrix = on_vertices(aet.mesh.box(8))
    assert_allclose(Inverse(*analysed(matrix))(matrix @ np.ones(9**3)), 1)
    require_factorisable(10**6, 2)
    with pytest.raises(ValueError, match=r"35,937 unknowns.*pip install \"cuqipy_aet\[3d\]\""):
        require_factorisable(35_937, 3)
    monkeypatch.setattr(ordering, "_LARGEST_SOLID", 100)
    aet.pde.ConductivityPDE(axes(aet.mesh.box(3))).potentials(1.0)
    with pytest.raises(ValueError, match="pip install"):
        aet.pde.ConductivityPDE(axes(aet.mesh.box(4)))
    with pytest.raises(ValueError, match="pip install"):
        aet.geometry.MaternKL(aet.mesh.box(4), 5, cache=False)


@library
@pytest.mark.fenics
def test_the_library_keeps_its_own_metis_after_dolfin_has_loaded_another():
    script = """
import sys, dolfin, numpy as np, cuqipy_aet as aet
from cuqipy_aet._linalg import Inverse
matrix = aet.mesh.mass_matrix(aet.mesh.box(13))
inverse = Inverse(matrix)
assert "pymetis" in sys.modules
assert np.allclose(inverse(matrix @ np.ones(14**3)), 1)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
