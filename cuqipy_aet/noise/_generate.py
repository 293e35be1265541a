"""The paper's noise generator."""

from typing import NamedTuple

import numpy as np

from .._util.checks import choice, positive
from .._util.guard import record
from .._util.types import Array, Seed
from ..geometry import PowerDensityField, as_field


@record
class NoisyData(NamedTuple):
    """What `add_noise` returns.

    Attributes
    ----------
    data : ndarray
        The noisy values, flat.
    scale : ndarray
        For each pair, the standard deviation τ of the noise on each value.
    """

    data: Array
    scale: Array


def add_noise(
    geometry: PowerDensityField, values: Array, level: float, *, norm: str = "L2", seed: Seed = None
) -> NoisyData:
    """Add τe to each pair, with e standard normal per value and τ = level ‖h‖ / ‖e‖.

    Parameters
    ----------
    geometry : PowerDensityField
        Where the values lie: ``model.range_geometry``, or the model itself.
    values : ndarray
        The exact power densities h.
    level : float
        The relative size of the noise, such as 0.01 for 1%.
    norm : {"L2", "L1"}
        The function norm in which it is measured. With "L2", τ is close to `level` times the
        root mean square of h.
    seed : int or Generator, optional

    Examples
    --------
    >>> geometry = aet.geometry.PowerDensityField(aet.mesh.unit_disc(4))
    >>> data, tau = aet.noise.add_noise(geometry, np.ones(96), 0.01, norm="L1", seed=0)
    >>> (geometry.norm(data - 1, 1) / geometry.norm(np.ones(96), 1)).round(6)
    array([0.01])
    """
    geometry = as_field(geometry)
    order = int(choice(norm, "norm", ("L1", "L2"))[1])
    exact = geometry.split(values)
    level = positive(level, "The noise level", or_zero=True)
    draw = np.where(
        np.isnan(exact), np.nan, np.random.default_rng(seed).standard_normal(exact.shape)
    )
    scale = level * geometry.norm(exact, order) / geometry.norm(draw, order)
    return NoisyData((exact + scale[:, None] * draw).ravel(), scale)
