"""The FEniCS back end: Lagrange elements of any degree, in UFL. Importing this imports dolfin."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from .._checks import integer
from .._linalg import by_column
from .._types import Array, Points
from ..boundary import Drive, Inputs, require_voltages
from ..fenics import assemble_sparse, assign, entity_dofs, load_dolfin, to_dolfin
from ._base import Backend

if TYPE_CHECKING:
    import dolfin as dl
    import ufl
else:
    dl = load_dolfin()

from cuqipy_fenics.pde import FEniCSPDE  # needs dolfin


def weak_form(conductivity: ufl.Coefficient, u: ufl.Coefficient, p: ufl.Coefficient) -> ufl.Form:
    """∫ σ∇u·∇p. With a piecewise constant test function for σ, it gives cell integrals."""
    return conductivity * dl.inner(dl.grad(u), dl.grad(p)) * dl.dx


class FEniCSConductivityPDE(Backend, FEniCSPDE):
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
        self._forms = forms = _Forms(require_voltages(self.inputs), self.degree)
        grounded = forms.grounded
        super().__init__(weak_form, forms.mesh, forms.space, forms.cells, grounded, grounded)

    def __getstate__(self) -> tuple[dict[str, object], Array | None]:
        sigma = None if self._solved is None else self._solved.conductivity
        return {name: getattr(self, name) for name in ("inputs", "degree", "_observation")}, sigma

    def __setstate__(self, state: tuple[dict[str, object], Array | None]) -> None:
        self.__dict__.update(state[0], _solved=None)
        self._build()
        if state[1] is not None:
            self.assemble(state[1])

    def _solve(self, conductivity: Array) -> _Solution:
        solution = _Solution(self._forms, conductivity)
        self._parameter = {"conductivity": solution.field}
        return solution

    def solve(self) -> tuple[list[dl.Function], None]:
        """One ``dolfin.Function`` per input, and no further information."""
        potentials = cast(_Solution, self.solution()).potentials
        self._forward_solution = [u.copy(deepcopy=True) for u in potentials]
        return self.forward_solution, None

    def observe(self, solution: list[dl.Function]) -> Array:
        """The flat power densities of potentials, in the assembled conductivity."""
        products = self._forms.products(solution)
        return self.observation.observe(self.solution().conductivity * products)

    def __repr__(self) -> str:
        return f"FEniCSConductivityPDE({self.inputs.mesh}, {self.inputs}, degree={self.degree})"


class _Forms:
    """The spaces, and all else that is free of σ."""

    def __init__(self, inputs: Inputs, degree: int) -> None:
        self.inputs, self.mesh = inputs, to_dolfin(inputs.mesh)
        self.space = space = dl.FunctionSpace(self.mesh, "Lagrange", degree)
        self.cells = dl.FunctionSpace(self.mesh, "DG", 0)
        self.cell_dofs = entity_dofs(self.cells)
        self.grounded = dl.DirichletBC(space, dl.Constant(0.0), dl.DomainBoundary())
        self.fixed = np.fromiter(self.grounded.get_boundary_values(), dtype=np.int64)
        if len(self.fixed) == space.dim():
            raise ValueError("The mesh has no interior vertex. Refine it.")
        self.trial, self.test = dl.TrialFunction(space), dl.TestFunction(space)
        self.lifts = [dl.interpolate(lift, space) for lift in _quadratic_lifts(inputs, self.mesh)]

    def potential(self, values: Array) -> dl.Function:
        return assign(dl.Function(self.space), values)

    def on_cells(self, values: Array) -> dl.Function:
        return assign(dl.Function(self.cells), values, self.cell_dofs)

    def integrals(self, u: dl.Function, p: dl.Function) -> Array:
        """∫ ∇u·∇p over each cell."""
        form = weak_form(dl.TestFunction(self.cells), u, p)
        return dl.assemble(form).get_local()[self.cell_dofs]

    def products(self, potentials: list[dl.Function]) -> Array:
        """The cell means of ∇u_i·∇u_j, shape (pairs, cells)."""
        integrals = [self.integrals(potentials[i], potentials[j]) for i, j in self.inputs.pairs]
        return np.array(integrals) / self.inputs.mesh.areas


class _Solution:
    def __init__(self, forms: _Forms, conductivity: Array) -> None:
        self._forms, self.conductivity = forms, conductivity
        self._density = conductivity / forms.inputs.mesh.areas
        self.field = field = forms.on_cells(conductivity)
        loads = [-weak_form(field, lift, forms.test) for lift in forms.lifts]
        matrix, stiffness = (
            dl.PETScMatrix(forms.mesh.mpi_comm()),
            weak_form(field, forms.trial, forms.test),
        )
        dl.SystemAssembler(stiffness, loads[0], forms.grounded).assemble(matrix)
        self._solver = dl.PETScLUSolver(forms.mesh.mpi_comm(), matrix)
        try:
            values = np.array([self._solve(dl.assemble(load).get_local()) for load in loads])
        except RuntimeError:
            raise np.linalg.LinAlgError from None
        if not np.isfinite(values).all():
            raise np.linalg.LinAlgError
        self.potentials = [
            forms.potential(inner + lift.vector().get_local())
            for inner, lift in zip(values, forms.lifts, strict=True)
        ]
        self._products = forms.products(self.potentials)
        self.power = conductivity * self._products
        self.terminals = np.empty((len(values), 0))

    def terminals_by_cell(self) -> Array:
        return np.empty((*self.terminals.shape, len(self.conductivity)))

    def _solve(self, load: Array) -> Array:
        """The degrees of freedom of the solution that vanishes on the boundary."""
        load = load.copy()
        load[self._forms.fixed] = 0
        solution = dl.Function(self._forms.space).vector()
        self._solver.solve(solution, self._forms.potential(load).vector())
        return solution.get_local()

    def jvp(self, directions: Array) -> Array:
        forms = self._forms
        couplings = [
            assemble_sparse(weak_form(dl.TestFunction(forms.cells), u, forms.trial))[
                forms.cell_dofs
            ]
            for u in self.potentials
        ]
        changes = [by_column(self._solve)(-(coupling.T @ directions)) for coupling in couplings]
        tangents, density = self._products[:, :, None] * directions, self._density[:, None]
        for (i, j), tangent in zip(forms.inputs.pairs, tangents, strict=True):
            tangent += density * (couplings[i] @ changes[j] + couplings[j] @ changes[i])
        return tangents

    def vjp(self, weights: Array) -> Array:
        return np.column_stack([self._gradient(each) for each in weights.transpose(2, 0, 1)])

    def _gradient(self, weights: Array) -> Array:
        forms = self._forms
        sources = np.zeros((len(forms.inputs), forms.space.dim()))
        for (i, j), weight in zip(forms.inputs.pairs, weights, strict=True):
            density = forms.on_cells(weight * self._density)
            for own, other in ((i, j), (j, i)):
                source = -weak_form(density, self.potentials[other], forms.test)
                sources[own] += dl.assemble(source).get_local()
        gradient = (weights * self._products).sum(axis=0)
        for source, potential in zip(sources, self.potentials, strict=True):
            gradient += forms.integrals(potential, forms.potential(self._solve(source)))
        return gradient


def _quadratic_lifts(inputs: Inputs, mesh: dl.Mesh) -> list[dl.Function]:
    """For each input, the quadratic function with its voltages on Γ1 and zero at other nodes."""
    space = dl.FunctionSpace(mesh, "Lagrange", 2)
    on_vertices, on_edges = entity_dofs(space, 0), entity_dofs(space, 1)
    numbers = {frozenset(edge.entities(0).tolist()): edge.index() for edge in dl.edges(mesh)}
    edges = [numbers[frozenset(ends)] for ends in inputs.arc.edges.tolist()]
    dofs = np.concatenate([on_vertices[inputs.arc.vertices], on_edges[edges]])
    voltages = np.hstack([inputs.values, inputs.edge_values])
    return [assign(dl.Function(space), values, dofs) for values in voltages]
