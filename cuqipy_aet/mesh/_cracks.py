"""Find tetrahedra that touch without sharing a face, as at hanging nodes."""

import numpy as np
from scipy.spatial import cKDTree

from .._util.types import Array

_NEAREST = 8  # faces, among which one that lies against a face is sought
_TOUCHING = 1e-6  # of a face's size; an insulating slit is wider


def require_no_crack(vertices: Array, outer: Array) -> None:
    """Such faces would count as boundary, and so be grounded or insulate."""
    corners = vertices[outer]
    centres = corners.mean(axis=1)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    near = cKDTree(centres).query(centres, min(_NEAREST, len(outer)))[1]
    own, column = np.nonzero(np.einsum("fd,fkd->fk", normals, normals[near]) < 0)
    other = near[own, column]
    spans, normal = corners[other] - centres[own, None], normals[other]
    squares = np.sum(normal**2, axis=1)
    level = np.abs(np.sum(spans[:, 0] * normal, axis=1)) < _TOUCHING * squares**0.75
    shares = np.einsum("fad,fd->fa", np.cross(spans, np.roll(spans, 1, axis=1)), -normal)
    against = own[level & (shares.min(axis=1) > -_TOUCHING * squares)]
    if against.size:
        place = ", ".join(f"{value:.4g}" for value in centres[against[0]])
        raise ValueError(
            f"The mesh is not conforming: at ({place}), tetrahedra touch without sharing a face, "
            "as at a hanging node. Mesh the body again with all its parts joined."
        )
