"""Place rings of electrodes around a solid."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._util.checks import integer, positive, radians, real_array
from .._util.errors import Advice, Message
from .._util.types import Array
from ..mesh import Mesh, as_mesh, face_normals
from ._electrodes import MAX_ELECTRODES, Electrodes
from ._facets import outer_sizes

_ROUNDING = 1e-9  # relative: electrodes that overlap by less only touch
_THIN = 1e-4  # a band of this share of the body's height stands for a cross-section


class _Patch(NamedTuple):
    """Part of the surface, as triangles that each lie in one boundary facet."""

    corners: Array  # (triangles, 3, 3), with x and y counted from the axis
    facets: Array

    def areas(self) -> Array:
        return np.linalg.norm(face_normals(self.corners), axis=1) / 2

    def clipped(self, normal: ArrayLike, offset: float = 0.0) -> "_Patch":
        """The part where normal · x exceeds the offset."""
        depth = self.corners @ np.asarray(normal) - offset
        order, inside = np.argsort(-depth, axis=1), (depth > 0).sum(axis=1)
        rows = np.arange(len(depth))[:, None]
        corners, depth = self.corners[rows, order], depth[rows, order]

        def cut(some: Array, a: int, b: int) -> Array:
            share = depth[some, a] / (depth[some, a] - depth[some, b])
            return corners[some, a] + share[:, None] * (corners[some, b] - corners[some, a])

        one, two, whole = inside == 1, inside == 2, inside == 3
        parts = [
            np.stack([corners[one, 0], cut(one, 0, 1), cut(one, 0, 2)], axis=1),
            np.stack([corners[two, 0], corners[two, 1], cut(two, 1, 2)], axis=1),
            np.stack([corners[two, 0], cut(two, 1, 2), cut(two, 0, 2)], axis=1),
            corners[whole],
        ]
        facets = [self.facets[some] for some in (one, two, two, whole)]
        return _Patch(np.concatenate(parts), np.concatenate(facets))

    def band(self, middle: float, rise: float) -> "_Patch":
        """Return the part whose z lies within ``rise / 2`` of `middle`."""
        above = self.clipped([0, 0, 1], middle - rise / 2)
        return above.clipped([0, 0, -1], -middle - rise / 2)

    def sector(self, middle: float, angle: float) -> "_Patch":
        """Return the part whose polar angle lies within ``angle / 2`` of `middle`."""
        first, last = middle - angle / 2, middle + angle / 2
        ahead = self.clipped([-np.sin(first), np.cos(first), 0])
        return ahead.clipped([np.sin(last), -np.cos(last), 0])

    def upright_area(self) -> float:
        """Return the area seen from the side. For a thin band it is length times rise."""
        return float(np.linalg.norm(face_normals(self.corners)[:, :2], axis=1).sum() / 2)


def rings(
    mesh: Mesh,
    count: int,
    heights: ArrayLike,
    width: float | None = None,
    height: float | None = None,
    *,
    start: float = 0.0,
    contact_impedance: ArrayLike | None = None,
) -> Electrodes:
    """Place rings of equal electrodes, at equal angles about the z axis through ``mesh.center``.

    They are numbered counter-clockwise, ring after ring. Each has the area width × height on any
    mesh, since a facet may be covered in part.

    Parameters
    ----------
    mesh : Mesh
        Any solid. The electrodes lie where its surface faces away from the axis.
    count : int
        The number of electrodes in each ring.
    heights : float or array_like
        The z of each ring.
    width, height : float, optional
        An electrode's sides along the surface, in the mesh's unit. By default they cover half of
        the shortest ring, and are square where there is room.
    start : float
        The polar angle of the first electrode in each ring, in radians.
    contact_impedance : float or array_like, optional
        The contact impedance of all electrodes or of each, as in `Electrodes`.

    Returns
    -------
    Electrodes

    Examples
    --------
    >>> mesh = aet.mesh.cylinder(3, height=2)
    >>> aet.boundary.rings(mesh, 8, [-0.5, 0.5], width=0.3, height=0.2).sizes.round(6)[:3]
    array([0.06, 0.06, 0.06])
    """
    mesh, count = as_mesh(mesh), integer(count, "count", 2)
    levels = real_array(heights, "heights").ravel()
    if mesh.dimension != 3:
        remedy = Advice("boundary.belt", "--electrodes without --ring-heights")
        raise ValueError(Message("Rings go around a solid. On a planar mesh, use ", remedy, "."))
    if count * len(levels) > MAX_ELECTRODES:
        raise ValueError(
            f"There are {count * len(levels)} electrodes; the limit is {MAX_ELECTRODES}."
        )
    low, high = mesh.vertices[:, 2].min(), mesh.vertices[:, 2].max()
    if not 0 < len(levels) == len(np.unique(levels[(low < levels) & (levels < high)])):
        raise ValueError(
            f"The rings must lie at different heights within the body, which spans z {low:.4g} to "
            f"{high:.4g}, not at {levels.tolist()}. Give them in the mesh's unit of length."
        )
    surface, thin, turn = _outward(mesh), _THIN * (high - low), 2 * np.pi / count
    angles = radians(start, "start") + turn * np.arange(count)
    sections = [surface.band(level, thin) for level in levels]
    slopes = np.array([[_steepness(each, angle, turn) for angle in angles] for each in sections])
    shortest = min(section.upright_area() for section in sections) / thin
    width = shortest / (2 * count) if width is None else positive(width, "width")
    room = _room(levels, slopes, low, high)
    height = min(width, room / 2) if height is None else positive(height, "height")
    if height > room * (1 + _ROUNDING):
        raise ValueError(
            f"Electrodes of height {height:g} overlap the next ring or the end of the body; there "
            f"is room for {room:.4g}. Give the height in the mesh's unit, or move the rings."
        )
    shares = []
    for level, ring in zip(levels, slopes, strict=True):
        near = surface.band(level, height)
        for angle, slope in zip(angles, ring, strict=True):
            strip = near.sector(angle, turn).band(level, height * slope)
            patch = _sized(strip, angle, turn, width, height)
            shares.append(np.bincount(patch.facets, patch.areas(), len(mesh.facets.outer)))
    parts = np.array(shares) / outer_sizes(mesh)
    return Electrodes(mesh, np.where(parts < _ROUNDING, 0, parts.clip(0, 1)), contact_impedance)


def _outward(mesh: Mesh) -> _Patch:
    """Return the facets that face away from the axis, and so are neither lids nor a bore's wall."""
    corners = mesh.vertices[mesh.facets.outer] - mesh.center * [1, 1, 0]
    normals = face_normals(corners)
    away = (normals * corners.mean(axis=1))[:, :2]
    chosen = away.sum(axis=1) > 1e-6 * mesh.radius * np.linalg.norm(normals, axis=1)
    return _Patch(corners[chosen], np.flatnonzero(chosen))


