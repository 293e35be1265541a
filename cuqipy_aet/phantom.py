"""Known conductivities, for simulating data and judging reconstructions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from ._checks import number, positive, real_array
from ._guard import record
from ._types import Array, Seed
from .mesh import Mesh, as_mesh, locate

__all__ = [
    "Inclusion",
    "Phantom",
    "anatomy",
    "chest",
    "dice",
    "head",
    "log_error",
    "random",
    "reference",
    "relative_error",
]

_REFERENCE_DISCS = [
    (0.72, 0.30, 0.13),
    (0.38, 0.18, 0.10),
    (0.25, 0.65, 0.15),
    (-0.35, 0.55, 0.12),
    (-0.05, 0.15, 0.14),
    (-0.60, -0.05, 0.17),
    (-0.20, -0.50, 0.20),
    (0.45, -0.45, 0.12),
]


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
    lobes, depth : int, float
        The outline is ``radius * (1 + depth * cos(lobes * φ))``, which is not convex once
        ``depth > 1 / (1 + lobes**2)``.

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

    def depth_inside(self, x: Array, y: Array) -> Array:
        """About how far inside the outline points lie; negative outside."""
        z = (x - self.x + 1j * (y - self.y)) * np.exp(-1j * self.angle)
        z = z.real / np.sqrt(self.aspect) + 1j * z.imag * np.sqrt(self.aspect)
        return self.radius * (1 + self.depth * np.cos(self.lobes * np.angle(z))) - np.abs(z)

    @property
    def reach(self) -> float:
        """The radius of a circle that holds the shape."""
        return self.radius * (1 + self.depth) * max(self.aspect, 1 / self.aspect) ** 0.5


@record
@dataclass(frozen=True)
class Phantom:
    """Inclusions in a background; call it as ``phantom(x, y)`` or ``phantom.on(mesh)``.

    Parameters
    ----------
    background : float
    inclusions : sequence of Inclusion
        Later ones cover earlier ones.
    edge_width : float
        The width of the logistic that smooths the edges; 0 leaves them sharp.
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
        """The conductivity at points."""
        x, y = np.broadcast_arrays(real_array(x, "x"), real_array(y, "y"))
        values = np.array(self.background * np.exp(self.slope[0] * x + self.slope[1] * y))
        for inclusion in self.inclusions:
            depth = inclusion.depth_inside(x, y)
            share = expit(depth / self.edge_width) if self.edge_width else depth >= 0
            values += share * (inclusion.value - values)
        return values

    def on(self, mesh: Mesh) -> Array:
        """The conductivity at the centroid of each cell."""
        return self(*as_mesh(mesh).centroids.T)


def reference() -> Phantom:
    """Eight discs of conductivity 8 in a background of 4, in the unit disc.

    Examples
    --------
    >>> aet.phantom.reference().on(aet.mesh.unit_disc(10)).shape
    (600,)
    """
    return Phantom(4.0, tuple(Inclusion(*disc, 8.0) for disc in _REFERENCE_DISCS), 0.01)


def chest() -> Phantom:
    """A chest in the unit disc, in S/m: muscle, lungs, heart, aorta and bone.

    Examples
    --------
    >>> np.unique(aet.phantom.chest().on(aet.mesh.unit_disc(20)).round(6))
    array([0.06, 0.12, 0.35, 0.55, 0.7 ])
    """
    organs = (
        Inclusion(-0.48, 0.0, 0.36, 0.12, aspect=2.0, angle=1.45),
        Inclusion(0.5, -0.03, 0.33, 0.12, aspect=2.1, angle=1.7),
        Inclusion(0.08, 0.27, 0.24, 0.7, aspect=1.25, angle=0.6),
        Inclusion(0.06, -0.3, 0.08, 0.55),
        Inclusion(0.0, -0.66, 0.13, 0.06, lobes=3, depth=0.15, angle=-np.pi / 2),
        Inclusion(0.0, 0.8, 0.075, 0.06, aspect=2.5),
    )
    return Phantom(0.35, organs)


