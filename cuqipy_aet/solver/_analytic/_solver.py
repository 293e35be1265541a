"""`AnalyticSolver`: its arguments, the order of its work, and which cells it calls reliable."""

import warnings
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import evaluate, weighted_quantile
from ..._util.checks import choice, coordinates, noise_per_pair, positive, real_array
from ..._util.errors import Advice, Message
from ..._util.types import Array, Field, Points
from ...boundary import Drive, Inputs, require_flat, require_voltages
from ...geometry import PowerDensityField
from ...mesh import (
    Mesh,
    as_mesh,
    cells_to_vertices,
    require_coverage,
    smooth_cells,
    vertices_to_cells,
)
from ...noise import estimate_std
from ...pde import ConductivityError, ConductivityPDE
from .._gauss_newton import ModelFitWarning
from ._conditions import (
    Condition,
    as_pair,
    best_pair,
    check_all,
    electric_fields,
    require_simply_connected,
    require_usable,
    rows_of,
)
from ._data_matrix import SmoothedData
from ._steps import TwoSteps, tangential_slopes

_MAX_ERROR = 0.12  # the largest expected relative error of a reliable cell
_MAX_OFFSET = 0.12  # its largest mismatch with the data plus error in a uniform body, in log σ
_ALARMING_MISMATCH = 0.25  # a median mismatch with the data above this gets a warning


class AnalyticInfo(TypedDict):
    """What `AnalyticSolver.solve` reports."""

    reliable: Array
    angle: Array
    determinant: Array
    floored: Array
    noise_std: Array
    pair: tuple[int, int]
    orientation: int
    conditions: dict[str, Condition]


