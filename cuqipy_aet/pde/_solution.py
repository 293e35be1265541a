"""The potentials of the sparse back end for one conductivity, and how they respond to changes.

Blocks have 1 or `LANES` columns. Nodes are in the order of the factor, with the free ones first.
"""

from functools import cache, cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._linalg import Factor, Lanes, aligned_zeros, combine, plain, spread
from .._util.checks import require_shape
from .._util.types import Array
from ._kernels import Potentials, add_loads, add_rises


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

    def couplings(self, potentials: Array) -> Array:
        """∇u·∇φ_a for each row of potentials, with the shape (potentials, dimension, cells)."""
        count, d = len(potentials), len(self.metric)
        out = np.zeros((count, d, len(self.areas)))
        terms = np.array([(a, j, j * d + a) for j in range(count) for a in range(d)])
        add_rises(self.corners, _rows(potentials), self.metric, terms, out)
        return out

    def products(self, potentials: Array, couplings: Array) -> Array:
        """∇u_i·∇u_j, shape (pairs, cells)."""
        out = np.zeros((len(self.pairs), len(self.areas)))
        terms = _pair_terms(len(potentials))[::2].copy()
        add_rises(self.corners, _rows(potentials), couplings, terms, out)
        return out


def _rows(potentials: Array) -> Potentials:
    """Rows of potentials, as the kernels take them."""
    origins = np.arange(0, potentials.size, potentials.shape[1], np.uint64)
    return Potentials(potentials.ravel(), origins, np.uint64(1), 1)


@cache
def _pair_terms(inputs: int) -> Array:
    """(i, j, k) and (j, i, k) for each pair k."""
    pairs = enumerate(combinations_with_replacement(range(inputs), 2))
    return np.array([term for k, (i, j) in pairs for term in ((i, j, k), (j, i, k))])


@cache
def _own_terms(inputs: int) -> Array:
    return np.array([(i, i, 0) for i in range(inputs)])


class _Responses:
    """A block of loads for each input, which become potentials. Single columns share a solve."""

    def __init__(self, potentials: Array, lanes: Lanes) -> None:
        (inputs, nodes), single = potentials.shape, len(lanes) == 1
        step = next((n for n in (2, 4) if n >= inputs), inputs) if single else 1
        self._blocks = aligned_zeros(1 if single else inputs, nodes, step * len(lanes))
        self.values = self._blocks.T[:inputs] if single else self._blocks  # (inputs, nodes, lanes)
        origins = np.arange(inputs, dtype=np.uint64) * np.uint64(1 if single else nodes)
        self.flat = Potentials(self._blocks.ravel(), origins, np.uint64(step), len(lanes))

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
        self._couplings = elements.couplings(potentials)

    @cached_property
    def _products(self) -> Array:
        return self._elements.products(self.potentials, self._couplings)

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
        driven, shape = self._solved(units).T, self.terminals.shape
        out = np.zeros((*shape, len(elements.areas)))
        terms = np.array([(i, j, k) for k, (i, j) in enumerate(np.ndindex(shape))])
        add_rises(elements.corners, _rows(driven), self._scaled[0], terms, out)
        return out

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
        """Solve, and add what the potentials change to `out`. The terminals' come second."""
        elements, currents = self._elements, self._scaled[1]
        responses.solve(self._factor, elements.unknowns)
        terms = _pair_terms(len(currents))
        add_rises(elements.corners, responses.flat, currents, terms, out)
        return out, responses.values[:, elements.terminals]

    def under(self, loads: Array, direct: Array) -> tuple[Array, Array]:
        """How `power` and `terminals` change under each input's block of loads on the vertices.

        The change of the power is added to `direct`.
        """
        responses = _Responses(self.potentials, (0,) * loads.shape[-1])
        responses.values[:, self._elements.places[: loads.shape[1]]] = loads
        return self._power_change(responses, direct)

    def change(self, directions: Array, contacts: Array | None = None) -> tuple[Array, Array]:
        """How `power` and `terminals` change with σ, and with the contacts' log conductances."""
        elements, lanes = self._elements, (0,) * directions.shape[-1]
        require_shape(directions, (len(self.conductivity), len(lanes)), "The directions")
        block, terms = plain(directions), _own_terms(len(self.potentials))
        responses = _Responses(self.potentials, lanes)
        add_loads(elements.corners, responses.flat, self._scaled[0], terms, block)
        if contacts is not None:
            loads = self._contact_loads[0] @ contacts
            responses.values[:, elements.touched] += loads.reshape(
                -1, len(elements.touched), len(lanes)
            )
        return self._power_change(responses, spread(self._products, block))

    def pull(self, weights: Array, terminals: Array | None = None) -> tuple[Array, Array]:
        """The transpose of `change`."""
        elements, (loads, currents), lanes = self._elements, self._scaled, (0,) * weights.shape[-1]
        require_shape(weights, (*self._products.shape, len(lanes)), "The weights")
        blocks, terms = plain(weights), _pair_terms(len(loads))
        responses = _Responses(self.potentials, lanes)
        add_loads(elements.corners, responses.flat, currents, terms, blocks)
        if terminals is not None:
            responses.values[:, elements.terminals] += terminals
        responses.solve(self._factor, elements.unknowns)
        out, terms = combine(self._products, blocks), _own_terms(len(loads))
        add_rises(elements.corners, responses.flat, loads, terms, out)
        touched = responses.values[:, elements.touched].reshape(-1, len(lanes))
        return out, self._contact_loads[1] @ touched if len(touched) else touched

    def jvp(self, directions: Array) -> Array:
        return self.change(directions)[0]

    def vjp(self, weights: Array) -> Array:
        return self.pull(weights)[0]