def head() -> Phantom:
    """A head in the unit disc, in S/m: scalp, a thin skull, brain, ventricles and a bleed.

    Examples
    --------
    >>> aet.phantom.head()([0, 0.835, 0.97], [0.6, 0, 0]).round(6)
    array([0.2  , 0.015, 0.4  ])
    """
    tissues = (
        Inclusion(0, 0.01, 0.89, 0.015, aspect=1.06, angle=1.5),
        Inclusion(0, 0.01, 0.83, 0.2, aspect=1.06, angle=1.5),
        Inclusion(-0.14, 0.05, 0.12, 0.4, aspect=3.0, angle=1.75),
        Inclusion(0.14, 0.05, 0.12, 0.4, aspect=3.0, angle=1.4),
        Inclusion(0.45, -0.4, 0.14, 0.35, lobes=3, depth=0.2),
    )
    return Phantom(0.4, tissues)


def anatomy(seed: Seed = None) -> Phantom:
    """A random body of many tissues in the unit disc, with a contrast of up to 100.

    Organs may overlap or have a thin shell. The background may slope, and may hold a thin layer
    beneath the surface.

    Examples
    --------
    >>> values = aet.phantom.anatomy(seed=1).on(aet.mesh.unit_disc(20))
    >>> bool(1 < values.max() / values.min() <= 100)
    True
    """
    rng = np.random.default_rng(seed)
    reach = np.log(10) * rng.uniform(0.4, 1)  # of log σ, either way from the background's

    def tissue() -> float:
        return float(np.exp(rng.choice([-1, 1]) * rng.uniform(0.25, reach)))

    parts = []
    if rng.random() < 0.25:
        outer = Inclusion(0, 0, rng.uniform(0.8, 0.9), tissue(), 1.08, rng.uniform(0, np.pi))
        inner = outer.radius - rng.uniform(0.04, 0.08)
        parts += [outer, replace(outer, radius=inner, value=np.exp(rng.normal(0, 0.2)))]
    for radius in np.sort(rng.uniform(0.08, 0.3, rng.integers(3, 8)))[::-1]:
        place = (0.8 - radius) * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())
        lobes = int(rng.choice([0, 0, 2, 3, 4]))
        shape = rng.uniform(1, 2), rng.uniform(0, np.pi), lobes, 0.2 * bool(lobes)
        parts.append(Inclusion(place.real, place.imag, radius, tissue(), *shape))
        if radius > 0.18 and rng.random() < 0.3:
            parts.append(
                replace(parts[-1], radius=radius - rng.uniform(0.04, 0.07), value=tissue())
            )
    slope = rng.uniform(0, 0.6) * np.exp(2j * np.pi * rng.random()) * (rng.random() < 0.6)
    return Phantom(1.0, tuple(parts), slope=(slope.real, slope.imag))


def random(
    seed: Seed = None, *, levels: tuple[float, float] = (4.0, 8.0), mesh: Mesh | None = None
) -> Phantom:
    """Two to five separate, sharp-edged inclusions: ellipses and non-convex shapes.

    Parameters
    ----------
    seed : int or Generator, optional
    levels : (float, float)
        The conductivities of the background and of the inclusions.
    mesh : Mesh, optional
        The body that must hold the inclusions; by default the unit disc.

    Examples
    --------
    >>> resistive = aet.phantom.random(seed=1, levels=(4, 2))
    """
    rng = np.random.default_rng(seed)
    mesh = None if mesh is None else as_mesh(mesh)
    size = 1.0 if mesh is None else mesh.radius
    box = [[-1, -1], [1, 1]] if mesh is None else [mesh.vertices.min(0), mesh.vertices.max(0)]
    wanted = rng.integers(2, 6)
    placed: list[Inclusion] = []
    for attempt in range(2000):
        x, y = rng.uniform(box[0], box[1]).tolist()
        radius = size * rng.uniform(0.12, 0.26) * (1 - attempt / 2500)
        aspect, lobes, depth = rng.uniform(1, 2.2), 0, 0.0
        if len(placed) % 2:
            aspect, lobes = 1.0, int(rng.integers(2, 5))
            depth = rng.uniform(0.25, 0.4)
        new = Inclusion(x, y, radius, levels[1], aspect, rng.uniform(0, np.pi), lobes, depth)
        gaps = [np.hypot(x - old.x, y - old.y) - old.reach for old in placed]
        if min([_clearance(mesh, x, y), *gaps]) > new.reach + 0.06 * size:
            placed.append(new)
        if len(placed) == wanted:
            break
    if not placed:
        raise ValueError("The body is too thin for random inclusions. Build a Phantom by hand.")
    return Phantom(levels[0], tuple(placed))


