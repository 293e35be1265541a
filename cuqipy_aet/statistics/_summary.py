"""Statistics of the conductivity itself, in bounded memory."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import arviz
import cuqi
import numpy as np
from tqdm import tqdm

from .._checks import choice
from .._types import Array
from ..geometry._foreign import on_cells
from ..geometry._maps import LevelSet
from ._diagnostics import Chains, ConvergenceWarning, Diagnostics, as_chains, diagnose, share_of

_BATCH_VALUES = 2_000_000  # field values in memory at once
_KEPT_VALUES = 30_000_000  # in single precision, for the intervals


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """What `summarize` returns. Fields have one value per cell.

    Attributes
    ----------
    mean, std : ndarray
    lower, upper : ndarray
        The bounds of the pointwise interval that holds `percent` of the draws.
    percent : float
    inclusion_probability : ndarray or None
        For a level-set prior, the share of draws nearer to the inclusion's level.
    diagnostics : Diagnostics or None
        None if the statistics come from a formula rather than from chains.
    geometry : Geometry
    """

    mean: Array
    std: Array
    lower: Array
    upper: Array
    percent: float
    inclusion_probability: Array | None
    diagnostics: Diagnostics | None
    geometry: Any

    @property
    def converged(self) -> bool:
        """Whether the chains passed the checks of `diagnose`."""
        return self.diagnostics is None or self.diagnostics.converged

    def __repr__(self) -> str:
        return f"Summary({len(self.mean)} cells; {self.diagnostics or 'no chains'})"


def summarize(
    samples: Chains,
    percent: float = 95,
    *,
    interval: str = "equal-tailed",
    warn: bool = True,
    progress: bool = True,
) -> Summary:
    """The mean, deviation and intervals of σ, rather than of the coefficients.

    ``Samples.plot_std`` maps the coefficients' deviation, which is not the deviation of σ, and
    ``Samples.funvals`` holds every field at once. This takes the fields in batches. The moments
    use all draws; the intervals use as many evenly spaced ones as fit in 120 MB, at least 200.

    Parameters
    ----------
    samples : Samples or list of Samples
        One or several chains, without the warm-up.
    percent : float
        The mass of the intervals.
    interval : {"equal-tailed", "hdi"}
        Quantiles, or ArviZ's highest-density intervals.
    warn : bool
        Whether unconverged chains raise a `ConvergenceWarning`.
    progress : bool

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=8, num_terms=10)
    >>> summary = aet.statistics.summarize(problem.prior.sample(1000))
    >>> summary.std.shape, summary.converged
    ((384,), True)
    """
    chains, share = as_chains(samples), share_of(percent)
    interval = choice(interval, "interval", ("equal-tailed", "hdi"))
    geometry = chains[0].geometry
    if hasattr(geometry, "function_space"):
        geometry = on_cells(geometry)
    size = geometry.fun_dim if chains[0].is_par else chains[0].shape[0]
    total = len(chains) * chains[0].Ns
    stride = -(-total // max(_KEPT_VALUES // size, 200))
    kept = np.empty((size, -(-total // stride)), dtype=np.float32)
    mean, squares, inside, seen = np.zeros(size), np.zeros(size), np.zeros(size), 0
    has_levels = isinstance(geometry, LevelSet) and chains[0].is_par
    bar = tqdm(desc="Statistics", total=total, delay=2, leave=False, disable=not progress)
    for draws, counts in _batches(chains, max(_BATCH_VALUES // size, 1)):
        fields = _fields(geometry, draws) if chains[0].is_par else draws
        count = counts.sum()
        own = fields @ counts / count  # Chan's update of the moments
        squares += np.square(fields - own[:, None]) @ counts
        squares += np.square(own - mean) * seen * count / (seen + count)
        mean += (own - mean) * count / (seen + count)
        if has_levels:
            background, inclusion = geometry.levels(draws)
            inside += (
                (fields - (background + inclusion) / 2) * (inclusion - background) > 0
            ) @ counts
        slots = np.arange(-(-seen // stride), -(-(seen + count) // stride))
        kept[:, slots] = fields[:, np.searchsorted(seen + counts.cumsum(), slots * stride, "right")]
        seen += count
        bar.update(count)
    bar.close()
    diagnostics = diagnose(chains, percent)
    if warn and not diagnostics.converged:
        message = f"The sampling has {diagnostics}. Sample for longer, or use sampler.LaplaceHMC."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    lower, upper = _intervals(kept, share, interval)
    probability = inside / total if has_levels else None
    std = np.sqrt(squares / (total - 1))
    return Summary(mean, std, lower, upper, percent, probability, diagnostics, geometry)


def _batches(chains: list[cuqi.samples.Samples], size: int) -> Iterator[tuple[Array, Array]]:
    """Distinct draws as columns, and how often each repeats because a proposal was rejected."""
    for chain in chains:
        draws = np.asarray(chain.samples, dtype=float)
        moves = np.flatnonzero(np.append(True, (draws[:, 1:] != draws[:, :-1]).any(axis=0)))
        counts = np.diff(moves, append=chain.Ns)
        for start in range(0, len(moves), size):
            yield draws[:, moves[start : start + size]], counts[start : start + size]


def _fields(geometry: Any, draws: Array) -> Array:
    return np.asarray(geometry.par2fun(draws)).reshape(-1, draws.shape[1])


def _intervals(kept: Array, share: float, interval: str) -> Array:
    if interval == "hdi":
        return np.array([arviz.hdi(values, share) for values in kept], dtype=float).T
    levels = [(1 - share) / 2, (1 + share) / 2]
    blocks = np.array_split(kept, -(-kept.size // _BATCH_VALUES))
    return np.hstack([np.quantile(block, levels, axis=1) for block in blocks]).astype(float)
