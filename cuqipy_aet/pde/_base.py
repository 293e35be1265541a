"""What the sparse and the FEniCS back end share: checks, the last solution, and derivatives."""

from abc import abstractmethod
from typing import ClassVar, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._linalg import Linearization, from_derivatives, in_blocks, overrides
from .._util.guard import Guarded
from .._util.types import Array, Field, Points
from ..boundary import Drive, require_inputs
from ..geometry import PowerDensityField, cell_values

_Backend = TypeVar("_Backend", bound="Backend")
_MAX_CONTRAST = 1e12


class ConductivityError(ValueError):
    """The equation cannot be solved for this conductivity.

    It is raised for values that are not positive and finite, for a contrast above 1e12, and when
    the factorisation fails. Likelihoods and samplers take it as a rejection.

    Examples
    --------
    >>> pde = aet.pde.ConductivityPDE(aet.boundary.limited_view(aet.mesh.unit_disc(2)))
    >>> try:
    ...     pde.assemble(-1.0)
    ... except aet.pde.ConductivityError:
    ...     print("refused")
    refused
    """


class Solution(Protocol):
    """The potentials for one conductivity, and their derivatives by it. It never changes."""

    conductivity: Array
    terminals: Array  # the potentials at the nodes that the drive adds, (inputs, terminals)

    @property
    def power(self) -> Array:
        """σ∇u_i·∇u_j, shape (pairs, cells)."""

    def terminals_by_cell(self) -> Array:
        """The derivative of `terminals` by σ, shape (inputs, terminals, cells)."""

    def jvp(self, directions: Array) -> Array:
        """The derivative of `power`, of shape (pairs, cells, k), along k changes of σ."""

    def vjp(self, weights: Array) -> Array:
        """The transpose of `jvp`."""


