"""The potentials of the sparse back end for one conductivity, and how they respond to changes.

Blocks have 1 or `LANES` columns. Nodes are in the order of the factor, with the free ones first.
"""

from functools import cache, cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._checks import require_shape
from .._linalg import Factor, Lanes, aligned_empty, aligned_zeros
from .._types import Array
from ._kernels import add_loads, add_rises, combine, gather, spread


class Elements(NamedTuple):
    """The cells, with hat functions φ_a for all corners but the first."""

    corners: Array  # (corners, cells)
    metric: Array  # ∇φ_a·∇φ_b, (dimension, dimension, cells)
    areas: Array
    pairs: list[tuple[int, int]]
    unknowns: int
    places: Array  # of the drive's nodes, in the order of the factor
    terminals: Array
    touched: Array  # the free nodes that contacts act on
    contacts: sp.csr_matrix  # their rows of each contact's matrix, one contact below the other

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


class _Responses:
    """A block of loads for each input, which become potentials. Single columns share a solve."""

    def __init__(self, inputs: int, nodes: int, lanes: Lanes) -> None:
        self._step = inputs if len(lanes) == 1 else 1
        self._blocks = aligned_zeros(inputs // self._step, nodes, self._step * len(lanes))
        by_input = self._blocks.reshape(-1, nodes, self._step, len(lanes)).swapaxes(1, 2)
        self.values = by_input.reshape(inputs, nodes, len(lanes))  # a view

    def of(self, k: int) -> tuple[Array, int]:
        """Where the values of one input begin, and the step between their rows."""
        return self._blocks[k // self._step].ravel()[k % self._step :], self._step

    def solve(self, factor: Factor, unknowns: int) -> None:
        for block in self._blocks:
            factor.solve(block[:unknowns])
            block[unknowns:] = 0


class SparseSolution:
    """`change` and `pull` take the same steps in opposite order, with one solve per input."""

    def __init__(
        self,
        elements: Elements,
        conductivity: Array,
        conductances: Array,
        factor: Factor,
        potentials: Array,
    ) -> None:
        self._elements, self._conductances, self._factor = elements, conductances, factor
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
        """The potentials on the drive's nodes, with a column for each input."""
        return self.potentials.T[self._elements.places]

    def response(self, loads: Array) -> Array:
        """The potentials that loads on the drive's nodes cause. They are zero on the fixed ones."""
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

    @cached_property
    def _contact_loads(self) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        """From the logarithms of the conductances to each input's loads; and its transpose."""
        currents = self._elements.contacts @ self.potentials.T
        by_contact = currents.reshape(len(self._conductances), -1, len(self.potentials))
        loads = (-self._conductances * by_contact.T).reshape(-1, len(self._conductances))
        return sp.csr_matrix(loads), sp.csr_matrix(loads.T)

    @cached_property
    def _scaled(self) -> tuple[Array, Array]:
        """The couplings as they enter the loads, and as they enter the power."""
        return -self._elements.areas * self._couplings, self.conductivity * self._couplings

    def _power_change(self, responses: _Responses, out: Array) -> tuple[Array, Array]:
        """Solve, and add what the potentials change to `out`. Those at the terminals come second."""
        elements, currents, lanes = self._elements, self._scaled[1], (0,) * out.shape[-1]
        responses.solve(self._factor, elements.unknowns)
        corners = tuple(elements.corners)
        for (i, j), change in zip(elements.pairs, out, strict=True):
            terms = (*responses.of(j), currents[i], *responses.of(i), currents[j])
            add_rises(corners, *terms, change, lanes)
        return out, responses.values[:, elements.terminals]

    def under(self, nodes: Array, loads: Array) -> tuple[Array, Array]:
        """How `power` and `terminals` change under each input's block of loads on these nodes."""
        lanes = (0,) * loads.shape[-1]
        responses = _Responses(*self.potentials.shape, lanes)
        responses.values[:, self._elements.places[nodes]] = loads
        return self._power_change(responses, aligned_zeros(*self._products.shape, len(lanes)))

    def change(self, directions: Array, contacts: Array | None = None) -> tuple[Array, Array]:
        """How `power` and `terminals` change with σ, and with the contacts' log conductances."""
        elements, lanes = self._elements, (0,) * directions.shape[-1]
        require_shape(directions, (len(self.conductivity), len(lanes)), "The directions")
        block = np.ascontiguousarray(directions, dtype=float)[None]
        responses, corners = _Responses(*self.potentials.shape, lanes), tuple(elements.corners)
        for i in range(len(self.potentials)):
            terms = np.array([[i, 0]])
            add_loads(corners, self._scaled[0], block, terms, *responses.of(i), lanes)
        if contacts is not None:
            loads = self._contact_loads[0] @ contacts
            responses.values[:, elements.touched] += loads.reshape(-1, len(elements.touched), len(lanes))
        out = aligned_empty(*self._products.shape, len(lanes))
        spread(self._products, block[0], out, lanes)
        return self._power_change(responses, out)

    def pull(self, weights: Array, terminals: Array | None = None) -> tuple[Array, Array]:
        """The transpose of `change`."""
        elements, (loads, currents), lanes = self._elements, self._scaled, (0,) * weights.shape[-1]
        require_shape(weights, (*self._products.shape, len(lanes)), "The weights")
        blocks = np.ascontiguousarray(weights, dtype=float)
        responses, corners = _Responses(*self.potentials.shape, lanes), tuple(elements.corners)
        for i, terms in enumerate(_partners(len(loads))):
            add_loads(corners, currents, blocks, terms, *responses.of(i), lanes)
        if terminals is not None:
            responses.values[:, elements.terminals] += terminals
        responses.solve(self._factor, elements.unknowns)
        out = aligned_zeros(len(self.conductivity), len(lanes))
        combine(self._products, blocks, out, lanes)
        for i, load in enumerate(loads):
            add_rises(corners, *responses.of(i), load, None, 0, None, out, lanes)
        touched = responses.values[:, elements.touched].reshape(-1, len(lanes))
        return out, self._contact_loads[1] @ touched if len(touched) else touched

    def jvp(self, directions: Array) -> Array:
        return self.change(directions)[0]

    def vjp(self, weights: Array) -> Array:
        return self.pull(weights)[0]


@cache
def _partners(inputs: int) -> list[Array]:
    """For each input, rows of another input and the number of their pair; its own pair twice."""
    terms: list[list[tuple[int, int]]] = [[] for _ in range(inputs)]
    for k, (i, j) in enumerate(combinations_with_replacement(range(inputs), 2)):
        terms[j].append((i, k))
        terms[i].append((j, k))
    return [np.array(each) for each in terms]
