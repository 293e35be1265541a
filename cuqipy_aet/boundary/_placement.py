"""Place electrodes along a planar outline, or about given centres on any body."""

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import coordinates, integer, positive, radians, real_array
from .._util.errors import Advice
from .._util.types import Array
from ..mesh import Mesh, as_mesh, equal_weight_rule, face_normals
from ._electrodes import MAX_ELECTRODES, Electrodes
from ._facets import facet_centres, facet_numbers, outer_sizes
from ._outline import (
    crossing,
    loop_edges,
    nearest_on_edges,
    outline_points,
    path_distances,
    perimeter_shares,
    require_planar,
)

_ROUNDING = 1e-9  # electrodes that overlap by a smaller share of the perimeter only touch

_NEAR = 0.1  # a centre may miss the boundary by this share of the radius, or by its own width
_ACROSS = 24  # samples across an electrode
_MOST_SPLITS = 64  # parts into which sampling cuts a facet's edge
_TOUCHING = 0.05  # a smaller overlap, as a share of an electrode's area, is sampling error


def belt(
    mesh: Mesh,
    count: int,
    width: float | None = None,
    *,
    start: float = 0.0,
    contact_impedance: ArrayLike | None = None,
) -> Electrodes:
    """Space equal electrodes evenly along the outer boundary, numbered counter-clockwise.

    Parameters
    ----------
    mesh : Mesh
        The body.
    count : int
        The number of electrodes.
    width : float, optional
        Each electrode's length along the boundary, in the mesh's unit. By default the electrodes
        cover half of the boundary.
    start : float
        The polar angle of the first electrode's centre about ``mesh.center``, in radians.
    contact_impedance : float or array_like, optional
        The contact impedance of all electrodes or of each, as in `Electrodes`.

    Returns
    -------
    Electrodes

    Examples
    --------
    >>> aet.boundary.belt(aet.mesh.unit_disc(8), 10, width=0.2).sizes.round(6)[:3]
    array([0.2, 0.2, 0.2])
    """
    mesh, count = _require_outline(mesh), integer(count, "count", 2)
    if count > MAX_ELECTRODES:
        raise ValueError(f"There are {count} electrodes; the limit is {MAX_ELECTRODES}.")
    perimeter = outer_sizes(mesh)[facet_numbers(mesh, _outline_edges(mesh))].sum()
    share = 0.5 / count if width is None else positive(width, "width") / perimeter
    if share * count > 1 + _ROUNDING:
        raise ValueError(
            f"{count} electrodes of width {width:g} overlap, since the perimeter is "
            f"{perimeter:.4g}. Give the width in the mesh's unit of length, or fewer electrodes."
        )
    centres = crossing(mesh, radians(start, "start")) + np.arange(count) / count
    return _covering(mesh, centres - share / 2, np.full(count, share), contact_impedance)


def electrodes_by_angle(
    mesh: Mesh, centres: ArrayLike, widths: ArrayLike, *, contact_impedance: ArrayLike | None = None
) -> Electrodes:
    """Place electrodes on a planar body's outline, at polar angles about ``mesh.center``.

    Parameters
    ----------
    mesh : Mesh
        The body.
    centres, widths : array_like
        The angle of each electrode's centre, and the angle that it spans, in radians. One width
        may serve for all.
    contact_impedance : float or array_like, optional
        The contact impedance of all electrodes or of each, as in `Electrodes`.

    Returns
    -------
    Electrodes

    Examples
    --------
    >>> aet.boundary.electrodes_by_angle(aet.mesh.unit_disc(8), [0, 1, 3], [0.2, 0.3, 0.2])
    Electrodes(3, contact impedance unknown)
    """
    mesh, (middles, spans) = _require_outline(mesh), _places(centres, widths, 2 * np.pi, "radians")
    first, last = (
        np.array([crossing(mesh, a) for a in middles + side * spans]) for side in (-0.5, 0.5)
    )
    return _covering(mesh, first, (last - first) % 1, contact_impedance)


