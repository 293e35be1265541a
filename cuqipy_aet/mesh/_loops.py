"""Closed polygons in the plane, each an array of its points as complex numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .._util.types import Array

_PAIRS = 500_000  # of edges that are compared at a time


class Contact(NamedTuple):
    """Where two edges cross or touch, and the loops that they belong to."""

    place: complex
    loops: tuple[int, int]


def planar(points: Array) -> Array:
    """Complex numbers as rows of x and y."""
    return np.column_stack([points.real, points.imag])


def area(loop: Array) -> float:
    """The enclosed area, negative if the loop runs clockwise."""
    near = loop - loop[0]
    return float((near.conj() * np.roll(near, -1)).imag.sum() / 2)


def steps(loop: Array) -> Array:
    """The vector from each point to the next."""
    return np.roll(loop, -1) - loop


def encloses(loop: Array, point: complex) -> bool:
    """Whether the loop winds around a point that is not on it."""
    rays = loop - point
    return bool(abs(np.angle(np.roll(rays, -1) * rays.conj()).sum()) > np.pi)


def nearest_share(starts: Array, spans: Array, points: Array | complex) -> Array:
    """How far along each edge its nearest approach to a point is, from 0 to 1."""
    return np.clip(((points - starts) / spans).real, 0, 1)


def counted(counts: Array) -> tuple[Array, Array]:
    """Each index as often as its count, and beside it 0, 1, ... up to that count."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def find_contact(
    loops: Sequence[Array], gap: float, marks: Sequence[Array] | None = None
) -> Contact | None:
    """A place where edges come within `gap` of each other, other than at a common corner.

    `marks` measure the way along each loop, to each point and back to the first. Edges that
    together span less than 1 of it may cross.
    """
    starts, spans = np.concatenate(loops), np.concatenate([steps(loop) for loop in loops])
    sizes = np.array([len(loop) for loop in loops])
    owners, places = counted(sizes)
    # Long edges are looked up by pieces, so that one radius suits the whole search.
    piece = 1.5 * np.abs(spans).mean()
    counts = np.ceil(np.abs(spans) / piece).astype(int)
    edges, parts = counted(counts)
    middles = planar(starts[edges] + spans[edges] * (parts + 0.5) / counts[edges])
    tree, first, count = cKDTree(middles), 0, 4
    if marks is not None:
        before = np.concatenate([each[:-1] for each in marks])
        after = np.concatenate([each[1:] for each in marks])
        whole = np.array([each[-1] for each in marks])[owners]
    while first < len(edges):
        some = cKDTree(middles[first : first + count])
        pairs = some.sparse_distance_matrix(tree, piece + gap, output_type="ndarray")
        a, b = edges[first + pairs["i"]], edges[pairs["j"]]
        first, count = first + count, int(np.clip(_PAIRS * count // len(a), 1, 4 * count))
        a, b = a[a < b], b[a < b]
        same = owners[a] == owners[b]
        excused = same & ((b - a == 1) | (places[b] - places[a] == sizes[owners[a]] - 1))
        if marks is not None:
            way = np.minimum(after[b] - before[a], whole[a] + after[a] - before[b])
            excused |= same & (way < 1)
        a, b = a[~excused], b[~excused]
        distances, where = _approach(starts[a], spans[a], starts[b], spans[b])
        if (hits := np.flatnonzero(distances <= gap)).size:
            hit = hits[np.lexsort((b[hits], a[hits]))[0]]
            return Contact(complex(where[hit]), (int(owners[a[hit]]), int(owners[b[hit]])))
    return None


def _approach(p: Array, u: Array, q: Array, v: Array) -> tuple[Array, Array]:
    """The distance between the edges from p along u and from q along v, and where it is least."""
    tips = np.array([p, p + u, q, q + v])
    starts, spans = np.array([q, q, p, p]), np.array([v, v, u, u])
    distances = np.abs(starts + nearest_share(starts, spans, tips) * spans - tips)
    sides = ((tips - starts) / spans).imag
    slanted = np.abs((u / v).imag) > 1e-9 * np.abs(u / v)  # in line, the sides are rounding errors
    crossed = slanted & (sides[0] * sides[1] < 0) & (sides[2] * sides[3] < 0)
    crossing = p + u * sides[0] / np.where(crossed, sides[0] - sides[1], 1)
    closest = tips[distances.argmin(axis=0), np.arange(len(p))]
    return np.where(crossed, 0, distances.min(axis=0)), np.where(crossed, crossing, closest)
