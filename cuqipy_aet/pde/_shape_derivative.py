"""The shape derivative: how a solution changes when vertices move and take the drive with them.

A displacement V turns a cell's stiffness σ ∇u·∇v into σ ∇u·(I + div V − ∇V − ∇Vᵀ)∇v to first order.
Along the boundary's normal it changes the outline, along the boundary it moves electrodes, and
within the body it warps the image.
"""

from collections.abc import Iterator

import numpy as np

from .._linalg import LANES, Lanes, add_scaled, aligned_zeros, blank, load, store
from .._util.compile import compiled
from .._util.types import Array
from ..boundary import Drive
from ._solution import SparseSolution


def by_displacements(
    inputs: Drive, solution: SparseSolution, moves: Array
) -> Iterator[tuple[Array, Array]]:
    """Yield the derivatives of the power and of the terminals' potentials along displacements.

    `moves` has the shape (displacements, vertices, dimension). Each pair of results covers `LANES`
    displacements along its last axis, and the last pair is padded with zeros.
    """
    mesh, pairs = inputs.mesh, np.array(inputs.pairs)
    moved = np.flatnonzero(moves.any(axis=(0, 2))[mesh.cells].any(axis=1))
    corners, hats = mesh.cells[moved], mesh.gradients[moved]
    fields = np.einsum("cmi,cma->cia", solution.nodal()[corners], hats, order="C")
    cells = moved, corners, hats, fields, solution.conductivity[moved], mesh.areas[moved], pairs
    work = np.empty((2, max(len(inputs), mesh.dimension) * mesh.dimension * LANES))
    for start in range(0, len(moves), LANES):
        block = aligned_zeros(*mesh.vertices.shape, LANES)
        block[..., : len(moves) - start] = moves[start : start + LANES].transpose(1, 2, 0)
        loads = aligned_zeros(len(inputs), mesh.num_vertices, LANES)
        power = aligned_zeros(len(pairs), mesh.num_cells, LANES)
        _add_strain_terms(*cells, block, loads, power, *work, (0,) * LANES)
        yield solution.change_under_loads(loads, power)


@compiled
def _add_strain_terms(
    moved: Array,
    corners: Array,
    hats: Array,
    fields: Array,
    conductivity: Array,
    areas: Array,
    pairs: Array,
    shifts: Array,
    loads: Array,
    power: Array,
    strain: Array,
    turned: Array,
    lanes: Lanes,
) -> None:
    """Add the loads of the changed stiffness, and the power's change under unchanged potentials."""
    inputs, d = fields.shape[1:]
    zero = blank(lanes)
    for c in range(len(moved)):
        dilation = zero
        for a in range(d):
            for b in range(d):  # ∂V_a / ∂x_b
                total = zero
                for m in range(d + 1):
                    shift = load(shifts, corners[c, m] * d + a, lanes)
                    total = add_scaled(total, hats[c, m, b], shift)
                store(strain, a * d + b, total)
            dilation = add_scaled(dilation, 1.0, load(strain, a * d + a, lanes))
        for i in range(inputs):
            for b in range(d):
                turn, flux = zero, add_scaled(None, -fields[c, i, b], dilation)
                for a in range(d):
                    turn = add_scaled(turn, fields[c, i, a], load(strain, a * d + b, lanes))
                    flux = add_scaled(flux, fields[c, i, a], load(strain, b * d + a, lanes))
                store(turned, i * d + b, turn)
                flux = add_scaled(None, conductivity[c] * areas[c], add_scaled(flux, 1.0, turn))
                for m in range(d + 1):
                    row = i * loads.shape[1] + corners[c, m]
                    store(loads, row, add_scaled(load(loads, row, lanes), hats[c, m, b], flux))
        for k in range(len(pairs)):
            i, j, total = pairs[k, 0], pairs[k, 1], zero
            for b in range(d):
                total = add_scaled(total, fields[c, i, b], load(turned, j * d + b, lanes))
                total = add_scaled(total, fields[c, j, b], load(turned, i * d + b, lanes))
            store(power, k * power.shape[1] + moved[c], add_scaled(None, -conductivity[c], total))