def electrodes_by_length(
    mesh: Mesh, centres: ArrayLike, widths: ArrayLike, *, contact_impedance: ArrayLike | None = None
) -> Electrodes:
    """Place electrodes on a planar body's outline, at shares of its perimeter.

    Parameters
    ----------
    mesh : Mesh
        The body.
    centres, widths : array_like
        Each electrode's centre and length, as shares of the perimeter. Centres are counted
        counter-clockwise from due east of ``mesh.center``. One width may serve for all.
    contact_impedance : float or array_like, optional
        The contact impedance of all electrodes or of each, as in `Electrodes`.

    Returns
    -------
    Electrodes

    Examples
    --------
    >>> aet.boundary.electrodes_by_length(aet.mesh.unit_disc(8), [0, 0.3], 0.05)
    Electrodes(2, contact impedance unknown)
    """
    mesh, (middles, spans) = (
        _require_outline(mesh),
        _places(centres, widths, 1, "shares of the perimeter"),
    )
    return _covering(mesh, crossing(mesh, 0) + middles - spans / 2, spans, contact_impedance)


def electrodes_at(
    mesh: Mesh,
    centres: ArrayLike,
    widths: ArrayLike,
    heights: ArrayLike | None = None,
    *,
    contact_impedance: ArrayLike | None = None,
) -> Electrodes:
    """Place electrodes where the boundary is nearest to given centres, such as a digitiser's.

    Each electrode has its exact length or area on any mesh, since a facet may be covered in part.

    Parameters
    ----------
    mesh : Mesh
        The body.
    centres : array_like, shape (electrodes, dimension)
        Points on or near the outer boundary, in the mesh's unit.
    widths : float or array_like
        The length along the outline or, on a solid, the diameter of a disc; one value for all
        electrodes or one for each.
    heights : float or array_like, optional
        On a solid, heights make the electrodes rectangles. They are measured upwards along z, or
        along y on a horizontal surface.
    contact_impedance : float or array_like, optional
        The contact impedance of all electrodes or of each, as in `Electrodes`.

    Returns
    -------
    Electrodes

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


def outline_places(mesh: Mesh, turns: Array, by_angle: bool) -> Array:
    """Return points of the outline, at shares of a turn or of the perimeter from due east."""
    east = crossing(mesh := _require_outline(mesh), 0)
    shares = np.array([crossing(mesh, 2 * np.pi * t) for t in turns]) if by_angle else east + turns
    return outline_points(mesh, shares)


def _require_outline(mesh: Mesh) -> Mesh:
    remedy = Advice(
        "boundary.rings, or boundary.Electrodes with groups or functions of (x, y, z)",
        "--electrodes N with --ring-heights, or --electrode-groups",
    )
    return require_planar(mesh, "Belts, and electrodes by angle or by length,", remedy)


def _places(centres: ArrayLike, widths: ArrayLike, full: float, unit: str) -> tuple[Array, Array]:
    """Check centres and widths, in a `unit` of which `full` make a turn; return one each."""
    middles, spans = real_array(centres, "centres").ravel(), real_array(widths, "widths").ravel()
    if spans.size not in (1, middles.size) or not np.isfinite(middles).all():
        raise ValueError(
            f"There are {middles.size} centres and {spans.size} widths. Give finite centres, and "
            "one width for all or one for each."
        )
    if not np.all((spans > 0) & (spans < full)) or np.abs(middles).max(initial=0) > 2 * full:
        raise ValueError(
            f"Centres and widths are in {unit}, so a full turn is {full:.4g}, and widths must be "
            f"positive. They reach {max(np.abs(middles).max(), spans.max()):.4g}; check the unit."
        )
    return middles, np.broadcast_to(spans, middles.size)


def _outline_edges(mesh: Mesh) -> Array:
    return loop_edges(mesh)[: len(mesh.boundary_loops[0])]


def _covering(mesh: Mesh, starts: Array, spans: Array, impedance: ArrayLike | None) -> Electrodes:
    """Make electrodes that start at and span these shares of the perimeter, even within edges."""
    order = np.argsort(starts % 1)
    room = np.diff(starts[order] % 1, append=starts[order[:1]] % 1 + 1)
    if (tight := np.flatnonzero(spans[order] > room + _ROUNDING)).size:
        first, second = np.sort(order[[tight[0], (tight[0] + 1) % len(order)]]) + 1
        raise ValueError(
            f"Electrodes {first} and {second} overlap. Narrow them, or move them apart."
        )
    knots, shares = perimeter_shares(mesh), np.zeros((len(starts), len(mesh.facets.outer)))
    ends = (starts % 1)[:, None], (starts % 1 + spans)[:, None]
    covered = sum(np.diff(np.clip(knots + turn, *ends), axis=1) for turn in (0, 1))
    parts = np.clip(covered / np.diff(knots), 0, 1)
    shares[:, facet_numbers(mesh, _outline_edges(mesh))] = np.where(
        parts < 1e-7, 0, np.where(parts > 1 - 1e-7, 1, parts)
    )
    wanted = outline_points(mesh, np.hstack(ends).ravel())
    return Electrodes(mesh, shares, impedance, requested_ends=wanted)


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
    """Make electrodes of these widths about the outline's nearest points to the given ones."""
    edges = _outline_edges(mesh)
    nearest, parts, distances = nearest_on_edges(mesh, edges, points)
    for number, each in enumerate(zip(points, distances, widths, strict=True), 1):
        _require_near(mesh, number, *each)
    starts, stops = mesh.vertices[edges.T]
    knots = path_distances(starts)
    middles = knots[nearest] + parts * np.hypot(*(stops - starts)[nearest].T)
    return _covering(mesh, (middles - widths / 2) / knots[-1], widths / knots[-1], impedance)


