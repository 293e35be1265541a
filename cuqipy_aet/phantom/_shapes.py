"""Planar bodies made of inclusions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from .._util.checks import positive, radians, real_array
from .._util.guard import record
from .._util.types import Array
from ..mesh import Mesh, as_mesh


@record
@dataclass(frozen=True)
class Inclusion:
    """A disc, an ellipse or a lobed shape of one conductivity.

    Parameters
    ----------
    x, y, radius : float
        The centre and the mean radius.
    value : float
        The conductivity inside.
    aspect : float
        The ratio of the axes; stretching keeps the area.
    angle : float
        The rotation, in radians.
    lobes : int
        The number of lobes.
    depth : float
        Their relative size. The outline is ``radius * (1 + depth * cos(lobes * φ))``, which is
        not convex once ``depth > 1 / (1 + lobes**2)``.

    Examples
    --------
    >>> clover = aet.phantom.Inclusion(0.2, 0.1, radius=0.3, value=8, lobes=3, depth=0.3)
    """

    x: float
    y: float
    radius: float
    value: float
    aspect: float = 1.0
    angle: float = 0.0
    lobes: int = 0
    depth: float = 0.0

    def __post_init__(self) -> None:
        for name in ("radius", "value", "aspect"):
            positive(getattr(self, name), f"The inclusion's {name}")
        radians(self.angle, "The inclusion's angle")

    def depth_inside(self, x: Array, y: Array) -> Array:
        """Return roughly how far inside the outline each point lies; outside it is negative."""
        z = (x - self.x + 1j * (y - self.y)) * np.exp(-1j * self.angle)
        z = z.real / np.sqrt(self.aspect) + 1j * z.imag * np.sqrt(self.aspect)
        return self.radius * (1 + self.depth * np.cos(self.lobes * np.angle(z))) - np.abs(z)

    @property
    def reach(self) -> float:
        """The radius of a circle about the centre that holds the whole shape."""
        return self.radius * (1 + self.depth) * max(self.aspect, 1 / self.aspect) ** 0.5


@record
@dataclass(frozen=True)
class Phantom:
    """Inclusions in a background; call it as ``phantom(x, y)`` or ``phantom.on(mesh)``.

    Parameters
    ----------
    background : float
        The conductivity outside the inclusions.
    inclusions : sequence of Inclusion
        The shapes. Later ones cover earlier ones.
    edge_width : float
        The width of the logistic function that smooths the edges; 0 leaves them sharp.
    slope : (float, float)
        The gradient of the background's logarithm; `background` is its value at the origin.

    Examples
    --------
    >>> phantom = aet.phantom.Phantom(1, [aet.phantom.Inclusion(0, 0, radius=0.5, value=3)])
    >>> phantom([0, 0.9], [0, 0])
    array([3., 1.])
    """

    background: float
    inclusions: Sequence[Inclusion] = ()
    edge_width: float = 0.0
    slope: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        positive(self.background, "background")
        positive(self.edge_width, "edge_width", or_zero=True)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Return the conductivity at the points (x, y)."""
        x, y = np.broadcast_arrays(real_array(x, "x"), real_array(y, "y"))
        values = np.array(self.background * np.exp(self.slope[0] * x + self.slope[1] * y))
        for inclusion in self.inclusions:
            depth = inclusion.depth_inside(x, y)
            share = expit(depth / self.edge_width) if self.edge_width else depth >= 0
            values += share * (inclusion.value - values)
        return values

    def on(self, mesh: Mesh) -> Array:
        """Return the conductivity at the centroid of each of a mesh's cells."""
        return self(*as_mesh(mesh).centroids.T)
