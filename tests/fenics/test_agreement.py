"""The two back ends share no assembly or solver code, and must give the same numbers."""

import numpy as np
import pytest
from scipy.spatial import Delaunay

import cuqipy_aet as aet

pytestmark = pytest.mark.fenics


def disc():
    return aet.boundary.limited_view(aet.mesh.unit_disc(5), view=1 / 4, count=2)


def unstructured():
    side = np.linspace(-1, 1, 7)[:-1]
    edge = np.column_stack([side, np.full(6, -1.0)]) @ [1, 1j]
    outline = np.concatenate([edge * 1j**turn for turn in range(4)])
    inside = np.random.default_rng(0).uniform(-0.9, 0.9, (50, 2))
    vertices = np.vstack([np.column_stack([outline.real, outline.imag]), inside])
    mesh = aet.mesh.Mesh(vertices, Delaunay(vertices).simplices)
    return aet.boundary.harmonics(aet.boundary.arc_by_length(mesh, 0.1, 0.6), count=3)


def with_a_hole():
    full = aet.mesh.unit_disc(5)
    mesh = aet.mesh.Mesh(
        full.vertices, full.cells[np.hypot(*(full.centroids - [-0.3, -0.2]).T) > 0.3]
    )
    assert len(mesh.boundary_loops) == 2
    return aet.boundary.from_functions(mesh, lambda x, y: x * y + x)


@pytest.mark.parametrize("points", [None, "vertices", [[0.6, 0.1], [-0.3, 0.7], [0, -0.8]]])
@pytest.mark.parametrize("make_inputs", [disc, unstructured, with_a_hole])
def test_values_gradients_and_jacobians_agree(make_inputs, points):
    inputs, rng = make_inputs(), np.random.default_rng(1)
    sigma = aet.geometry.Sigmoid(aet.geometry.MaternKL(inputs.mesh, 6), sharpness=5)
    sparse, fenics = (
        aet.model.PowerDensityModel(sigma, inputs, points=points, backend=backend)
        for backend in ("sparse", "fenics")
    )
    x, direction = rng.standard_normal(6), rng.standard_normal(sparse.range_dim)
    for result in (lambda A: A(x), lambda A: A.gradient(direction, x), lambda A: A.jacobian(x)):
        expected = result(sparse)
        np.testing.assert_allclose(
            result(fenics), expected, rtol=0, atol=1e-9 * abs(expected).max()
        )


def test_potentials_are_dolfin_functions_that_combine_with_ours(dl):
    from cuqipy_fenics.pde import FEniCSPDE

    inputs = disc()
    mesh, sigma = inputs.mesh, aet.phantom.reference().on(inputs.mesh)
    pde = aet.model.PowerDensityModel(aet.geometry.CellField(mesh), inputs, backend="fenics").pde
    sparse = aet.pde.ConductivityPDE(inputs)
    h = pde.observation.split(pde.power_density(sigma))
    sparse.assemble(sigma)
    potentials, _ = pde.solve()
    assert isinstance(pde, FEniCSPDE)
    vertex_values = [u.compute_vertex_values() for u in potentials]
    np.testing.assert_allclose(vertex_values, sparse.solve()[0], atol=1e-12)

    u = potentials[0]
    power = aet.fenics.to_function(mesh, sigma) * dl.inner(dl.grad(u), dl.grad(u)) * dl.dx
    assert dl.assemble(power) == pytest.approx(h[0] @ mesh.areas)
    u.vector().zero()  # the caller's copy
    np.testing.assert_allclose(pde.observe(pde.solve()[0]), h.ravel())
