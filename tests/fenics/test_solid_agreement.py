"""On tetrahedra too, the back ends give the same numbers, and fields convert exactly."""

import numpy as np
import pytest

import cuqipy_aet as aet

pytestmark = pytest.mark.fenics

BOX, RNG = aet.mesh.box(3), np.random.default_rng(0)
MESH = aet.mesh.Mesh(BOX.vertices + RNG.uniform(-0.08, 0.08, BOX.vertices.shape), BOX.cells)
SIGMA, X = aet.geometry.Exp(aet.geometry.CellField(MESH)), RNG.standard_normal(MESH.num_cells)


def voltages():
    return aet.boundary.from_functions(MESH, [lambda x, y, z: x * y, lambda x, y, z: np.exp(z)])


def currents():
    where = [lambda x, y, z: x > 0.9, lambda x, y, z: y < -0.9, lambda x, y, z: z > 0.9]
    return aet.boundary.adjacent(aet.boundary.Electrodes(MESH, where, [0.01, 0.3, 2]), 2)


def density():
    normals = np.cross(*np.diff(MESH.vertices[MESH.facets.outer], axis=1).transpose(1, 0, 2))
    return aet.boundary.CurrentDensity(MESH, (normals.T / np.linalg.norm(normals, axis=1))[:2])


@pytest.mark.parametrize(
    ("kind", "make_inputs"),
    [
        (aet.model.PowerDensityModel, voltages),
        (aet.model.PowerDensityModel, currents),
        (aet.model.PowerDensityModel, density),
        (aet.model.VoltageModel, currents),
    ],
)
def test_values_and_all_derivatives_agree(kind, make_inputs):
    inputs = make_inputs()
    sparse, fenics = (kind(SIGMA, inputs, backend=name) for name in ("sparse", "fenics"))
    direction = np.random.default_rng(3).standard_normal(sparse.range_dim)
    results = [lambda A: A(X), lambda A: A.gradient(direction, X), lambda A: A.jacobian(X)]
    if len(inputs.conductances()):
        results.append(lambda A: A.by_contacts(SIGMA.par2fun(X)))
    for result in results:
        expected = result(sparse)
        assert np.abs(result(fenics) - expected).max() < 1e-9 * np.abs(expected).max()


def test_degree_two_is_exact_for_a_quadratic_potential():
    inputs = aet.boundary.from_functions(MESH, lambda x, y, z: x * y + z * z - x * x)
    A = aet.model.PowerDensityModel(SIGMA, inputs, backend="fenics", degree=2)
    A(0 * X)
    (u,), _ = A.pde.solve()
    assert u(0.3, -0.2, 0.5) == pytest.approx(-0.06 + 0.25 - 0.09)


def test_meshes_and_fields_convert():
    assert aet.fenics.from_dolfin(aet.fenics.to_dolfin(MESH)) == MESH
    linear = aet.fenics.to_function(MESH, MESH.vertices @ [1, 2, 3])
    assert linear(0.1, 0.2, 0.3) == pytest.approx(1.4)
    assert aet.fenics.to_function(MESH, X)(*MESH.centroids[7]) == X[7]


def test_a_quadratic_on_another_mesh_has_exact_cell_means():
    other, inner = aet.mesh.box(2), aet.mesh.box(2, (-0.9, -0.7, -0.8), (0.6, 0.9, 0.8))
    linear = aet.fenics.to_function(other, other.vertices @ [1, 2, 3])
    corners = (inner.vertices @ [1, 2, 3])[inner.cells]
    exact = ((corners**2).sum(axis=1) + corners.sum(axis=1) ** 2) / 20
    assert np.allclose(aet.fenics.cell_means(inner, linear**2), exact, rtol=1e-9, atol=0)
    with pytest.raises(ValueError, match="3D mesh, but the body is 2D"):
        aet.fenics.cell_means(aet.mesh.unit_disc(2), linear)
