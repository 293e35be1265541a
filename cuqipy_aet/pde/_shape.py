"""How a solution changes when vertices move, with the drive attached to them.

A displacement V turns a cell's stiffness σ ∇u·∇v into σ ∇u·(I + div V − ∇V − ∇Vᵀ)∇v to first order.
Along the boundary's normal it changes the outline, along the boundary it moves electrodes, and
within the body it warps the image.
"""

from typing import cast

import numpy as np
import scipy.sparse as sp

from .._types import Array
from ..mesh import gradient_matrix
from ._base import Backend
from ._quadratic import LinearSolution


def by_displacements(pde: Backend, conductivity: Array, moves: Array) -> tuple[Array, Array]:
    """The derivatives of the observed power and of the terminals' potentials, along a last axis.

    `moves` has the shape (displacements, vertices, dimension).
    """
    mesh, solution = pde.inputs.mesh, cast(LinearSolution, pde.solution(conductivity))
    nodal, gradient, d = solution.nodal(), gradient_matrix(mesh), mesh.dimension
    moved = np.flatnonzero(moves.any(axis=(0, 2))[mesh.cells].any(axis=1))
    corners, hats = mesh.cells[moved], mesh.gradients[moved]
    strains = np.einsum("kcma,cmb->cabk", moves[:, corners], hats, optimize=True)
    dilations, weights = (
        np.einsum("caak->ck", strains),
        (conductivity * mesh.areas)[moved, None, None],
    )
    onto_nodes = sp.identity(len(nodal), format="csc")[:, corners.ravel()]
    fields = (gradient @ nodal[: mesh.num_vertices]).T.reshape(-1, d, mesh.num_cells)
    changes, terminals = [], []
    for field in fields[:, :, moved]:
        turned = np.einsum("cabk,ac->cbk", strains, field)
        flux = turned + np.einsum("cabk,bc->cak", strains, field)
        flux -= field.T[..., None] * dilations[:, None]
        response = solution.response(onto_nodes @ (weights * hats @ flux).reshape(-1, len(moves)))
        changes.append((gradient @ response[: mesh.num_vertices]).reshape(d, mesh.num_cells, -1))
        changes[-1][:, moved] -= turned.transpose(1, 0, 2)
        terminals.append(response[mesh.num_vertices :])
    currents = conductivity * fields
    power = [
        np.einsum("ac,ack->ck", currents[i], changes[j])
        + np.einsum("ac,ack->ck", currents[j], changes[i])
        for i, j in pde.inputs.pairs
    ]
    return pde.observation.observe(np.array(power)), np.array(terminals)
