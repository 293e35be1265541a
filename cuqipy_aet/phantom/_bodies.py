"""Ready-made planar bodies."""

from dataclasses import replace

import numpy as np

from .._util.types import Seed
from ..mesh import Mesh, as_mesh, locate
from ._shapes import Inclusion, Phantom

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