class AnalyticSolver:
    """The conductivity from the power densities of two inputs, without iteration.

    The data give the gradient of the fields' angle, and with that angle the gradient of log σ
    (Monard and Bal, 2012). Each is integrated by one linear solve. The defaults need no tuning
    and hold in any units. A warning tells when the inputs fail `check_critical_points`,
    `check_winding` or `check_jacobian`, or when the result does not explain the data.

    Parameters
    ----------
    mesh : Mesh
        A planar body without holes.
    inputs : Inputs
        Two or more boundary voltages. The sign of their Jacobian does not matter.
    data : array_like
        The power densities as one flat vector, pair after pair: h11, h12, ..., h22, ... NaN marks
        a missing value, and a point is left out unless it has all of h11, h12 and h22.
    points : None, "vertices" or array_like of shape (n, 2), optional
        Where the data lie, as for `model.PowerDensityModel`; by default on the cells.
    boundary_conductivity : float, callable or array_like, optional
        A number, a function of (x, y), or one value per cell, per vertex or per entry of
        ``mesh.boundary_vertices``, with NaN where unknown. By default it is read from the data
        on Γ1 and left free elsewhere; if `weighted`, the result is then scaled to fit the data.
    boundary_angle : float, callable or array_like, optional
        The direction of ∇u for the pair's first input, in the same forms; see `gradient_angle`.
        By default it is read from the data.
    integration : {"poisson", "point"}
        "poisson" integrates from the values on the whole boundary, and "point" from those at
        `anchor` alone.
    anchor : tuple of float, optional
        The boundary point (x, y) for ``integration="point"``. By default, the one on Γ1 with
        the best data.
    weighted : bool
        Weight each cell by the precision of its data, and tend to a uniform body where they
        say nothing. False gives the paper's plain Poisson problems.
    floor : float, optional
        Smaller eigenvalues of the data matrix are raised to this, in the data's units. By
        default, half the noise that is left after smoothing.
    smoothing : float, optional
        The length over which the data are smoothed; 0 for none. By default it grows with the
        local share of noise.
    noise_std : float or array_like, optional
        The noise's standard deviation, for all values or for each of h11, h12, ... By default
        it is estimated from the data.
    pair : tuple of int, optional
        The indices of the two inputs to use. By default, the pair that meets the conditions and
        whose fields cross most steeply.

    Examples
    --------
    >>> fine, mesh, phantom = aet.mesh.unit_disc(40), aet.mesh.unit_disc(20), aet.phantom.random(0)
    >>> inputs = aet.boundary.limited_view(fine, count=2)
    >>> field = aet.geometry.CellField(fine)
    >>> data = aet.model.PowerDensityModel(field, inputs, points=mesh.centroids)(phantom)
    >>> inputs = aet.boundary.limited_view(mesh, count=2)
    >>> conductivity, info = aet.solver.AnalyticSolver(mesh, inputs, data).solve()
    >>> aet.phantom.relative_error(mesh, conductivity, phantom.on(mesh)) < 0.1
    True
    """

    def __init__(
        self,
        mesh: Mesh,
        inputs: Drive,
        data: ArrayLike,
        *,
        points: Points = None,
        boundary_conductivity: Field | None = None,
        boundary_angle: Field | None = None,
        integration: str = "poisson",
        anchor: ArrayLike | None = None,
        weighted: bool = True,
        floor: float | None = None,
        smoothing: float | None = None,
        noise_std: ArrayLike | None = None,
        pair: tuple[int, int] | None = None,
    ) -> None:
        self._mesh = mesh = as_mesh(mesh)
        require_simply_connected(mesh)
        inputs = require_voltages(inputs, mesh)
        if len(inputs) < 2:
            raise ValueError(
                Message(
                    "The analytic method needs two inputs, with h11, h12 and h22, but got one. ",
                    Advice("Add a second (count=2)", "Give data of a second"),
                    ", or use a Bayesian method, which works from one.",
                )
            )
        self._geometry = PowerDensityField(mesh, len(inputs), points=points)
        require_coverage(mesh, self._geometry.points)
        values = self._geometry.split(data)
        self._integration = choice(integration, "integration", ("poisson", "point"))
        self._weighted = bool(weighted)
        self._floor = None if floor is None else positive(floor, "floor")
        if smoothing is not None:
            smoothing = positive(smoothing, "smoothing", or_zero=True)
            if smoothing > mesh.radius:
                raise ValueError(
                    f"smoothing is a length, and {smoothing:g} exceeds the body's radius, "
                    f"{mesh.radius:.3g}. Give a small part of that, or None."
                )
        self._smoothing = smoothing
        self._conductivity = self._angle = None
        if boundary_conductivity is not None:
            self._conductivity = _given_values(mesh, boundary_conductivity, "boundary_conductivity")
        if boundary_angle is not None:
            self._angle = _given_values(mesh, boundary_angle, "boundary_angle", is_angle=True)

        if pair is None and len(inputs) > 2:
            pair = best_pair(inputs, values, electric_fields(ConductivityPDE(inputs), 1.0))
        self._pair = as_pair((0, 1) if pair is None else pair, len(inputs))
        rows = rows_of(inputs, self._pair)
        self._inputs, self._data = inputs[list(self._pair)], values[rows]
        require_usable(self._inputs, self._data)
        if len(inputs) > 2:
            self._geometry = PowerDensityField(mesh, 2, points=points)
        self._noise = None if noise_std is None else noise_per_pair(noise_std, len(values))[rows]
        if anchor is not None and self._integration != "point":
            raise ValueError('anchor is the known point of integration="point". Give both.')
        self._anchor = (
            None if anchor is None else _anchor_index(self._inputs, anchor, self._conductivity)
        )

    def solve(self) -> tuple[Array, AnalyticInfo]:
        """Reconstruct the conductivity.

        Returns
        -------
        conductivity : ndarray
            One finite, positive value per cell.
        info : dict
            With these keys, of which the first four have one value per cell:

            - "reliable": whether the result can be believed there.
            - "angle": the direction of ∇u for the pair's first input, in radians.
            - "determinant": the determinant of the smoothed data matrix.
            - "floored": whether `floor` raised an eigenvalue there.
            - "noise_std": the noise's standard deviation in h11, h12 and h22.
            - "pair": the indices of the two inputs that were used.
            - "orientation": the sign of their Jacobian.
            - "conditions": the `Condition` that each check gave, by name.

        Warns
        -----
        UserWarning
            If the inputs fail a check.
        ModelFitWarning
            If the result of the weighted method does not reproduce the data.
        """
        mesh, pde = self._mesh, ConductivityPDE(self._inputs)
        fields = electric_fields(pde, 1.0)
        conditions = check_all(self._inputs, fields)
        noise = estimate_std(self._geometry, self._data) if self._noise is None else self._noise

        # Scale the inputs to equal power, unless the floor fixes the units, and orient them.
        orientation = 1 if mesh.areas @ (fields[0].conj() * fields[1]).imag > 0 else -1
        power = np.abs(fields) ** 2 @ mesh.areas / mesh.areas.sum()
        scales = (power**-0.5 if self._floor is None else np.ones(2)) * [1, orientation]
        units = scales[[0, 0, 1]] * scales[[0, 1, 1]]
        fields = scales[:, None] * fields
        smoothed = SmoothedData(
            self._geometry,
            units[:, None] * self._data,
            fields,
            float(np.abs(units * noise).mean()),
            self._floor,
            self._smoothing,
        )
        slopes = scales[:, None] * tangential_slopes(self._inputs)
        steps = TwoSteps(smoothed, fields, slopes, self._weighted)
        anchor = self._anchor
        if self._integration == "point" and anchor is None:
            anchor = steps.best_anchor(self._conductivity)
        angle_change = steps.angle_change(self._angle, anchor)
        conductivity = steps.conductivity(angle_change, self._conductivity, anchor)

        try:
            fields = scales[:, None] * electric_fields(pde, conductivity)
        except ConductivityError:  # the result has a contrast that only noise can cause
            trusted = np.zeros(mesh.num_cells, dtype=bool)
        else:
            log_ratio = smoothed.log_ratio(conductivity, fields)
            bias = steps.uniform_body_error(self._conductivity, anchor)
            if self._weighted and self._conductivity is None:
                # The data are proportional to σ, so the interior fixes its level better than Γ1.
                offset = _weighted_median(smoothed, log_ratio)
                conductivity, log_ratio = conductivity * np.exp(offset), log_ratio - offset
                bias -= _weighted_median(smoothed, bias)
            trusted = _reliable_cells(smoothed, log_ratio, bias, warn=self._weighted)
        h11, h12, h22 = (vertices_to_cells(mesh) @ smoothed.matrix.T / units).T
        return conductivity, {
            "reliable": trusted,
            "angle": steps.direction(angle_change),
            "determinant": h11 * h22 - h12**2,
            "floored": smoothed.floored,
            "noise_std": noise.copy(),
            "pair": self._pair,
            "orientation": orientation,
            "conditions": conditions,
        }

    def __repr__(self) -> str:
        style = "weighted" if self._weighted else "unweighted"
        return f"AnalyticSolver({self._mesh}, pair {self._pair}, {style}, {self._integration})"


