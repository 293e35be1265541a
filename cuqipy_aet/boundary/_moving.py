"""Electrodes that slide along the boundary."""

import numpy as np
from scipy.spatial import cKDTree

from .._util.types import Array
from ..mesh import Mesh, even_rule
from ._electrodes import Electrodes
from ._facets import facet_centres

_SPLITS = {2: 64, 3: 8}  # of a facet's edges, for the points that tell what covers it


def vertex_normals(mesh: Mesh) -> Array:
    """The outward unit normal at each vertex of the boundary, and zero at the others."""
    totals, normals = np.zeros((2, *mesh.vertices.shape))
    np.add.at(totals, mesh.cells, mesh.areas[:, None, None] * mesh.gradients)  # ∫ ∇φ = ∮ φ ν
    normals[mesh.boundary_vertices] = _unit(totals[mesh.boundary_vertices])
    return normals


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300)


class Sliding:
    """Each electrode has a shift along each of the boundary's directions at its centre.

    In a plane a positive one is counter-clockwise.
    """

    def __init__(self, electrodes: Electrodes) -> None:
        self._mesh = mesh = electrodes.mesh
        self._normals = vertex_normals(mesh)
        facing = _unit(electrodes.shares @ self._normals[mesh.facets.outer].sum(axis=1))
        self._axes = np.linalg.svd(facing[:, None])[2][:, 1:]  # (electrodes, directions, dimension)
        if mesh.dimension == 2:
            self._axes = (facing[:, ::-1] * [-1, 1])[:, None]

    def _along(self, direction: Array, normals: Array) -> Array:
        """A vector, turned into the boundary's plane at each of these normals."""
        flat = direction - (normals @ direction)[..., None] * normals
        return np.linalg.norm(direction) * _unit(flat)

    def displacements(self, electrodes: Electrodes) -> Array:
        """Of the vertices by each unit shift, for the electrodes where they are now."""
        mesh, moves = self._mesh, np.zeros((*self._axes.shape[:2], *self._normals.shape))
        for shares, axes, move in zip(electrodes.shares, self._axes, moves, strict=True):
            own = np.unique(mesh.facets.outer[shares > 0])
            move[:, own] = [self._along(axis, self._normals[own]) for axis in axes]
        return moves.reshape(-1, *self._normals.shape)

    def moved(self, electrodes: Electrodes, shifts: Array) -> Electrodes:
        """Each point of the boundary takes the cover of the one that slides onto it."""
        mesh, shares = self._mesh, electrodes.shares.copy()
        corners, centres = mesh.vertices[mesh.facets.outer], facet_centres(mesh)
        reaches = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        rule = even_rule(mesh.dimension - 1, _SPLITS[mesh.dimension])
        offsets = np.einsum("la,lad->ld", shifts.reshape(len(shares), -1), self._axes)
        for row, offset in zip(shares, offsets, strict=True):
            gaps = cKDTree(centres[row > 0]).query(centres)[0] - reaches - reaches[row > 0].max()
            near = np.flatnonzero(gaps < 1.1 * np.linalg.norm(offset))
            points, normals = rule @ corners[near], rule @ self._normals[mesh.facets.outer[near]]
            sources = points - self._along(offset, _unit(normals))
            found = cKDTree(points.reshape(-1, mesh.dimension)).query(sources)[1] // len(rule)
            if (covered := row[near][found].mean(axis=1)).any():
                row[near] = covered
        return Electrodes(mesh, shares / shares.sum(axis=0).clip(1), electrodes.contact_impedance)