def _steepness(section: _Patch, angle: float, turn: float) -> float:
    """The rise in z for each unit of length up the surface."""
    part = section.sector(angle, turn / 2)
    if not part.upright_area():
        raise ValueError(
            "At the height of a ring, the body does not surround the z axis through its centre. "
            "Move the ring, or place the electrodes by mesh groups."
        )
    return part.upright_area() / part.areas().sum()


def _room(levels: Array, slopes: Array, low: float, high: float) -> float:
    """Return the height at which electrodes would meet the next ring, or an end of the body."""
    order = np.argsort(levels)
    gaps, rises = np.diff([low, *levels[order], high]), np.pad(slopes[order], ((1, 1), (0, 0)))
    return float((2 * gaps[:, None] / (rises[1:] + rises[:-1])).min())


def _sized(strip: _Patch, angle: float, turn: float, width: float, height: float) -> _Patch:
    """Cut the part with the area width × height from the middle of a strip."""

    def excess(span: float) -> float:
        return (strip.sector(angle, span).areas().sum() if span else 0) / (width * height) - 1

    if (spare := excess(turn)) < -_ROUNDING:
        raise ValueError(
            f"Electrodes of width {width:g} overlap, since one has room for only "
            f"{(1 + spare) * width:.4g}. Give the width in the mesh's unit, or fewer electrodes."
        )
    return strip.sector(angle, brentq(excess, 0, turn, xtol=1e-11) if spare > 0 else turn)
