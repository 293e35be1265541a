"""Power densities from quadratic elements, as a correction to a solution with linear ones.

A potential gains a bubble λ_a λ_b on each edge. Its gradient is then linear in each cell, and is
Σ_b C[a, b] ∇λ_b at corner a, with C[a, b] the value at corner b plus the bubble on edge ab. Bubbles
are local, so the linear system's factor and their diagonal make a good preconditioner.
"""

from itertools import combinations

import numpy as np

from .._linalg import conjugate_gradients
from .._util.compile import compiled
from .._util.types import Array
from ..boundary import Drive
from ..mesh import cell_edges, simplex_codes
from ._solution import SparseSolution

_MAX_STEPS = 60  # a dozen serve on good cells, and slivers take more


class QuadraticElements:
    """The quadratic elements of a drive's mesh.

    Boundary edges that the drive acts on get no bubble, so its part of the equations is unchanged.
    """

    def __init__(self, inputs: Drive) -> None:
        self.mesh, self._system = mesh, system = inputs.mesh, inputs.system()
        self._pairs, self._nodes = np.array(inputs.pairs), system.lifts.shape[1]
        driven = system.loads.any(axis=0)
        driven[system.fixed] = True
        for matrix in (system.matrix, *system.contacts):
            driven[matrix.tocoo().row] = True
        outer = cell_edges(mesh.facets.outer).reshape(-1, 2)
        driven_edges = simplex_codes(outer[driven[outer].all(axis=1)], mesh.num_vertices)
        codes, edges = np.unique(
            simplex_codes(cell_edges(mesh.cells), mesh.num_vertices), return_inverse=True
        )
        self._size = self._nodes + len(codes) + 1  # the last unknown stands for no bubble
        numbers = (
            np.where(np.isin(codes, driven_edges), len(codes), np.arange(len(codes))) + self._nodes
        )
        corners = mesh.dimension + 1
        self._bubbles = np.full((mesh.num_cells, corners, corners), self._size - 1, np.int32)
        a, b = np.transpose(list(combinations(range(corners), 2)))
        self._bubbles[:, a, b] = self._bubbles[:, b, a] = numbers[edges.reshape(mesh.num_cells, -1)]

    def power(
        self, linear: SparseSolution, inputs: Drive, along: Array, across: Array, tolerance: float
    ) -> Array:
        """Return each pair's mean power density in each cell, in an anisotropic conductivity.

        A cell's tensor is ``along * I - outer(across, across)``. `linear` is the solution for
        `inputs` with linear elements, in a similar conductivity. It is the starting point and the
        preconditioner.
        """
        mesh, nodes, system = self.mesh, self._nodes, self._system
        cells, unrolled = mesh.cells, (0,) * (mesh.dimension + 1)
        metric = np.empty(self._bubbles.shape)
        _fill_metric(mesh.gradients, mesh.areas, along, across, metric)
        contacts = zip(inputs.conductances(), system.contacts, strict=True)
        extra = sum((value * each for value, each in contacts), system.matrix).tocsr()
        diagonal = np.einsum("caa->ca", metric)
        local = (diagonal[:, None] + metric / 2) * 2 / (len(unrolled) * (len(unrolled) + 1))
        stiffness = np.bincount(self._bubbles.ravel(), local.ravel(), self._size)[nodes:, None]
        inverse = np.divide(1, stiffness, out=np.zeros_like(stiffness), where=stiffness > 0)
        inverse[-1] = 0

        def apply(block: Array) -> Array:
            out = np.zeros_like(block)
            _add_stiffness(cells, self._bubbles, metric, block, out, unrolled)
            out[:nodes] += extra @ block[:nodes]
            return out

        def precondition(block: Array) -> Array:
            return np.vstack([linear.response(block[:nodes]), inverse * block[nodes:]])

        potentials = np.zeros((self._size, len(inputs)))
        potentials[:nodes] = linear.nodal()
        residual = -apply(potentials)
        residual[:nodes] += system.loads.T
        potentials += conjugate_gradients(apply, precondition, residual, tolerance, _MAX_STEPS)
        energies = np.zeros((len(self._pairs), mesh.num_cells))
        _add_energies(cells, self._bubbles, metric, potentials, self._pairs, energies, unrolled)
        return energies / mesh.areas


@compiled
def _fill_metric(gradients: Array, areas: Array, along: Array, across: Array, out: Array) -> None:
    """Write the metric ∫ ∇λ_a·σ∇λ_b of each cell to `out`."""
    for c in range(len(areas)):
        for a in range(out.shape[1]):
            for b in range(a + 1):
                plain, first, second = 0.0, 0.0, 0.0
                for d in range(across.shape[1]):
                    plain += gradients[c, a, d] * gradients[c, b, d]
                    first += gradients[c, a, d] * across[c, d]
                    second += gradients[c, b, d] * across[c, d]
                out[c, a, b] = out[c, b, a] = areas[c] * (along[c] * plain - first * second)


@compiled(allocates=True)
def _add_stiffness(
    cells: Array, bubbles: Array, metric: Array, block: Array, out: Array, unrolled: tuple[int, ...]
) -> None:
    """Add the stiffness matrix times `block` to `out`.

    A cell's fluxes are W C M, with M the metric and W the mean products of the hat functions.
    The length of `unrolled` is the number of corners, which lets Numba unroll the short loops.
    """
    n = len(unrolled)
    slopes, totals = np.empty((n, n)), np.empty(n)
    for c in range(len(cells)):
        for k in range(block.shape[1]):
            for b in range(n):
                totals[b] = 0.0
                for a in range(n):
                    slopes[a, b] = block[cells[c, b], k] + block[bubbles[c, a, b], k]
                    totals[b] += slopes[a, b]
            for b in range(n):
                whole = 0.0
                for a in range(n):
                    flux = 0.0
                    for m in range(n):
                        flux += (slopes[a, m] + totals[m]) * metric[c, m, b]
                    whole += flux
                    if a != b:
                        out[bubbles[c, a, b], k] += flux / (n * (n + 1))
                out[cells[c, b], k] += whole / (n * (n + 1))


@compiled(allocates=True)
def _add_energies(
    cells: Array,
    bubbles: Array,
    metric: Array,
    block: Array,
    pairs: Array,
    out: Array,
    unrolled: tuple[int, ...],
) -> None:
    """Add ∫ σ∇u_i·∇u_j over each cell to `out`, for each pair of columns of `block`."""
    n, count = len(unrolled), block.shape[1]
    slopes, fluxes = np.empty((count, n, n)), np.empty((count, n, n))
    for c in range(len(cells)):
        for k in range(count):
            for a in range(n):
                for b in range(n):
                    rise = block[cells[c, b], k] - block[cells[c, 0], k]
                    slopes[k, a, b] = rise + block[bubbles[c, a, b], k]
            for b in range(n):
                total = 0.0
                for a in range(n):
                    fluxes[k, a, b] = 0.0
                    for m in range(n):
                        fluxes[k, a, b] += slopes[k, a, m] * metric[c, m, b]
                    total += fluxes[k, a, b]
                for a in range(n):
                    fluxes[k, a, b] = (fluxes[k, a, b] + total) / (n * (n + 1))
        for p in range(len(pairs)):
            for a in range(n):
                for b in range(n):
                    out[p, c] += slopes[pairs[p, 0], a, b] * fluxes[pairs[p, 1], a, b]
