"""The FEniCS back end: Lagrange elements of any degree, in UFL. Importing this imports dolfin."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from .._util.checks import integer
from .._util.types import Array, Field, Points
from ..boundary import Drive
from ..fenics import load_dolfin
from ._base import Backend
from ._fenics_forms import Forms, weak_form
from ._fenics_solution import FEniCSSolution

if TYPE_CHECKING:
    import dolfin as dl
else:
    dl = load_dolfin()

from cuqipy_fenics.pde import FEniCSPDE  # needs dolfin


class FEniCSConductivityPDE(Backend, FEniCSPDE):
    """`pde.ConductivityPDE` in FEniCS: σ is constant on each cell and h is its mean there.

    Parameters
    ----------
    inputs : Inputs, Currents or CurrentDensity
    points : None, "vertices" or array_like, optional
        Where the power densities are observed; see `geometry.PowerDensityField`.
    degree : int
        That of the potentials. Above 1, a given voltage is quadratic along each boundary edge.

    Attributes
    ----------
    inputs, degree
    mesh : dolfin.Mesh
        As for every CUQIpy-FEniCS PDE; ours is ``inputs.mesh``.
    observation : PowerDensityField
    """

    _FIXED = (
        "solution_function_space",
        "parameter_function_space",
        "reuse_assembled",
        "parameter",
        "rhs",
    )
    _UNUSED = ("rhs_form", "forward_solution")

    def __init__(self, inputs: Drive, *, points: Points = None, degree: int = 1) -> None:
        self._observing(inputs, points)
        self.degree = integer(degree, "degree")
        self._build()

    def _build(self) -> None:
        """Make every dolfin object."""
        self._forms = forms = Forms(self.inputs, self.degree)
        grounded = forms.boundary.dirichlet
        super().__init__(weak_form, forms.mesh, forms.space, forms.cells, grounded, grounded)

    def __getstate__(self) -> tuple[dict[str, object], Array | None]:
        sigma = None if self._solved is None else self._solved.conductivity
        return {name: getattr(self, name) for name in ("inputs", "degree", "_observation")}, sigma

    def __setstate__(self, state: tuple[dict[str, object], Array | None]) -> None:
        self.__dict__.update(state[0], _solved=None)
        self._build()
        if state[1] is not None:
            self.assemble(state[1])

    def _solve(self, conductivity: Array) -> FEniCSSolution:
        solution = FEniCSSolution(self._forms, conductivity)
        self._parameter = {"conductivity": solution.field}
        return solution

    def adjusted(self, factors: Array) -> FEniCSConductivityPDE:
        """The same equation with each contact's conductance times a factor."""
        pde = FEniCSConductivityPDE(self.inputs.adjusted(factors), degree=self.degree)
        return pde.observing(self.observation)

    def by_contacts(self, conductivity: Field) -> tuple[Array, Array]:
        """The derivatives of the observed power and of the terminals, by each log conductance."""
        power, terminals = cast(FEniCSSolution, self.solution(conductivity)).by_contacts()
        return self.observation.observe(power), terminals

    def solve(self) -> tuple[list[dl.Function], None]:
        """One ``dolfin.Function`` per input, and no further information."""
        potentials = cast(FEniCSSolution, self.solution()).potentials
        self._forward_solution = [u.copy(deepcopy=True) for u in potentials]
        return self.forward_solution, None

    def observe(self, solution: list[dl.Function]) -> Array:
        """The flat power densities of potentials, in the assembled conductivity."""
        products = self._forms.products(solution)
        return self.observation.observe(self.solution().conductivity * products)

    def __repr__(self) -> str:
        return f"FEniCSConductivityPDE({self.inputs.mesh}, {self.inputs}, degree={self.degree})"
