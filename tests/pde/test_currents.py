"""Given currents on every back end, against exact solutions and conservation laws."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cuqipy_aet as aet

DISC = aet.mesh.unit_disc(4)


def rectangle(n):
    """2 by 1, in 2n by n squares that are all cut the same way."""
    x, y = np.meshgrid(np.linspace(0, 2, 2 * n + 1), np.linspace(0, 1, n + 1))
    first, row = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1), 2 * n + 1
    cells = first + np.array([0, 1, row + 1, 0, row + 1, row])
    return aet.mesh.Mesh(np.column_stack([x.ravel(), y.ravel()]), cells.reshape(-1, 3))


def rates(errors):
    return -np.diff(np.log2(errors))


def test_a_graded_bar_between_two_plates(make_pde):
    # With σ = exp(x) the resistance is 1 − exp(−2) and both contacts, and h = I² / σ.
    errors = []
    for n in (4, 8, 16):
        mesh = rectangle(n)
        sides = [lambda x, y: x < 1e-9, lambda x, y: x > 2 - 1e-9]
        pde = make_pde(
            aet.boundary.Currents(aet.boundary.Electrodes(mesh, sides, [0.1, 0.3]), [3, -3])
        )
        sigma = np.exp(mesh.centroids[:, 0])
        drop = pde.solution(sigma).terminals[0] @ [1, -1]
        power = np.average(np.abs(pde.power_density(sigma) * sigma / 9 - 1), weights=mesh.areas)
        errors.append([abs(drop / (3 * (1.4 - np.exp(-2))) - 1), power])
    voltage, power = np.transpose(errors)
    assert_allclose(rates(voltage), 2, atol=0.15)
    assert rates(power).min() > 0.8
    assert voltage[-1] < 3e-4 and power[-1] < 0.03


@cache
def fourier_voltages(centres, widths, impedances, currents, sigma, modes=300):
    """Galerkin's method on the unit disc, with the harmonics r^k cos kθ and r^k sin kθ."""
    k, count = np.arange(1, modes + 1), len(centres)
    matrix = np.diag(np.concatenate([np.pi * sigma * np.tile(k, 2), np.zeros(count)]))
    nodes, weights = np.polynomial.legendre.leggauss(modes)
    for centre, width, z, own in zip(centres, widths, impedances, np.eye(count), strict=True):
        phases = np.outer(centre + width / 2 * nodes, k)
        drops = np.hstack([np.cos(phases), np.sin(phases), -np.tile(own, (modes, 1))])
        matrix += drops.T * (weights * width / 2 / z) @ drops
    voltages = np.linalg.solve(matrix, np.append(np.zeros(2 * modes), currents))[-count:]
    return voltages - voltages.mean()


@pytest.mark.parametrize(
    ("centres", "widths", "rate"),
    [
        (np.radians([0, 100, 230]), np.radians([20, 60, 40]), 1.4),
        ([0.1, 1.7, 4], [0.5, 0.9, 0.7], 1.2),
    ],
    ids=["ending on vertices", "ending within facets"],
)
def test_the_disc_converges_to_the_fourier_solution(make_pde, centres, widths, rate):
    # The rate nears 2 only once the cells resolve the current that crowds at each rim.
    z, currents = [0.2, 0.1, 0.4], [1, -3, 2]
    exact, errors = fourier_voltages(*map(tuple, (centres, widths, z, currents)), 2), []
    for rings in (6, 24):
        mesh = aet.mesh.unit_disc(rings)
        electrodes = aet.boundary.electrodes_by_angle(mesh, centres, widths, contact_impedance=z)
        (found,) = make_pde(aet.boundary.Currents(electrodes, currents)).solution(2).terminals
        errors.append(np.linalg.norm(found - found.mean() - exact) / np.linalg.norm(exact))
    assert rates(errors) / 2 > rate
    assert errors[-1] < 5e-3


def test_a_current_density_converges_to_the_exact_power(make_pde):
    # u = r² cos 2θ / 2σ has the density cos 2θ and h = r² / σ.
    errors, totals = [], []
    for rings in (6, 12, 24):
        mesh = aet.mesh.unit_disc(rings)
        inputs = aet.boundary.CurrentDensity(mesh, lambda x, y: np.cos(2 * np.arctan2(y, x)))
        h = make_pde(inputs).power_density(3)
        errors.append(mesh.areas @ np.abs(3 * h - (mesh.centroids**2).sum(axis=1)))
        totals.append(abs(3 * h @ mesh.areas / (np.pi / 2) - 1))
    assert rates(errors).min() > 0.9 * make_pde.degree
    assert_allclose(rates(totals), 2, atol=0.2)
    assert totals[-1] < 3e-3


def random_case(seed, count):
    rng = np.random.default_rng(seed)
    z, patterns = 10 ** rng.uniform(-2, 1, count), rng.standard_normal((2, count))
    width, start = rng.uniform(0.1, 6) / count, rng.uniform(0, 6)
    belt = aet.boundary.belt(DISC, count, width, start=start, contact_impedance=z)
    inputs = aet.boundary.Currents(belt, patterns - patterns.mean(axis=1, keepdims=True))
    return inputs, rng.lognormal(size=DISC.num_cells)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(3, 8))
def test_reciprocity(make_pde, seed, count):
    inputs, sigma = random_case(seed, count)
    work = inputs.patterns @ make_pde(inputs).solution(sigma).terminals.T
    assert_allclose(work, work.T, rtol=0, atol=1e-9 * work.max())
    assert np.linalg.eigvalsh(work).min() > 0


@given(st.integers(0, 1000), st.integers(2, 8))
def test_the_power_supplied_is_spent_in_the_body_and_the_contacts(seed, count):
    inputs, sigma = random_case(seed, count)
    pde, electrodes, facets = aet.pde.ConductivityPDE(inputs), inputs.electrodes, DISC.facets.outer
    solution = pde.solution(sigma)
    lengths = np.linalg.norm(np.diff(DISC.vertices[facets], axis=1)[:, 0], axis=1)
    weights = electrodes.shares * lengths / electrodes.contact_impedance[:, None]
    simpson = pde.potentials()[:, facets] @ [[1, 0.5, 0], [0, 0.5, 1]]
    drops = solution.terminals[:, :, None, None] - simpson[:, None]
    losses = np.einsum("lf,q,ilfq,jlfq->ij", weights, np.array([1, 4, 1]) / 6, drops, drops)
    work = inputs.patterns @ solution.terminals.T
    in_body = (work - losses)[np.triu_indices(2)]
    assert_allclose(solution.power @ DISC.areas, in_body, rtol=0, atol=1e-9 * work.max())


@pytest.mark.parametrize(("length", "unit", "current"), [(1e-3, 1e4, 1e-4), (250, 1e-6, 30)])
def test_units(make_pde, length, unit, current):
    def solved(length, unit, current):
        mesh = aet.mesh.Mesh(length * DISC.vertices, DISC.cells)
        belt = aet.boundary.belt(mesh, 5, 0.4 * length, contact_impedance=0.1 * length / unit)
        pde = make_pde(aet.boundary.opposite(belt, amplitude=current))
        return pde.solution(unit * np.exp(DISC.centroids[:, 0]))

    plain, scaled = solved(1, 1, 1), solved(length, unit, current)
    assert_allclose(scaled.terminals * unit / current, plain.terminals, atol=1e-9)
    assert_allclose(scaled.power * unit * (length / current) ** 2, plain.power, atol=1e-9)