def gradient_angle(mesh: Mesh, conductivity: Field, inputs: Inputs) -> Array:
    """The direction of ∇u for the first input on each cell, in radians from the x-axis.

    This is the angle that `AnalyticSolver` takes as `boundary_angle` and reports as "angle".

    Parameters
    ----------
    mesh : Mesh
        A planar body.
    conductivity : float, array_like or callable
        A number, one value per cell, or a function of (x, y).
    inputs : Inputs
        The boundary voltages, of which the first is used.

    Returns
    -------
    ndarray
        One angle per cell, from -π to π.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(4)
    >>> inputs = aet.boundary.from_functions(mesh, lambda x, y: x + y)
    >>> np.allclose(aet.solver.gradient_angle(mesh, 3.0, inputs), np.pi / 4)
    True
    """
    require_flat(mesh := as_mesh(mesh))
    pde = ConductivityPDE(require_voltages(inputs, mesh)[0])
    return np.angle(electric_fields(pde, conductivity)[0])


def _given_values(mesh: Mesh, field: Field, name: str, *, is_angle: bool = False) -> Array:
    """Evaluate a user's number, function or array at the boundary vertices; NaN is unknown."""
    loop = mesh.boundary_vertices
    if callable(field):
        values = evaluate(field, mesh.vertices[loop])
    elif (values := real_array(field, name)).ndim == 0:
        values = np.full(len(loop), values)
    elif values.shape == (mesh.num_cells,):
        mean = cells_to_vertices(mesh)[loop]
        values = np.angle(mean @ np.exp(1j * values)) if is_angle else mean @ values
    elif values.shape == (mesh.num_vertices,):
        values = values[loop]
    elif values.shape != loop.shape:
        raise ValueError(
            f"{name} must be a number, a function of (x, y), or one value per cell "
            f"({mesh.num_cells}), per vertex ({mesh.num_vertices}) or per entry of "
            f"mesh.boundary_vertices ({len(loop)}), but has shape {values.shape}."
        )
    if np.isinf(values).any() or np.isnan(values).all() or (not is_angle and (values <= 0).any()):
        raise ValueError(
            f"{name} must be finite{'' if is_angle else ' and positive'}. Mark single unknown "
            "values with NaN, or give None to take all from the data."
        )
    return values


