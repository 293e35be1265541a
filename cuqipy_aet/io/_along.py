"""Carry samples from points near the boundary to the boundary's vertices."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..boundary import Arc, loop_edges
from ..mesh import Mesh

_ON_VERTEX = 0.02  # of an edge: allows for rounded coordinates
_JUMP = 2.5  # a gap this many times as wide as the next is not covered by the samples
_ALWAYS_OPEN = 0.4  # of a loop: nor is a gap this wide
_BRIDGE = 0.25  # of a loop: within a given arc, gaps up to this width are interpolated


class Samples(NamedTuple):
    """Where samples lie on the boundary."""

    edges: Array  # indices into mesh.boundary_vertices, of the vertex where the edge starts
    parts: Array  # from 0 to 1 along the edge


class Profile(NamedTuple):
    """Voltages in the order of ``mesh.boundary_vertices``; NaN where no samples reach."""

    at_vertices: Array
    at_edges: Array


def _ends(mesh: Mesh) -> tuple[Array, Array]:
    start, stop = (mesh.vertices @ [1, 1j])[loop_edges(mesh)].T
    return start, stop - start


def edge_lengths(mesh: Mesh) -> Array:
    """The length of the edge that starts at each boundary vertex."""
    return np.abs(_ends(mesh)[1])


def project(mesh: Mesh, points: Array) -> tuple[Samples, Array]:
    """The nearest place on the boundary to each point, and the distance to it."""
    start, step = _ends(mesh)
    found = []
    for chunk in np.array_split(points @ [1, 1j], 1 + len(points) * len(start) // 10**6):
        offset = chunk[:, None] - start
        part = np.clip((offset * (1 / step)).real, 0, 1)
        distance = np.abs(offset - part * step)
        best = np.arange(len(chunk)), distance.argmin(axis=1)
        found.append((best[1], part[best], distance[best]))
    edges, parts, distances = map(np.concatenate, zip(*found, strict=True))
    return Samples(edges, parts), distances


def cast(mesh: Mesh, angles: Array) -> tuple[Samples, Array]:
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
            result[:, own] = _on_loop(place, values[:, here], lengths[own], wanted)
        first = own.stop
    return Profile(result[..., 0], result[..., 1])


def _on_loop(place: Array, values: Array, lengths: Array, wanted: Array | None) -> Array:
    """Values at each vertex and the midpoint after it; `place` counts edges along the loop."""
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
        is_open = is_open & (leaves_arc | (gaps > _BRIDGE))
    nearest = values[:, np.where(behind <= ahead, gap, (gap + 1) % len(turns))]
    held = np.where(np.minimum(behind, ahead) <= reach, nearest, np.nan)
    return np.where(is_open[gap], held, result).reshape(len(values), size, 2)


def _open_gaps(gaps: Array) -> Array:
    """The gaps that stand out, if they leave stretches of at least three samples."""
    widths = np.sort(gaps)[::-1][: len(gaps) // 3 + 1]
    for jump in np.flatnonzero(widths[:-1] > _JUMP * widths[1:])[::-1]:
        wide = np.flatnonzero(gaps >= widths[jump])
        if np.diff(wide, append=wide[0] + len(gaps)).min() >= 3:
            return gaps >= widths[jump]
    return gaps >= _ALWAYS_OPEN


def driven_arc(mesh: Mesh, profile: Profile) -> Arc:
    """The boundary that has voltages, less the stretches where all of them are zero."""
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