class Backend(Guarded):
    """Base of the back ends, which supply the abstract methods.

    The last solution is kept to save a solve. A call that is given a conductivity never depends on
    it, so threads can share a back end.
    """

    _FIXED: ClassVar[tuple[str, ...]] = ("inputs", "mesh", "degree", "PDE_form")
    _UNUSED: ClassVar[tuple[str, ...]] = (
        "observation_map",
        "observation_operator",
        "grid_sol",
        "grid_obs",
    )
    _REMEDY = "Build a new PDE or model; its argument `points` says where it observes."

    def _set_up(self, inputs: Drive, points: Points) -> None:
        self.inputs = require_inputs(inputs)
        self.observation = PowerDensityField(inputs.mesh, len(inputs), points=points)
        self._solved: Solution | None = None

    @property
    def observation(self) -> PowerDensityField:
        """The `geometry.PowerDensityField` that says where the power densities are observed.

        Another one for the same mesh and pairs may be assigned. A model with this PDE follows it.
        """
        return self._observation

    @observation.setter
    def observation(self, field: PowerDensityField) -> None:
        if (field.mesh, field.num_inputs) != (self.inputs.mesh, len(self.inputs)):
            raise ValueError(f"{field!r} has another mesh or other pairs. {self._REMEDY}")
        self._observation = field.marking(self.inputs)

    def observing(self: _Backend, field: PowerDensityField) -> _Backend:
        """Return a copy that observes at `field`, and shares the set-up of the equation."""
        other = self._copy_with()
        other.observation = field
        return other

    def __copy__(self: _Backend) -> _Backend:
        return self._copy_with()

    @abstractmethod
    def _solve(self, conductivity: Array) -> Solution:
        """Factorise and solve, and raise a LinAlgError if that fails."""

    @abstractmethod
    def adjusted(self, factors: Array) -> "Backend":
        """Return a copy in which each electrode's contact conductance is multiplied by a factor."""

    @abstractmethod
    def by_contacts(self, conductivity: Field) -> tuple[Array, Array]:
        """Return the derivatives with respect to the logarithm of each contact's conductance.

        The first is that of the observed power densities, of shape (data, contacts). The second
        is that of the electrodes' potentials, of shape (inputs, electrodes, contacts).
        """

    def solution(self, conductivity: Field | None = None) -> Solution:
        """Return the solution for a conductivity, or by default the last one computed.

        It never changes. Its `power` has the shape (pairs, cells), and its `terminals` are the
        electrodes' potentials, of shape (inputs, electrodes).
        """
        last = self._solved  # another thread may replace it
        if conductivity is None:
            if last is None:
                raise RuntimeError("Call assemble(conductivity) first.")
            return last
        sigma = cell_values(self.inputs.mesh, conductivity)
        if last is None or not np.array_equal(sigma, last.conductivity):
            _require_conductivity(sigma)
            try:
                last = self._solved = self._solve(sigma.copy())
            except np.linalg.LinAlgError:
                raise ConductivityError(
                    f"The solve failed in double precision for a conductivity from "
                    f"{sigma.min():.3g} to {sigma.max():.3g}. Narrow the range or change units."
                ) from None
        return last

    def assemble(self, conductivity: Field) -> None:
        """Solve for a conductivity, given as cell values, a number or a function of position."""
        self.solution(conductivity)

    def power_density(self, conductivity: Field) -> Array:
        """Return the flat power densities: `assemble`, `solve` and `observe` in one step."""
        return self.observation.observe(self.solution(conductivity).power.copy())

    def gradient_wrt_parameter(self, direction: ArrayLike, conductivity: Field) -> Array:
        """Return the gradient of ``direction @ power_density(conductivity)``, by adjoint solves."""
        return self._linearize(conductivity).vjp(self.observation.split(direction).ravel())

    def tangent(self, directions: Array, conductivity: Field) -> Array:
        """Return the derivative of `power_density` along each column of `directions` (cells, k)."""
        return self._linearize(conductivity).jvp(directions)

    def linearize(self, conductivity: Field) -> Linearization:
        """Evaluate `power_density` and its derivative by the conductivity on each cell.

        The result has the members `value`, `jvp`, `vjp` and `jacobian`, as a model's has.
        """
        if not overrides(self, Backend, "power_density", "gradient_wrt_parameter", "tangent"):
            return self._linearize(conductivity)
        return from_derivatives(
            self.power_density(conductivity),
            lambda direction: self.gradient_wrt_parameter(direction, conductivity),
            lambda: self.tangent(np.eye(self.inputs.mesh.num_cells), conductivity),
        )._replace(jvp=lambda directions: self.tangent(directions, conductivity))

    def _linearize(self, conductivity: Field) -> Linearization:
        solution, field = self.solution(conductivity), self.observation
        cells, data = len(solution.conductivity), field.par_dim

        def jvp(directions: Array) -> Array:
            return in_blocks(lambda v: field.observe(solution.jvp(v)), directions, cells, data)

        def vjp(weights: Array) -> Array:
            return in_blocks(lambda w: solution.vjp(field.observe_adjoint(w)), weights, data, cells)

        value = field.observe(solution.power.copy())
        return Linearization(value, jvp, vjp, lambda: jvp(np.eye(cells)))


def _require_conductivity(values: Array) -> None:
    low, high = values.min(), values.max()
    if not (low > 0 and high < np.inf):
        bad = np.flatnonzero(~(np.isfinite(values) & (values > 0)))
        raise ConductivityError(
            f"The conductivity must be positive and finite, but is not in {bad.size} cell(s): "
            f"cell {bad[0]} has {values[bad[0]]}. Correct the values; a prior needs a positive "
            "map such as Exp or Sigmoid."
        )
    if high / _MAX_CONTRAST > low:
        raise ConductivityError(
            f"The conductivity ranges from {low:.3g} to {high:.3g}, a contrast beyond double "
            f"precision. Keep it within {_MAX_CONTRAST:.0e}."
        )
