"""Arcs, electrodes and whole jobs on bodies from outlines and masks, holes included."""

import numpy as np
import pytest

import cuqipy_aet as aet
from cuqipy_aet import boundary
from cuqipy_aet.boundary import mesh_to_fit

TURN = np.exp(2j * np.pi * np.arange(400) / 400)
CIRCLE = np.column_stack([TURN.real, TURN.imag])
BEAN = CIRCLE * (0.75 + 0.1 * (TURN**2).real + 0.08 * (TURN**3).imag)[:, None]
X, Y = np.meshgrid(*[np.linspace(-1, 1, 30)] * 2)
MAKERS = {
    "outline": lambda ends: aet.mesh.from_outline(BEAN, 0.1, holes=[0.2 * CIRCLE], ends=ends),
    "mask": lambda ends: aet.mesh.from_mask(X**2 + 2 * (Y - X**2 / 3) ** 2 < 0.7, X, Y, ends=ends),
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_arcs_and_electrodes_end_on_vertices(make):
    mesh = mesh_to_fit(make, lambda mesh: boundary.arc_by_angle(mesh, 0.3, 2))
    ends = mesh.vertices[boundary.arc_by_angle(mesh, 0.3, 2).vertices[[0, -1]]] - mesh.center
    assert np.angle(ends @ [1, 1j]) == pytest.approx([0.3, 2], abs=1e-8)
    mesh = mesh_to_fit(make, lambda mesh: boundary.arc_by_length(mesh, 0.9, 0.2))
    ends = boundary.arc_by_length(mesh, 0.9, 0.2).parameter[[0, -1]]
    assert ends == pytest.approx([0, 1], abs=1e-8)
    for place in (
        lambda mesh: boundary.belt(mesh, 16, 0.04),
        lambda mesh: boundary.electrodes_by_angle(mesh, [0, 2, 4], 0.33),
    ):
        assert set(place(mesh_to_fit(make, place)).shares.ravel()) == {0, 1}


def test_what_has_no_ends_to_fit_gets_the_plain_mesh():
    plain = MAKERS["outline"](None)
    for place in (lambda mesh: None, lambda mesh: boundary.arc_by_group(mesh, "hole1")):
        assert mesh_to_fit(MAKERS["outline"], place) == plain


@pytest.fixture(scope="module")
def ring():
    return aet.mesh.from_outline(CIRCLE, 0.04, holes=[0.4 * CIRCLE])


@pytest.mark.parametrize("sign", [-1, 1], ids=["grounded", "insulating"])
def test_a_hole_is_grounded_under_voltages_and_insulates_under_currents(ring, sign):
    """Between the radii 0.4 and 1, u = a (r ± 0.16 / r) cos θ."""
    arc = boundary.arc_by_angle(ring, 0, 2 * np.pi)
    inputs = boundary.from_functions(arc, lambda x, y: x)
    if sign > 0:
        inputs = boundary.CurrentDensity(arc, inputs.edge_values - inputs.edge_values.mean())
    power = aet.model.PowerDensityModel(aet.geometry.CellField(ring), inputs)(1 + 0 * ring.areas)
    exact = np.abs(1 - sign * 0.16 / (ring.centroids @ [1, 1j]) ** 2) ** 2 / 0.84**2
    assert aet.phantom.relative_error(ring, np.asarray(power), exact) < 0.04


@pytest.mark.parametrize(
    "drive",
    [
        lambda mesh: boundary.limited_view(mesh, 1 / 2, 2),
        lambda mesh: boundary.from_functions(mesh, [lambda x, y: x, lambda x, y: y]),
        lambda mesh: boundary.opposite(boundary.belt(mesh, 8, contact_impedance=0.05), 2),
    ],
    ids=["view", "functions", "electrodes"],
)
def test_a_body_with_a_hole_is_reconstructed(drive):
    mesh = aet.mesh.from_outline(BEAN, 0.055, holes=[0.2 * CIRCLE + 0.1])
    inputs, truth = drive(mesh), 2 + mesh.centroids[:, 0]
    data = aet.testproblem.simulate(mesh, lambda x, y: 2 + x, inputs)
    result = aet.reconstruct(mesh, inputs, data, prior="smooth", n_jobs=1, progress=False)
    assert aet.phantom.relative_error(mesh, result.mean, truth) < 0.05
