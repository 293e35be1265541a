"""Statistics of the conductivity itself, in bounded memory."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import arviz
import cuqi
import numpy as np

from .._util.checks import choice
from .._util.guard import record
from .._util.progress import progress_bar
from .._util.types import Array
from ..geometry import LevelSet, MeshGeometry, cell_values, on_cells, wraps_fenics
from ._diagnostics import (
    Chains,
    ConvergenceWarning,
    Diagnostics,
    as_chains,
    diagnose,
    fraction_from_percent,
)

_BATCH_VALUES = 2_000_000  # field values in memory at once
_KEPT_VALUES = 30_000_000  # field values that are kept in single precision, for the intervals


@record
@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """Statistics of the conductivity, as `summarize` returns them, with one value per cell.

    Attributes
    ----------
    mean, std : ndarray
        The mean and the standard deviation.
    lower, upper : ndarray
        The bounds of the pointwise interval that holds `percent` of the draws.
    percent : float
        The credibility of that interval, such as 95.
    inclusion_probability : ndarray or None
        For a level-set prior, the share of draws nearer to the inclusion's level. It is None for
        other priors, and if the levels are unknown and the draws are function values.
    diagnostics : Diagnostics or None
        The chains' diagnostics, or None if the statistics come from a formula.
    geometry : Geometry
        The geometry on which the fields lie.
    """

    mean: Array
    std: Array
    lower: Array
    upper: Array
    percent: float
    inclusion_probability: Array | None
    diagnostics: Diagnostics | None
    geometry: cuqi.geometry.Geometry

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
    monitor: Callable[[Array], Array] | None = None,
) -> Summary:
    """The mean, standard deviation and intervals of σ, rather than of the coefficients.

    ``Samples.plot_std`` maps the coefficients' deviation, which is not the deviation of σ, and
    ``Samples.funvals`` holds every field at once. This takes the fields in batches. The moments
    use all draws; the intervals use as many evenly spaced ones as fit in 120 MB, at least 200.

    Parameters
    ----------
    samples : Samples or list of Samples
        One or several chains of parameters or of function values, without the warm-up.
    percent : float
        The share of the draws that each interval holds, in percent.
    interval : {"equal-tailed", "hdi"}
        Whether the intervals lie between two quantiles, or are ArviZ's highest-density intervals.
    warn : bool
        Whether unconverged chains raise a `ConvergenceWarning`.
    progress : bool
        Whether a long computation shows a progress bar.
    monitor : callable, optional
        Maps an array with one column per draw to the quantities by which convergence is judged,
        also with one column per draw. By default these are the parameters. With a parameter on
        every cell, return the means over some regions.

    Returns
    -------
    Summary

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=8, num_terms=10)
    >>> summary = aet.statistics.summarize(problem.prior.sample(1000))
    >>> summary.std.shape, summary.converged
    ((384,), True)
    """
    chains, share = as_chains(samples), fraction_from_percent(percent)
    interval = choice(interval, "interval", ("equal-tailed", "hdi"))
    geometry, to_fields = _field_map(chains[0])
    is_par, total = chains[0].is_par, len(chains) * chains[0].Ns
    size = len(to_fields(np.asarray(chains[0].samples[:, :1], dtype=float)))
    moments, thinned, inside = _Moments(size), _ThinnedFields(size, total), np.zeros(size)
    has_levels = isinstance(geometry, LevelSet) and (is_par or not geometry.level_spread)
    with progress_bar("Statistics", total, progress) as bar:
        for draws, counts in _batches(chains, max(_BATCH_VALUES // size, 1)):
            fields = to_fields(draws)
            moments.add(fields, counts)
            thinned.add(fields, counts)
            if has_levels:
                low, high = geometry.levels(draws if is_par else np.zeros(geometry.par_dim))
                inside += ((fields - (low + high) / 2) * (high - low) > 0) @ counts
            bar.update(int(counts.sum()))
    if monitor is not None and (watched := monitor(chains[0].samples)) is not chains[0].samples:
        chains = [
            cuqi.samples.Samples(x) for x in (watched, *(monitor(c.samples) for c in chains[1:]))
        ]
    diagnostics = diagnose(chains, percent)
    if warn and not diagnostics.converged:
        message = f"The sampling has {diagnostics}. Sample for longer; pCN may never converge."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    lower, upper = thinned.interval(share, interval)
    probability = inside / total if has_levels else None
    std = np.sqrt(moments.squares / (total - 1))
    return Summary(moments.mean, std, lower, upper, percent, probability, diagnostics, geometry)


def _field_map(
    chain: cuqi.samples.Samples,
) -> tuple[cuqi.geometry.Geometry, Callable[[Array], Array]]:
    """The geometry of the summary, and the map from draws to fields, both as columns."""
    own = chain.geometry
    geometry = on_cells(own) if wraps_fenics(own) else own

    def one_by_one(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda draws: (
            np.array([np.ravel(function(x.copy())) for x in draws.T], dtype=float).T
        )

    if chain.is_par:  # other packages' maps may mix up the columns of a batch
        batched = isinstance(geometry, MeshGeometry)
        return geometry, geometry.par2fun if batched else one_by_one(geometry.par2fun)
    if geometry is not own:
        return geometry, one_by_one(lambda x: cell_values(geometry.mesh, own.vec2fun(x)))
    return geometry, np.asarray


def _batches(chains: list[cuqi.samples.Samples], size: int) -> Iterator[tuple[Array, Array]]:
    """Distinct draws as columns, and how often each repeats because a proposal was rejected."""
    for chain in chains:
        draws = np.asarray(chain.samples, dtype=float)
        moves = np.flatnonzero(np.append(True, (draws[:, 1:] != draws[:, :-1]).any(axis=0)))
        counts = np.diff(moves, append=chain.Ns)
        for start in range(0, len(moves), size):
            yield draws[:, moves[start : start + size]], counts[start : start + size]


class _Moments:
    """The running mean and sum of squared deviations, by Chan's update."""

    def __init__(self, size: int) -> None:
        self.mean, self.squares, self.count = np.zeros(size), np.zeros(size), 0

    def add(self, fields: Array, counts: Array) -> None:
        count = int(counts.sum())
        own, share = fields @ counts / count, count / (self.count + count)
        self.squares += np.square(fields - own[:, None]) @ counts
        self.squares += np.square(own - self.mean) * self.count * share
        self.mean += (own - self.mean) * share
        self.count += count


