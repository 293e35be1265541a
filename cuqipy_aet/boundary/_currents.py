"""Currents through electrodes, and their usual patterns."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._util.arrays import digest, frozen
from .._util.checks import integer, number, positive, real_array
from .._util.errors import Message, Option
from .._util.types import Array
from ..mesh import Mesh, Refinement, unit_vectors
from ._drive import MAX_INPUTS, Conditions, Drive, System
from ._electrodes import Electrodes, require_electrodes
from ._facets import boundary_mass, facet_numbers, on_children

_ROUNDING = 2e-3  # writing currents with three digits unbalances them by this share of their total
_TYPICAL_CONTACT = 0.1  # z σ over an electrode's width; real ones lie within a factor of 100

_FLAT = 0.1  # a spread of the electrodes below this share of their extent is the mesh's doing


class Currents(Drive):
    """Total currents into the body through electrodes; the rest of the boundary insulates.

    `opposite`, `adjacent` and `trigonometric` give the usual patterns. ``len(inputs)`` is the
    number of patterns, and ``inputs[i]`` or a slice gives some of them. The arguments are kept
    as attributes, and ``inputs.pairs`` is as for `Inputs`.

    Parameters
    ----------
    electrodes : Electrodes
        The electrodes through which the currents flow.
    patterns : array_like, shape (inputs, electrodes)
        The current into each electrode, for each input. A row must sum to zero; what rounding
        leaves over is spread among its currents. On a planar mesh they are per unit of depth,
        unless `depth` is given.
    depth : float, optional
        The thickness of the slab that a planar mesh stands for, in the mesh's unit. With lengths
        in metres the patterns are then in amperes.

    Attributes
    ----------
    mesh : Mesh
        The electrodes' mesh.

    Examples
    --------
    >>> electrodes = aet.boundary.belt(aet.mesh.unit_disc(8), 4, contact_impedance=0.05)
    >>> aet.boundary.Currents(electrodes, [[1, 0, -1, 0], [0, 1, 0, -1]])
    Currents(2 through Electrodes(4, contact impedance 0.05))
    """

    _FIXED = ("electrodes", "patterns", "depth")

    def __init__(
        self, electrodes: Electrodes, patterns: ArrayLike, *, depth: float | None = None
    ) -> None:
        self.electrodes, self.mesh = require_electrodes(electrodes), electrodes.mesh
        self.patterns = frozen(_balanced(patterns, len(electrodes)))
        self.depth = None if depth is None else _checked_depth(self.mesh, depth)
        self._per_depth = self.patterns / (self.depth or 1)
        parts = electrodes.shares, electrodes.contact_impedance, self._per_depth
        self.digest = digest("Currents", self.mesh.digest, *parts)

    def __len__(self) -> int:
        return len(self.patterns)

    def __getitem__(self, index: int | slice | list[int]) -> "Currents":
        return Currents(self.electrodes, self.patterns[index], depth=self.depth)

    def through(self, electrodes: Electrodes) -> "Currents":
        """Return the same currents through other electrodes."""
        return Currents(electrodes, self.patterns, depth=self.depth)

    def system(self) -> System:
        """Return the discrete equations of the complete electrode model.

        Each electrode adds a node for its voltage U, and the term ∫ (u − U)(v − V) / z. The last
        electrode is grounded.
        """
        vertices, count = self.mesh.num_vertices, len(self.electrodes)
        contacts, same = [], sp.identity(vertices, format="csr")
        for k, shares in enumerate(self.electrodes.shares):
            mass = boundary_mass(self.mesh, shares)
            touched = np.unique(mass.indices)
            own = sp.csr_matrix(
                (-np.ones(len(touched)), (touched, 0 * touched + k)), (vertices, count)
            )
            drop = sp.hstack([same, own], format="csr")
            contacts.append(drop.T @ mass @ drop)
        loads = np.hstack([np.zeros((len(self), vertices)), self._per_depth])
        empty = sp.csr_matrix((vertices + count,) * 2)
        return System(np.array([vertices + count - 1]), 0 * loads, loads, empty, tuple(contacts))

    def conditions(self) -> Conditions:
        """Return the currents and contacts as boundary conditions.

        A facet that an electrode covers only in part conducts in proportion to that part.
        """
        contacts = self.conductances()[:, None] * self.electrodes.shares
        return Conditions(contacts=contacts, currents=self._per_depth)

    def conductances(self) -> Array:
        """Return the inverse of each contact impedance, which must be known."""
        if self.electrodes.contact_impedance is None:
            rest = ". Only reconstruct can do without it, by estimating it."
            cause = "The electrodes' contact impedance is not known. Give "
            raise ValueError(Message(cause, Option("contact_impedance"), rest))
        return 1 / self.electrodes.contact_impedance

    @property
    def has_unknown_contacts(self) -> bool:
        """Whether the electrodes' contact impedances were not given."""
        return self.electrodes.contact_impedance is None

    def guessed(self, conductivity: float) -> "Currents":
        """Return these currents, with a contact impedance typical of σ if none was given."""
        if not self.has_unknown_contacts:
            return self
        width = np.median(self.electrodes.sizes) ** (1 / (self.mesh.dimension - 1))
        return self.through(self.electrodes.with_impedance(_TYPICAL_CONTACT * width / conductivity))

    def adjusted(self, factors: Array) -> "Currents":
        """Return a copy in which each contact impedance is divided by its factor."""
        return self.through(self.electrodes.with_impedance(1 / (factors * self.conductances())))

    def power_sign(self) -> int:
        """Return −1, since a better conductor draws less power from given currents."""
        return -1

    def refined(self, refinement: Refinement) -> "Currents":
        """Return the same currents and electrodes on a refined mesh."""
        shares = on_children(self.mesh, refinement, self.electrodes.shares)
        return self.through(Electrodes(refinement.mesh, shares, self.electrodes.contact_impedance))

    def marks(self) -> dict[str, Array]:
        """Return each electrode's facets under its number, for figures to show in red."""
        outer, shares = self.mesh.facets.outer, self.electrodes.shares
        return {str(k + 1): outer[row >= min(row.max(), 0.5)] for k, row in enumerate(shares)}

    def to_arrays(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        """Return the electrodes and the patterns, as a result file stores them."""
        electrode, facet = np.nonzero(self.electrodes.shares)
        impedance = self.electrodes.contact_impedance
        return {
            "patterns": (("input", "electrode"), self.patterns),
            "contact_electrode": (("contact",), electrode),
            "contact_facet": (("contact", "corner"), self.mesh.facets.outer[facet]),
            "contact_share": (("contact",), self.electrodes.shares[electrode, facet]),
            "contact_impedance": (("electrode",), np.empty(0) if impedance is None else impedance),
            "depth": (("slab",), np.array([self.depth] if self.depth else [])),
        }

    @classmethod
    def from_arrays(cls, mesh: Mesh, arrays: Mapping[str, Array]) -> "Currents":
        """Rebuild the inputs from the arrays that `to_arrays` gave."""
        shares = np.zeros((arrays["patterns"].shape[1], len(mesh.facets.outer)))
        facets = facet_numbers(mesh, arrays["contact_facet"])
        shares[arrays["contact_electrode"], facets] = arrays["contact_share"]
        electrodes = Electrodes(mesh, shares, arrays.get("contact_impedance"))
        return cls(electrodes, arrays["patterns"], depth=next(iter(arrays.get("depth", ())), None))

    def __repr__(self) -> str:
        return f"Currents({len(self)} through {self.electrodes})"


def _checked_depth(mesh: Mesh, depth: float) -> float:
    if mesh.dimension != 2:
        cause = " is that of the slab which a planar mesh stands for. For a solid, leave it out."
        raise ValueError(Message(Option("depth"), cause))
    return positive(depth, "depth")


def _balanced(patterns: ArrayLike, count: int) -> Array:
    """Check the patterns, and spread what rounding left over so that each sums to zero."""
    currents = np.atleast_2d(real_array(patterns, "The currents"))
    if currents.ndim != 2 or currents.shape[1] != count or not 1 <= len(currents) <= MAX_INPUTS:
        hint = " They may be transposed." * (len(currents) == count != currents.shape[1])
        raise ValueError(
            f"The currents must have shape (inputs, {count}), one for each electrode and 1 to "
            f"{MAX_INPUTS} inputs, not {currents.shape}.{hint}"
        )
    if not np.isfinite(currents).all():
        raise ValueError("The currents hold NaN or infinity. Give 0 for an idle electrode.")
    sums, sizes = currents.sum(axis=1), np.abs(currents).sum(axis=1)
    if not sizes.all():
        raise ValueError(f"Input {sizes.argmin() + 1} drives no current at all. Leave it out.")
    if (wrong := np.flatnonzero(np.abs(sums) > _ROUNDING * sizes)).size:
        raise ValueError(
            f"The currents of input {wrong[0] + 1} sum to {sums[wrong[0]]:.4g}, not to zero. What "
            "enters the body must leave it: give the outgoing currents a negative sign."
        )
    # An exact balance stays as it is, bit for bit, however often it is stored and read.
    excess = np.where(np.abs(sums) > 1e-14 * sizes, sums / sizes, 0)
    return currents - excess[:, None] * np.abs(currents)


def opposite(
    electrodes: Electrodes,
    count: int | None = None,
    *,
    amplitude: float = 1.0,
    depth: float | None = None,
) -> Currents:
    """Drive current between electrodes half a belt apart, in evenly spread directions.

    On a solid, the pairs face each other through the electrodes' common centre.

    Parameters
    ----------
    electrodes : Electrodes
        The electrodes through which the currents flow.
    count : int, optional
        The number of inputs; by default 2, or 3 for electrodes that do not lie in one plane.
        The first enters at electrode 1.
    amplitude : float
        The size of the currents: every pattern is multiplied by it.
    depth : float, optional
        The thickness of the slab that a planar mesh stands for, as in `Currents`.

    Returns
    -------
    Currents

    Examples
    --------
    >>> aet.boundary.opposite(aet.boundary.belt(aet.mesh.unit_disc(8), 4)).patterns
    array([[ 1.,  0., -1.,  0.],
           [ 0.,  1.,  0., -1.]])
    """
    half = len(require_electrodes(electrodes)) // 2
    count = _count(count, half, _directions(electrodes))
    sources = np.arange(count) * half // count
    sinks = sources + half
    if electrodes.mesh.dimension == 3:
        sources, sinks = _facing(electrodes, count).T
    return Currents(electrodes, _between(electrodes, sources, sinks, amplitude), depth=depth)


def adjacent(
    electrodes: Electrodes,
    count: int | None = None,
    *,
    amplitude: float = 1.0,
    depth: float | None = None,
) -> Currents:
    """Drive current between neighbouring electrodes: 1 to 2, 2 to 3, and so on, ring after ring.

    Parameters
    ----------
    electrodes : Electrodes
        The electrodes through which the currents flow.
    count : int, optional
        The number of inputs; by default 1.
    amplitude : float
        The size of the currents: every pattern is multiplied by it.
    depth : float, optional
        The thickness of the slab that a planar mesh stands for, as in `Currents`.

    Returns
    -------
    Currents

    Examples
    --------
    >>> aet.boundary.adjacent(aet.boundary.belt(aet.mesh.unit_disc(8), 4)).patterns
    array([[ 1., -1.,  0.,  0.]])
    """
    count = _count(count, len(require_electrodes(electrodes)), 1)
    patterns = _between(electrodes, np.arange(count), np.arange(count) + 1, amplitude)
    return Currents(electrodes, patterns, depth=depth)


def trigonometric(
    electrodes: Electrodes,
    count: int | None = None,
    *,
    amplitude: float = 1.0,
    depth: float | None = None,
) -> Currents:
    """Drive the currents cos θ, sin θ, cos 2θ, ..., with θ = 2π (l − 1) / L at electrode l of L.

    On a solid, θ is each electrode's angle about the z axis. If their heights differ, the third
    input is proportional to z, and there are three by default.

    Parameters
    ----------
    electrodes : Electrodes
        The electrodes through which the currents flow.
    count : int, optional
        The number of inputs, at most L − 1; by default 2.
    amplitude : float
        The size of the currents: every pattern is multiplied by it.
    depth : float, optional
        The thickness of the slab that a planar mesh stands for, as in `Currents`.

    Returns
    -------
    Currents

    Examples
    --------
    >>> aet.boundary.trigonometric(aet.boundary.belt(aet.mesh.unit_disc(8), 4), 3).patterns
    array([[ 1.,  0., -1.,  0.],
           [ 0.,  1.,  0., -1.],
           [ 1., -1.,  1., -1.]])
    """
    size = len(require_electrodes(electrodes))
    if electrodes.mesh.dimension == 3:
        waves = _waves_around(electrodes)
    else:
        index = np.arange(size - 1)[:, None]
        phase = 2 * np.pi * (index // 2 + 1) * np.arange(size) / size
        waves = np.where(index % 2, np.sin(phase), np.cos(phase))
    waves = waves[: _count(count, len(waves), _directions(electrodes))]
    patterns = number(amplitude, "amplitude") * np.where(np.abs(waves) < 1e-13, 0, waves)
    return Currents(electrodes, patterns, depth=depth)


def _between(electrodes: Electrodes, sources: Array, sinks: Array, amplitude: float) -> Array:
    unit = np.eye(len(electrodes)) * number(amplitude, "amplitude")
    return unit[sources] - unit[sinks % len(unit)]


def _count(count: int | None, most: int, default: int) -> int:
    """Check the requested number of inputs against the most that the electrodes allow."""
    if count is not None and integer(count, "count") > most:
        raise ValueError(
            f"These electrodes allow {most} such input(s), not {count}. Ask for fewer."
        )
    return min(default, most) if count is None else int(count)


def _directions(electrodes: Electrodes) -> int:
    """Count the directions that the electrodes span: 3 unless they lie near a plane or a line."""
    if electrodes.mesh.dimension == 2:
        return 2
    extents = np.linalg.svd(electrodes.centres - electrodes.centres.mean(axis=0), compute_uv=False)
    return int((extents > _FLAT * extents[0]).sum())


def _facing(electrodes: Electrodes, count: int) -> Array:
    """Pair electrodes across a solid, choosing each pair in the direction least covered so far."""
    offsets = electrodes.centres - electrodes.centres.mean(axis=0)
    rays = unit_vectors(offsets)
    cosines, pairs = (rays @ rays.T).round(6), []
    np.fill_diagonal(cosines, np.inf)
    for _ in range(len(rays) // 2):
        pairs.append(sorted(divmod(int(cosines.argmin()), len(rays))))
        cosines[pairs[-1]] = cosines[:, pairs[-1]] = np.inf
    ends = np.array(sorted(pairs))
    axes = unit_vectors(offsets[ends[:, 0]] - offsets[ends[:, 1]])
    chosen = [0]
    while len(chosen) < count:
        covered = axes[chosen].T @ axes[chosen] + _FLAT**2 * np.eye(3)
        gains = (axes * np.linalg.solve(covered, axes.T).T).sum(axis=1).round(6)
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
    return ends[chosen]


def _waves_around(electrodes: Electrodes) -> Array:
    """Return cos θ, sin θ, z, cos 2θ, ... at a solid's electrodes, without dependent ones."""
    x, y, z = (electrodes.centres - electrodes.centres.mean(axis=0)).T
    phases = np.outer(np.arange(1, len(x) // 2 + 1), np.arctan2(y, x))
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=1).reshape(-1, len(x))
    waves = np.insert(waves, 2, z / np.abs([x, y, z]).max(), axis=0)
    kept, basis = [], np.full((1, len(x)), len(x) ** -0.5)
    for wave in waves - waves.mean(axis=1, keepdims=True):
        rest = wave - basis.T @ (basis @ wave)
        if np.abs(rest).max() > _FLAT:
            kept.append(wave / np.abs(wave).max())
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
    return np.array(kept)
