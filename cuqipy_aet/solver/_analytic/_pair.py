"""Choose two inputs, and take their data."""

from itertools import combinations

import numpy as np

from ..._util.checks import integer
from ..._util.errors import Message
from ..._util.types import Array
from ...boundary import Inputs
from ._conditions import HARMONICS, check_critical_points, check_winding, dependent

MIN_POINTS = 24


def rows_of(inputs: Inputs, pair: tuple[int, int]) -> list[int]:
    """Where h11, h12 and h22 of a pair stand among the data of all inputs."""
    i, j = pair
    return [inputs.pairs.index(key) for key in ((i, i), (min(pair), max(pair)), (j, j))]


def as_pair(pair: tuple[int, int], count: int) -> tuple[int, int]:
    """Check a pair that the user chose."""
    if np.shape(pair) == (2,):
        i, j = (integer(index, "Each index in pair", 0) for index in pair)
        if i != j and max(i, j) < count:
            return i, j
    raise ValueError(f"pair must be two different indices from 0 to {count - 1}, not {pair!r}.")


def best_pair(inputs: Inputs, data: Array, fields: Array) -> tuple[int, int]:
    """The measured pair that meets the conditions and whose `fields` cross most steeply."""
    areas = inputs.mesh.areas
    fields = fields / np.sqrt(np.abs(fields) ** 2 @ areas + 1e-300)[:, None]
    simple = [k for k in range(len(inputs)) if check_critical_points(inputs[k])]
    present = ~np.isnan(data)

    def merit(pair: tuple[int, int]) -> tuple[bool, bool, float]:
        measured = present[rows_of(inputs, pair)].all(axis=0)
        first, second = fields[list(pair)]
        crossing = (first.conj() * second).imag / (abs(first) ** 2 + abs(second) ** 2 + 1e-300)
        return (
            measured.sum() >= MIN_POINTS,
            set(pair) <= set(simple) and check_winding(inputs[list(pair)]).holds,
            round(measured.mean() * abs(areas @ crossing) / areas.sum(), 3),
        )

    return max(combinations(range(len(inputs)), 2), key=merit)


def require_usable(pair: Inputs, data: Array) -> None:
    """Raise an error unless `data` can be h11, h12 and h22 of two independent inputs."""
    if dependent(pair):
        raise ValueError(
            Message(
                "The two inputs are linearly dependent, up to a constant, so their data matrix is "
                "singular. Use independent ones, such as ",
                HARMONICS,
                ".",
            )
        )
    if np.isinf(data).any():
        raise ValueError("The data hold infinite values. Mark missing values with NaN.")
    h11, h12, h22 = data[:, ~np.isnan(data).any(axis=0)]
    if len(h11) < MIN_POINTS:
        raise ValueError(
            f"Only {len(h11)} points have all of h11, h12 and h22, but the analytic method needs "
            f"at least {MIN_POINTS}. Give more data."
        )
    totals = np.array([h11.sum(), h22.sum()])
    if not (totals > 0).all() or abs(h12.sum()) > 1.2 * np.sqrt(totals).prod():
        raise ValueError(
            "The data are not power densities: h11 and h22 must be positive, and h12² at most "
            "their product. Check that the order is all of h11, then h12, then h22."
        )
