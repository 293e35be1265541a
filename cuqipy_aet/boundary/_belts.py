"""Placing electrodes along the outline of a planar body."""

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import integer, positive, radians, real_array
from .._util.errors import Advice
from .._util.types import Array
from ..mesh import Mesh
from ._arc import require_planar
from ._electrodes import MAX_ELECTRODES, Electrodes
from ._facets import facet_numbers, outer_sizes
from ._perimeter import crossing, outline_points, perimeter_shares

_ROUNDING = 1e-9  # of the perimeter: electrodes that overlap by less only touch


def belt(
    mesh: Mesh,
    count: int,
    width: float | None = None,
    *,
    start: float = 0.0,
    contact_impedance: ArrayLike | None = None,
) -> Electrodes:
    """Equal electrodes, equally spaced along the outer boundary and numbered counter-clockwise.

    Parameters
    ----------
    mesh : Mesh
    count : int
    width : float, optional
        The length of each along the boundary, in the mesh's unit; by default they cover half of it.
    start : float
        The polar angle of the first one's centre about ``mesh.center``, in radians.
    contact_impedance : float or array_like, optional
        As for `Electrodes`.

    Examples
    --------
    >>> aet.boundary.belt(aet.mesh.unit_disc(8), 10, width=0.2).sizes.round(6)[:3]
    array([0.2, 0.2, 0.2])
    """
    mesh, count = _planar(mesh), integer(count, "count", 2)
    if count > MAX_ELECTRODES:
        raise ValueError(f"There are {count} electrodes; the limit is {MAX_ELECTRODES}.")
    perimeter = outer_sizes(mesh)[_outline(mesh)].sum()
    share = 0.5 / count if width is None else positive(width, "width") / perimeter
    if share * count > 1 + _ROUNDING:
        raise ValueError(
            f"{count} electrodes of width {width:g} overlap, since the perimeter is "
            f"{perimeter:.4g}. Give the width in the mesh's unit of length, or fewer electrodes."
        )
    centres = crossing(mesh, radians(start, "start")) + np.arange(count) / count
    return covering(mesh, centres - share / 2, np.full(count, share), contact_impedance)


def electrodes_by_angle(
    mesh: Mesh, centres: ArrayLike, widths: ArrayLike, *, contact_impedance: ArrayLike | None = None
) -> Electrodes:
    """Electrodes at polar angles about ``mesh.center``.

    Parameters
    ----------
    mesh : Mesh
    centres, widths : array_like
        In radians: the angle of each, and the angle that all or each of them span.
    contact_impedance : float or array_like, optional

    Examples
    --------
    >>> aet.boundary.electrodes_by_angle(aet.mesh.unit_disc(8), [0, 1, 3], [0.2, 0.3, 0.2])
    Electrodes(3, contact impedance unknown)
    """
    mesh, (middles, spans) = _planar(mesh), _places(centres, widths, 2 * np.pi, "radians")
    first, last = (
        np.array([crossing(mesh, a) for a in middles + side * spans]) for side in (-0.5, 0.5)
    )
    return covering(mesh, first, (last - first) % 1, contact_impedance)


def electrodes_by_length(
    mesh: Mesh, centres: ArrayLike, widths: ArrayLike, *, contact_impedance: ArrayLike | None = None
) -> Electrodes:
    """Electrodes at shares of the perimeter, counter-clockwise from due east of ``mesh.center``.

    Parameters
    ----------
    mesh : Mesh
    centres, widths : array_like
        As shares of the perimeter: the middle of each, and the length of all or of each.
    contact_impedance : float or array_like, optional

    Examples
    --------
    >>> aet.boundary.electrodes_by_length(aet.mesh.unit_disc(8), [0, 0.3], 0.05)
    Electrodes(2, contact impedance unknown)
    """
    mesh, (middles, spans) = _planar(mesh), _places(centres, widths, 1, "shares of the perimeter")
    return covering(mesh, crossing(mesh, 0) + middles - spans / 2, spans, contact_impedance)


def outline_places(mesh: Mesh, turns: Array, by_angle: bool) -> Array:
    """The points of the outline at these parts of a turn from due east, or of the perimeter."""
    east = crossing(mesh := _planar(mesh), 0)
    shares = np.array([crossing(mesh, 2 * np.pi * t) for t in turns]) if by_angle else east + turns
    return outline_points(mesh, shares)


def _planar(mesh: Mesh) -> Mesh:
    remedy = Advice(
        "boundary.rings, or boundary.Electrodes with groups or functions of (x, y, z)",
        "--electrodes N with --ring-heights, or --electrode-groups",
    )
    return require_planar(mesh, "Belts, and electrodes by angle or by length,", remedy)


def _places(centres: ArrayLike, widths: ArrayLike, full: float, unit: str) -> tuple[Array, Array]:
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


def _outline(mesh: Mesh) -> Array:
    """The number of each edge along the outer boundary."""
    loop = mesh.boundary_loops[0]
    return facet_numbers(mesh, np.column_stack([loop, np.roll(loop, -1)]))


def covering(mesh: Mesh, starts: Array, spans: Array, impedance: ArrayLike | None) -> Electrodes:
    """Electrodes on these shares of the perimeter. An edge may be covered in part."""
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
    shares[:, _outline(mesh)] = np.where(parts < 1e-7, 0, np.where(parts > 1 - 1e-7, 1, parts))
    wanted = outline_points(mesh, np.hstack(ends).ravel())
    return Electrodes(mesh, shares, impedance, requested_ends=wanted)
