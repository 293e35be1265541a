"""Each pair's misfits at every stride, and the sizes of the signal beside them."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..geometry import PowerDensityField
from ._estimate import rounding_step
from ._ladder import Ladder
from ._patches import measured_together


class Misfits(NamedTuple):
    """Mean squares for each patch of one stride, in units of the pair's mean square."""

    variance: Array  # about the cubic
    variation: Array  # of the cubic
    sizes: Array  # a row for each size with which noise might grow
    weight: float  # of a patch as evidence


class PairMisfits(NamedTuple):
    """The misfits of one pair."""

    row: int  # among all pairs
    diagonal: bool
    unit: float  # the root mean square of its values
    ladder: Ladder
    rungs: list[Misfits]


def measure_pairs(geometry: PowerDensityField, data: Array) -> list[PairMisfits]:
    """The misfits of those pairs that have enough values, not all zero."""
    pairs, found = geometry.split(data), []
    own = {i: values for (i, j), values in zip(geometry.pairs, pairs, strict=True) if i == j}
    for rows, mask in measured_together(pairs):
        ladder = Ladder(geometry.points[mask])
        for row in rows:
            (i, j), values = geometry.pairs[row], pairs[row, mask]
            if not ladder.rungs or not values.any():
                continue
            unit = float(np.sqrt(np.mean(values**2)))
            sizes = [(values / unit) ** 2]
            if i != j:  # its noise may follow the local size, or its own
                product = np.abs(own[i][mask] / unit * own[j][mask] / unit)
                sizes.insert(0, np.where(np.isnan(product), sizes[0], product))
            found.append(PairMisfits(row, i == j, unit, ladder, _fit(ladder, values / unit, sizes)))
    return found


def _fit(ladder: Ladder, values: Array, sizes: list[Array]) -> list[Misfits]:
    """Fit values of unit mean square on each rung; `sizes` are squared."""
    rounding, misfits = rounding_step(values) ** 2 / 12, []
    for rung in ladder.rungs:
        members, fits = rung.patches.members, rung.patches.fit(rung.means(values))
        variance = np.maximum(fits.misfit / rung.patches.freedom, rounding / rung.counts.mean())
        local = np.array([rung.means(row)[members].mean(axis=1) for row in sizes])
        misfits.append(Misfits(variance, fits.variation / members.shape[1], local, rung.weight))
    return misfits
