import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cuqipy_aet as aet

MESH = aet.mesh.unit_disc(16)


@pytest.mark.parametrize("rings", [8, 16, 25])
@pytest.mark.parametrize("view", [1, 1 / 2, 1 / 4, 1 / 8])
def test_the_papers_inputs_pass(view, rings):
    mesh = aet.mesh.unit_disc(rings)
    inputs = aet.boundary.limited_view(mesh, view, count=2)
    assert aet.solver.check_critical_points(inputs[0])
    assert aet.solver.check_critical_points(inputs[1])
    assert aet.solver.check_winding(inputs)
    assert aet.solver.check_jacobian(mesh, 1, inputs)
    assert aet.solver.check_jacobian(mesh, aet.phantom.reference(), inputs)


@given(st.floats(0.15, 1), st.floats(-7, 7), st.floats(0, 6.3), st.floats(-6, 6), st.booleans())
def test_any_mixture_on_any_arc_passes(view, start, angle, power, mirror):
    inputs = aet.boundary.limited_view(MESH, view, count=2, start=start)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    sign = -1 if mirror else 1
    mixed = aet.boundary.Inputs(inputs.arc, np.diag([10**power, sign]) @ turn @ inputs.values)
    found = aet.solver.check_winding(mixed)
    assert found.holds and found.value == sign
    assert aet.solver.check_jacobian(MESH, 1, mixed)


@pytest.mark.parametrize("order", [2, 3])
def test_higher_harmonics_fail(order):
    inputs = aet.boundary.limited_view(MESH, count=2 * order)[-2:]
    for found in (aet.solver.check_critical_points(inputs[0]), aet.solver.check_winding(inputs)):
        assert not found
        assert found.value == order
        assert str(order) in found.message


def test_a_dented_curve_fails():
    inputs = aet.boundary.from_functions(MESH, [lambda x, y: x, lambda x, y: y + 1.5 * x**2])
    assert "both ways" in aet.solver.check_winding(inputs).message


def test_the_jacobian_of_x_and_xy_changes_sign_in_half_the_disc():
    inputs = aet.boundary.from_functions(MESH, [lambda x, y: x, lambda x, y: x * y])
    found = aet.solver.check_jacobian(MESH, 1, inputs)
    assert not found
    assert found.value == pytest.approx(0.5, abs=0.03)


def test_measured_voltages_may_ripple(seed):
    inputs = aet.boundary.limited_view(MESH, 1 / 2, count=2)
    ripple = 1e-3 * np.random.default_rng(seed).standard_normal((2, MESH.num_vertices))
    noisy = aet.boundary.from_values(MESH, inputs.vertex_values() + ripple)
    assert aet.solver.check_critical_points(noisy[0])
    assert aet.solver.check_winding(noisy)


def test_constant_and_dependent_inputs_fail():
    inputs = aet.boundary.from_functions(MESH, [lambda x, y: x, lambda x, y: 2 * x + 1])
    assert "dependent" in aet.solver.check_winding(inputs).message
    assert not aet.solver.check_jacobian(MESH, 1, inputs)
    assert not aet.solver.check_critical_points(aet.boundary.from_functions(MESH, lambda x, y: 1))


def test_each_check_takes_its_own_number_of_inputs():
    inputs = aet.boundary.limited_view(MESH, count=3)
    with pytest.raises(ValueError, match=r"inputs\[0\]"):
        aet.solver.check_critical_points(inputs)
    with pytest.raises(ValueError, match="takes 2"):
        aet.solver.check_winding(inputs)
    with pytest.raises(ValueError, match="takes 2"):
        aet.solver.check_jacobian(MESH, 1, inputs[0])
