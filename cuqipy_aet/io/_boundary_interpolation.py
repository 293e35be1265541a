"""Interpolate sampled voltages to the boundary's vertices, along loops or over a surface."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .._util.errors import Advice, Message
from .._util.types import Array
from ..boundary import Arc, Inputs, loop_edges
from ..mesh import Mesh, facet_sizes

_ON_VERTEX = 0.02  # in edge lengths; it allows for rounded coordinates
# A gap between samples is open, and so not interpolated, if it is _GAP_RATIO times as wide as the
# next widest, or spans the share _ALWAYS_OPEN of its loop. Within an arc that the user gives, gaps
# up to the share _BRIDGED are interpolated all the same.
_GAP_RATIO, _ALWAYS_OPEN, _BRIDGED = 2.5, 0.4, 0.25
_NEIGHBOURS = 8  # on a surface, a linear function is fitted to this many samples
_REACH = 1.5  # a sample covers this many times the radius that holds its neighbours
_THIN = 0.05  # no slope is fitted in a direction in which the neighbours spread less, relatively


class Samples(NamedTuple):
    """The places of samples on the boundary of a planar mesh."""

    edges: Array  # indices into mesh.boundary_vertices, of the vertex where the edge starts
    parts: Array  # from 0 to 1 along the edge


class Profile(NamedTuple):
    """Voltages at the boundary's vertices and at the midpoints of the edges that start there.

    Both follow ``mesh.boundary_vertices``, and are NaN where no samples reach.
    """

    at_vertices: Array
    at_edges: Array


def _edge_vectors(mesh: Mesh) -> tuple[Array, Array]:
    """The start and the vector of each boundary edge, as complex numbers."""
    start, stop = (mesh.vertices @ [1, 1j])[loop_edges(mesh)].T
    return start, stop - start


def edge_lengths(mesh: Mesh) -> Array:
    """The length of the edge that starts at each boundary vertex."""
    return np.abs(_edge_vectors(mesh)[1])


def project(mesh: Mesh, points: Array) -> tuple[Samples, Array]:
    """The nearest place on the boundary to each point, and the distance to it."""
    start, step = _edge_vectors(mesh)
    found = []
    for chunk in np.array_split(points @ [1, 1j], 1 + len(points) * len(start) // 10**6):
        offset = chunk[:, None] - start
        part = np.clip((offset * (1 / step)).real, 0, 1)
        distance = np.abs(offset - part * step)
        best = np.arange(len(chunk)), distance.argmin(axis=1)
        found.append((best[1], part[best], distance[best]))
    edges, parts, distances = map(np.concatenate, zip(*found, strict=True))
    return Samples(edges, parts), distances


def cast_rays(mesh: Mesh, angles: Array) -> tuple[Samples, Array]:
    """Where rays from the centre meet the outer boundary, and the angle that each edge spans."""
    outline = (mesh.vertices[mesh.boundary_loops[0]] - mesh.center) @ [1, 1j]
    spans = np.angle(np.roll(outline, -1) / outline)
    if not np.all(spans > 0):
        raise ValueError(
            "Rays from the centre of this body do not each meet its outline once, so an angle "
            "does not name a point. Give columns x and y instead."
        )
    starts = np.cumsum(spans) - spans
    turned = (angles - np.angle(outline[0])) % (2 * np.pi)
    edges = np.searchsorted(starts, turned, side="right") - 1
    return Samples(edges, (turned - starts[edges]) / spans[edges]), spans


def interpolate(
    mesh: Mesh, samples: Samples, values: Array, lengths: Array, arc: Arc | None
) -> Profile:
    """Interpolate linearly along each loop, whose edges have the given `lengths`."""
    size = len(mesh.boundary_vertices)
    result = np.full((len(values), size, 2), np.nan)
    first = 0
    for loop in mesh.boundary_loops:
        own = slice(first, first + len(loop))
        here = (own.start <= samples.edges) & (samples.edges < own.stop)
        if here.any():
            place = samples.edges[here] - first + samples.parts[here]
            wanted = None if arc is None else np.isin(loop, arc.vertices)
            result[:, own] = _interpolate_on_loop(place, values[:, here], lengths[own], wanted)
        first = own.stop
    return Profile(result[..., 0], result[..., 1])


def _interpolate_on_loop(
    place: Array, values: Array, lengths: Array, wanted: Array | None
) -> Array:
    """The values at each vertex of a loop and at the midpoint after it.

    `place` gives each sample's position, counted in edges along the loop. `wanted` marks the
    vertices of the arc that the user gave, if any.
    """
    size = len(lengths)
    offset = np.abs(place - np.rint(place))
    on_vertices = bool(offset.max() < _ON_VERTEX)
    place = np.where(on_vertices | (offset < 1e-9), np.rint(place), place) % size
    place, group, count = np.unique(place, return_inverse=True, return_counts=True)
    values = np.array([np.bincount(group, row) / count for row in values])
    knots = np.concatenate([[0], np.cumsum(lengths)]) / lengths.sum()
    turns = np.interp(place, np.arange(size + 1), knots)
    targets = np.interp(np.arange(2 * size) / 2, np.arange(size + 1), knots)
    result = np.array([np.interp(targets, turns, row, period=1) for row in values])

    gaps = np.diff(turns, append=turns[0] + 1)  # each from a sample to the next
    skips = np.diff(place, append=place[0] + size) > 1
    is_open = skips if on_vertices and skips.sum() <= 1 else _open_gaps(gaps)
    reach = _ON_VERTEX * np.repeat(np.diff(knots), 2)
    gap = (np.searchsorted(turns, targets, side="right") - 1) % len(turns)
    behind = (targets - turns[gap]) % 1
    ahead = gaps[gap] - behind
    if wanted is not None:
        reach = np.maximum(reach, 1.001 * gaps[~is_open].max(initial=0))
        leaves_arc = np.bincount(gap[::2], ~wanted, minlength=len(gaps)) > 0
        is_open = is_open & (leaves_arc | (gaps > _BRIDGED))
    nearest = values[:, np.where(behind <= ahead, gap, (gap + 1) % len(turns))]
    held = np.where(np.minimum(behind, ahead) <= reach, nearest, np.nan)
    return np.where(is_open[gap], held, result).reshape(len(values), size, 2)


def _open_gaps(gaps: Array) -> Array:
    """Mark the gaps that are far wider than the rest, if they leave runs of 3 or more samples."""
    widths = np.sort(gaps)[::-1][: len(gaps) // 3 + 1]
    for jump in np.flatnonzero(widths[:-1] > _GAP_RATIO * widths[1:])[::-1]:
        wide = np.flatnonzero(gaps >= widths[jump])
        if np.diff(wide, append=wide[0] + len(gaps)).min() >= 3:
            return gaps >= widths[jump]
    return gaps >= _ALWAYS_OPEN


def _driven_arc(mesh: Mesh, profile: Profile) -> Arc:
    """The part of the boundary that has voltages, less the stretches where all are zero."""
    given = ~np.isnan(profile.at_vertices[0])
    size = np.abs(np.nan_to_num(profile.at_vertices))
    driven = (size > 1e-12 * size.max(axis=1, keepdims=True)).any(axis=0)
    if given.any() and not driven.any():
        raise ValueError("All voltages on the boundary are zero, so no current flows.")
    cuts = np.cumsum([len(loop) for loop in mesh.boundary_loops])[:-1]
    vertices = []
    for loop, known, live in zip(
        mesh.boundary_loops, np.split(given, cuts), np.split(driven, cuts), strict=True
    ):
        keep = known & (live | np.roll(live, 1) | np.roll(live, -1))
        start = int(np.argmax(keep & ~np.roll(keep, 1)))  # of a stretch, so that none is cut
        vertices.append(np.roll(loop, -start)[np.roll(keep, -start)])
    return Arc(mesh, np.concatenate(vertices))


def inputs_at_vertices(mesh: Mesh, arc: Arc | None, values: Array) -> Inputs:
    """The inputs from values at all vertices of the mesh, which are NaN where unknown."""
    if mesh.dimension == 3:
        return inputs_at_surface_vertices(mesh, arc, values)
    on_boundary = values[:, mesh.boundary_vertices]
    return inputs_from_profile(mesh, arc, Profile(on_boundary, np.full_like(on_boundary, np.nan)))


def inputs_from_profile(mesh: Mesh, arc: Arc | None, profile: Profile) -> Inputs:
    """The inputs on `arc`, which the profile must cover; by default, on the part that it drives."""
    arc = arc or _driven_arc(mesh, profile)
    index = np.zeros(mesh.num_vertices, dtype=np.int64)
    index[mesh.boundary_vertices] = np.arange(len(mesh.boundary_vertices))
    values = profile.at_vertices[:, index[arc.vertices]]
    bare = arc.vertices[np.isnan(values[0])]
    if bare.size:
        x, y = mesh.vertices[bare[0]]
        raise ValueError(
            f"The voltages do not reach {bare.size} of the arc's {len(arc.vertices)} vertices, "
            f"first ({x:.6g}, {y:.6g}). Add rows there, or narrow the arc."
        )
    middle = profile.at_edges[:, index[arc.edges[:, 0]]]
    mean = profile.at_vertices[:, index[arc.edges]].mean(axis=2)
    return Inputs(arc, values, np.where(np.isnan(middle), mean, middle))


def surface_distances(mesh: Mesh, points: Array) -> tuple[Array, Array]:
    """Estimate each point's distance from the surface, and the length of the edges there."""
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


