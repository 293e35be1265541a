"""The solver class."""

from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..._util.checks import choice, noise_per_pair, positive
from ..._util.errors import Advice, Message
from ..._util.types import Array, Field, Points
from ...boundary import Drive, require_voltages
from ...geometry import PowerDensityField
from ...mesh import Mesh, as_mesh, require_coverage, vertices_to_cells
from ...noise import estimate_std
from ...pde import ConductivityError, ConductivityPDE
from ._boundary import anchor_index, given_values, tangential_slopes
from ._conditions import Condition, check_all, electric_fields, require_simply_connected
from ._evidence import Evidence
from ._pair import as_pair, best_pair, require_usable, rows_of
from ._steps import Steps
from ._trust import reliable, typical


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
        Two or more, of either orientation.
    data : array_like
        Flat: h11, h12, ..., h22, ... NaN marks a missing value.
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
        Use the values on the whole boundary, or those at `anchor` alone.
    anchor : (float, float), optional
        The known boundary point for ``integration="point"``. By default, the one on Γ1 with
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
    pair : (int, int), optional
        Which two inputs to use, from 0. By default, the pair that meets the conditions and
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
            self._conductivity = given_values(mesh, boundary_conductivity, "boundary_conductivity")
        if boundary_angle is not None:
            self._angle = given_values(mesh, boundary_angle, "boundary_angle", is_angle=True)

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
            None if anchor is None else anchor_index(self._inputs, anchor, self._conductivity)
        )

    def solve(self) -> tuple[Array, AnalyticInfo]:
        """Reconstruct the conductivity.

        Returns
        -------
        conductivity : ndarray
            One finite, positive value per cell.
        info : dict
            Per cell: "reliable", where the result can be believed; "angle", the direction of
            ∇u for the first input; "determinant", that of the smoothed data matrix; "floored",
            where the floor acted. Also "noise_std" of h11, h12 and h22; "pair"; "orientation",
            the Jacobian's sign; and "conditions", the outcome of each check by name.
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
        evidence = Evidence(
            self._geometry,
            units[:, None] * self._data,
            fields,
            float(np.abs(units * noise).mean()),
            self._floor,
            self._smoothing,
        )
        slopes = scales[:, None] * tangential_slopes(self._inputs)
        steps = Steps(evidence, fields, slopes, self._weighted)
        anchor = self._anchor
        if self._integration == "point" and anchor is None:
            anchor = steps.best_anchor(self._conductivity)
        turn = steps.turn(self._angle, anchor)
        conductivity = steps.conductivity(turn, self._conductivity, anchor)

        try:
            fields = scales[:, None] * electric_fields(pde, conductivity)
        except ConductivityError:  # a contrast that only noise can cause
            trusted = np.zeros(mesh.num_cells, dtype=bool)
        else:
            log_ratio = evidence.log_ratio(conductivity, fields)
            drift = steps.drift(self._conductivity, anchor)
            if self._weighted and self._conductivity is None:
                # The data are proportional to σ, so the interior fixes its level better than Γ1.
                offset = typical(evidence, log_ratio)
                conductivity, log_ratio = conductivity * np.exp(offset), log_ratio - offset
                drift -= typical(evidence, drift)
            trusted = reliable(evidence, log_ratio, drift, warn=self._weighted)
        h11, h12, h22 = (vertices_to_cells(mesh) @ evidence.matrix.T / units).T
        return conductivity, {
            "reliable": trusted,
            "angle": steps.direction(turn),
            "determinant": h11 * h22 - h12**2,
            "floored": evidence.floored,
            "noise_std": noise.copy(),
            "pair": self._pair,
            "orientation": orientation,
            "conditions": conditions,
        }

    def __repr__(self) -> str:
        style = "weighted" if self._weighted else "unweighted"
        return f"AnalyticSolver({self._mesh}, pair {self._pair}, {style}, {self._integration})"
