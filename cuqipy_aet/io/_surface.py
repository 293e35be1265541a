"""Carry voltages from points near the surface of a solid to its vertices."""

import numpy as np
from scipy.spatial import cKDTree

from .._errors import Advice, Message
from .._types import Array
from ..boundary import Arc, Inputs
from ..mesh import Mesh, facet_sizes

_ON_VERTEX = 0.02  # of an edge: allows for rounded coordinates
_NEIGHBOURS = 8  # samples to which a linear function is fitted
_REACH = 1.5  # of the radius that holds a sample's neighbours: the surface beyond is not covered
_THIN = 0.05  # of the neighbours' extent: across less, they give no slope


def distances(mesh: Mesh, points: Array) -> tuple[Array, Array]:
    """About how far each point is from the surface, and the length of the edges there."""
    corners = mesh.vertices[mesh.facets.outer]
    centres, count = corners.mean(axis=1), min(4 * _NEIGHBOURS, len(corners))
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    direct, near = cKDTree(centres).query(points, count)
    height = np.einsum("nkd,nkd->nk", points[:, None] - centres[near], normals[near])
    # Each facet stands for the disc around it.
    aside = np.sqrt(np.maximum(direct**2 - height**2, 0)) - radii[near]
    return np.hypot(height, aside.clip(0)).min(axis=1), np.sqrt(3) * radii[near[:, 0]]


def on_surface(mesh: Mesh, arc: Arc | None, points: Array, values: Array) -> Inputs:
    """Points at the corners of whole facets are Γ1; others are interpolated over it."""
    outer, boundary = mesh.facets.outer, mesh.boundary_vertices
    offset, nearest = cKDTree(mesh.vertices[boundary]).query(points)
    known = np.full((len(values), mesh.num_vertices), np.nan)
    known[:, boundary[nearest]] = values
    whole = outer[~np.isnan(known[0, outer]).any(axis=1)]
    edge = np.sqrt(np.median(facet_sizes(mesh.vertices, outer)))
    if offset.max() < _ON_VERTEX * edge and np.isin(boundary[nearest], whole).all():
        return at_surface_vertices(mesh, arc, known)
    wanted = boundary if arc is None else arc.vertices
    known[:, wanted] = _interpolate(points, values, mesh.vertices[wanted])
    return at_surface_vertices(mesh, arc, known, wanted)


def at_surface_vertices(
    mesh: Mesh, arc: Arc | None, values: Array, needed: Array | None = None
) -> Inputs:
    """From values on all vertices, NaN where unknown. By default, Γ1 leaves out zero facets."""
    needed = needed if arc is None else arc.vertices
    if needed is not None and (bare := needed[np.isnan(values[0, needed])]).size:
        first = ", ".join(f"{value:.6g}" for value in mesh.vertices[bare[0]])
        cause = (
            f"The voltages do not reach {bare.size} of the {len(needed)} vertices of "
            f"{'the surface' if arc is None else 'Γ1'}, first ({first}). Add rows there, or give "
        )
        raise ValueError(Message(cause, "a smaller Γ1 as ", Advice("arc", "--arc-group"), "."))
    if arc is None:
        outer, size = mesh.facets.outer, np.abs(np.nan_to_num(values))
        driven = (size > 1e-12 * size[:, outer].max(axis=(1, 2))[:, None]).any(axis=0)
        vertices = np.unique(outer[driven[outer].any(axis=1)])
        if not vertices.size:
            raise ValueError("All voltages on the boundary are zero, so no current flows.")
        arc = Arc(mesh, vertices[~np.isnan(values[0, vertices])])
    return Inputs(arc, values[:, arc.vertices])


def _interpolate(points: Array, values: Array, targets: Array) -> Array:
    """Linear fits to the nearest samples, weighted by closeness; NaN out of their reach."""
    tree, ranks = cKDTree(points), np.arange(1, min(_NEIGHBOURS, len(points)) + 1)
    distance, near = tree.query(targets, ranks)
    spacing = tree.query(points[near[:, 0]], ranks[-1:])[0][:, 0]
    weights = 1 / (distance + 1e-9 * distance[:, -1:] + 1e-100) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    centres = np.einsum("nk,nkd->nd", weights, points[near])
    spans = np.sqrt(weights)[..., None] * (points[near] - centres[:, None])
    slopes = np.einsum("nd,ndk->nk", targets - centres, np.linalg.pinv(spans, _THIN))
    fitted = (values[:, near] * (weights + slopes * np.sqrt(weights))).sum(axis=2)
    return np.where(distance[:, 0] <= _REACH * spacing, fitted, np.nan)
