"""The spaces and the integrals over cells, in UFL. Importing this imports dolfin."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from .._util.types import Array
from ..boundary import Drive
from ..fenics import assemble_sparse, assign, entity_dofs, load_dolfin, to_dolfin
from ._fenics_boundary import BoundaryTerms

if TYPE_CHECKING:
    import dolfin as dl
    import ufl
else:
    dl = load_dolfin()


def weak_form(conductivity: ufl.Coefficient, u: ufl.Coefficient, p: ufl.Coefficient) -> ufl.Form:
    """∫ σ∇u·∇p. With a piecewise constant test function for σ, it gives cell integrals."""
    return conductivity * dl.inner(dl.grad(u), dl.grad(p)) * dl.dx


class Forms:
    """All that is free of σ. Vectors and matrices span the drive's terminals too."""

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
        """The stiffness, with the boundary's terms."""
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
