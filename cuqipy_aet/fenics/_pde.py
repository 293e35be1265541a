"""The FEniCS back end: Lagrange elements of any degree, in UFL. Importing this imports dolfin."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._checks import integer
from .._types import Array
from ..boundary._inputs import Inputs, require_inputs
from ..geometry import PowerDensityField
from ..pde._conductivity import ConductivityError, as_conductivity
from ._convert import assemble_sparse, assign, entity_dofs, to_dolfin
from ._load import load_dolfin

dl = load_dolfin()

from cuqipy_fenics.pde import FEniCSPDE  # noqa: E402  (needs dolfin)


def weak_form(conductivity: Any, u: Any, p: Any) -> Any:
    """∫ σ∇u·∇p. With a piecewise constant test function for σ, it gives cell integrals."""
    return conductivity * dl.inner(dl.grad(u), dl.grad(p)) * dl.dx


class _Solved(NamedTuple):
    conductivity: Array
    potentials: list[Any]
    products: Array  # the cell means of ∇u_i·∇u_j, (pairs, cells)


class FEniCSConductivityPDE(FEniCSPDE):
    """`pde.ConductivityPDE` in FEniCS: σ is constant on each cell and h is its mean there.

    Parameters
    ----------
    inputs : Inputs
    points : None, "vertices" or array_like, optional
        Where the power densities are observed; see `geometry.PowerDensityField`.
    degree : int
        That of the potentials. Above 1, the voltage is quadratic along each boundary edge.

    Attributes
    ----------
    inputs, degree
    mesh : dolfin.Mesh
        As for every CUQIpy-FEniCS PDE; ours is ``inputs.mesh``.
    observation : PowerDensityField
    """

    def __init__(self, inputs: Inputs, *, points: Any = None, degree: int = 1) -> None:
        self.inputs, self.degree = require_inputs(inputs), integer(degree, "degree")
        self.observation = PowerDensityField(inputs.mesh, len(inputs), points=points)
        self.observation._arc = inputs.arc
        self._build()

    def _build(self) -> None:
        """Make every dolfin object."""
        mesh = to_dolfin(self.inputs.mesh)
        space = dl.FunctionSpace(mesh, "Lagrange", self.degree)
        cells = dl.FunctionSpace(mesh, "DG", 0)
        grounded = dl.DirichletBC(space, dl.Constant(0.0), dl.DomainBoundary())
        solver = dl.PETScLUSolver(mesh.mpi_comm())
        super().__init__(weak_form, mesh, space, cells, grounded, grounded, linalg_solve=solver)
        self._fixed = np.fromiter(grounded.get_boundary_values(), dtype=np.int64)
        if len(self._fixed) == space.dim():
            raise ValueError("The mesh has no interior vertex. Refine it.")
        self._grounded, self._cell_dofs = grounded, entity_dofs(cells, 2)
        self._trial, self._test = dl.TrialFunction(space), dl.TestFunction(space)
        self._on_cells = partial(weak_form, dl.TestFunction(cells))
        self._lifts = [dl.interpolate(lift, space) for lift in _quadratic_lifts(self.inputs, mesh)]
        self._solved: _Solved | None = None

    def __getstate__(self) -> tuple[Any, ...]:
        sigma = None if self._solved is None else self._solved.conductivity
        return self.inputs, self.degree, self.observation, sigma

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.inputs, self.degree, self.observation, sigma = state
        self._build()
        if sigma is not None:
            self.assemble(sigma)

    def assemble(self, conductivity: Any) -> None:
        """Factorise and solve for a conductivity: an array, a number, a function or dolfin's."""
        sigma = as_conductivity(self.inputs.mesh, conductivity)
        if self._solved is not None and np.array_equal(sigma, self._solved.conductivity):
            return
        self._solved = None
        field = assign(self.parameter["conductivity"], sigma, self._cell_dofs)
        stiffness = weak_form(field, self._trial, self._test)
        loads = [-weak_form(field, lift, self._test) for lift in self._lifts]
        matrix = dl.PETScMatrix(self.mesh.mpi_comm())
        dl.SystemAssembler(stiffness, loads[0], self._grounded).assemble(matrix)
        self._solver.set_operator(matrix)
        try:
            values = np.array([self._solve(dl.assemble(load).get_local()) for load in loads])
            solved = np.isfinite(values).all()
        except RuntimeError:
            solved = False
        if not solved:
            raise ConductivityError(
                f"The solve failed for a conductivity from {sigma.min():.3g} to {sigma.max():.3g}: "
                "the contrast is beyond double precision. Narrow the range."
            )
        potentials = [
            self._potential(inner + lift.vector().get_local())
            for inner, lift in zip(values, self._lifts, strict=True)
        ]
        self._solved = _Solved(sigma.copy(), potentials, self._products(potentials))

    def _potential(self, values: Array) -> Any:
        return assign(dl.Function(self.solution_function_space), values)

    def _solve(self, load: Array) -> Array:
        """The degrees of freedom of the solution that vanishes on the boundary."""
        load = load.copy()
        load[self._fixed] = 0
        solution = dl.Function(self.solution_function_space).vector()
        self._solver.solve(solution, self._potential(load).vector())
        return solution.get_local()

    def _integrals(self, u: Any, p: Any) -> Array:
        """∫ ∇u·∇p over each cell."""
        return dl.assemble(self._on_cells(u, p)).get_local()[self._cell_dofs]

    def _products(self, potentials: list[Any]) -> Array:
        integrals = [self._integrals(potentials[i], potentials[j]) for i, j in self.inputs.pairs]
        return np.array(integrals) / self.inputs.mesh.areas

    def _state(self, conductivity: Any = None) -> _Solved:
        if conductivity is not None:
            self.assemble(conductivity)
        if self._solved is None:
            raise RuntimeError("Call assemble(conductivity) first.")
        return self._solved

    def solve(self) -> tuple[list[Any], None]:
        """One ``dolfin.Function`` per input, and no further information."""
        self.forward_solution = [u.copy(deepcopy=True) for u in self._state().potentials]
        return self.forward_solution, None

    def observe(self, solution: list[Any]) -> Array:
        """The flat power densities of potentials, in the assembled conductivity."""
        return self.observation._observe(self._state().conductivity * self._products(solution))

    def power_density(self, conductivity: Any) -> Array:
        """`assemble`, `solve` and `observe` in one step."""
        state = self._state(conductivity)
        return self.observation._observe(state.conductivity * state.products)

    def gradient_wrt_parameter(self, direction: Any, conductivity: Any) -> Array:
        """The gradient of ``direction @ power_density(conductivity)``, by adjoint solves."""
        state = self._state(conductivity)
        weights = self.observation._observe_adjoint(direction)
        sources = np.zeros((len(self.inputs), self.solution_function_space.dim()))
        density = dl.Function(self.parameter_function_space)
        for (i, j), weight in zip(self.inputs.pairs, weights, strict=True):
            assign(density, weight * state.conductivity / self.inputs.mesh.areas, self._cell_dofs)
            for own, other in ((i, j), (j, i)):
                source = -weak_form(density, state.potentials[other], self._test)
                sources[own] += dl.assemble(source).get_local()
        gradient = (weights * state.products).sum(axis=0)
        for source, potential in zip(sources, state.potentials, strict=True):
            gradient += self._integrals(potential, self._potential(self._solve(source)))
        return gradient

    def tangent(self, directions: Array, conductivity: Any) -> Array:
        """The derivative of `power_density` along each column of `directions` (cells, k)."""
        state = self._state(conductivity)
        couplings = [
            assemble_sparse(self._on_cells(potential, self._trial))[self._cell_dofs]
            for potential in state.potentials
        ]
        changes = [
            np.column_stack([self._solve(-load) for load in (coupling.T @ directions).T])
            for coupling in couplings
        ]
        density = (state.conductivity / self.inputs.mesh.areas)[:, None]
        tangents = state.products[:, :, None] * directions
        for (i, j), tangent in zip(self.inputs.pairs, tangents, strict=True):
            tangent += density * (couplings[i] @ changes[j] + couplings[j] @ changes[i])
        return self.observation._observe(tangents)

    def __repr__(self) -> str:
        return f"FEniCSConductivityPDE({self.inputs.mesh}, {self.inputs}, degree={self.degree})"


def _quadratic_lifts(inputs: Inputs, mesh: Any) -> list[Any]:
    """For each input, the quadratic function with its voltages on Γ1 and zero at other nodes."""
    space = dl.FunctionSpace(mesh, "Lagrange", 2)
    on_vertices, on_edges = entity_dofs(space, 0), entity_dofs(space, 1)
    numbers = {frozenset(edge.entities(0).tolist()): edge.index() for edge in dl.edges(mesh)}
    edges = [numbers[frozenset(ends)] for ends in inputs.arc.edges.tolist()]
    dofs = np.concatenate([on_vertices[inputs.arc.vertices], on_edges[edges]])
    voltages = np.hstack([inputs.values, inputs.edge_values])
    return [assign(dl.Function(space), values, dofs) for values in voltages]
