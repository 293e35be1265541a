"""Electrodes on an insulated body, and how they slide along its boundary."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from .._util.arrays import frozen
from .._util.checks import real_array
from .._util.errors import Message, Option
from .._util.guard import Guarded
from .._util.types import Array, Function
from ..mesh import REFINE, Mesh, as_mesh, equal_weight_rule, unit_vectors
from ._facets import chosen_facets, facet_centres, outer_sizes, vertex_normals
from ._outline import NO_ENDS

MAX_ELECTRODES = 512
Place = str | int | Function | Sequence[int] | Array

_SPLITS = {2: 64, 3: 8}  # parts of a facet's edge, when sampling what slides over the facet


class Electrodes(Guarded):
    """Conducting patches on the boundary, each behind a contact impedance z.

    On electrode l, u + z σ ∂u/∂ν equals the electrode's voltage U_l. The rest of the boundary
    insulates. This is the complete electrode model of Somersalo, Cheney and Isaacson (1992).
    `belt`, `electrodes_by_angle` and `electrodes_by_length` place them on an outline, `rings`
    around a solid, and `electrodes_at` on either.

    Parameters
    ----------
    mesh : Mesh
        The body.
    where : sequence
        For each electrode, one of the following:

        - the name of a mesh group;
        - a function of position that is true at the centres of the electrode's boundary facets;
        - a list of vertices, numbered from 0 as in ``mesh.vertices``, which stands for the facets
          whose corners are all listed.

        It may also be the whole array `shares`.
    contact_impedance : float or array_like, optional
        One value for all electrodes or one for each, in Ω·m² if σ is in S/m and lengths are in m.
        If it is left out, `aet.reconstruct` estimates it.
    requested_ends : ndarray, optional
        The exact end points that angles or lengths asked for, which may lie between vertices.
        `aet.mesh.from_outline` and `aet.mesh.from_mask` take them as `ends`.

    Attributes
    ----------
    contact_impedance : ndarray or None
        One value for each electrode, or None if they are unknown.
    shares : ndarray, shape (electrodes, boundary facets)
        The share of each of ``mesh.facets.outer`` that each electrode covers, from 0 to 1.
    sizes : ndarray
        Each electrode's length or area.
    centres : ndarray, shape (electrodes, dimension)
        Each electrode's centre.

    Examples
    --------
    >>> sides = [lambda x, y: x > 0.9, lambda x, y: x < -0.9]
    >>> aet.boundary.Electrodes(aet.mesh.unit_disc(8), sides, contact_impedance=0.05)
    Electrodes(2, contact impedance 0.05)
    """

    _FIXED = ("mesh", "shares", "sizes", "centres", "contact_impedance", "requested_ends")
    _REMEDY = "Build new Electrodes, or call with_impedance, and new Currents on them."

    def __init__(
        self,
        mesh: Mesh,
        where: Sequence[Place] | Array,
        contact_impedance: ArrayLike | None = None,
        *,
        requested_ends: Array = NO_ENDS,
    ) -> None:
        self.mesh = mesh = as_mesh(mesh)
        self.requested_ends = requested_ends
        if callable(where) or isinstance(where, str) or not 2 <= len(where) <= MAX_ELECTRODES:
            raise ValueError(
                f"where must list 2 to {MAX_ELECTRODES} electrodes, with a group's name, a "
                "function or a list of vertices for each."
            )
        if isinstance(where, np.ndarray) and where.ndim == 2 and not _lists_vertices(where):
            shares = real_array(where, "where")
            in_range = np.all((shares >= 0) & (shares <= 1))
            if shares.shape[1] != len(mesh.facets.outer) or not in_range:
                raise ValueError(
                    f"An array as where must hold shares from 0 to 1 of each of the "
                    f"{len(mesh.facets.outer)} boundary facets, but has shape {shares.shape}."
                )
        else:
            shares = np.array([chosen_facets(mesh, place) for place in where], dtype=float)
        _require_apart(shares)
        self.shares, covered = frozen(shares), shares * outer_sizes(mesh)
        self.sizes = frozen(covered.sum(axis=1))
        self.centres = frozen(covered @ facet_centres(mesh) / self.sizes[:, None])
        self.contact_impedance = _impedances(contact_impedance, len(shares))

    def with_impedance(self, contact_impedance: ArrayLike | None) -> "Electrodes":
        """Return the same electrodes with another contact impedance; None makes it unknown."""
        return self._copy_with(contact_impedance=_impedances(contact_impedance, len(self)))

    def __len__(self) -> int:
        return len(self.shares)

    def __repr__(self) -> str:
        impedance, z = "unknown", self.contact_impedance
        if z is not None:
            impedance = f"{z.min():.3g}" + f" to {z.max():.3g}" * bool(np.ptp(z))
        return f"Electrodes({len(self)}, contact impedance {impedance})"


def _lists_vertices(where: Array) -> bool:
    """Tell rows of distinct vertex numbers from rows of shares, which never exceed 1."""
    return bool(
        np.any(where > 1) and np.all(where % 1 == 0) and np.diff(np.sort(where)).any(axis=1).all()
    )


def _require_apart(shares: Array) -> None:
    if (empty := np.flatnonzero(~shares.any(axis=1))).size:
        cause = (
            f"Electrode {empty[0] + 1} covers no facet of the boundary. Widen it, check its unit "
            "of length, or "
        )
        raise ValueError(Message(cause, REFINE, "."))
    if (crowded := np.flatnonzero(shares.sum(axis=0) > 1 + 1e-6)).size:
        first, second = np.flatnonzero(shares[:, crowded[0]])[:2] + 1
        raise ValueError(
            f"Electrodes {first} and {second} overlap on the boundary. Narrow them, or move them "
            "apart."
        )


def _impedances(given: ArrayLike | None, count: int) -> Array | None:
    if given is None:
        return None
    values = real_array(given, "contact_impedance").ravel()
    if values.size not in (1, count):
        rule = f" must be one value or one for each of the {count} electrodes, not {values.size}."
        raise ValueError(Message(Option("contact_impedance"), rule))
    if not np.all(np.isfinite(values) & (values > 0)):
        rule = (
            f" must be positive and finite, not {values[~(values > 0) | np.isinf(values)][0]:g}. "
            "Give a small value for a near-perfect contact, or leave it out to have it estimated."
        )
        raise ValueError(Message(Option("contact_impedance"), rule))
    return frozen(np.broadcast_to(values, count))


def require_electrodes(electrodes: object) -> Electrodes:
    """Return the argument if it is an `Electrodes`, and otherwise say how to make one."""
    if not isinstance(electrodes, Electrodes):
        raise TypeError(
            f"Expected electrodes, not {type(electrodes).__name__}. Make them with "
            "aet.boundary.Electrodes(mesh, where), or with belt or rings."
        )
    return electrodes


class Sliding:
    """Shifts of electrodes along the boundary, which model errors in their positions.

    In a plane each electrode has one shift, positive counter-clockwise. On a solid it has two,
    along two tangents at its centre.
    """

    def __init__(self, electrodes: Electrodes) -> None:
        self._mesh = mesh = electrodes.mesh
        self._normals = vertex_normals(mesh)
        facing = unit_vectors(electrodes.shares @ self._normals[mesh.facets.outer].sum(axis=1))
        self._axes = np.linalg.svd(facing[:, None])[2][:, 1:]  # (electrodes, directions, dimension)
        if mesh.dimension == 2:
            self._axes = (facing[:, ::-1] * [-1, 1])[:, None]

    def _along(self, direction: Array, normals: Array) -> Array:
        """Turn a vector into the tangent plane at each normal, keeping its length."""
        flat = direction - (normals @ direction)[..., None] * normals
        return np.linalg.norm(direction) * unit_vectors(flat)

    def displacements(self, electrodes: Electrodes) -> Array:
        """Return how a unit of each shift moves the vertices under these electrodes.

        The shape is (shifts, vertices, dimension).
        """
        mesh, moves = self._mesh, np.zeros((*self._axes.shape[:2], *self._normals.shape))
        for shares, axes, move in zip(electrodes.shares, self._axes, moves, strict=True):
            own = np.unique(mesh.facets.outer[shares > 0])
            move[:, own] = [self._along(axis, self._normals[own]) for axis in axes]
        return moves.reshape(-1, *self._normals.shape)

    def moved(self, electrodes: Electrodes, shifts: Array) -> Electrodes:
        """Return the electrodes after these shifts, which are lengths.

        A point of the boundary is covered as much as the point that slides onto it was.
        """
        mesh, shares = self._mesh, electrodes.shares.copy()
        corners, centres = mesh.vertices[mesh.facets.outer], facet_centres(mesh)
        reaches = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        rule = equal_weight_rule(mesh.dimension - 1, _SPLITS[mesh.dimension])
        offsets = np.einsum("la,lad->ld", shifts.reshape(len(shares), -1), self._axes)
        for row, offset in zip(shares, offsets, strict=True):
            gaps = cKDTree(centres[row > 0]).query(centres)[0] - reaches - reaches[row > 0].max()
            near = np.flatnonzero(gaps < 1.1 * np.linalg.norm(offset))
            points, normals = rule @ corners[near], rule @ self._normals[mesh.facets.outer[near]]
            sources = points - self._along(offset, unit_vectors(normals))
            found = cKDTree(points.reshape(-1, mesh.dimension)).query(sources)[1] // len(rule)
            if (covered := row[near][found].mean(axis=1)).any():
                row[near] = covered
        return Electrodes(mesh, shares / shares.sum(axis=0).clip(1), electrodes.contact_impedance)
