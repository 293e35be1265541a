"""A drive's boundary conditions on a dolfin space. Importing this imports dolfin."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from .._util.errors import Message
from .._util.types import Array
from ..boundary import Drive, Voltages
from ..fenics import assemble_sparse, assign, entity_dofs, entity_numbers, load_dolfin
from ..mesh import REFINE

if TYPE_CHECKING:
    import dolfin as dl
else:
    dl = load_dolfin()


class BoundaryTerms:
    """As `boundary.System`, but the nodes are the degrees of freedom and then the terminals."""

    def __init__(self, inputs: Drive, space: dl.FunctionSpace) -> None:
        given, dofs = inputs.conditions(), space.dim()
        self.size = dofs + (0 if given.contacts is None else len(given.contacts))
        self.lifts, self.loads = np.zeros((2, len(inputs), self.size))
        self.contacts: list[sp.csr_matrix] = []
        facets = inputs.mesh.facets.outer
        if given.densities is not None:  # the basis functions sum to one
            masses = _masses(space, facets, given.densities)
            self.loads[:, :dofs] = [mass @ np.ones(dofs) for mass in masses]
        if given.contacts is not None:
            self.loads[:, dofs:] = given.currents
            masses = _masses(space, facets, given.contacts)
            self.contacts = [_bordered(mass, dofs + k, self.size) for k, mass in enumerate(masses)]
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


def _masses(space: dl.FunctionSpace, facets: Array, weights: Array) -> list[sp.csr_matrix]:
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


def _bordered(mass: sp.csr_matrix, terminal: int, size: int) -> sp.csr_matrix:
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
