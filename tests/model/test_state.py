"""Linearizations, wrong shapes on the way to compiled loops, and state that is shared."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import cuqipy_aet as aet
from cuqipy_aet import _linalg

MESH = aet.mesh.unit_disc(4)
INPUTS = aet.boundary.limited_view(MESH, 1 / 2, count=2)
FIELD = aet.geometry.MaternKL(MESH, 5, cache=False)
CELLS = MESH.num_cells
backends = pytest.mark.parametrize(
    "backend", ["sparse", pytest.param("fenics", marks=pytest.mark.fenics)]
)


def build(observed="cells", backend="sparse"):
    sigma = aet.geometry.Sigmoid(FIELD, sharpness=3, level_spread=0.2)
    points = {"points": 0.9 * MESH.centroids[::3], "vertices": "vertices"}.get(observed)
    model = aet.model.PowerDensityModel(sigma, INPUTS, points=points, backend=backend)
    pressure = np.cos(np.outer(range(6), MESH.centroids[:, 0]))
    return aet.acoustics.SignalModel(model, pressure, 1.0) if observed == "signals" else model


@backends
@pytest.mark.parametrize("observed", ["cells", "vertices", "points", "signals"])
def test_jvp_is_the_derivative_and_vjp_its_transpose(observed, backend):
    model, rng = build(observed, backend), np.random.default_rng(0)
    x, v = rng.standard_normal((2, 7))
    state = model.linearize(x)
    assert state.value == pytest.approx(model(x))
    slope = (model(x + 1e-5 * v) - model(x - 1e-5 * v)) / 2e-5
    assert state.jvp(v) == pytest.approx(slope, abs=1e-6 * np.abs(slope).max())
    for columns in [(), (1,), (3,), (35,)][: 4 if backend == "sparse" else 3]:
        v, w = (rng.standard_normal((size, *columns)) for size in (7, model.range_dim))
        assert (state.jvp(v).shape, state.vjp(w).shape) == (w.shape, v.shape)
        assert w.T @ state.jvp(v) == pytest.approx(state.vjp(w).T @ v, rel=1e-8, abs=1e-8)
        assert state.jvp(v) == pytest.approx(state.jacobian() @ v, abs=1e-8)


@backends
@pytest.mark.parametrize("observed", ["cells", "signals"])
def test_a_linearization_never_changes(observed, backend):
    model, x = build(observed, backend), np.linspace(-1, 1, 7)
    state, twin = model.linearize(x), build(observed, backend).linearize(x)
    x[:] = 0
    model.domain_geometry.sharpness, model.domain_geometry.background = 9, 1
    model.gradient(model(x), x)
    state.jacobian()[:] = 0
    with pytest.raises(ValueError, match="read-only"):
        state.value[0] = 0
    with pytest.raises(AttributeError, match="cannot be changed"):
        state.value = None
    assert state.value == pytest.approx(twin.value)
    assert state.jacobian() == pytest.approx(twin.jacobian())
    assert state.vjp(twin.value) == pytest.approx(twin.vjp(twin.value))


def entrances(backend):
    """Each way into a compiled loop, with the number of rows that it takes."""
    model, signals, x = build("points", backend), build("signals", backend), np.zeros(7)
    pde, field, state = model.pde, model.range_geometry, model.linearize(x)
    return {
        "model": (model, 7),
        "jacobian": (model.jacobian, 7),
        "linearize": (model.linearize, 7),
        "gradient": (lambda w: model.gradient(w, x), model.range_dim),
        "jvp": (state.jvp, 7),
        "vjp": (state.vjp, model.range_dim),
        "signal gradient": (lambda w: signals.gradient(w, x), signals.range_dim),
        "signal vjp": (signals.linearize(x).vjp, signals.range_dim),
        "assemble": (pde.assemble, CELLS),
        "tangent": (lambda v: pde.tangent(v, 1.0), CELLS),
        "adjoint": (lambda w: pde.gradient_wrt_parameter(w, 1.0), model.range_dim),
        "observe": (lambda h: field.observe(np.array([h] * 3)), CELLS),
        "observe_adjoint": (field.observe_adjoint, model.range_dim),
        "par2fun": (FIELD.par2fun, 5),
        "field gradient": (lambda w: FIELD.gradient(w, x[:5]), CELLS),
        "map gradient": (lambda w: model.domain_geometry.gradient(w, x), CELLS),
        "multiply": (lambda v: _linalg.multiply(sp.eye(9), v), 9),
        "multiply onto": (lambda v: _linalg.multiply(sp.eye(9), np.ones((9, 2)), v), 9),
        "combine_rows": (lambda v: _linalg.combine_rows(FIELD.basis.modes, v), 5),
        "dot_rows": (lambda v: _linalg.dot_rows(FIELD.basis.modes, v), MESH.num_vertices),
        "solve": (_linalg.Inverse(sp.eye(9)).factor.solve, 9),
    }


@backends
def test_wrong_shapes_never_reach_a_compiled_loop(backend):
    for name, (function, rows) in entrances(backend).items():
        for shape in [(rows - 1,), (2 * rows,), (rows + 1, 2), (2, rows), (0,)]:
            with pytest.raises(ValueError):
                function(np.ones(shape))
                pytest.fail(f"{name} took the shape {shape}")


def test_transposed_arrays_are_named_as_such():
    pde = aet.pde.ConductivityPDE(INPUTS)
    with pytest.raises(ValueError, match="transposed"):
        pde.tangent(np.ones((3, CELLS)), 1.0)
    with pytest.raises(ValueError, match="transposed"):
        pde.observe(pde.solve()[0].T)


@backends
def test_threads_can_share_a_model(backend):
    model, count = build("vertices", backend), 120 if backend == "sparse" else 12
    points, weights = np.random.default_rng(0).standard_normal((count, 7)), np.ones(model.range_dim)

    def work(x):
        return np.append(model(x), model.gradient(weights, x))

    expected, interval = np.array([work(x) for x in points]), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = np.array(list(pool.map(work, points)))
    finally:
        sys.setswitchinterval(interval)
    assert np.allclose(found, expected, rtol=1e-10, atol=1e-12)


@backends
@pytest.mark.parametrize("observed", ["cells", "signals"])
def test_a_copy_with_another_geometry_leaves_the_original_alone(observed, backend):
    model, x = build(observed, backend), np.linspace(-1, 1, 7)
    inner, geometry = getattr(model, "power_density_model", model), model.domain_geometry
    power = inner(x)
    model.with_geometry(aet.geometry.Exp(FIELD))(np.ones(5))
    assert inner.pde.observe(inner.pde.solve()[0]) == pytest.approx(power)
    assert model.domain_geometry is geometry
