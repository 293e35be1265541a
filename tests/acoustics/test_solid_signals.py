"""A user's own pressure fields in a solid; and the methods that stay in the plane."""

import numpy as np
import pytest

import cuqipy_aet as aet

MESH = aet.mesh.box(4)
RNG = np.random.default_rng(0)
NUMBERS, PHASES = RNG.uniform(-6, 6, (600, 3)), RNG.uniform(0, 2 * np.pi, (600, 1))


def pressure(mesh):
    return np.cos(NUMBERS @ mesh.centroids.T + PHASES)


def body(x, y, z):
    return 1.0 + ((x > 0) & (np.abs(y) < 0.5) & (z < 0.5))


def voltages(mesh):
    return aet.boundary.from_functions(mesh, [lambda x, y, z: x, lambda x, y, z: z])


def currents(mesh):
    ends = [lambda x, y, z: y > 0.999, lambda x, y, z: y < -0.999]
    return aet.boundary.Currents(aet.boundary.Electrodes(mesh, ends, 0.1), [[1, -1]])


@pytest.mark.parametrize("drive", [voltages, currents])
def test_the_signal_model_is_the_first_order_of_the_signals(drive):
    A = aet.model.PowerDensityModel(aet.geometry.CellField(MESH), drive(MESH))
    fields, sigma = pressure(MESH)[:5], body(*MESH.centroids.T)
    rests = [
        aet.acoustics.cross_correlation(MESH, body, drive(MESH), fields, coupling).ravel()
        - aet.acoustics.SignalModel(A, fields, coupling)(sigma)
        for coupling in (2e-3, 1e-3)
    ]
    assert np.linalg.norm(rests[0]) / np.linalg.norm(rests[1]) == pytest.approx(4, rel=0.01)


@pytest.mark.filterwarnings("ignore:The data determine no cell:UserWarning")
def test_the_conductivity_follows_from_signals_of_a_finer_mesh(seed):
    mesh, fine = aet.mesh.box(8), aet.mesh.box(12)
    signals = aet.acoustics.cross_correlation(
        fine, body, currents(fine), pressure(fine), linearized=True
    )
    signals += 0.01 * signals.std() * np.random.default_rng(seed).standard_normal(signals.shape)
    h = aet.acoustics.recover_power_density(mesh, pressure(mesh), signals)
    exact = aet.testproblem.simulate(mesh, body, currents(mesh))
    assert np.linalg.norm(h - exact) < 0.25 * np.linalg.norm(exact)
    result = aet.reconstruct(mesh, currents(mesh), h, prior="edges", progress=False)
    assert aet.phantom.relative_error(mesh, result.mean, body(*mesh.centroids.T)) < 0.12


@pytest.mark.parametrize(
    "call",
    [
        lambda: aet.acoustics.propagate(MESH, [(2, 0, 0)], frequency=1),
        lambda: aet.acoustics.ring_sources(MESH, 4),
        lambda: aet.acoustics.propagate(aet.mesh.unit_disc(4), [(2, 0)], frequency=0.5).on(MESH),
        lambda: aet.solver.AnalyticSolver(MESH, voltages(MESH), np.ones(3 * MESH.num_cells)),
        lambda: aet.solver.check_winding(voltages(MESH)),
        lambda: aet.solver.check_critical_points(voltages(MESH)),
        lambda: aet.solver.check_jacobian(MESH, 1.0, voltages(MESH)),
        lambda: aet.solver.gradient_angle(MESH, 1.0, voltages(MESH)),
        lambda: aet.reconstruct(
            MESH, voltages(MESH), np.repeat([1, 0, 1], MESH.num_cells), method="analytic"
        ),
    ],
)
def test_planar_methods_refuse_a_solid(call):
    with pytest.raises(ValueError, match="2D only, but the mesh is a solid"):
        call()
