"""The transducers that emit ultrasound, and their pulse."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import frozen
from .._util.checks import coordinates, integer, positive, real_array
from .._util.types import Array
from ..mesh import Mesh, as_mesh

RICKER_DELAY = 1.25  # periods from t = 0, where the wavelet is 6e-6 of its peak, to the peak
RICKER_BAND = 2.76  # multiples of the peak frequency at which the spectrum has fallen to 1%
_RAY_POINTS = 128


class Source:
    """One shot: a point transducer, or an array of them that emit the same pulse.

    The arguments are kept as attributes, with a row or a value for each element.

    Parameters
    ----------
    positions : array_like, shape (2,) or (elements, 2)
        The position of each element.
    focus : (float, float), optional
        The elements are delayed so that their pulses reach this point together, along straight
        rays.
    delays, amplitudes : float or array_like
        A further delay, and the factor on the pulse; one value for all elements or one for each.

    Examples
    --------
    >>> aet.acoustics.Source((1.2, 0))
    Source(at (1.2, 0))
    >>> aet.acoustics.Source(np.linspace((1.2, -0.5), (1.2, 0.5), 9), focus=(0.3, 0))
    Source(9 elements, focus (0.3, 0))
    """

    positions: Array
    focus: Array | None
    delays: Array
    amplitudes: Array

    def __init__(
        self,
        positions: ArrayLike,
        *,
        focus: ArrayLike | None = None,
        delays: ArrayLike = 0.0,
        amplitudes: ArrayLike = 1.0,
    ) -> None:
        given = {"positions": positions, "focus": focus, "delays": delays, "amplitudes": amplitudes}
        for name, value in given.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: ArrayLike | None) -> None:
        if name == "positions":
            value = frozen(_points(value, name))
        elif name == "focus" and value is not None:
            value = frozen(_points(value, name).squeeze())
            if value.shape != (2,):
                raise ValueError("focus must be one point (x, y). Make a Source for each focus.")
        elif name in ("delays", "amplitudes"):
            value = self._per_element(value, name)
            if name == "delays" and value.min() < 0:
                raise ValueError("delays must not be negative. Add a constant to all of them.")
        super().__setattr__(name, value)

    def _per_element(self, value: object, name: str) -> Array:
        values, count = real_array(value, name), len(self.positions)
        if values.shape not in ((), (count,)) or not np.isfinite(values).all():
            raise ValueError(f"{name} must be one finite number, or one per element ({count}).")
        return frozen(np.broadcast_to(values, count))

    def firing_times(self, speed: Callable[[Array], Array]) -> Array:
        """Return each element's delay, including that for the focus.

        `speed` maps an array of points, with shape (n, 2), to the speed of sound at each.
        """
        if self.focus is None:
            return self.delays
        rays = self.focus - self.positions
        along = (np.arange(_RAY_POINTS)[:, None, None] + 0.5) / _RAY_POINTS
        slowness = 1 / speed((self.positions + along * rays).reshape(-1, 2))
        travel = np.hypot(*rays.T) * slowness.reshape(_RAY_POINTS, -1).mean(axis=0)
        return self.delays + travel.max() - travel

    def __repr__(self) -> str:
        count = len(self.positions)
        where = f"{count} elements" if count > 1 else f"at {_show(self.positions[0])}"
        return f"Source({where}{'' if self.focus is None else f', focus {_show(self.focus)}'})"


def require_planar(mesh: object) -> Mesh:
    """Return the argument as a mesh, and refuse a solid, around which waves are not simulated."""
    body = as_mesh(mesh)
    if body.dimension != 2:
        raise ValueError(
            "The wave solver is 2D only, but the mesh is a solid. Simulate or measure the pressure "
            "by other means, and give its values at mesh.centroids as an array of shape (fields, "
            "cells): the signals and their recovery work in 3D."
        )
    return body


def ring_sources(mesh: Mesh, count: int, *, radius: float | None = None) -> list[Source]:
    """Place point sources at equal angles on a circle around the body.

    Parameters
    ----------
    mesh : Mesh
        The body, which must be planar.
    count : int
        The number of sources.
    radius : float, optional
        The circle's radius about ``mesh.center``; by default 1.2 times the distance to the
        farthest vertex.

    Returns
    -------
    list of Source

    Examples
    --------
    >>> sources = aet.acoustics.ring_sources(aet.mesh.unit_disc(4), 8)
    >>> len(sources), sources[1]
    (8, Source(at (0.8485, 0.8485)))
    """
    mesh = require_planar(mesh)
    angles = np.linspace(0, 2 * np.pi, integer(count, "count"), endpoint=False)
    if radius is None:
        radius = 1.2 * np.hypot(*(mesh.vertices - mesh.center).T).max()
    offsets = positive(radius, "radius") * np.column_stack([np.cos(angles), np.sin(angles)])
    return [Source(position) for position in mesh.center + offsets]


def as_sources(sources: object) -> list[Source]:
    """Return a list of sources, given one, several, or the positions of point sources."""
    if isinstance(sources, Source):
        return [sources]
    if isinstance(sources, list | tuple) and any(isinstance(each, Source) for each in sources):
        return [each if isinstance(each, Source) else Source(each) for each in sources]
    return [Source(position) for position in _points(sources, "sources")]


def ricker(periods: Array) -> Array:
    """The Ricker wavelet, at times measured in periods of its peak frequency."""
    square = (np.pi * (periods - RICKER_DELAY)) ** 2
    return (1 - 2 * square) * np.exp(-square)


def _points(value: object, name: str) -> Array:
    return coordinates(np.atleast_2d(real_array(value, name)), 2, name)


def _show(point: Array) -> str:
    return f"({point[0]:.4g}, {point[1]:.4g})"
