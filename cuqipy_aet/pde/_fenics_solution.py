"""The FEniCS back end's potentials for one conductivity, and their derivatives."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .._util.types import Array
from ._fenics_forms import Forms


class FEniCSSolution:
    """A `Solution`. SciPy factorises, since the terminals belong to no dolfin space."""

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
        """That of `power` at a fixed σ, from columns of changes in each input's potential."""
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
        pulls = [np.reshape([each @ u for each in contacts], (-1, len(u))) for u in self._nodal]
        changes = [self._solve(-pull.T) for pull in pulls]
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
