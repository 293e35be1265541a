"""How a solution changes when vertices move, with the drive attached to them.

A displacement V turns a cell's stiffness σ ∇u·∇v into σ ∇u·(I + div V − ∇V − ∇Vᵀ)∇v to first order.
Along the boundary's normal it changes the outline, along the boundary it moves electrodes, and
within the body it warps the image.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._linalg import LANES
from .._types import Array
from ..boundary import Drive
from ._solution import SparseSolution


def by_displacements(
    inputs: Drive, solution: SparseSolution, moves: Array
) -> Iterator[tuple[Array, Array]]:
    """The derivatives of the power and of the terminals' potentials, as blocks of `LANES`.

    `moves` has the shape (displacements, vertices, dimension). The last block is padded with zeros.
    """
    mesh = inputs.mesh
    moved = np.flatnonzero(moves.any(axis=0)[mesh.cells].any(axis=(1, 2)))
    corners, hats, sigma = mesh.cells[moved], mesh.gradients[moved], solution.conductivity[moved]
    nodes, places = np.unique(corners, return_inverse=True)
    onto_nodes = sp.identity(len(nodes), format="csc")[:, places.ravel()]
    weighted = (sigma * mesh.areas[moved])[:, None, None] * hats
    fields = np.einsum("cmi,cma->ica", solution.nodal()[corners], hats)
    along = np.einsum("ica,cma->icm", fields, hats)  # ∇u·∇φ at each corner
    for start in range(0, len(moves), LANES):
        block = np.zeros((*mesh.vertices.shape, LANES))
        block[..., : len(moves) - start] = moves[start : start + LANES].transpose(1, 2, 0)
        shifts = block[corners]  # (cells, corners, dimension, lanes)
        flat = shifts.reshape(len(moved), -1, LANES)
        dilations = hats.reshape(len(moved), 1, -1) @ flat
        turned, loads = [], []
        for field, slopes in zip(fields, along, strict=True):
            turned.append(hats.swapaxes(1, 2) @ np.einsum("ca,cmak->cmk", field, shifts))
            flux = turned[-1] + np.einsum("cm,cmak->cak", slopes, shifts)
            flux -= field[..., None] * dilations
            loads.append(onto_nodes @ (weighted @ flux).reshape(-1, LANES))
        power, terminals = solution.under(nodes, np.array(loads))
        currents = (sigma[:, None] * fields)[:, :, None]
        for (i, j), change in zip(inputs.pairs, power, strict=True):
            change[moved] -= (currents[i] @ turned[j] + currents[j] @ turned[i])[:, 0]
        yield power, terminals