def _clearance(mesh: Mesh | None, x: float, y: float) -> float:
    """The distance from a point to the boundary; zero or less outside the body."""
    if mesh is None:
        return 1 - float(np.hypot(x, y))
    reach = np.hypot(*(mesh.vertices[mesh.boundary_vertices] - [x, y]).T).min()
    near = np.hypot(*(mesh.centroids - [x, y]).T).min() < reach
    return float(reach) if near and locate(mesh, np.array([[x, y]])).cells[0] >= 0 else 0.0


def _cell_values(mesh: Mesh, *fields: ArrayLike) -> list[Array]:
    arrays = [real_array(field, "The conductivity") for field in fields]
    if any(array.shape != (mesh.num_cells,) for array in arrays):
        raise ValueError(
            f"estimate and truth must each hold {mesh.num_cells} values, one per cell."
        )
    return arrays


def relative_error(mesh: Mesh, estimate: ArrayLike, truth: ArrayLike) -> float:
    """The L2 norm of ``estimate - truth`` over that of `truth`, both given per cell.

    Examples
    --------
    >>> aet.phantom.relative_error(aet.mesh.unit_disc(1), np.full(6, 6.0), np.full(6, 4.0))
    0.5
    """
    mesh = as_mesh(mesh)
    estimate, truth = _cell_values(mesh, estimate, truth)
    return float(np.sqrt(mesh.areas @ (estimate - truth) ** 2 / (mesh.areas @ truth**2)))


def log_error(mesh: Mesh, estimate: ArrayLike, truth: ArrayLike) -> float:
    """The mean of ``abs(log(estimate / truth))`` over the body, both given per cell.

    Unlike `relative_error`, it weighs poor conductors as much as good ones.

    Examples
    --------
    >>> round(aet.phantom.log_error(aet.mesh.unit_disc(1), np.full(6, 1.1), np.ones(6)), 3)
    0.095
    """
    mesh = as_mesh(mesh)
    estimate, truth = _cell_values(mesh, estimate, truth)
    return float(np.average(np.abs(np.log(estimate / truth)), weights=mesh.areas))


def dice(mesh: Mesh, estimate: ArrayLike, truth: ArrayLike, levels: tuple[float, float]) -> float:
    """The Dice overlap of the inclusions in two conductivities: 1 is perfect, 0 disjoint.

    A cell counts as inclusion when it is nearer to ``levels[1]`` than to ``levels[0]``.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(1)
    >>> round(aet.phantom.dice(mesh, [8, 8, 4, 4, 4, 4], [8, 4, 8, 4, 4, 4], levels=(4, 8)), 3)
    0.5
    """
    mesh = as_mesh(mesh)
    background, inclusion = (number(level, "levels") for level in levels)
    found, true = (
        np.abs(field - inclusion) < np.abs(field - background)
        for field in _cell_values(mesh, estimate, truth)
    )
    total = mesh.areas @ found + mesh.areas @ true
    return float(2 * (mesh.areas @ (found & true)) / total) if total else 1.0
