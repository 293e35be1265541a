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
from ._kernels import Potentials, add_gradients, add_loads


class Elements(NamedTuple):
    """What the solutions on one mesh share. φ_a is the hat function of corner a + 1 of a cell."""

    corners: Array  # (corners, cells)
    metric: Array  # ∇φ_a·∇φ_b, (dimension, dimension, cells)
    areas: Array
    pairs: list[tuple[int, int]]
    unknowns: int  # the number of free nodes
    places: Array  # the position of each of the drive's nodes in the order of the factor
    terminals: Array  # the positions of the electrodes' nodes
    touched: Array  # the free nodes that contacts act on
    contacts: sp.csr_matrix  # their rows of each contact's matrix, one contact below the other

    def couplings(self, potentials: Array) -> Array:
        """∇u·∇φ_a for each row of potentials, with the shape (potentials, dimension, cells)."""
        count, d = len(potentials), len(self.metric)
        out = np.zeros((count, d, len(self.areas)))
        terms = np.array([(a, j, j * d + a) for j in range(count) for a in range(d)])
        add_gradients(self.corners, _as_potentials(potentials), self.metric, terms, out)
        return out

    def products(self, potentials: Array, couplings: Array) -> Array:
        """∇u_i·∇u_j, shape (pairs, cells)."""
        out = np.zeros((len(self.pairs), len(self.areas)))
        terms = _pair_terms(len(potentials))[::2].copy()
        add_gradients(self.corners, _as_potentials(potentials), couplings, terms, out)
        return out


def _as_potentials(potentials: Array) -> Potentials:
    """Describe the rows of an array as the kernels take potentials."""
    origins = np.arange(0, potentials.size, potentials.shape[1], np.uint64)
    return Potentials(potentials.ravel(), origins, np.uint64(1), 1)


@cache
def _pair_terms(inputs: int) -> Array:
    """The kernels' terms (i, j, k) and (j, i, k) for each pair k of inputs i and j."""
    pairs = enumerate(combinations_with_replacement(range(inputs), 2))
    return np.array([term for k, (i, j) in pairs for term in ((i, j, k), (j, i, k))])


@cache
def _input_terms(inputs: int) -> Array:
    """The kernels' terms that weight each input's potential by its own couplings, and sum them."""
    return np.array([(i, i, 0) for i in range(inputs)])


class _Responses:
    """A block of loads for each input, which `solve` overwrites by the potentials they cause.

    Blocks of a single column are interleaved, so that one solve serves all inputs.
    """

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
    """The `Solution` of the sparse back end.

    `change` is the derivative and `pull` its transpose. They take the same steps in opposite
    order, with one solve per input.
    """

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

    def _solve(self, loads: Array) -> Array:
        """Solve for columns of loads on the free nodes. The result is zero on the fixed ones."""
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
        return self._solve(ordered[: self._elements.unknowns])[places]

    def terminals_by_cell(self) -> Array:
        """The derivative of `terminals` by σ, of shape (inputs, terminals, cells).

        By reciprocity it is −∫ ∇u·∇v, where v is the potential of a unit current into the terminal.
        """
        return self._terminals_by_cell

    @cached_property
    def _terminals_by_cell(self) -> Array:
        elements = self._elements
        units = np.arange(elements.unknowns)[:, None] == elements.terminals
        driven, shape = self._solve(units).T, self.terminals.shape
        out = np.zeros((*shape, len(elements.areas)))
        terms = np.array([(i, j, k) for k, (i, j) in enumerate(np.ndindex(shape))])
        add_gradients(
            elements.corners, _as_potentials(driven), self._scaled_couplings[0], terms, out
        )
        return out

    @cached_property
    def _contact_loads(self) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        """The derivative of each input's loads by the log conductances, and its transpose."""
        currents = self._elements.contacts @ self.potentials.T
        by_contact = currents.reshape(len(self._conductances), -1, len(self.potentials))
        loads = (-self._conductances * by_contact.T).reshape(-1, len(self._conductances))
        return sp.csr_matrix(loads), sp.csr_matrix(loads.T)

    @cached_property
    def _scaled_couplings(self) -> tuple[Array, Array]:
        """The couplings times minus the areas, for loads, and times σ, for the power."""
        return -self._elements.areas * self._couplings, self.conductivity * self._couplings

    def _power_change(self, responses: _Responses, out: Array) -> tuple[Array, Array]:
        """Solve the loads, and return `out` plus the change of `power`, and that of `terminals`."""
        elements, currents = self._elements, self._scaled_couplings[1]
        responses.solve(self._factor, elements.unknowns)
        terms = _pair_terms(len(currents))
        add_gradients(elements.corners, responses.flat, currents, terms, out)
        return out, responses.values[:, elements.terminals]

    def change_under_loads(self, loads: Array, direct: Array) -> tuple[Array, Array]:
        """How `power` and `terminals` change under each input's block of loads on the vertices.

        The change of the power is added to `direct`, the change at fixed potentials.
        """
        responses = _Responses(self.potentials, (0,) * loads.shape[-1])
        responses.values[:, self._elements.places[: loads.shape[1]]] = loads
        return self._power_change(responses, direct)

    def change(self, directions: Array, contacts: Array | None = None) -> tuple[Array, Array]:
        """How `power` and `terminals` change with σ, and with the contacts' log conductances."""
        elements, lanes = self._elements, (0,) * directions.shape[-1]
        require_shape(directions, (len(self.conductivity), len(lanes)), "The directions")
        block, terms = plain(directions), _input_terms(len(self.potentials))
        responses = _Responses(self.potentials, lanes)
        add_loads(elements.corners, responses.flat, self._scaled_couplings[0], terms, block)
        if contacts is not None:
            loads = self._contact_loads[0] @ contacts
            responses.values[:, elements.touched] += loads.reshape(
                -1, len(elements.touched), len(lanes)
            )
        return self._power_change(responses, spread(self._products, block))

    def pull(self, weights: Array, terminals: Array | None = None) -> tuple[Array, Array]:
        """The transpose of `change`."""
        elements, (loads, currents), lanes = (
            self._elements,
            self._scaled_couplings,
            (0,) * weights.shape[-1],
        )
        require_shape(weights, (*self._products.shape, len(lanes)), "The weights")
        blocks, terms = plain(weights), _pair_terms(len(loads))
        responses = _Responses(self.potentials, lanes)
        add_loads(elements.corners, responses.flat, currents, terms, blocks)
        if terminals is not None:
            responses.values[:, elements.terminals] += terminals
        responses.solve(self._factor, elements.unknowns)
        out, terms = combine(self._products, blocks), _input_terms(len(loads))
        add_gradients(elements.corners, responses.flat, loads, terms, out)
        touched = responses.values[:, elements.touched].reshape(-1, len(lanes))
        return out, self._contact_loads[1] @ touched if len(touched) else touched

    def jvp(self, directions: Array) -> Array:
        return self.change(directions)[0]

    def vjp(self, weights: Array) -> Array:
        return self.pull(weights)[0]
