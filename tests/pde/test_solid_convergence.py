"""Rates of convergence on tetrahedra, against exact solutions that vary along every axis."""

import numpy as np
import pytest

import cuqipy_aet as aet

DIVISIONS = (8, 16)


def rates(errors):
    coarse, fine = (errors(aet.mesh.box(n, (0, 0, -0.5), (1, 1, 0.5))) for n in DIVISIONS)
    return np.log2(np.divide(coarse, fine))


def relative_errors(pde, sigma, potential, ground=0.0):
    """Those of the potential at the vertices, and of the power density on the cells."""
    mesh, exact = pde.mesh, potential(*pde.mesh.vertices.T)
    slopes = [potential(*(mesh.centroids + step).T).imag * 1e20 for step in 1e-20j * np.eye(3)]
    power = sigma * np.sum(np.square(slopes), axis=0)
    pairs = (pde.potentials(sigma)[0] + ground, exact), (pde.power_density(sigma), power)
    return [np.linalg.norm(found - wanted) / np.linalg.norm(wanted) for found, wanted in pairs]


def voltage_errors(mesh):
    """If v and w are harmonic, v / w is a potential in the conductivity w²."""

    def w(x, y, z):
        return 1 + x + y * z

    def potential(x, y, z):
        return np.exp(np.sqrt(2) * z) * np.sin(x + 0.3) * np.cos(y) / w(x, y, z)

    pde = aet.pde.ConductivityPDE(aet.boundary.from_functions(mesh, potential))
    return relative_errors(pde, w(*mesh.centroids.T) ** 2, potential)


def electrode_errors(mesh):
    """The top and the bottom are at ±1, behind contacts that vary so as to give this potential."""
    k = np.sqrt(2) * np.pi

    def ripple(x, y):
        return 0.02 * np.cos(np.pi * x) * np.cos(np.pi * y)

    def potential(x, y, z):
        return z + ripple(x, y) * np.sinh(k * z)

    x, y, z = mesh.vertices[mesh.facets.outer].mean(axis=1).T
    contact = (1 + ripple(x, y) * k * np.cosh(k / 2)) / (1 - potential(x, y, 0.5))
    shares = np.array([np.isclose(z, 0.5), np.isclose(z, -0.5)]) * contact / 4
    inputs = aet.boundary.Currents(aet.boundary.Electrodes(mesh, shares, 1 / 4), [[1, -1]])
    voltages = aet.model.VoltageModel(aet.geometry.CellField(mesh), inputs)(np.ones(mesh.num_cells))
    errors = relative_errors(aet.pde.ConductivityPDE(inputs), 1.0, potential, ground=-1.0)
    return [*errors, abs(voltages[0] - 1)]


@pytest.mark.parametrize(
    ("errors", "expected"), [(voltage_errors, [2, 1]), (electrode_errors, [2, 1, 2])]
)
def test_potentials_converge_at_second_order_and_power_at_first(errors, expected):
    assert rates(errors) == pytest.approx(expected, abs=0.25)
