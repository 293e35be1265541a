"""Conditions under which the data matrix can be inverted, and the choice of two such inputs."""

import warnings
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.signal import find_peaks
from scipy.spatial import ConvexHull

from ..._util.checks import integer
from ..._util.errors import Advice, Message, Option
from ..._util.guard import record
from ..._util.types import Array, Field
from ...boundary import Inputs, require_flat, require_inputs, require_voltages
from ...mesh import Mesh, as_mesh, gradient_matrix
from ...pde import ConductivityPDE

_HARMONICS = Advice("aet.boundary.harmonics(arc, count=2)", "those of --view with --inputs 2")
_MIN_POINTS = 24  # that must have all of h11, h12 and h22
_RIPPLE = 0.01  # wiggles in the voltages below this share of their range are ignored
_STRAY_AREA = 0.002  # the share of the body in which mesh error may turn the Jacobian's sign


@record
@dataclass(frozen=True)
class Condition:
    """The outcome of a check on the inputs. In an ``if``, it is true if the condition holds.

    Attributes
    ----------
    holds : bool
        Whether the inputs meet the condition.
    value : float
        The number that the check measured. Each check's documentation says what it is.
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
    Magnanini, 1994).

    Parameters
    ----------
    inputs : Inputs
        One input, such as ``inputs[0]``.

    Returns
    -------
    Condition
        Its `value` is the number of maxima around the boundary.

    Examples
    --------
    >>> inputs = aet.boundary.limited_view(aet.mesh.unit_disc(8), view=1 / 2, count=3)
    >>> [aet.solver.check_critical_points(inputs[k]).holds for k in range(3)]
    [True, True, False]
    """
    (voltage,) = _boundary_voltages(inputs, 1)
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
    Schlüter, 2022). The condition is sufficient, not necessary.

    Parameters
    ----------
    inputs : Inputs
        Two inputs, such as ``inputs[[0, 2]]``. Their boundary voltages are f1 and f2.

    Returns
    -------
    Condition
        Its `value` is the tangent's winding number. When the condition holds, that is 1 or -1,
        depending on the order of the two inputs.

    Examples
    --------
    >>> inputs = aet.boundary.limited_view(aet.mesh.unit_disc(8), count=4)
    >>> aet.solver.check_winding(inputs[[1, 0]]).value, aet.solver.check_winding(inputs[2:]).value
    (-1, 2)
    """
    voltages = _boundary_voltages(inputs, 2)
    if _are_dependent(inputs):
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

    Cells that touch the boundary are left out, since the Jacobian is zero off Γ1.

    Parameters
    ----------
    mesh : Mesh
        A planar body without holes.
    conductivity : float, array_like or callable
        A number, one value per cell, or a function of (x, y).
    inputs : Inputs
        Two inputs.

    Returns
    -------
    Condition
        Its `value` is the share of the remaining area in which the Jacobian vanishes or has the
        rarer sign. The condition holds if that is at most 0.2%.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(8)
    >>> inputs = aet.boundary.limited_view(mesh, view=1 / 2, count=2)
    >>> aet.solver.check_jacobian(mesh, aet.phantom.reference(), inputs).holds
    True
    """
    mesh = as_mesh(mesh)
    _boundary_voltages(require_voltages(inputs, mesh), 2)
    return _jacobian_condition(mesh, electric_fields(ConductivityPDE(inputs), conductivity))


def check_all(pair: Inputs, fields: Array) -> dict[str, Condition]:
    """Run every check on a pair and its electric `fields`, and warn once if any fails."""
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
                    _HARMONICS,
                    ".",
                )
            ),
            stacklevel=3,
        )
    return conditions


def _jacobian_condition(mesh: Mesh, fields: Array) -> Condition:
    """The outcome of `check_jacobian` for two electric fields that are already computed."""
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


