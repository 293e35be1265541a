from dataclasses import replace
from types import SimpleNamespace

import cuqi
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet.statistics import Measured


@pytest.fixture
def tiny():
    """A result on four cells with every field set by hand: that of fixtures/result-v1.nc."""
    vertices = [[9, 9], [0, 0], [2, 0], [2, 2], [0, 2], [1, 1]]
    cells = [[1, 2, 5], [2, 3, 5], [3, 4, 5], [4, 1, 5]]
    groups = {"Γ1/east": [[1, 2], [2, 3]], "none": [], "7": [[3, 4]]}
    mesh = aet.mesh.Mesh(
        vertices, np.add(cells, 1), groups={k: np.add(v, 1) for k, v in groups.items()}
    )
    arc = aet.boundary.Arc(mesh, [0, 1, 2], [0, 0.4, 1])
    modes = np.array([[1, 1, 1, 1, 1], [-1, 1, 1, -1, 0]]) / 2
    field = aet.geometry.MaternKL.from_basis(mesh, np.array([0, 3.0]), modes, 9, 2, "neumann")
    geometry = aet.geometry.Sigmoid(field, 4, 8, sharpness=3, threshold=0.25, level_spread=0.5)
    draws = np.arange(40).reshape(2, 4, 5) / 32 - 0.5
    return aet.Reconstruction(
        aet.boundary.Inputs(arc, [[0, 1, 0.5]], [[0.75, 0.875]]),
        mean=np.array([4, 5, 6, 1 / 3]),
        std=np.array([0.5, 0.25, np.nan, 1e-20]),
        trusted=np.array([True, False, False, True]),
        lower=np.array([3, 4, 5, 0.25]),
        upper=np.array([5, 6, 7, 0.5]),
        inclusion_probability=np.array([0, 0.25, 0.5, 1]),
        levels=(4.5, 7.5),
        noise_std=np.array([0.125]),
        chains=[cuqi.samples.Samples(chain, geometry) for chain in draws],
        diagnostics=aet.statistics.Diagnostics(
            np.array([5.0, 6, 7, 0]), np.array([1, 1.5, 2, np.inf]), np.arange(8.0).reshape(4, 2)
        ),
        settings={"method": "mcmc", "seed": 2**70, "levels": None},
        info={"fits": True, "misfit_ratio": np.float64(1.25), "warnings": ["σ is <odd>"]},
    )


@pytest.fixture
def tiny_edges(tiny):
    """The same under the edge prior, with the fields of format 2: fixtures/result-v2.nc."""
    geometry = aet.geometry.Exp(aet.geometry.CellField(tiny.mesh), 0, 1)
    points = np.array([[0.5, 0.5], [1.5, 0.5], [0.5, 1.5]])
    return replace(
        tiny,
        inclusion_probability=None,
        levels=None,
        chains=[cuqi.samples.Samples(np.arange(12).reshape(4, 3) / 8, geometry)],
        diagnostics=None,
        settings={"method": "laplace", "prior": "edges", "blur": 0.25},
        info={"prior": "edges", "strength": 12.5, "mesh_error": None, "pixel": [1.0, 1.0]},
        systematic=np.array([0.5, 0.25, 0.125, 0]),
        measured=Measured(points, np.array([[1, np.nan, 3]]), np.array([[-0.5, np.nan, 2]])),
    )


@pytest.fixture
def tiny_coupled(tiny_edges):
    """With the fields of format 3: fixtures/result-v3.nc."""
    return replace(
        tiny_edges,
        info=tiny_edges.info | {"coupling": "free"},
        coupling=np.array([0.5, 1, 1.25, 2]),
        psf=np.array([[-1.0, 2, -0.5]]),
    )


@pytest.fixture(scope="session")
def scan():
    """A body with no symmetry, and a square scan of it whose first index is y."""
    disc = aet.mesh.unit_disc(6)
    turn = np.arctan2(*disc.vertices.T[::-1])
    radius = 0.8 + 0.12 * np.cos(turn) + 0.1 * np.sin(2 * turn + 2) + 0.06 * np.cos(3 * turn)
    mesh = aet.mesh.Mesh(disc.vertices * radius[:, None] * [1.05, 0.7] + [0, 0.1], disc.cells)
    axis = (np.arange(40) - 19.5) / 16
    x, y = np.meshgrid(axis, axis)
    outline = Outline(mesh.vertices[mesh.boundary_loops[0]])
    inside = outline.contains_points(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)

    def field(x, y):
        return 10 + x + 4 * y

    def check(data):
        assert len(data.points) == data.grid.mask.sum() == inside.sum()
        assert_allclose(data.values[: inside.sum()], field(*data.points.T), rtol=1e-4)

    image = np.where(inside, field(x, y), np.nan)
    return SimpleNamespace(
        mesh=mesh, axis=axis, x=x, y=y, inside=inside, image=image, field=field, check=check
    )


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def blank_figure(monkeypatch):
    """Make `write_outputs` save an empty figure, which is far cheaper than the real one."""
    monkeypatch.setattr(
        "cuqipy_aet.io._outputs.plot_reconstruction", lambda *_, **__: Figure((0.1, 0.1))
    )
