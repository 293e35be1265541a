"""The FEniCS back end: Lagrange elements of any degree, in UFL. Importing this imports dolfin."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .._util.checks import integer
from .._util.errors import Message
from .._util.types import Array, Field, Points
from ..boundary import Drive, Voltages
from ..fenics import assemble_sparse, assign, entity_dofs, entity_numbers, load_dolfin, to_dolfin
from ..mesh import REFINE
from ._base import Backend

if TYPE_CHECKING:
    import dolfin as dl
    import ufl
else:
    dl = load_dolfin()

from cuqipy_fenics.pde import FEniCSPDE  # needs dolfin


class FEniCSConductivityPDE(Backend, FEniCSPDE):
    """`pde.ConductivityPDE` in FEniCS. σ is constant on each cell, and h is its mean there.

    Parameters
    ----------
    inputs : Inputs, Currents or CurrentDensity
        The voltages or currents on the boundary.
    points : None, "vertices" or array_like, optional
        Where the power densities are observed; see `geometry.PowerDensityField`.
    degree : int
        The degree of the potentials. Above 1, a given voltage is quadratic along each edge.

    Attributes
    ----------
    mesh : dolfin.Mesh
        The dolfin mesh, as in every CUQIpy-FEniCS PDE. This package's mesh is ``inputs.mesh``.
    """

    _FIXED = (
        *("solution_function_space", "parameter_function_space"),
        *("reuse_assembled", "parameter", "rhs"),
    )
    _UNUSED = ("rhs_form", "forward_solution")

    def __init__(self, inputs: Drive, *, points: Points = None, degree: int = 1) -> None:
        self._set_up(inputs, points)
        self.degree = integer(degree, "degree")
        self._build()

    def _build(self) -> None:
        """Make the dolfin objects, which a pickle cannot hold."""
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
        pde = FEniCSConductivityPDE(self.inputs.adjusted(factors), degree=self.degree)
        return pde.observing(self.observation)

    def by_contacts(self, conductivity: Field) -> tuple[Array, Array]:
        power, terminals = cast(FEniCSSolution, self.solution(conductivity)).by_contacts()
        return self.observation.observe(power), terminals

    def solve(self) -> tuple[list[dl.Function], None]:
        """Return one ``dolfin.Function`` per input, and None as CUQIpy's `info`."""
        potentials = cast(FEniCSSolution, self.solution()).potentials
        self._forward_solution = [u.copy(deepcopy=True) for u in potentials]
        return self.forward_solution, None

    def observe(self, solution: list[dl.Function]) -> Array:
        """Return the flat power densities of potentials, in the assembled conductivity."""
        products = self._forms.products(solution)
        return self.observation.observe(self.solution().conductivity * products)

    def __repr__(self) -> str:
        return f"FEniCSConductivityPDE({self.inputs.mesh}, {self.inputs}, degree={self.degree})"


