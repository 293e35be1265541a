"""The record that `aet.reconstruct` returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cuqi
import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._util.checks import evaluate
from .._util.guard import record
from .._util.types import Array, Function
from ..boundary import Drive
from ..mesh import Mesh
from ._diagnostics import Diagnostics


class Measured(NamedTuple):
    """The power densities behind a reconstruction."""

    points: Array
    values: Array  # (pairs, points)
    residual: Array  # the values less the result's, in units of their expected error


@record
@dataclass(frozen=True, repr=False, eq=False)
class Reconstruction:
    """A conductivity with its uncertainty. Fields have one value per cell.

    Attributes
    ----------
    inputs : Inputs, Currents or CurrentDensity
        With the contact impedances as given or as estimated.
    mean, std : ndarray
        The estimate and its standard deviation. The analytic method has no deviation: NaN.
    trusted : ndarray of bool
        The cells where the result can be relied on; docs/trust.md has the rule.
    lower, upper : ndarray or None
        The bounds of the pointwise 95% interval.
    inclusion_probability : ndarray or None
        Under a level-set prior.
    levels : (float, float) or None
        The background's and the inclusions' conductivity, as given or as estimated.
    noise_std : ndarray or None
        For each pair, as given or as estimated.
    chains : list of Samples
        The draws after the warm-up. The Laplace method has one set of independent draws.
    diagnostics : Diagnostics or None
        Of Markov chains.
    settings : dict
        The arguments that gave this result, with the seed.
    info : dict
        "warnings" that were raised, the "prior" used, "misfit_ratio" and "fits" as in
        `solver.GaussNewton`, and what the solver reported. Also what was found in the data:
        "pixel", "noise_growth", "noise_correlation", and under the edge prior "strength" and
        "mesh_error". "gain_error" and "contact_error" are the relative deviations of the gain and
        of each contact impedance, or None if those were not estimated. docs/model.md has more,
        and docs/instruments.md has "coupling", "blur", "electrode_shifts" and "outline_shift".
    systematic : ndarray or None
        The relative deviation that the draws do not show: that of the guards in docs/trust.md.
        `std` and the interval include it.
    measured : tuple or None
        The data's `points`, `values` and `residual`, the last in units of its expected error.
    coupling : ndarray or None
        The factor on each cell's power densities, relative to `gain`: as given or as estimated.
        None if it was taken as uniform; ``info["coupling"]`` says why.
    psf : ndarray or None
        The instrument's point spread, as it was given.

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=12, num_terms=40, points=None)
    >>> result = aet.reconstruct(problem.mesh, problem.inputs, problem.data, levels=(4, 8))
    >>> result.mean.shape, result.samples.shape
    ((864,), (156, 500))
    """

    inputs: Drive
    mean: Array
    std: Array
    trusted: Array
    lower: Array | None = None
    upper: Array | None = None
    inclusion_probability: Array | None = None
    levels: tuple[float, float] | None = None
    noise_std: Array | None = None
    chains: list[cuqi.samples.Samples] = field(default_factory=list)
    diagnostics: Diagnostics | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)
    systematic: Array | None = None
    measured: Measured | None = None
    coupling: Array | None = None
    psf: Array | None = None

    @property
    def mesh(self) -> Mesh:
        """The mesh."""
        return self.inputs.mesh

    @property
    def gain(self) -> float:
        """The data over the true power densities, as given or as estimated."""
        return float(self.info.get("gain", 1.0))

    @property
    def samples(self) -> cuqi.samples.Samples:
        """The draws of all chains together."""
        if not self.chains:
            raise ValueError("The analytic method makes no samples. Use a Bayesian method.")
        draws = np.hstack([chain.samples for chain in self.chains])
        return cuqi.samples.Samples(draws, self.chains[0].geometry)

    @property
    def trusted_share(self) -> float:
        """The share of the body's area that is trusted."""
        return float(self.mesh.areas @ self.trusted / self.mesh.areas.sum())

    def region(self, mask: ArrayLike | Function) -> tuple[float, float, float]:
        """The mean conductivity over some cells, and the bounds of its 95% interval.

        Errors of neighbouring cells go together, so they average out only as far as the draws
        show. The systematic ones are taken not to average out at all.

        Parameters
        ----------
        mask : array_like of bool, or callable
            One value per cell, or a function of position that is true at the cells' centroids.
        """
        mesh = self.mesh
        chosen = np.asarray(evaluate(mask, mesh.centroids) if callable(mask) else mask)
        if chosen.shape != (mesh.num_cells,) or not np.isin(chosen, (0, 1)).all():
            raise ValueError(
                f"mask must hold True or False for each of the {mesh.num_cells} cells, but is "
                f"{chosen.dtype} of shape {chosen.shape}. Compare mesh.centroids with the region."
            )
        if not chosen.any():
            raise ValueError("The region is empty: the mask selects no cell. Widen the region.")
        weights = mesh.areas * chosen / (mesh.areas @ chosen)
        mean = float(weights @ self.mean)
        if not self.chains:
            return mean, np.nan, np.nan
        samples = self.samples
        blocks = np.array_split(samples.samples, 1 + samples.Ns * mesh.num_cells // 2_000_000, 1)
        means = np.concatenate([weights @ samples.geometry.par2fun(x) for x in blocks if x.size])
        if len(means) >= 200:  # enough for quantiles
            offsets = np.abs(np.log(np.quantile(means, [0.025, 0.975]) / np.median(means)))
        else:
            offsets = np.full(2, stats.t.ppf(0.975, len(means) - 1) * np.log(means).std(ddof=1))
        shared = 0.0 if self.systematic is None else weights @ (self.systematic * self.mean) / mean
        below, above = np.exp(np.hypot(offsets, stats.norm.ppf(0.975) * shared)).tolist()
        return mean, mean / below, mean * above

    def __repr__(self) -> str:
        parts = [f"{self.mesh.num_cells} cells", f"{self.trusted_share:.0%} trusted"]
        if self.levels is not None:
            parts.append("levels {:.4g} and {:.4g}".format(*self.levels))
        if not self.info.get("fits", True):
            parts.append("the model does not fit")
        if self.diagnostics is not None:
            parts.append(repr(self.diagnostics))
        return f"Reconstruction({self.settings.get('method')}: {', '.join(parts)})"
