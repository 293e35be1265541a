"""Rates against exact solutions."""

import numpy as np
import pytest

import cuqipy_aet as aet

RINGS = np.array([4, 8, 16])


def rate(errors):
    return -np.polyfit(np.log(RINGS), np.log(errors), 1)[0]


def cell_mean(mesh, function):
    """Exact for quadratics: the mean over the edges' midpoints."""
    corners = mesh.vertices[mesh.cells]
    return function(*((corners + np.roll(corners, 1, axis=1)) / 2).T).mean(axis=0)


def at_vertices(pde):
    potentials, _ = pde.solve()
    if isinstance(potentials, np.ndarray):
        return potentials
    return np.array([u.compute_vertex_values() for u in potentials])


def test_varying_conductivity(make_pde):
    """σ = exp(0.7x − 0.4y) has the solutions exp(−0.7x), exp(0.4y) and −0.4x − 0.7y."""
    solutions = [lambda x, y: np.exp(-0.7 * x), lambda x, y: -0.4 * x - 0.7 * y]
    products = [
        lambda x, y: 0.49 * np.exp(-1.4 * x),
        lambda x, y: 0.28 * np.exp(-0.7 * x),
        lambda x, y: 0.65 + 0 * x,
    ]
    u_errors, h_errors = [], []
    for rings in RINGS:
        mesh = aet.mesh.unit_disc(rings)
        pde = make_pde(aet.boundary.from_functions(mesh, solutions))
        h = pde.power_density(lambda x, y: np.exp(0.7 * x - 0.4 * y))
        x, y = mesh.centroids.T
        exact = np.exp(0.7 * x - 0.4 * y) * np.array([product(x, y) for product in products])
        h_errors.append(pde.observation.norm(h - exact.ravel()).sum())
        exact = [u(*mesh.vertices.T) for u in solutions]
        u_errors.append(np.sqrt(np.mean((at_vertices(pde) - exact) ** 2)))
    assert rate(u_errors) > 1.8
    assert rate(h_errors) > 0.95  # σ is constant on cells, whatever the degree


def test_constant_conductivity_gives_the_elements_own_rate(make_pde):
    """u = exp(x) cos(y) is harmonic, with |∇u|² = exp(2x)."""
    u_errors, h_errors = [], []
    for rings in RINGS:
        mesh = aet.mesh.unit_disc(rings)
        pde = make_pde(aet.boundary.from_functions(mesh, lambda x, y: np.exp(x) * np.cos(y)))
        exact = cell_mean(mesh, lambda x, y: 3 * np.exp(2 * x))
        h_errors.append(pde.observation.norm(pde.power_density(3.0) - exact)[0])
        x, y = mesh.vertices.T
        u_errors.append(np.sqrt(np.mean((at_vertices(pde) - np.exp(x) * np.cos(y)) ** 2)))
    assert rate(u_errors) > make_pde.degree + 0.8
    assert rate(h_errors) > make_pde.degree - 0.1


def test_a_concentric_inclusion(make_pde):
    """With u = x on the circle, the field inside a centred disc is uniform and known."""
    inner, radius = 5.0, 0.5
    field = 2 / ((1 + inner) + radius**2 * (1 - inner))
    errors = []
    for rings in RINGS:
        mesh = aet.mesh.unit_disc(rings)
        inside = np.hypot(*mesh.centroids.T) < radius
        pde = make_pde(aet.boundary.from_functions(mesh, lambda x, y: x))
        h = pde.power_density(np.where(inside, inner, 1.0))
        errors.append(abs(np.average(h[inside], weights=mesh.areas[inside]) - inner * field**2))
    assert np.all(np.array(errors) < 1 / RINGS**2)  # both circles are polygons


@pytest.mark.fenics
@pytest.mark.parametrize("degree", [2, 3])
def test_higher_degrees_reproduce_a_quadratic_and_give_cell_means(degree):
    mesh = aet.mesh.unit_disc(3)
    inputs = aet.boundary.from_functions(mesh, lambda x, y: x**2 - y**2)
    cells = aet.geometry.CellField(mesh)
    model = aet.model.PowerDensityModel(cells, inputs, backend="fenics", degree=degree)
    exact = cell_mean(mesh, lambda x, y: 4 * (x**2 + y**2))
    np.testing.assert_allclose(model(np.ones(mesh.num_cells)), exact, rtol=1e-10)
