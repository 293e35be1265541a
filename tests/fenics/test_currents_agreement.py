"""Under given currents too, the back ends share no assembly and must give the same numbers."""

import pickle

import numpy as np
import pytest

import cuqipy_aet as aet

pytestmark = pytest.mark.fenics

DISC = aet.mesh.unit_disc(5)
SHAKEN = DISC.vertices + np.random.default_rng(0).uniform(-0.04, 0.04, DISC.vertices.shape)
MESH = aet.mesh.Mesh(SHAKEN * [1.5, 1] + [3, -1], DISC.cells)
SIGMA = aet.geometry.Exp(aet.geometry.MaternKL(MESH, 6))
X = np.random.default_rng(1).standard_normal(6)


def whole_facets():
    where = [lambda x, y: x > 4.2, lambda x, y: y > -0.2, lambda x, y: x < 1.8]
    return aet.boundary.adjacent(aet.boundary.Electrodes(MESH, where, [0.01, 0.3, 2]), 2)


def parts_of_facets():
    """The first electrode is narrower than a facet, and the next two touch."""
    electrodes = aet.boundary.electrodes_by_length(
        MESH, [0, 0.2, 0.3, 0.7], [0.01, 0.1, 0.1, 0.17], contact_impedance=[0.1, 0.02, 0.5, 1]
    )
    return aet.boundary.trigonometric(electrodes, 3)


def density():
    sizes = np.linalg.norm(np.diff(MESH.vertices[MESH.facets.outer], axis=1)[:, 0], axis=1)
    flows = np.random.default_rng(2).standard_normal((2, len(sizes)))
    return aet.boundary.CurrentDensity(MESH, (flows - flows.mean(axis=1, keepdims=True)) / sizes)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("kind", "make_inputs"),
    [
        (aet.model.PowerDensityModel, whole_facets),
        (aet.model.PowerDensityModel, parts_of_facets),
        (aet.model.PowerDensityModel, density),
        (aet.model.VoltageModel, whole_facets),
        (aet.model.VoltageModel, parts_of_facets),
    ],
)
def test_values_and_all_derivatives_agree(kind, make_inputs):
    inputs = make_inputs()
    sparse, fenics = (kind(SIGMA, inputs, backend=name) for name in ("sparse", "fenics"))
    direction = np.random.default_rng(3).standard_normal(sparse.range_dim)
    results = [lambda A: A(X), lambda A: A.gradient(direction, X), lambda A: A.jacobian(X)]
    if count := len(inputs.conductances()):
        results.append(lambda A: A.by_contacts(SIGMA.par2fun(X)))
        results.append(lambda A: A.adjusted(np.linspace(0.5, 3, count))(X))
    for result in results:
        assert_close(result(fenics), result(sparse))
    assert_close(pickle.loads(pickle.dumps(fenics))(X), sparse(X))


@pytest.mark.parametrize("make_inputs", [parts_of_facets, density])
def test_potentials_have_the_same_ground(make_inputs):
    models = [
        aet.model.PowerDensityModel(SIGMA, make_inputs(), backend=name)
        for name in ("sparse", "fenics")
    ]
    for model in models:
        model(X)
    arrays, functions = (model.pde.solve()[0] for model in models)
    assert_close([u.compute_vertex_values() for u in functions], arrays)


def test_a_drive_without_conditions_is_told_so():
    class Own(aet.boundary.Currents):
        conditions = aet.boundary.Drive.conditions

    given = whole_facets()
    with pytest.raises(ValueError, match=r"Own does not state .* backend=.sparse"):
        aet.model.VoltageModel(SIGMA, Own(given.electrodes, given.patterns), backend="fenics")
