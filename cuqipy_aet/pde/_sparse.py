"""The sparse back end: linear elements, with all that does not depend on σ done once."""

from functools import cached_property
from typing import NamedTuple, cast

import cuqi
import numpy as np
import scipy.sparse as sp

from .._checks import require_shape
from .._errors import Message
from .._linalg import Factor, Lanes, aligned_zeros, analyse, require_factorisable
from .._types import Array, Field, Points
from ..boundary import Drive
from ..mesh import REFINE
from ._base import Backend
from ._kernels import Terms, add_loads, add_rises, combine, gather, spread


class ConductivityPDE(Backend, cuqi.pde.PDE):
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

    def __init__(self, inputs: Drive, *, points: Points = None) -> None:
        super().__init__(self._solve)
        require_factorisable(inputs.mesh.num_vertices, inputs.mesh.dimension)
        self._observing(inputs, points)
        self.mesh = mesh = inputs.mesh
        self._conductances, system = inputs.conductances(), inputs.system()
        shape = len(inputs), max(system.matrix.shape[0], mesh.num_vertices)
        require_shape(system.lifts, shape, "The drive's lifts")
        require_shape(system.loads, shape, "The drive's loads")
        fixed = np.unique(system.fixed).astype(np.int64)
        free = np.setdiff1d(np.arange(shape[1]), fixed)
        if free.size == 0:
            raise ValueError(Message("The mesh has no interior vertex, so ", REFINE, "."))
        # Entries of the matrix as linear functions of (σ, 1, the contacts' conductances).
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

        lower = (rows >= columns) & (columns >= 0)
        codes, entry = np.unique(rows[lower] * size + columns[lower], return_inverse=True)
        self._assembly = by_terms(lower, values, entry, len(codes))
        self._analysis = analyse(*np.divmod(codes, size))
        # From here on, the free nodes come first, in the order of the factor.
        order = np.append(free[self._analysis.order], fixed)
        self._place = np.argsort(order)
        coupled = (rows >= 0) & (columns < 0)
        places = self._place[free[rows[coupled]]]
        self._lifting = [
            by_terms(coupled, values * lift[nodes], places, size).tocsr() for lift in system.lifts
        ]
        self._known = np.hstack(
            [system.loads[:, order[:size]], system.lifts[:, fixed]], dtype=float
        )
        slopes = mesh.gradients[:, 1:]
        self._elements = _Elements(
            self._place[mesh.cells].T.astype(np.uint32, order="C"),
            np.einsum("cad,cbd->abc", slopes, slopes).copy(order="C"),
            mesh.areas,
            inputs.pairs,
            size,
            self._place,
            self._place[mesh.num_vertices :],
        )
        self._contacts = [each.tocsr()[order[:size]][:, order] for each in system.contacts]

    def adjusted(self, factors: Array) -> "ConductivityPDE":
        """The same equation with each contact's conductance times a factor, at no set-up cost."""
        inputs = self.inputs.adjusted(factors)
        return self._copy_with(inputs=inputs, _conductances=inputs.conductances(), _solved=None)

    def by_contacts(self, conductivity: Field) -> tuple[Array, Array]:
        """The derivatives by the logarithms of those factors, along a last axis.

        They are those of the observed power densities, and of the potentials at the terminals.
        """
        solution = cast(_Solution, self.solution(conductivity))
        power, terminals = solution.by_contacts(self._conductances, self._contacts)
        return self.observation.observe(power), terminals

    def _solve(self, conductivity: Array) -> "_Solution":
        terms, size = (
            np.concatenate([conductivity, [1], self._conductances]),
            self._elements.unknowns,
        )
        factor, potentials = self._analysis.factorize(self._assembly @ terms), self._known.copy()
        for potential, lifting in zip(potentials, self._lifting, strict=True):
            potential[:size] -= lifting @ terms
        factor.solve(potentials[:, :size].T)
        return _Solution(self._elements, conductivity, factor, potentials)

    def solve(self) -> tuple[Array, None]:
        """The potentials, shape (inputs, vertices), and no further information."""
        return self.potentials(), None

    def potentials(self, conductivity: Field | None = None) -> Array:
        """The potentials for a conductivity; by default for the last one."""
        solution = cast(_Solution, self.solution(conductivity))
        return solution.potentials[:, self._place[: self.mesh.num_vertices]]

    def observe(self, solution: Array) -> Array:
        """The flat power densities of potentials, in the assembled conductivity."""
        given, count = np.asarray(solution, dtype=float), self.mesh.num_vertices
        require_shape(given, (len(self.inputs), count), "The potentials")
        potentials = np.zeros_like(self._known)
        potentials[:, self._place[:count]] = given
        products = self._elements.products(*self._elements.slopes(potentials))
        return self.observation.observe(self.solution().conductivity * products)

    def __repr__(self) -> str:
        return f"ConductivityPDE({self.mesh}, {self.inputs})"


class _Elements(NamedTuple):
    """The cells, with hat functions φ_a for all corners but the first."""

    corners: Array  # (corners, cells)
    metric: Array  # ∇φ_a·∇φ_b, (dimension, dimension, cells)
    areas: Array
    pairs: list[tuple[int, int]]
    unknowns: int
    places: Array  # of the drive's nodes, in the order of the factor
    terminals: Array

    def slopes(self, potentials: Array) -> tuple[Array, Array]:
        """The rises of each u to the other corners, and ∇u·∇φ_a; (potentials, dimension, cells)."""
        rises, couplings = np.zeros((2, len(potentials), *self.metric.shape[1:], 1))
        for potential, rise, coupling in zip(potentials, rises, couplings, strict=True):
            gather(self.corners, np.ascontiguousarray(potential), 1, rise, (0,))
            for metric, out in zip(self.metric, coupling, strict=True):
                combine(metric, rise, out, (0,))
        return rises[..., 0], couplings[..., 0]

    def products(self, rises: Array, couplings: Array) -> Array:
        """∇u_i·∇u_j, shape (pairs, cells)."""
        products = np.zeros((len(self.pairs), len(self.areas), 1))
        for (i, j), out in zip(self.pairs, products, strict=True):
            combine(couplings[i], rises[j, ..., None], out, (0,))
        return products[..., 0]


