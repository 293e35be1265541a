"""The sparse back end: linear elements, with all that does not depend on σ done once."""

from typing import Any, NamedTuple

import cuqi
import numpy as np
import scipy.sparse as sp

from .._linalg.cholesky import Cholesky
from .._linalg.dense import multiply
from .._types import Array
from ..boundary._inputs import Inputs, require_inputs
from ..geometry import PowerDensityField
from ..geometry._foreign import cell_values
from ..mesh._operators import corner_matrix, gradient_matrix, shape_gradients
from ._adjoint import add_load, subtract_power
from ._conductivity import ConductivityError, as_conductivity


class _Solved(NamedTuple):
    conductivity: Array
    factor: Array
    interior: Array  # the potentials at the unknowns, (inputs, unknowns)
    fields: Array  # ∇u, (inputs, 2, cells)
    products: Array  # ∇u_i·∇u_j, (pairs, cells)
    observed: Array


class ConductivityPDE(cuqi.pde.PDE):
    """div(σ∇u_i) = 0 with u_i given on the boundary, observed as σ∇u_i·∇u_j.

    Potentials are linear and σ is constant on each cell. One factorisation serves all inputs
    and adjoints, and is kept until σ changes.

    Parameters
    ----------
    inputs : Inputs
    points : None, "vertices" or array_like, optional
        Where the power densities are observed; see `geometry.PowerDensityField`.

    Attributes
    ----------
    inputs, mesh
    observation : PowerDensityField

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(4)
    >>> pde = aet.pde.ConductivityPDE(aet.boundary.from_functions(mesh, lambda x, y: x))
    >>> pde.assemble(3.0)
    >>> potentials, _ = pde.solve()
    >>> np.allclose(potentials[0], mesh.vertices[:, 0]), np.allclose(pde.observe(potentials), 3)
    (True, True)
    """

    def __init__(self, inputs: Inputs, *, points: Any = None) -> None:
        super().__init__(self._stiffness_entries)
        self.inputs = require_inputs(inputs)
        self.mesh = mesh = inputs.mesh
        self.observation = PowerDensityField(mesh, len(inputs), points=points)
        self.observation._arc = inputs.arc
        interior = np.setdiff1d(np.arange(mesh.num_vertices), mesh.boundary_vertices)
        if interior.size == 0:
            raise ValueError("The mesh has no interior vertex. Refine it.")
        corners = corner_matrix(mesh, 1.0)[:, interior]
        self._cholesky = Cholesky(corners.T @ corners)
        self._unknowns = interior[self._cholesky.order]
        index = np.full(mesh.num_vertices, -1)
        index[self._unknowns] = np.arange(len(interior))
        self._positions, self._assembly = self._assembly_map(index[mesh.cells])
        index[index < 0] = len(interior)
        self._elements = index[mesh.cells].astype(np.uint32), shape_gradients(mesh)[:, 1:].copy()
        self._areas = mesh.areas.copy()  # writable, as it is after unpickling: one compilation
        gradient = gradient_matrix(mesh)
        self._gradient = gradient[:, self._unknowns]
        # The gradient of the lift: the function with the boundary values and zero inside.
        self._lifts = (gradient @ inputs.vertex_values().T).T.reshape(len(inputs), 2, -1).copy()
        self._loads = [-self._along(lift * mesh.areas).T.tocsr() for lift in self._lifts]
        self._solved: _Solved | None = None

    def _assembly_map(self, corners: Array) -> tuple[Array, sp.csc_matrix]:
        """The linear map from σ to the lower triangle, and where the factor keeps each entry."""
        mesh = self.mesh
        gradients = shape_gradients(mesh)
        local = np.einsum("c,cmd,cnd->cmn", mesh.areas, gradients, gradients)
        cell, m, n = np.nonzero((corners[:, :, None] >= corners[:, None]) & (corners[:, None] >= 0))
        stored = self._cholesky.positions(corners[cell, m], corners[cell, n])
        positions, entry = np.unique(stored, return_inverse=True)
        shape = (len(positions), mesh.num_cells)
        return positions, sp.csc_matrix((local[cell, m, n], (entry, cell)), shape=shape)

    def _stiffness_entries(self, conductivity: Array) -> Array:
        return self._assembly @ conductivity

    def _along(self, field: Array) -> sp.csr_matrix:
        """The matrix from unknowns v to field·∇v on each cell."""
        size = self.mesh.num_cells
        return (
            sp.diags(list(field), [0, size], shape=(size, 2 * size), format="csr") @ self._gradient
        )

    def assemble(self, conductivity: Any) -> None:
        """Factorise and solve for a conductivity: an array, a number or a function of (x, y)."""
        sigma = cell_values(self.mesh, conductivity)
        if self._solved is not None and np.array_equal(sigma, self._solved.conductivity):
            return
        sigma = as_conductivity(self.mesh, sigma)
        try:
            factor = self._cholesky.factorize(self._positions, self._stiffness_entries(sigma))
        except np.linalg.LinAlgError:
            raise ConductivityError(
                "The solve failed in double precision. Narrow the conductivity's range, or "
                "rescale its unit."
            ) from None
        interior = np.array([self._cholesky.solve(factor, load @ sigma) for load in self._loads])
        fields = np.array([(self._gradient @ values).reshape(2, -1) for values in interior])
        fields += self._lifts
        products = self._products(fields)
        observed = self.observation._observe(sigma * products)
        self._solved = _Solved(sigma.copy(), factor, interior, fields, products, observed)

    def _products(self, fields: Array) -> Array:
        return np.array([np.einsum("dc,dc->c", fields[i], fields[j]) for i, j in self.inputs.pairs])

    def _state(self, conductivity: Any = None) -> _Solved:
        if conductivity is not None:
            self.assemble(conductivity)
        if self._solved is None:
            raise RuntimeError("Call assemble(conductivity) first.")
        return self._solved

    def solve(self) -> tuple[Array, None]:
        """The potentials, shape (inputs, vertices), and no further information."""
        potentials = self.inputs.vertex_values()
        potentials[:, self._unknowns] = self._state().interior
        return potentials, None

    def observe(self, solution: Array) -> Array:
        """The flat power densities of potentials, in the assembled conductivity."""
        fields = (gradient_matrix(self.mesh) @ np.asarray(solution).T).T
        products = self._products(fields.reshape(self._lifts.shape))
        return self.observation._observe(self._state().conductivity * products)

    def power_density(self, conductivity: Any) -> Array:
        """`assemble`, `solve` and `observe` in one step."""
        return self._state(conductivity).observed.copy()

    def gradient_wrt_parameter(self, direction: Any, conductivity: Any) -> Array:
        """The gradient of ``direction @ power_density(conductivity)``, by adjoint solves."""
        state = self._state(conductivity)
        weights = self.observation._observe_adjoint(direction)
        loads = np.zeros((len(self.inputs), len(self._unknowns) + 1))
        gradient = np.einsum("pc,pc->c", weights, state.products)
        for (i, j), weight in zip(self.inputs.pairs, weights * state.conductivity, strict=True):
            add_load(*self._elements, weight * 2 if i == j else weight, state.fields[j], loads[i])
            if i != j:
                add_load(*self._elements, weight, state.fields[i], loads[j])
        for adjoint, field in zip(loads, state.fields, strict=True):
            adjoint[:-1], adjoint[-1] = self._cholesky.solve(state.factor, adjoint[:-1]), 0
            subtract_power(*self._elements, self._areas, field, adjoint, gradient)
        return gradient

    def tangent(self, directions: Array, conductivity: Any) -> Array:
        """The derivative of `power_density` along each column of `directions` (cells, k)."""
        state = self._state(conductivity)
        changes = []
        for field in state.fields:
            load = multiply(self._along(-self.mesh.areas * field).T, directions)
            changes.append(self._cholesky.solve(state.factor, load))
        currents = [self._along(state.conductivity * field) for field in state.fields]
        tangents = state.products[:, :, None] * directions
        for (i, j), tangent in zip(self.inputs.pairs, tangents, strict=True):
            multiply(currents[i] * (2 if i == j else 1), changes[j], tangent)
            if i != j:
                multiply(currents[j], changes[i], tangent)
        return self.observation._observe(tangents)

    def __repr__(self) -> str:
        return f"ConductivityPDE({self.mesh}, {self.inputs})"
