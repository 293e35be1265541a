"""Ready-made conductivities: in the plane, and then in three dimensions."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .._util.checks import positive, real_array
from .._util.types import Array, Function, Seed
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

_SCALP, _SKULL, _FLUID, _GREY, _WHITE = 0.465, 0.01, 1.65, 0.276, 0.126  # S/m
_WAVES = 40  # plane waves in the random field that draws the folds


def reference() -> Phantom:
    """Return the reference phantom: eight discs of conductivity 8 in the unit disc, which has 4.

    Returns
    -------
    Phantom

    Examples
    --------
    >>> aet.phantom.reference().on(aet.mesh.unit_disc(10)).shape
    (600,)
    """
    return Phantom(4.0, tuple(Inclusion(*disc, 8.0) for disc in _REFERENCE_DISCS), 0.01)


def chest() -> Phantom:
    """Return a chest in the unit disc, in S/m: muscle, lungs, heart, aorta and bone.

    Returns
    -------
    Phantom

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
    """Return a head in the unit disc, in S/m: scalp, a thin skull, brain, ventricles and a bleed.

    Returns
    -------
    Phantom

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
    """Draw a random body of many tissues in the unit disc, with a contrast of up to 100.

    Organs may overlap or have a thin shell. The background may slope, and may hold a thin layer
    beneath the surface.

    Parameters
    ----------
    seed : int or Generator, optional
        The same seed gives the same body.

    Returns
    -------
    Phantom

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
    """Draw two to five separate, sharp-edged inclusions: ellipses and non-convex shapes.

    Parameters
    ----------
    seed : int or Generator, optional
        The same seed gives the same body.
    levels : (float, float)
        The conductivities of the background and of the inclusions.
    mesh : Mesh, optional
        The body that must hold the inclusions; by default the unit disc.

    Returns
    -------
    Phantom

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


def folded_head(seed: Seed = None, *, fold: float = 0.2) -> Function:
    """Draw a head in the unit disc, in S/m: scalp, a thin skull, fluid, and folded grey matter.

    Clefts of fluid wind through the outer brain, each lined with grey matter. White matter and two
    ventricles fill the rest.

    Parameters
    ----------
    seed : int or Generator, optional
        The same seed gives the same body.
    fold : float
        The typical distance between two clefts. The layers' thickness is in proportion to it.

    Returns
    -------
    callable
        The conductivity as a function of (x, y).

    Examples
    --------
    >>> aet.phantom.folded_head(seed=0)([0.98, 0], [0, 0.3]).round(3)
    array([0.465, 0.126])
    """
    rng = np.random.default_rng(seed)
    directions = np.exp(2j * np.pi * rng.random(_WAVES))
    waves = np.pi / positive(fold, "fold") * rng.uniform(0.7, 1.3, _WAVES) * directions
    return partial(_folded_tissues, waves, rng.uniform(0, 2 * np.pi, _WAVES + 2), fold)


def _folded_tissues(waves: Array, phases: Array, fold: float, x: ArrayLike, y: ArrayLike) -> Array:
    x, y = np.broadcast_arrays(real_array(x, "x"), real_array(y, "y"))
    radius, angle = np.hypot(x, y), np.arctan2(y, x)
    # The clefts follow the zeros of a random wave field. Its size stands for the distance to them.
    field = sum(np.cos(k.real * x + k.imag * y + c) for k, c in zip(waves, phases, strict=False))
    to_cleft = np.abs(field) * np.sqrt(2 / _WAVES) * fold / np.pi
    to_cleft += 0.3 * np.maximum(0.55 - radius, 0)  # they end in the deep brain
    outer = 0.9 + 0.015 * np.cos(2 * angle + phases[-1])
    inner = outer - fold * (0.3 + 0.08 * np.cos(3 * angle + phases[-2]))
    layers = {
        _SCALP: radius > outer,
        _SKULL: radius > inner,
        _FLUID: (radius > inner - 0.14 * fold)
        | (to_cleft < 0.06 * fold)
        | (np.hypot((np.abs(x) - 0.1) / 0.05, y / 0.2) < 1),
        _GREY: (radius > inner - 0.35 * fold) | (to_cleft < 0.28 * fold),
    }
    return np.select(list(layers.values()), list(layers), _WHITE)


def solid(seed: Seed = None) -> Function:
    """Draw three to five ellipsoids of different tissues in the unit ball, in a background of 1.

    Their conductivities lie between a fifth and five times the background's.

    Parameters
    ----------
    seed : int or Generator, optional
        The same seed gives the same body.

    Returns
    -------
    callable
        The conductivity as a function of (x, y, z).

    Examples
    --------
    >>> aet.phantom.solid(seed=1)([0.99], [0], [0])
    array([1.])
    """
    rng = np.random.default_rng(seed)
    wanted, centres, radii = rng.integers(3, 6), np.empty((0, 3)), np.empty(0)
    for attempt in range(5000):
        radius, centre = rng.uniform(0.3, 0.45) * (1 - attempt / 15000), rng.uniform(-0.7, 0.7, 3)
        apart = np.all(np.linalg.norm(centres - centre, axis=1) > radii + radius)
        if apart and np.linalg.norm(centre) + 1.15 * radius < 0.98:
            centres, radii = np.vstack([centres, centre]), np.append(radii, radius)
        if len(radii) == wanted:
            break
    turns = Rotation.from_quat(rng.standard_normal((len(radii), 4))).as_matrix()
    shapes = turns / (radii[:, None] * rng.uniform(0.8, 1.15, (len(radii), 3)))[:, None]
    logs = (-1) ** np.arange(len(radii)) * rng.uniform(0.35, np.log(5), len(radii))
    return partial(_ellipsoids, centres, shapes, np.exp(logs))


def _ellipsoids(centres: Array, shapes: Array, values: Array, *position: ArrayLike) -> Array:
    points = np.stack(np.broadcast_arrays(*position), axis=-1)
    conductivity = np.ones(points.shape[:-1])
    for centre, shape, value in zip(centres, shapes, values, strict=True):
        conductivity[np.linalg.norm((points - centre) @ shape, axis=-1) < 1] = value
    return conductivity


def linked_rings() -> Function:
    """Return two thin, linked rings of about 3 in a background of 1, for the cube from −1 to 1.

    They are from F. Monard and D. Rim, *Imaging of isotropic and anisotropic conductivities from
    power densities in three dimensions*, Inverse Problems 34 (2018).

    Returns
    -------
    callable
        The conductivity as a function of (x, y, z).

    Examples
    --------
    >>> aet.phantom.linked_rings()([0, 0.9], [0.4, 0], [-0.2, 0]).round(6)
    array([3., 1.])
    """
    return _rings


def _rings(x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Array:
    x, y, z = np.broadcast_arrays(x, y, z)
    squares = x**2 + (np.hypot(y, z + 0.2) - 0.4) ** 2, y**2 + (np.hypot(x, z - 0.2) - 0.4) ** 2
    return 1 + 2 * np.exp(-np.array(squares) / 0.005).sum(axis=0)