class FEniCSSolution:
    """The `Solution` of this back end.

    SciPy factorises the matrix, because the electrodes' potentials belong to no dolfin space.
    """

    def __init__(self, forms: Forms, conductivity: Array) -> None:
        self._forms, self.conductivity = forms, conductivity
        self._density = (conductivity / forms.inputs.mesh.areas)[:, None]
        self._terminals = slice(forms.space.dim(), None)
        self.field = forms.on_cells(conductivity)
        matrix, boundary = forms.matrix(self.field), forms.boundary
        try:
            self._factor = splu(
                matrix[boundary.free][:, boundary.free].tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0,  # the matrix is positive definite
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise np.linalg.LinAlgError from None
        lifts = boundary.lifts.T
        self._nodal = (lifts + self._solve(boundary.loads.T - matrix @ lifts)).T
        if not np.isfinite(self._nodal).all():
            raise np.linalg.LinAlgError
        self.potentials = [forms.potential(values) for values in self._nodal]
        self.terminals = self._nodal[:, self._terminals]
        self._products = forms.products(self.potentials)
        self.power = conductivity * self._products

    def _solve(self, loads: Array) -> Array:
        """For each column of loads, the solution that vanishes at the fixed nodes."""
        nodal, free = np.zeros(loads.shape), self._forms.boundary.free
        nodal[free] = self._factor.solve(loads[free])
        return nodal

    @cached_property
    def _couplings(self) -> list[sp.csr_matrix]:
        return [self._forms.coupling(u) for u in self.potentials]

    def _power_change(self, changes: list[Array]) -> Array:
        """The change of `power` at a fixed σ, for columns of changes in each input's potential."""
        couplings, pairs = self._couplings, self._forms.inputs.pairs
        products = [couplings[i] @ changes[j] + couplings[j] @ changes[i] for i, j in pairs]
        return self._density * np.array(products)

    def terminals_by_cell(self) -> Array:
        nodes = np.arange(self._forms.boundary.size)
        adjoints = self._solve(1.0 * (nodes[:, None] == nodes[self._terminals]))
        return np.array([-(coupling @ adjoints).T for coupling in self._couplings])

    def by_contacts(self) -> tuple[Array, Array]:
        """The derivatives of `power` and `terminals` by the logarithm of each conductance."""
        contacts = self._forms.boundary.contacts
        currents = [np.reshape([each @ u for each in contacts], (-1, len(u))) for u in self._nodal]
        changes = [self._solve(-current.T) for current in currents]
        return self._power_change(changes), np.array(changes)[:, self._terminals]

    def jvp(self, directions: Array) -> Array:
        changes = [self._solve(-(coupling.T @ directions)) for coupling in self._couplings]
        return self._products[:, :, None] * directions + self._power_change(changes)

    def vjp(self, weights: Array) -> Array:
        couplings = self._couplings
        sources = np.zeros((*self._nodal.shape, weights.shape[-1]))
        for (i, j), weight in zip(self._forms.inputs.pairs, weights, strict=True):
            sources[i] += couplings[j].T @ (self._density * weight)
            sources[j] += couplings[i].T @ (self._density * weight)
        gradient = np.einsum("pc,pck->ck", self._products, weights)
        for coupling, source in zip(couplings, sources, strict=True):
            gradient -= coupling @ self._solve(source)
        return gradient


def weak_form(
    conductivity: ufl.Coefficient, u: ufl.Coefficient, p: ufl.Coefficient
) -> ufl.StoredLayout:
    """The form ∫ σ∇u·∇p. A piecewise constant test function as σ gives each cell's integral."""
    return conductivity * dl.inner(dl.grad(u), dl.grad(p)) * dl.dx


class Forms:
    """The spaces and integrals. Their nodes are the degrees of freedom, then the terminals."""

    def __init__(self, inputs: Drive, degree: int) -> None:
        self.inputs, self.mesh = inputs, to_dolfin(inputs.mesh)
        self.space = space = dl.FunctionSpace(self.mesh, "Lagrange", degree)
        self.cells = dl.FunctionSpace(self.mesh, "DG", 0)
        self.boundary = BoundaryTerms(inputs, space)
        self._cell_dofs = entity_dofs(self.cells)
        self._trial, self._test = dl.TrialFunction(space), dl.TestFunction(space)

    def potential(self, nodal: Array) -> dl.Function:
        return assign(dl.Function(self.space), nodal[: self.space.dim()])

    def on_cells(self, values: Array) -> dl.Function:
        return assign(dl.Function(self.cells), values, self._cell_dofs)

    def matrix(self, conductivity: dl.Function) -> sp.csr_matrix:
        """The stiffness matrix plus the boundary's terms."""
        stiffness = assemble_sparse(weak_form(conductivity, self._trial, self._test))
        stiffness.resize(self.boundary.matrix.shape)
        return stiffness + self.boundary.matrix

    def coupling(self, u: dl.Function) -> sp.csr_matrix:
        """∫ ∇u·∇φ over each cell, shape (cells, nodes)."""
        matrix = assemble_sparse(weak_form(dl.TestFunction(self.cells), u, self._trial))
        matrix.resize(matrix.shape[0], self.boundary.size)
        return matrix[self._cell_dofs]

    def products(self, potentials: list[dl.Function]) -> Array:
        """The cell means of ∇u_i·∇u_j, shape (pairs, cells)."""
        test = dl.TestFunction(self.cells)
        forms = [weak_form(test, potentials[i], potentials[j]) for i, j in self.inputs.pairs]
        integrals = np.array([dl.assemble(form).get_local() for form in forms])
        return integrals[:, self._cell_dofs] / self.inputs.mesh.areas


class BoundaryTerms:
    """A drive's boundary conditions on a dolfin space, in the form of a `boundary.System`."""

    def __init__(self, inputs: Drive, space: dl.FunctionSpace) -> None:
        given, dofs = inputs.conditions(), space.dim()
        self.size = dofs + (0 if given.contacts is None else len(given.contacts))
        self.lifts, self.loads = np.zeros((2, len(inputs), self.size))
        self.contacts: list[sp.csr_matrix] = []
        facets = inputs.mesh.facets.outer
        if given.densities is not None:  # the basis functions sum to one
            masses = _boundary_masses(space, facets, given.densities)
            self.loads[:, :dofs] = [mass @ np.ones(dofs) for mass in masses]
        if given.contacts is not None:
            self.loads[:, dofs:] = given.currents
            masses = _boundary_masses(space, facets, given.contacts)
            self.contacts = [
                _contact_matrix(mass, dofs + k, self.size) for k, mass in enumerate(masses)
            ]
        self.matrix = sum(self.contacts, sp.csr_matrix((self.size, self.size)))

        self.dirichlet: dl.DirichletBC | list = []
        fixed = [self.size - 1 if self.contacts else entity_dofs(space, 0)[0]]
        if given.voltages is not None:
            self.dirichlet = condition = dl.DirichletBC(space, dl.Constant(0), dl.DomainBoundary())
            fixed = list(condition.get_boundary_values())
            self.lifts[:, :dofs] = _lifts(space, given.voltages)
        self.free = np.setdiff1d(np.arange(self.size), fixed)
        if self.free.size == 0:
            raise ValueError(Message("The mesh has no interior vertex, so ", REFINE, "."))


def _boundary_masses(space: dl.FunctionSpace, facets: Array, weights: Array) -> list[sp.csr_matrix]:
    """The matrix of ∫ w u v ds, for each row of values of w on the facets."""
    mesh = space.mesh()
    traces = dl.FunctionSpace(mesh, "Discontinuous Lagrange Trace", 0)
    dofs = entity_dofs(traces, mesh.topology().dim() - 1)[entity_numbers(mesh, facets)]
    weight = dl.Function(traces)
    form = weight * dl.TrialFunction(space) * dl.TestFunction(space) * dl.ds
    masses = []
    for row in weights:
        assign(weight, row, dofs)
        masses.append(assemble_sparse(form))
        masses[-1].eliminate_zeros()
    return masses


def _contact_matrix(mass: sp.csr_matrix, terminal: int, size: int) -> sp.csr_matrix:
    """The matrix of ∫ w (u − U)(v − V) ds, from that of ∫ w u v ds."""
    dofs = mass.shape[0]
    constant = sp.csr_matrix(np.ones((dofs, 1))) @ sp.eye(1, size, terminal)
    drop = sp.eye(dofs, size) - constant
    return sp.csr_matrix(drop.T @ mass @ drop)


def _lifts(space: dl.FunctionSpace, voltages: Voltages) -> Array:
    """For each input, the interpolant of the quadratic with its voltages, zero at other nodes."""
    quadratics = dl.FunctionSpace(space.mesh(), "Lagrange", 2)
    on_edges = entity_dofs(quadratics, 1)[entity_numbers(space.mesh(), voltages.edges)]
    dofs = np.concatenate([entity_dofs(quadratics, 0)[voltages.vertices], on_edges])
    lifts = [assign(dl.Function(quadratics), values, dofs) for values in voltages.values]
    return np.array([dl.interpolate(lift, space).vector().get_local() for lift in lifts])
