"""The preconditioner for an unknown on every cell.

It inverts a diagonal, which stands in for the data, plus the prior's precisions of the jumps across
facets (the springs).
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.spatial import cKDTree

from .._linalg import Inverse, Operator, analyse, multiply, scaled
from .._util.types import Array
from ..mesh import Mesh, smooth_cells, vertices_to_cells

_SEPARATOR = 300  # cells across a solid; beyond this a factorisation costs more than all else
_CLUSTER = 40  # cells at most: larger clusters cost more steps, and smaller ones a larger factor
_DAMPING = 0.55, 1.3  # of Jacobi's sweeps; as a pair they damp the upper two thirds of the spectrum


class CellSystems:
    """Builds such preconditioners on one mesh, and holds what they share."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        large = mesh.num_cells ** (2 / 3) * (mesh.dimension - 2) > _SEPARATOR
        self._solver = _TwoLevel(mesh) if large else _Exact(mesh.facets.neighbours, mesh.num_cells)
        self._spread = vertices_to_cells(mesh)
        self._sums = self._spread.T.tocsr()
        self._shares = 1 / (self._sums.power(2) @ mesh.areas)

    def information(self, probes: Array) -> Array:
        """A diagonal that acts about like the covariance of these columns, over a few cells.

        They are summed around each vertex before they are squared. So a thin layer, whose cells
        steer the current together, gets more than each of its cells would by itself.
        """
        sums = multiply(self._sums, probes)
        density = np.einsum("vk,vk->v", sums, sums) * self._shares / probes.shape[1]
        return self.mesh.areas * smooth_cells(self.mesh, multiply(self._spread, density))

    def inverse(self, diagonal: Array, springs: Array) -> Operator:
        """A symmetric, positive definite operator that is about the inverse."""
        return self._solver.inverse(diagonal, springs)


def _entries(pairs: Array, diagonal: Array, springs: Array) -> Array:
    """The matrix's diagonal, followed by its entry for each pair of neighbours."""
    total = np.bincount(pairs.ravel(), np.repeat(springs, 2), len(diagonal))
    return np.append(diagonal + total * (1 + 1e-10), -springs)


class _Exact:
    """Inverts by a sparse Cholesky factorisation."""

    def __init__(self, pairs: Array, size: int) -> None:
        own, self._pairs = np.arange(size), pairs
        self._analysis = analyse(np.append(own, pairs[:, 0]), np.append(own, pairs[:, 1]))

    def inverse(self, diagonal: Array, springs: Array) -> Operator:
        return Inverse(_entries(self._pairs, diagonal, springs), self._analysis)


class _TwoLevel:
    """Sweeps for the rough part of a solution, and an exact solve on clusters for the rest."""

    def __init__(self, mesh: Mesh) -> None:
        size, self._pairs = mesh.num_cells, mesh.facets.neighbours
        self._clusters = _clusters(mesh.centroids)
        self._gather = sp.csr_matrix((np.ones(size), (self._clusters, np.arange(size))))
        ends = np.sort(self._clusters[self._pairs], axis=1)
        self._between = np.flatnonzero(ends[:, 0] != ends[:, 1])
        links, places = np.unique(ends[self._between], axis=0, return_inverse=True)
        self._links, self._coarse = places.ravel(), _Exact(links, self._gather.shape[0])
        own, (first, second) = np.arange(size), self._pairs.T
        sources = np.concatenate([own, *[size + np.arange(len(first))] * 2])
        rows, columns = np.concatenate([own, first, second]), np.concatenate([own, second, first])
        self._pattern = sp.csr_matrix((sources + 1, (rows, columns)))

    def inverse(self, diagonal: Array, springs: Array) -> Operator:
        entries, pattern = _entries(self._pairs, diagonal, springs), self._pattern
        negated = sp.csr_matrix((-entries[pattern.data - 1], pattern.indices, pattern.indptr))
        coarse = self._coarse.inverse(
            self._gather @ diagonal, np.bincount(self._links, springs[self._between])
        )
        sweeps = [damping / entries[: len(diagonal)] for damping in _DAMPING]
        return _Cycle(negated, sweeps, self._gather, self._clusters, coarse)


@dataclass(frozen=True, eq=False)
class _Cycle:
    """One cycle of the two-level method, as an operator. `negated` is minus the matrix."""

    negated: sp.csr_matrix
    sweeps: list[Array]
    gather: sp.csr_matrix
    clusters: Array
    coarse: Operator

    def __call__(self, right: Array) -> Array:
        x = scaled(self.sweeps[0], right)
        x += scaled(self.sweeps[1], multiply(self.negated, x, right.copy()))
        left = multiply(self.negated, x, right.copy())
        x += self.coarse(multiply(self.gather, left)).take(self.clusters, axis=0)
        for sweep in self.sweeps[::-1]:
            x += scaled(sweep, multiply(self.negated, x, right.copy()))
        return x


def _clusters(points: Array) -> Array:
    """For each point, the number of its leaf in a k-d tree."""
    nodes, labels, count = [cKDTree(points, _CLUSTER).tree], np.empty(len(points), np.int64), 0
    while nodes:
        node = nodes.pop()
        if node.lesser is None:
            labels[node.indices], count = count, count + 1
        else:
            nodes += [node.lesser, node.greater]
    return labels