def _anchor_index(inputs: Inputs, anchor: object, conductivity: Array | None) -> int:
    """The index in ``mesh.boundary_vertices`` of the vertex nearest to a user's point."""
    point = coordinates(real_array(anchor, "anchor").reshape(1, -1), 2, "anchor")
    outline = inputs.mesh.vertices[inputs.mesh.boundary_vertices]
    distances = np.hypot(*(outline - point).T)
    index = int(distances.argmin())
    if distances[index] > np.hypot(*(np.roll(outline, 1, axis=0) - outline).T).max():
        raise ValueError(
            f"anchor must lie on the boundary, whose nearest vertex is {outline[index]}."
        )
    known = tangential_slopes(inputs).any(axis=0) if conductivity is None else conductivity > 0
    if not known[index]:
        raise ValueError(
            "The conductivity at anchor is not known, and the data tell it only on Γ1. "
            "Give boundary_conductivity there, or move the anchor."
        )
    return index


def _weighted_median(smoothed: SmoothedData, values: Array) -> float:
    """The median of cell values, each counted by its area and the precision of its data."""
    return weighted_quantile(
        values, smoothed.mesh.areas / np.hypot(smoothed.error, _MAX_ERROR) ** 2, 0.5
    )


def _reliable_cells(smoothed: SmoothedData, log_ratio: Array, bias: Array, *, warn: bool) -> Array:
    """For each cell, whether its data are precise and the result reproduces them.

    `log_ratio` compares the data with those simulated from the result. `bias` is the method's
    error in log σ for a uniform body, which builds up on the way in from the boundary.
    """
    measured = (smooth_cells(smoothed.mesh, smoothed.error) <= _MAX_ERROR) & ~smoothed.floored
    mismatch = np.abs(log_ratio)
    if warn and measured.any() and (usual := np.median(mismatch[measured])) > _ALARMING_MISMATCH:
        warnings.warn(
            ModelFitWarning(
                Message(
                    "The reconstruction does not explain the data: they typically differ by a "
                    f"factor of {np.exp(usual):.3g}. Check the inputs, ",
                    Advice(
                        "the order and the units of the data, and boundary_conductivity.",
                        "the data's order and units.",
                    ),
                )
            ),
            stacklevel=3,
        )
    offset = mismatch + np.abs(bias)
    if measured.any():  # cells share an offset, so one that lacks it does so by chance
        offset = np.maximum(offset, np.median(offset[measured]))
    return measured & (offset <= _MAX_OFFSET)
