"""The analytic solver against exact solutions for σ = exp(0.7x − 0.4y)."""

import numpy as np
import pytest

import cuqipy_aet as aet
from cuqipy_aet.mesh._operators import gradient_matrix, vertices_to_cells
from cuqipy_aet.solver._analytic import _data_matrix
from cuqipy_aet.solver._analytic._data_matrix import Frame

# The conditions are sufficient, not necessary, and these exact solutions fail them.
pytestmark = pytest.mark.filterwarnings("ignore:The inputs do not meet:UserWarning")

J, U = np.array([[0, -1], [1, 0]]), np.diag([1, -1])
POTENTIALS = [
    lambda x, y: np.exp(-0.7 * x) + np.exp(0.4 * y),
    lambda x, y: -0.4 * x - 0.7 * y + 0.1 * np.exp(-0.7 * x + 0.4 * y),
]


def conductivity(x, y):
    return np.exp(0.7 * x - 0.4 * y)


def fields(x, y):
    first = np.array([-0.7 * np.exp(-0.7 * x), 0.4 * np.exp(0.4 * y)])
    product = 0.1 * np.exp(-0.7 * x + 0.4 * y)
    return first, np.array([-0.4 - 0.7 * product, -0.7 + 0.4 * product])


def angle(x, y):
    return np.arctan2(*fields(x, y)[0][::-1])


def power_densities(points):
    a, b = fields(*points.T)
    return conductivity(*points.T) * np.array([a * a, a * b, b * b]).sum(axis=1)


def errors_and_rate(**options):
    rings, errors = [6, 12, 24], []
    for count in rings:
        mesh = aet.mesh.unit_disc(count)
        inputs = aet.boundary.from_functions(mesh, POTENTIALS)
        data = power_densities(mesh.vertices if "points" in options else mesh.centroids)
        found, _ = aet.solver.AnalyticSolver(mesh, inputs, data.ravel(), **options).solve()
        errors.append(aet.phantom.relative_error(mesh, found, conductivity(*mesh.centroids.T)))
    return errors, -np.polyfit(np.log(rings), np.log(errors), 1)[0]


def papers_formulas(mesh, matrix, printed=False):
    """f and K on the cells, as the paper writes them, for T = H^(-1/2)."""
    values, vectors = np.linalg.eigh(matrix[[0, 1, 1, 2]].T.reshape(-1, 2, 2))
    t = np.einsum("nik,nk,njk->nij", vectors, values**-0.5, vectors).reshape(-1, 4)
    gradient = gradient_matrix(mesh)
    inverse = np.linalg.inv((vertices_to_cells(mesh) @ t).reshape(-1, 2, 2))
    v = np.einsum("dcik,ckj->ijdc", (gradient @ t).reshape(2, -1, 2, 2), inverse)
    log_d = (gradient @ np.log(values.prod(axis=1)) / 2).reshape(2, -1)
    f = (v[0, 1] - v[1, 0] - J @ log_d) / 2
    return f, U @ (v[0, 0] - v[1, 1]) + J @ U @ (v[0, 1] + (-1 if printed else 1) * v[1, 0])


PAPER = {
    "weighted": False,
    "floor": 0.002,
    "smoothing": 0,
    "boundary_conductivity": conductivity,
    "boundary_angle": angle,
}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"boundary_conductivity": conductivity},
        {"points": "vertices"},
        {"weighted": False},
        {"integration": "point"},
        {"pair": (1, 0)},
        PAPER,
        {**PAPER, "integration": "point", "anchor": (0, -1)},
    ],
)
def test_error_falls_at_a_fitted_rate(options):
    errors, rate = errors_and_rate(**options)
    # Boundary values from the data are of first order, given ones of second.
    assert rate > (1.5 if "boundary_angle" in options else 0.85)
    assert errors[-1] < 3e-3


@pytest.mark.parametrize("printed", [False, True])
def test_the_formula_as_printed_does_not_converge(monkeypatch, printed):
    class PapersFrame(Frame):
        def __init__(self, mesh, matrix, floor):
            super().__init__(mesh, matrix, floor)
            self.k = papers_formulas(mesh, matrix, printed)[1]

        def log_gradient(self, angle):
            turned = self.k if printed else J @ self.k
            return [1, 1j] @ (np.cos(2 * angle) * self.k + np.sin(2 * angle) * turned)

    monkeypatch.setattr(_data_matrix, "Frame", PapersFrame)
    errors, rate = errors_and_rate(**PAPER, integration="point")
    if printed:
        assert rate < 0.2 and errors[-1] > 0.1
    else:
        assert rate > 1.5


def test_the_complex_form_equals_the_papers_formulas():
    mesh = aet.mesh.unit_disc(30)
    matrix = power_densities(mesh.vertices)
    f, k = papers_formulas(mesh, matrix)
    frame = Frame(mesh, matrix, 0)
    assert np.abs(f).max() > 0.1
    np.testing.assert_allclose(frame.angle_gradient, [1, 1j] @ f, atol=5e-3)
    np.testing.assert_allclose(frame.log_gradient(0), [1, 1j] @ k, atol=5e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_info_holds_the_angle_and_the_determinant(sign):
    mesh = aet.mesh.unit_disc(16)
    inputs = aet.boundary.from_functions(mesh, POTENTIALS)
    inputs = aet.boundary.Inputs(inputs.arc, inputs.values * [[1], [5 * sign]])
    h11, h12, h22 = data = power_densities(mesh.centroids) * [[1], [5 * sign], [25]]
    _, info = aet.solver.AnalyticSolver(mesh, inputs, data.ravel()).solve()
    assert info["orientation"] == sign
    np.testing.assert_allclose(info["determinant"], h11 * h22 - h12**2, rtol=0.01)
    np.testing.assert_allclose(info["angle"], angle(*mesh.centroids.T), atol=0.02)
    simulated = aet.solver.gradient_angle(mesh, conductivity, inputs)
    np.testing.assert_allclose(simulated, angle(*mesh.centroids.T), atol=0.02)
