import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from cuqipy_aet._formats import files
from cuqipy_aet.mesh import read, unit_disc

DISC = unit_disc(2)
P, T = DISC.vertices, DISC.cells
SPACE = np.column_stack([P, np.zeros(len(P))])


def save_hdf5(path, arrays):
    """The layout of MATLAB's -v7.3."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            for field, array in value.items() if isinstance(value, dict) else [("", value)]:
                file[f"{name}/{field}".strip("/")] = np.atleast_2d(array).T


SAVERS = {
    "a.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "a.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "b.mat": save_hdf5,
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize(
    "arrays",
    [
        {"vertices": P, "cells": T, "t": np.ones((4, 4))},
        {"Nodes": SPACE.T, "Elements": T + 1.0},
        {"p": P.T, "e": np.ones((7, 12)), "t": np.vstack([T.T + 1, np.ones(len(T))])},
        {"p": P.T, "t": np.vstack([T.T + 1, np.full(len(T), 19)])},
        {"V": P, "F": (T.T + 1).astype(np.uint8)},
        {"x": P[:, 0], "y": P[:, 1], "tri": T + 1},
    ],
)
def test_arrays(tmp_path, name, arrays):
    SAVERS[name](tmp_path / name, arrays)
    assert read(tmp_path / name) == DISC


@pytest.mark.parametrize("name", ["a.mat", "b.mat"])
def test_structs(tmp_path, name):
    SAVERS[name](tmp_path / name, {"model": {"nodes": P, "elems": T + 1}})
    assert read(tmp_path / name) == DISC


def test_four_columns_may_be_quadrilaterals(tmp_path):
    points = [[x, y] for y in range(2) for x in range(3)]
    np.savez(tmp_path / "a.npz", nodes=points, elements=[[1, 2, 5, 4], [2, 3, 6, 5]])
    with pytest.warns(UserWarning, match="2 quadrilaterals"):
        assert_allclose(read(tmp_path / "a.npz").areas, [0.5] * 4)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"p": P, "other": T}, r"no matrix of cells.*other \(24, 3\)"),
        ({"nodes": P, "points": 2 * P, "cells": T}, "nodes and points differ"),
        ({"p": np.eye(4)[:, :3], "t": [[1, 2, 3, 4] * 2]}, "hexahedra"),
        ({"p": P, "t": np.ones((9, 5))}, r"shape \(9, 5\)"),
    ],
)
def test_unsuitable_arrays(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "a.npz")


def test_pickles_are_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.savez(tmp_path / "a.npz", p=P, t=T, extra=np.array([Trap()]))
    assert read(tmp_path / "a.npz") == DISC
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("name", SAVERS)
def test_truncated_and_oversized_arrays(tmp_path, monkeypatch, name):
    path = tmp_path / name
    SAVERS[name](path, {"p": P, "t": T, "padding": np.zeros(10**4)})
    with monkeypatch.context() as patch:
        patch.setattr(files, "MAX_UNPACKED_BYTES", 50_000)
        with pytest.raises(ValueError, match="unpacks to more than the limit of 50,000"):
            read(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="truncated"):
        read(path)