def rows_of(inputs: Inputs, pair: tuple[int, int]) -> list[int]:
    """The rows that hold a pair's h11, h12 and h22 in the data of all inputs."""
    i, j = pair
    return [inputs.pairs.index(key) for key in ((i, i), (min(pair), max(pair)), (j, j))]


def as_pair(pair: tuple[int, int], count: int) -> tuple[int, int]:
    """Return the user's `pair` as two indices, or raise if it names no two of `count` inputs."""
    if np.shape(pair) == (2,):
        i, j = (integer(index, "Each index in pair", 0) for index in pair)
        if i != j and max(i, j) < count:
            return i, j
    raise ValueError(f"pair must be two different indices from 0 to {count - 1}, not {pair!r}.")


def best_pair(inputs: Inputs, data: Array, fields: Array) -> tuple[int, int]:
    """Choose two inputs: with enough data, then meeting the conditions, then crossing steeply.

    `fields` are the inputs' electric fields in a uniform body.
    """
    areas = inputs.mesh.areas
    fields = fields / np.sqrt(np.abs(fields) ** 2 @ areas + 1e-300)[:, None]
    unimodal = [k for k in range(len(inputs)) if check_critical_points(inputs[k])]
    present = ~np.isnan(data)

    def merit(pair: tuple[int, int]) -> tuple[bool, bool, float]:
        measured = present[rows_of(inputs, pair)].all(axis=0)
        first, second = fields[list(pair)]
        crossing = (first.conj() * second).imag / (abs(first) ** 2 + abs(second) ** 2 + 1e-300)
        return (
            measured.sum() >= _MIN_POINTS,
            set(pair) <= set(unimodal) and check_winding(inputs[list(pair)]).holds,
            round(measured.mean() * abs(areas @ crossing) / areas.sum(), 3),
        )

    return max(combinations(range(len(inputs)), 2), key=merit)


def require_usable(pair: Inputs, data: Array) -> None:
    """Raise an error unless `data` can be h11, h12 and h22 of two independent inputs."""
    if _are_dependent(pair):
        raise ValueError(
            Message(
                "The two inputs are linearly dependent, up to a constant, so their data matrix is "
                "singular. Use independent ones, such as ",
                _HARMONICS,
                ".",
            )
        )
    if np.isinf(data).any():
        raise ValueError("The data hold infinite values. Mark missing values with NaN.")
    h11, h12, h22 = data[:, ~np.isnan(data).any(axis=0)]
    if len(h11) < _MIN_POINTS:
        raise ValueError(
            f"Only {len(h11)} points have all of h11, h12 and h22, but the analytic method needs "
            f"at least {_MIN_POINTS}. Give more data."
        )
    totals = np.array([h11.sum(), h22.sum()])
    if not (totals > 0).all() or abs(h12.sum()) > 1.2 * np.sqrt(totals).prod():
        raise ValueError(
            "The data are not power densities: h11 and h22 must be positive, and h12² at most "
            "their product. Check that the order is all of h11, then h12, then h22."
        )


def _are_dependent(pair: Inputs) -> bool:
    """Whether some mixture of the two inputs is constant on the boundary."""
    voltages = _boundary_voltages(pair, 2)
    spans = np.ptp(voltages, axis=1)
    if (spans <= 1e-12 * np.abs(voltages).max(axis=1)).any():
        return True
    return bool(1 - abs(np.corrcoef(voltages / spans[:, None])[0, 1]) < 1e-10)


def _boundary_voltages(inputs: Inputs, count: int) -> Array:
    """The voltages of exactly `count` inputs, in order around the whole boundary."""
    require_flat(require_inputs(inputs).mesh)
    if len(require_voltages(inputs)) != count:
        example = "inputs[0]" if count == 1 else "inputs[[0, 1]]"
        raise ValueError(
            f"This check takes {count} input(s), not {len(inputs)}. Give, for example, {example}."
        )
    require_simply_connected(inputs.mesh)
    return inputs.vertex_values()[:, inputs.mesh.boundary_vertices]
