"""The sparse back end: linear elements, with all that does not depend on σ done once."""

from typing import cast

import cuqi
import numpy as np
import scipy.sparse as sp

from .._linalg import analyse, in_blocks, require_factorisable
from .._util.checks import require_shape
from .._util.errors import Message
from .._util.types import Array, Field, Points
from ..boundary import Drive
from ..mesh import REFINE
from ._base import Backend
from ._solution import Elements, SparseSolution


class ConductivityPDE(Backend, cuqi.pde.PDE):
    """The equation div(σ∇u_i) = 0 for each input i, observed as σ∇u_i·∇u_j.

    The potentials are linear and σ is constant on each cell. One factorisation serves all inputs
    and adjoints, and is kept until σ changes.

    Parameters
    ----------
    inputs : Inputs, Currents or CurrentDensity
        The voltages or currents on the boundary. They bring their mesh.
    points : None, "vertices" or array_like, optional
        Where the power densities are observed; see `geometry.PowerDensityField`.

    Attributes
    ----------
    inputs : Inputs, Currents or CurrentDensity
        The inputs as they were given.
    mesh : Mesh
        The mesh of the inputs.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(4)
    >>> pde = aet.pde.ConductivityPDE(aet.boundary.from_functions(mesh, lambda x, y: x))
    >>> pde.assemble(3.0)
    >>> potentials, _ = pde.solve()
    >>> np.allclose(potentials[0], mesh.vertices[:, 0]), np.allclose(pde.observe(potentials), 3)
    (True, True)
    """

    def __init__(self, inputs: Drive, *, points: Points = None) -> None:
        super().__init__(self._solve)
        require_factorisable(inputs.mesh.num_vertices, inputs.mesh.dimension)
        self._set_up(inputs, points)
        self.mesh = mesh = inputs.mesh
        self._conductances, system = inputs.conductances(), inputs.system()
        shape = len(inputs), max(system.matrix.shape[0], mesh.num_vertices)
        require_shape(system.lifts, shape, "The drive's lifts")
        require_shape(system.loads, shape, "The drive's loads")
        fixed = np.unique(system.fixed).astype(np.int64)
        free = np.setdiff1d(np.arange(shape[1]), fixed)
        if free.size == 0:
            raise ValueError(Message("The mesh has no interior vertex, so ", REFINE, "."))
        # The matrix is linear in the terms (σ on each cell, 1, each contact's conductance). List
        # every contribution to it, with its row, column, value and term.
        local = np.einsum("c,cmd,cnd->cmn", mesh.areas, mesh.gradients, mesh.gradients)
        cell, m, n = np.indices(local.shape, dtype=np.int32).reshape(3, -1)
        extras, size = [each.tocoo() for each in (system.matrix, *system.contacts)], len(free)
        number = np.full(shape[1], -1, dtype=np.int64)
        number[free] = np.arange(size)
        nodes = np.concatenate([mesh.cells[cell, n], *(extra.col for extra in extras)])
        rows = number[np.concatenate([mesh.cells[cell, m], *(extra.row for extra in extras)])]
        columns, values = number[nodes], np.concatenate([local.ravel(), *(e.data for e in extras)])
        counts = [local[0].size] * mesh.num_cells + [extra.nnz for extra in extras]
        terms = np.repeat(np.arange(len(counts), dtype=np.int32), counts)

        def by_terms(keep: Array, values: Array, rows: Array, count: int) -> sp.csc_matrix:
            shape = (count, len(counts))
            return sp.csc_matrix((values[keep], (rows, terms[keep])), shape=shape)

        # `_assembly` takes the terms to the entries of the free nodes' lower triangle.
        lower = (rows >= columns) & (columns >= 0)
        codes, entry = np.unique(rows[lower] * size + columns[lower], return_inverse=True)
        self._assembly = by_terms(lower, values, entry, len(codes))
        self._analysis = analyse(*np.divmod(codes, size))
        # From here on, the free nodes come first, in the order of the factor.
        order = np.append(free[self._analysis.order], fixed)
        self._place = np.argsort(order)
        # `_lifting` takes the terms to the loads that each input's given potentials cause.
        coupled = (rows >= 0) & (columns < 0)
        places = self._place[free[rows[coupled]]]
        self._lifting = [
            by_terms(coupled, values * lift[nodes], places, size).tocsr() for lift in system.lifts
        ]
        # For each input: the loads on the free nodes, then the potentials of the fixed ones.
        self._right_sides = np.hstack(
            [system.loads[:, order[:size]], system.lifts[:, fixed]], dtype=float
        )
        slopes = mesh.gradients[:, 1:]
        contacts = [each.tocsr()[order[:size]][:, order] for each in system.contacts]
        touched = np.flatnonzero(sum(each.getnnz(axis=1) for each in contacts))
        self._elements = Elements(
            self._place[mesh.cells].T.astype(np.uint32, order="C"),
            np.einsum("cad,cbd->abc", slopes, slopes).copy(order="C"),
            mesh.areas,
            inputs.pairs,
            size,
            self._place,
            self._place[mesh.num_vertices :],
            touched,
            sp.vstack(
                [sp.csr_matrix((0, len(order))), *(each[touched] for each in contacts)], "csr"
            ),
        )

    def adjusted(self, factors: Array) -> "ConductivityPDE":
        """Return a copy in which each electrode's contact conductance is multiplied by a factor.

        The copy shares the set-up of the equation.
        """
        inputs = self.inputs.adjusted(factors)
        return self._copy_with(inputs=inputs, _conductances=inputs.conductances(), _solved=None)

    def by_contacts(self, conductivity: Field) -> tuple[Array, Array]:
        solution, field = cast(SparseSolution, self.solution(conductivity)), self.observation
        count, size = len(self._conductances), field.par_dim

        def derivative(contacts: Array) -> Array:
            no_change = np.zeros((self.mesh.num_cells, contacts.shape[1]))
            power, terminals = solution.change(no_change, contacts)
            return np.vstack([field.observe(power), *terminals])

        both = in_blocks(derivative, np.eye(count), count, size + solution.terminals.size)
        return both[:size], both[size:].reshape(*solution.terminals.shape, count)

    def _solve(self, conductivity: Array) -> SparseSolution:
        terms = np.concatenate([conductivity, [1], self._conductances])
        size = self._elements.unknowns
        factor, potentials = (
            self._analysis.factorize(self._assembly @ terms),
            self._right_sides.copy(),
        )
        for potential, lifting in zip(potentials, self._lifting, strict=True):
            potential[:size] -= lifting @ terms
        factor.solve(potentials[:, :size].T)
        return SparseSolution(self._elements, conductivity, self._conductances, factor, potentials)

    def solve(self) -> tuple[Array, None]:
        """Return the potentials in the assembled conductivity, and None as CUQIpy's `info`."""
        return self.potentials(), None

    def potentials(self, conductivity: Field | None = None) -> Array:
        """Return the potentials, of shape (inputs, vertices), by default for the last σ."""
        solution = cast(SparseSolution, self.solution(conductivity))
        return solution.potentials[:, self._place[: self.mesh.num_vertices]]

    def observe(self, solution: Array) -> Array:
        """Return the flat power densities of potentials, in the assembled conductivity."""
        given, count = np.asarray(solution, dtype=float), self.mesh.num_vertices
        require_shape(given, (len(self.inputs), count), "The potentials")
        potentials = np.zeros_like(self._right_sides)
        potentials[:, self._place[:count]] = given
        products = self._elements.products(potentials, self._elements.couplings(potentials))
        return self.observation.observe(self.solution().conductivity * products)

    def __repr__(self) -> str:
        return f"ConductivityPDE({self.mesh}, {self.inputs})"
