"""Placing electrodes by their centres and sizes, in a plane or on a solid."""

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import coordinates, real_array
from .._util.types import Array
from ..mesh import Mesh, as_mesh, even_rule
from ._belts import covering
from ._electrodes import MAX_ELECTRODES, Electrodes
from ._facets import facet_centres, outer_sizes
from ._perimeter import path_distances

_NEAR = 0.1  # of the body's radius, or else its own width: how far a centre may miss the boundary
_ACROSS = 24  # samples across an electrode
_MOST_SPLITS = 64  # of a facet's edges
_TOUCHING = 0.05  # of an electrode's area: less in common with others is the samples' error


def electrodes_at(
    mesh: Mesh,
    centres: ArrayLike,
    widths: ArrayLike,
    heights: ArrayLike | None = None,
    *,
    contact_impedance: ArrayLike | None = None,
) -> Electrodes:
    """Electrodes about the boundary's nearest points to given centres, as from a digitiser.

    Each has its length or area on any mesh, since a facet may be covered in part.

    Parameters
    ----------
    mesh : Mesh
    centres : array_like, shape (electrodes, dimension)
        Points on or near the outer boundary, in the mesh's unit.
    widths : float or array_like
        Of all or of each: the length along the outline, or on a solid the diameter of a disc.
    heights : float or array_like, optional
        On a solid, these make rectangles. Their heights run up along z, or along y on a lid.
    contact_impedance : float or array_like, optional
        As for `Electrodes`.

    Examples
    --------
    >>> aet.boundary.electrodes_at(aet.mesh.ball(4), [[0, 0, 1], [1, 0, 0]], 0.4).sizes.round(4)
    array([0.1257, 0.1257])
    """
    mesh = as_mesh(mesh)
    points = coordinates(centres, mesh.dimension, "centres")
    if not 2 <= len(points) <= MAX_ELECTRODES:
        raise ValueError(f"There are {len(points)} centres. Give 2 to {MAX_ELECTRODES}.")
    if heights is not None and mesh.dimension == 2:
        raise ValueError("heights are for a solid. For a slab's thickness, give Currents a depth.")
    given = {"widths": widths} | ({} if heights is None else {"heights": heights})
    sizes = np.column_stack([_sizes(each, name, len(points)) for name, each in given.items()])
    if mesh.dimension == 2:
        return _on_outline(mesh, points, sizes[:, 0], contact_impedance)
    return Electrodes(mesh, _on_surface(mesh, points, sizes), contact_impedance)


def _sizes(given: ArrayLike, name: str, count: int) -> Array:
    sizes = real_array(given, name).ravel()
    if sizes.size not in (1, count) or not np.all(np.isfinite(sizes) & (sizes > 0)):
        raise ValueError(f"{name} must be one positive length, or one for each of {count} centres.")
    return np.broadcast_to(sizes, count)


def _require_near(mesh: Mesh, number: int, point: Array, distance: float, width: float) -> None:
    if distance > max(_NEAR * mesh.radius, min(width, mesh.radius / 3)):
        raise ValueError(
            f"The centre of electrode {number}, ({', '.join(f'{x:.6g}' for x in point)}), lies "
            f"{distance:.3g} from the boundary of a body with the radius {mesh.radius:.3g}. Give "
            "it in the mesh's unit of length, origin and frame."
        )


def _on_outline(
    mesh: Mesh, points: Array, widths: Array, impedance: ArrayLike | None
) -> Electrodes:
    corners = mesh.vertices[mesh.boundary_loops[0]]
    knots, starts = path_distances(corners), corners @ [1, 1j]
    edges, middles = np.roll(starts, -1) - starts, []
    for number, (point, width) in enumerate(zip(points, widths, strict=True), 1):
        offsets = point @ [1, 1j] - starts
        parts = (offsets / edges).real.clip(0, 1)
        k = (distances := np.abs(offsets - parts * edges)).argmin()
        _require_near(mesh, number, point, distances[k], width)
        middles.append(knots[k] + parts[k] * abs(edges[k]))
    return covering(mesh, (middles - widths / 2) / knots[-1], widths / knots[-1], impedance)


def _on_surface(mesh: Mesh, points: Array, sizes: Array) -> Array:
    """An electrode takes the nearest samples of the facets, until it has its area."""
    corners, areas, middles = (
        mesh.vertices[mesh.facets.outer],
        outer_sizes(mesh),
        facet_centres(mesh),
    )
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / (
        2 * areas[:, None]
    )
    radii = np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1)
    splits = np.clip(np.ceil(2 * _ACROSS * radii / sizes.min()), 1, _MOST_SPLITS).astype(int)
    firsts = np.cumsum(splits**2) - splits**2  # number the samples of all facets
    shares, taken = np.zeros((len(points), len(areas))), list[Array]()
    for own, point, size in zip(shares, points, sizes, strict=True):
        apart = np.linalg.norm(middles - point, axis=1)
        near = np.flatnonzero(apart - radii <= apart.min() + size.max())
        samples = np.vstack([even_rule(2, splits[k]) @ corners[k] for k in near]) - point
        numbers = np.concatenate([firsts[k] + np.arange(splits[k] ** 2) for k in near])
        facets, distances = np.repeat(near, splits[near] ** 2), np.linalg.norm(samples, axis=1)
        _require_near(mesh, len(taken) + 1, point, distances.min(), size.max())
        parts = (areas / splits**2)[facets]
        beneath = distances <= np.hypot(distances.min(), size.min() / 2)
        normal = normals[facets[distances.argmin()]]
        facing = normals[facets] @ normal > -0.5  # not the far side of a thin part
        if len(size) == 2:
            normal = (parts * beneath * facing) @ normals[facets]
            distances = _across_rectangle(samples, normal / np.linalg.norm(normal), size)
        order = np.flatnonzero(facing)[np.argsort(distances[facing], kind="stable")]
        area = size.prod() if len(size) == 2 else np.pi * size[0] ** 2 / 4
        if parts[order].sum() < area:
            raise ValueError(
                f"Electrode {len(taken) + 1}, of width {size[0]:g}, is larger than the surface "
                "around it. Give its size in the mesh's unit of length."
            )
        covered = np.diff(np.minimum(np.cumsum(parts[order]), area), prepend=0)
        own += np.bincount(facets[order], covered, len(areas)) / areas
        for number, other in enumerate(taken, 1):
            if (own * shares[number - 1]).any() and covered @ np.isin(
                numbers[order], other
            ) > _TOUCHING * area:
                raise ValueError(
                    f"Electrodes {number} and {len(taken) + 1} overlap. Narrow them, or move them "
                    "apart."
                )
        taken.append(numbers[order][covered > 0])
    return shares / np.maximum(shares.sum(axis=0), 1)


def _across_rectangle(offsets: Array, normal: Array, sides: Array) -> Array:
    """The scale of the smallest rectangle of these proportions that holds each offset."""
    across = np.cross([0, 0, 1] if abs(normal[2]) < 0.9 else [0, 1, 0], normal)
    across = across / np.linalg.norm(across)
    return np.abs(offsets @ np.column_stack([across, np.cross(normal, across)]) / sides).max(axis=1)
