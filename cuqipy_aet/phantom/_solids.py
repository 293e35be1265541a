"""Ready-made bodies in three dimensions, as functions of (x, y, z)."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .._util.types import Array, Function, Seed


def solid(seed: Seed = None) -> Function:
    """Three to five ellipsoids of different tissues within the unit ball, in a background of 1.

    Their conductivities lie between a fifth and five times the background's.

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
    """Two thin, linked rings of about 3 in a background of 1, for the cube from −1 to 1.

    From F. Monard and D. Rim, *Imaging of isotropic and anisotropic conductivities from power
    densities in three dimensions*, Inverse Problems 34 (2018).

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