class _ThinnedFields:
    """Evenly spaced fields in single precision, with each value's exact extremes."""

    def __init__(self, size: int, total: int) -> None:
        self.stride, self.count = -(-total // max(_KEPT_VALUES // size, 200)), 0
        self.kept = np.empty((size, -(-total // self.stride)), dtype=np.float32)
        self.least, self.most = np.full(size, np.inf), np.full(size, -np.inf)

    def add(self, fields: Array, counts: Array) -> None:
        ends = self.count + counts.cumsum()
        slots = -(-np.append(self.count, ends) // self.stride)
        for field, start, stop in zip(fields.T, slots[:-1], slots[1:], strict=True):
            self.kept[:, start:stop] = field[:, None]
        self.least = np.minimum(self.least, fields.min(axis=1))
        self.most = np.maximum(self.most, fields.max(axis=1))
        self.count = int(ends[-1])

    def interval(self, share: float, kind: str) -> Array:
        if kind == "hdi":
            bounds = np.array([arviz.hdi(values, share) for values in self.kept], dtype=float).T
        else:
            levels, rows = [(1 - share) / 2, (1 + share) / 2], len(self.kept)
            blocks = np.array_split(self.kept, min(-(-self.kept.size // _BATCH_VALUES), rows))
            bounds = np.hstack([np.quantile(b, levels, axis=1) for b in blocks]).astype(float)
        # An interval that ends at a level must hold that level, which rounding could put outside.
        for exact in (self.least, self.most):
            bounds = np.where(bounds == exact.astype(np.float32), exact, bounds)
        collapsed = self.least.astype(np.float32) == self.most.astype(np.float32)
        return np.where(collapsed, [self.least, self.most], bounds)
