"""The usual patterns of currents."""

import numpy as np

from .._util.checks import integer, number
from .._util.types import Array
from ._currents import Currents
from ._electrodes import Electrodes, require_electrodes

_FLAT = 0.1  # of the electrodes' extent: less of it in some direction is owed to the mesh


def _between(electrodes: Electrodes, sources: Array, sinks: Array, amplitude: float) -> Array:
    unit = np.eye(len(electrodes)) * number(amplitude, "amplitude")
    return unit[sources] - unit[sinks % len(unit)]


def _count(count: int | None, most: int, default: int) -> int:
    if count is not None and integer(count, "count") > most:
        raise ValueError(
            f"These electrodes allow {most} such input(s), not {count}. Ask for fewer."
        )
    return min(default, most) if count is None else int(count)


def _directions(electrodes: Electrodes) -> int:
    """The number of directions that the electrodes span: 3 unless they lie near a plane."""
    if electrodes.mesh.dimension == 2:
        return 2
    extents = np.linalg.svd(electrodes.centres - electrodes.centres.mean(axis=0), compute_uv=False)
    return int((extents > _FLAT * extents[0]).sum())


def _facing(electrodes: Electrodes, count: int) -> Array:
    """Pairs that face each other across a solid, each in the direction least covered so far."""
    offsets = electrodes.centres - electrodes.centres.mean(axis=0)
    rays = offsets / np.linalg.norm(offsets, axis=1, keepdims=True).clip(1e-300)
    cosines, pairs = (rays @ rays.T).round(6), []
    np.fill_diagonal(cosines, np.inf)
    for _ in range(len(rays) // 2):
        pairs.append(sorted(divmod(int(cosines.argmin()), len(rays))))
        cosines[pairs[-1]] = cosines[:, pairs[-1]] = np.inf
    ends = np.array(sorted(pairs))
    axes = offsets[ends[:, 0]] - offsets[ends[:, 1]]
    axes /= np.linalg.norm(axes, axis=1, keepdims=True).clip(1e-300)
    chosen = [0]
    while len(chosen) < count:
        covered = axes[chosen].T @ axes[chosen] + _FLAT**2 * np.eye(3)
        gains = (axes * np.linalg.solve(covered, axes.T).T).sum(axis=1).round(6)
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
    return ends[chosen]


def _waves_around(electrodes: Electrodes) -> Array:
    """Those of cos θ, sin θ, z, cos 2θ, ... on a solid that are no blend of earlier ones."""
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


def opposite(
    electrodes: Electrodes,
    count: int | None = None,
    *,
    amplitude: float = 1.0,
    depth: float | None = None,
) -> Currents:
    """Pairs of electrodes half the belt apart, with their directions spread evenly.

    On a solid, the pairs face each other through the electrodes' common centre.

    Parameters
    ----------
    electrodes : Electrodes
    count : int, optional
        The number of inputs; by default 2, or 3 for electrodes that do not lie in one plane.
        The first enters at electrode 1.
    amplitude : float
    depth : float, optional
        As for `Currents`.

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
    """Pairs of neighbouring electrodes: 1 to 2, 2 to 3, and so on, ring after ring.

    Parameters
    ----------
    electrodes : Electrodes
    count : int, optional
        The number of inputs; by default 1.
    amplitude : float
    depth : float, optional
        As for `Currents`.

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
    """The currents cos θ, sin θ, cos 2θ, ..., with θ = 2π (l − 1) / L at electrode l of L.

    On a solid, θ is each electrode's angle about the z axis. If their heights differ, the third
    input is proportional to z, and there are three by default.

    Parameters
    ----------
    electrodes : Electrodes
    count : int, optional
        The number of inputs, at most L − 1; by default 2.
    amplitude : float
    depth : float, optional
        As for `Currents`.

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
