"""Conditions on the inputs under which the data matrix can be inverted."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks
from scipy.spatial import ConvexHull

from ..._util.errors import Advice, Message, Option
from ..._util.guard import record
from ..._util.types import Array, Field
from ...boundary import Inputs, require_flat, require_inputs, require_voltages
from ...mesh import Mesh, as_mesh, gradient_matrix
from ...pde import ConductivityPDE

HARMONICS = Advice("aet.boundary.harmonics(arc, count=2)", "those of --view with --inputs 2")
_RIPPLE = 0.01  # wiggles in the voltages below this share of their range are ignored
_STRAY_AREA = 0.002  # the share of the body in which mesh error may turn the Jacobian's sign


@record
@dataclass(frozen=True)
class Condition:
    """The outcome of a check; true if the condition holds.

    Attributes
    ----------
    holds : bool
    value : float
        The figure behind the verdict; each check says which.
    message : str
        The verdict in words.

    Examples
    --------
    >>> inputs = aet.boundary.limited_view(aet.mesh.unit_disc(8), count=2)
    >>> bool(aet.solver.check_winding(inputs))
    True
    """

    holds: bool
    value: float
    message: str

    def __bool__(self) -> bool:
        return self.holds


def check_critical_points(inputs: Inputs) -> Condition:
    """Check that one input rises once and falls once around the boundary.

    Then ∇u vanishes nowhere inside the body, whatever the conductivity (Alessandrini and
    Magnanini, 1994). The result's `value` is the number of maxima.

    Parameters
    ----------
    inputs : Inputs
        One input, such as ``inputs[0]``.

    Examples
    --------
    >>> inputs = aet.boundary.limited_view(aet.mesh.unit_disc(8), view=1 / 2, count=3)
    >>> [aet.solver.check_critical_points(inputs[k]).holds for k in range(3)]
    [True, True, False]
    """
    (voltage,) = _around(inputs, 1)
    voltage = np.append(np.roll(voltage, -voltage.argmin()), voltage.min())
    # Among maxima of exactly equal height, each would count as the most prominent.
    tilted = voltage + 1e-9 * np.ptp(voltage) * np.linspace(0, 1, len(voltage))
    maxima = len(find_peaks(tilted, prominence=_RIPPLE * np.ptp(voltage))[0])
    if maxima == 1:
        return Condition(True, 1, "The voltage has one maximum, so there is no critical point.")
    return Condition(
        False,
        maxima,
        f"The voltage has {maxima} maxima around the boundary, not one, so the electric field "
        "may vanish inside the body.",
    )


def check_winding(inputs: Inputs) -> Condition:
    """Check that the tangent of the curve (f1, f2) turns one way, and only once.

    Then the Jacobian vanishes nowhere inside the body, whatever the conductivity (Salo and
    Schlüter, 2022). The condition is sufficient, not necessary. The result's `value` is the
    tangent's winding number: 1 or -1, by the pair's orientation, when the condition holds.

    Parameters
    ----------
    inputs : Inputs
        Two inputs, such as ``inputs[[0, 2]]``.

    Examples
    --------
    >>> inputs = aet.boundary.limited_view(aet.mesh.unit_disc(8), count=4)
    >>> aet.solver.check_winding(inputs[[1, 0]]).value, aet.solver.check_winding(inputs[2:]).value
    (-1, 2)
    """
    voltages = _around(inputs, 2)
    if dependent(inputs):
        return Condition(False, 0, "The inputs are linearly dependent, up to a constant.")
    # The condition holds for all mixtures of the inputs or for none: take the roundest curve.
    centred = voltages - voltages.mean(axis=1, keepdims=True)
    centred /= np.ptp(centred, axis=1, keepdims=True)
    curve = np.linalg.solve(np.linalg.cholesky(centred @ centred.T), centred).T
    size = np.ptp(curve, axis=0).max()
    steps = (np.roll(curve, -1, axis=0) - curve) @ [1, 1j]
    steps = steps[np.abs(steps) > 1e-7 * size]
    winding = round(float(np.angle(np.roll(steps, -1) / steps).sum()) / (2 * np.pi))
    hull = ConvexHull(curve)
    dent = -(curve @ hull.equations[:, :2].T + hull.equations[:, 2]).max(axis=1).min()
    if dent <= _RIPPLE * size and np.abs(steps).sum() <= 1.1 * hull.area:  # in 2D, the perimeter
        return Condition(True, winding, "The curve (f1, f2) is convex and is traced once.")
    fault = f"winds {abs(winding)} times" if abs(winding) > 1 else "turns both ways"
    return Condition(
        False,
        winding,
        f"The tangent of the curve (f1, f2) {fault}, so the two electric fields may be parallel "
        "inside the body.",
    )


def check_jacobian(mesh: Mesh, conductivity: Field, inputs: Inputs) -> Condition:
    """Check that det[∇u1 ∇u2] keeps one sign on the mesh, for a given conductivity.

    Cells that touch the boundary are left out, since the Jacobian is zero off Γ1. The result's
    `value` is the share of the remaining area with the other sign or none; up to 0.2% passes.

    Parameters
    ----------
    mesh : Mesh
    conductivity : float, array_like or callable
    inputs : Inputs
        Two inputs.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(8)
    >>> inputs = aet.boundary.limited_view(mesh, view=1 / 2, count=2)
    >>> aet.solver.check_jacobian(mesh, aet.phantom.reference(), inputs).holds
    True
    """
    mesh = as_mesh(mesh)
    _around(require_voltages(inputs, mesh), 2)
    return _jacobian_condition(mesh, electric_fields(ConductivityPDE(inputs), conductivity))


def check_all(pair: Inputs, fields: Array) -> dict[str, Condition]:
    """Run every check, with one warning for all that fail."""
    conditions = {
        "first input": check_critical_points(pair[0]),
        "second input": check_critical_points(pair[1]),
        "winding": check_winding(pair),
        "jacobian": _jacobian_condition(pair.mesh, fields),
    }
    faults = [f"[{name}] {found.message}" for name, found in conditions.items() if not found]
    if faults:
        warnings.warn(
            UserWarning(
                Message(
                    f"The inputs do not meet the analytic method's conditions. {' '.join(faults)} ",
                    Advice('Heed info["reliable"]', "Heed the trust map"),
                    ", or use ",
                    HARMONICS,
                    ".",
                )
            ),
            stacklevel=3,
        )
    return conditions


def _jacobian_condition(mesh: Mesh, fields: Array) -> Condition:
    """`check_jacobian` for two fields that are at hand."""
    product = fields[0].conj() * fields[1]
    sign = np.where(np.abs(product.imag) > 1e-10 * np.abs(product), np.sign(product.imag), 0)
    inner = ~np.isin(mesh.cells, mesh.boundary_vertices).any(axis=1)
    areas = mesh.areas * inner if inner.any() else mesh.areas
    share = float(min(areas @ (sign <= 0), areas @ (sign >= 0)) / areas.sum())
    if share <= _STRAY_AREA:
        return Condition(True, share, "The Jacobian keeps its sign.")
    return Condition(
        False, share, f"The Jacobian vanishes or changes sign in {share:.1%} of the body."
    )


def electric_fields(pde: ConductivityPDE, conductivity: Field) -> Array:
    """Each ∇u as the complex number ∂u/∂x + i ∂u/∂y, shape (inputs, cells)."""
    along_x, along_y = np.split(gradient_matrix(pde.mesh) @ pde.potentials(conductivity).T, 2)
    return (along_x + 1j * along_y).T


def dependent(pair: Inputs) -> bool:
    """Whether some mixture of the two inputs is constant on the boundary."""
    voltages = _around(pair, 2)
    spans = np.ptp(voltages, axis=1)
    if (spans <= 1e-12 * np.abs(voltages).max(axis=1)).any():
        return True
    return bool(1 - abs(np.corrcoef(voltages / spans[:, None])[0, 1]) < 1e-10)


def require_simply_connected(mesh: Mesh) -> None:
    """Raise an error unless the body is planar and has no hole."""
    require_flat(mesh)
    if len(mesh.boundary_loops) > 1:
        raise ValueError(
            Message(
                f"The analytic method needs a simply connected domain, but {mesh} is not one. "
                "Fill the holes, or reconstruct with a Bayesian method such as ",
                Option("method", "laplace"),
                ".",
            )
        )


def _around(inputs: Inputs, count: int) -> Array:
    """The voltages of exactly `count` inputs, in order around the whole boundary."""
    require_flat(require_inputs(inputs).mesh)
    if len(require_voltages(inputs)) != count:
        example = "inputs[0]" if count == 1 else "inputs[[0, 1]]"
        raise ValueError(
            f"This check takes {count} input(s), not {len(inputs)}. Give, for example, {example}."
        )
    require_simply_connected(inputs.mesh)
    return inputs.vertex_values()[:, inputs.mesh.boundary_vertices]