def inputs_on_surface(mesh: Mesh, arc: Arc | None, points: Array, values: Array) -> Inputs:
    """The inputs of a solid from samples on its surface.

    Samples at the corners of whole facets are taken as they are. Others are interpolated over
    `arc`, or else over the whole surface.
    """
    outer, boundary = mesh.facets.outer, mesh.boundary_vertices
    offset, nearest = cKDTree(mesh.vertices[boundary]).query(points)
    known = np.full((len(values), mesh.num_vertices), np.nan)
    known[:, boundary[nearest]] = values
    whole = outer[~np.isnan(known[0, outer]).any(axis=1)]
    edge = np.sqrt(np.median(facet_sizes(mesh.vertices, outer)))
    if offset.max() < _ON_VERTEX * edge and np.isin(boundary[nearest], whole).all():
        return inputs_at_surface_vertices(mesh, arc, known)
    wanted = boundary if arc is None else arc.vertices
    known[:, wanted] = _local_linear_fit(points, values, mesh.vertices[wanted])
    return inputs_at_surface_vertices(mesh, arc, known, wanted)


def inputs_at_surface_vertices(
    mesh: Mesh, arc: Arc | None, values: Array, needed: Array | None = None
) -> Inputs:
    """The inputs of a solid from values at all its vertices, which are NaN where unknown.

    The vertices of `arc`, or else the `needed` ones, must have values. Without `arc`, Γ1 leaves out
    the facets on which all voltages are zero.
    """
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


def _local_linear_fit(points: Array, values: Array, targets: Array) -> Array:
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
