"""The usual patterns of currents."""

import numpy as np

from .._checks import integer, number
from .._types import Array
from ._currents import Currents
from ._electrodes import Electrodes, require_electrodes


def _between(electrodes: Electrodes, sources: Array, step: int, amplitude: float) -> Currents:
    unit = np.eye(len(electrodes)) * number(amplitude, "amplitude")
    return Currents(electrodes, unit[sources] - unit[(sources + step) % len(unit)])


def _count(count: int | None, most: int, default: int) -> int:
    if count is not None and integer(count, "count") > most:
        raise ValueError(
            f"These electrodes allow {most} such input(s), not {count}. Ask for fewer."
        )
    return min(default, most) if count is None else int(count)


def opposite(
    electrodes: Electrodes, count: int | None = None, *, amplitude: float = 1.0
) -> Currents:
    """Pairs of electrodes half the belt apart, with their directions spread evenly.

    Parameters
    ----------
    electrodes : Electrodes
    count : int, optional
        The number of inputs; by default 2. The first enters at electrode 1.
    amplitude : float

    Examples
    --------
    >>> aet.boundary.opposite(aet.boundary.belt(aet.mesh.unit_disc(8), 4)).patterns
    array([[ 1.,  0., -1.,  0.],
           [ 0.,  1.,  0., -1.]])
    """
    half = len(require_electrodes(electrodes)) // 2
    count = _count(count, half, 2)
    return _between(electrodes, np.arange(count) * half // count, half, amplitude)


def adjacent(
    electrodes: Electrodes, count: int | None = None, *, amplitude: float = 1.0
) -> Currents:
    """Pairs of neighbouring electrodes: 1 to 2, 2 to 3, and so on.

    Parameters
    ----------
    electrodes : Electrodes
    count : int, optional
        The number of inputs; by default 1.
    amplitude : float

    Examples
    --------
    >>> aet.boundary.adjacent(aet.boundary.belt(aet.mesh.unit_disc(8), 4)).patterns
    array([[ 1., -1.,  0.,  0.]])
    """
    count = _count(count, len(require_electrodes(electrodes)), 1)
    return _between(electrodes, np.arange(count), 1, amplitude)


def trigonometric(
    electrodes: Electrodes, count: int | None = None, *, amplitude: float = 1.0
) -> Currents:
    """The currents cos θ, sin θ, cos 2θ, ..., with θ = 2π (l − 1) / L at electrode l of L.

    Parameters
    ----------
    electrodes : Electrodes
    count : int, optional
        The number of inputs, at most L − 1; by default 2.
    amplitude : float

    Examples
    --------
    >>> aet.boundary.trigonometric(aet.boundary.belt(aet.mesh.unit_disc(8), 4), 3).patterns
    array([[ 1.,  0., -1.,  0.],
           [ 0.,  1.,  0., -1.],
           [ 1., -1.,  1., -1.]])
    """
    size = len(require_electrodes(electrodes))
    index = np.arange(_count(count, size - 1, 2))[:, None]
    phase = 2 * np.pi * (index // 2 + 1) * np.arange(size) / size
    waves = np.where(index % 2, np.sin(phase), np.cos(phase))
    return Currents(
        electrodes, number(amplitude, "amplitude") * np.where(np.abs(waves) < 1e-13, 0, waves)
    )
