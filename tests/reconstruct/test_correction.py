"""The correction for the error of linear elements in a solid, against exact solutions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cuqipy_aet as aet
from cuqipy_aet._inference.correction import Corrector
from cuqipy_aet.mesh import equal_weight_rule
from cuqipy_aet.pde import QuadraticElements


def model_of(inputs):
    return aet.model.PowerDensityModel(aet.geometry.CellField(inputs.mesh), inputs)


def corrected(inputs, sigma, layered):
    corrector = Corrector(model := model_of(inputs))
    layered = corrector.has_layers(np.log(sigma)) if layered is None else layered
    correction = corrector.at(model, sigma, layered)
    return model.predict(sigma), model.predict(sigma) + correction.values, layered


def test_the_power_within_a_ball_that_the_mesh_does_not_follow():
    mesh, radius, inner = aet.mesh.box(12), 0.5, 5.0

    def potential(x, y, z):  # Maxwell's, outside the ball
        return x * (1 - (inner - 1) / (inner + 2) * (radius / np.sqrt(x**2 + y**2 + z**2)) ** 3)

    samples = np.linalg.norm(equal_weight_rule(3, 4) @ mesh.vertices[mesh.cells], axis=-1)
    share = np.mean(samples < radius, axis=1)
    inputs = aet.boundary.from_functions(mesh, potential)
    linear, better, layered = corrected(inputs, inner**share, None)
    exact, core = inner * (3 / (inner + 2)) ** 2, samples.max(axis=1) < 0.7 * radius
    assert layered
    assert linear[core].mean() > 1.1 * exact
    assert better[core].mean() == pytest.approx(exact, rel=0.02)


def test_a_tissue_that_is_one_cell_thick_is_not_taken_for_an_edge():
    mesh = aet.mesh.box(8)
    sigma = np.where(np.abs(mesh.centroids[:, 0] - 0.125) < 0.125, 0.05, 1)
    inputs = aet.boundary.from_functions(mesh, lambda x, y, z: y)
    linear, better, layered = corrected(inputs, sigma, None)
    assert not layered
    assert_allclose([linear, better], [sigma, sigma], rtol=1e-8)  # u = y is exact


def test_a_uniform_body_needs_no_correction():
    mesh = aet.mesh.ball(3)
    inputs = aet.boundary.from_functions(mesh, [lambda x, y, z: x, lambda x, y, z: x + z])
    linear, better, _ = corrected(inputs, np.full(mesh.num_cells, 2.0), None)
    assert_allclose(better, linear, rtol=1e-8)


def test_quadratic_elements_draw_more_power_from_given_currents_than_linear_ones():
    """Each space holds the last, so the total rises towards the true one (Thomson's principle)."""
    mesh = aet.mesh.box(4)
    where = [lambda x, y, z, s=s: (s * x > 0.99) & (s * y > 0.5) & (z > 0) for s in (1, -1)]
    inputs = aet.boundary.Currents(aet.boundary.Electrodes(mesh, where, 1e-3), [[1, -1]])
    sigma = np.exp(np.random.default_rng(0).normal(0, 0.5, mesh.num_cells))
    linear, better, _ = corrected(inputs, sigma, False)
    fine = inputs.refined(aet.mesh.Refinement(mesh))
    finer = fine.refined(aet.mesh.Refinement(fine.mesh))
    best = finer.mesh.areas @ aet.pde.ConductivityPDE(finer).power_density(np.tile(sigma, 64))
    assert 0 < best - mesh.areas @ better < 0.5 * (best - mesh.areas @ linear)


@pytest.mark.fenics
@pytest.mark.parametrize("mesh", [aet.mesh.unit_disc(4), aet.mesh.ball(3)], ids=["disc", "ball"])
def test_quadratic_elements_agree_with_those_of_fenics(mesh):
    inputs = aet.boundary.from_functions(mesh, [lambda *p: p[0], lambda *p: p[0] - 2 * p[1]])
    sigma = np.exp(np.random.default_rng(0).normal(0, 1, mesh.num_cells))
    linear, none = aet.pde.ConductivityPDE(inputs).solution(sigma), 0 * mesh.centroids
    ours = QuadraticElements(inputs).power(linear, inputs, sigma, none, 1e-10)
    geometry = aet.geometry.CellField(mesh)
    theirs = aet.model.PowerDensityModel(geometry, inputs, backend="fenics", degree=2)(sigma)
    assert_allclose(ours.ravel(), theirs, rtol=1e-6, atol=1e-8)