def _on_surface(mesh: Mesh, points: Array, sizes: Array) -> Array:
    """Return the share of each boundary facet that each electrode on a solid covers.

    The facets are sampled, and an electrode takes the samples nearest to its centre until it has
    its area. A row of `sizes` is a disc's diameter, or a rectangle's width and height.
    """
    corners = mesh.vertices[mesh.facets.outer]
    areas, middles = outer_sizes(mesh), facet_centres(mesh)
    normals = face_normals(corners) / (2 * areas[:, None])
    radii = np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1)
    splits = np.clip(np.ceil(2 * _ACROSS * radii / sizes.min()), 1, _MOST_SPLITS).astype(int)
    firsts = np.cumsum(splits**2) - splits**2  # number the samples of all facets
    shares, taken = np.zeros((len(points), len(areas))), list[Array]()
    for own, point, size in zip(shares, points, sizes, strict=True):
        apart = np.linalg.norm(middles - point, axis=1)
        near = np.flatnonzero(apart - radii <= apart.min() + size.max())
        samples = np.vstack([equal_weight_rule(2, splits[k]) @ corners[k] for k in near]) - point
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
            meet = (own * shares[number - 1]).any()
            if meet and covered @ np.isin(numbers[order], other) > _TOUCHING * area:
                raise ValueError(
                    f"Electrodes {number} and {len(taken) + 1} overlap. Narrow them, or move them "
                    "apart."
                )
        taken.append(numbers[order][covered > 0])
    return shares / np.maximum(shares.sum(axis=0), 1)


def _across_rectangle(offsets: Array, normal: Array, sides: Array) -> Array:
    """Return the least factor on a rectangle's sides with which it holds each offset."""
    across = np.cross([0, 0, 1] if abs(normal[2]) < 0.9 else [0, 1, 0], normal)
    across = across / np.linalg.norm(across)
    return np.abs(offsets @ np.column_stack([across, np.cross(normal, across)]) / sides).max(axis=1)