class _Solution:
    """`jvp` and `vjp` take the same steps in opposite order, with one solve per input."""

    def __init__(
        self, elements: _Elements, conductivity: Array, factor: Factor, potentials: Array
    ) -> None:
        self._elements, self._factor = elements, factor
        self.conductivity, self.potentials = conductivity, potentials
        self.terminals = potentials[:, elements.terminals]
        self._rises, self._couplings = elements.slopes(potentials)

    @cached_property
    def _products(self) -> Array:
        return self._elements.products(self._rises, self._couplings)

    @cached_property
    def power(self) -> Array:
        return self.conductivity * self._products

    def _solved(self, loads: Array) -> Array:
        """Potentials as columns, from loads on the free nodes."""
        nodal = np.zeros((self.potentials.shape[1], loads.shape[1]))
        nodal[: len(loads)] = loads
        self._factor.solve(nodal[: len(loads)])
        return nodal

    def nodal(self) -> Array:
        return self.potentials.T[self._elements.places]

    def response(self, loads: Array) -> Array:
        places, ordered = self._elements.places, np.empty_like(loads)
        ordered[places] = loads
        return self._solved(ordered[: self._elements.unknowns])[places]

    def terminals_by_cell(self) -> Array:
        """By reciprocity it is −∫ ∇u·∇v, where a unit current into the terminal drives v."""
        return self._by_cell

    @cached_property
    def _by_cell(self) -> Array:
        elements = self._elements
        units = np.arange(elements.unknowns)[:, None] == elements.terminals
        rises = elements.slopes(self._solved(units).T)[0]
        return np.einsum("iac,lac->ilc", -elements.areas * self._couplings, rises)

    def by_contacts(self, conductances: Array, contacts: list[sp.spmatrix]) -> tuple[Array, Array]:
        """How `power` and `terminals` change with the contacts of the equation that was solved."""
        if self._contact_responses is None:
            pulls = [
                c * (each @ self.potentials.T)
                for c, each in zip(conductances, contacts, strict=True)
            ]
            self._contact_responses = self._responses(-np.transpose(pulls))
        return self._contact_responses

    _contact_responses: tuple[Array, Array] | None = None

    def _responses(self, loads: Array) -> tuple[Array, Array]:
        """`loads` has shape (inputs, free nodes, k)."""
        changes = [self._solved(load) for load in loads]
        rises = [self._elements.slopes(change.T)[0] for change in changes]
        currents = self._scaled[1]
        power = [
            np.einsum("ac,kac->ck", currents[i], rises[j])
            + np.einsum("ac,kac->ck", currents[j], rises[i])
            for i, j in self._elements.pairs
        ]
        return np.array(power), np.array([change[self._elements.terminals] for change in changes])

    @cached_property
    def _scaled(self) -> tuple[Array, Array]:
        """The couplings as they enter the loads, and as they enter the power."""
        return -self._elements.areas * self._couplings, self.conductivity * self._couplings

    def _respond(
        self, weights: Array, blocks: Array, terms: list[Terms], lanes: Lanes
    ) -> list[tuple[Array, int]]:
        """For each input, the potential that its terms drive, and the step between its rows."""
        corners, size, width = self._elements.corners, self._elements.unknowns, len(lanes)
        responses = []
        # Single directions share a solve.
        for group in [terms] if width == 1 else [[own] for own in terms]:
            nodal = aligned_zeros(self.potentials.shape[1], len(group) * width)
            for k, own in enumerate(group):
                responses.append((nodal.ravel()[k:], len(group)))
                add_loads(corners, weights, blocks, own, *responses[-1], lanes)
            self._factor.solve(nodal[:size])
            nodal[size:] = 0
        return responses

    def jvp(self, directions: Array) -> Array:
        (loads, currents), lanes = self._scaled, (0,) * directions.shape[-1]
        require_shape(directions, (len(self.conductivity), len(lanes)), "The directions")
        block, corners = (
            np.ascontiguousarray(directions, dtype=float),
            tuple(self._elements.corners),
        )
        responses = self._respond(loads, block[None], [((i, 0),) for i in range(len(loads))], lanes)
        out = aligned_zeros(*self._products.shape, len(lanes))
        spread(self._products, block, out, lanes)
        for (i, j), change in zip(self._elements.pairs, out, strict=True):
            add_rises(corners, *responses[j], currents[i], change, lanes)
            add_rises(corners, *responses[i], currents[j], change, lanes)
        return out

    def vjp(self, weights: Array) -> Array:
        (loads, currents), lanes = self._scaled, (0,) * weights.shape[-1]
        require_shape(weights, (*self._products.shape, len(lanes)), "The weights")
        blocks = np.ascontiguousarray(weights, dtype=float)
        terms: list[Terms] = [()] * len(loads)
        for k, (i, j) in enumerate(self._elements.pairs):
            terms[j] += ((i, k),)
            terms[i] += ((j, k),)
        out = aligned_zeros(len(self.conductivity), len(lanes))
        combine(self._products, blocks, out, lanes)
        for load, response in zip(
            loads, self._respond(currents, blocks, terms, lanes), strict=True
        ):
            add_rises(tuple(self._elements.corners), *response, load, out, lanes)
        return out
