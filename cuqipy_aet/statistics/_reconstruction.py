"""The record that `aet.reconstruct` returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cuqi
import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._util.arrays import evaluate
from .._util.guard import record
from .._util.types import Array, Function
from ..boundary import Drive
from ..mesh import Mesh
from ._diagnostics import Diagnostics


class Measured(NamedTuple):
    """The power densities behind a reconstruction."""

    points: Array
    values: Array  # (pairs, points)
    residual: Array  # measured minus predicted values, in units of their expected error


@record
@dataclass(frozen=True, repr=False, eq=False)
class Reconstruction:
    """A conductivity with its uncertainty, as `reconstruct` returns it.

    Every field on the mesh has one value per cell, in the order of ``mesh.cells``.

    Attributes
    ----------
    inputs : Inputs, Currents or CurrentDensity
        The voltages or currents that drove the body. Electrodes have their contact impedances
        as given or as estimated.
    mean, std : ndarray
        The estimate of σ and its standard deviation. For the analytic method `std` is NaN.
    trusted : ndarray of bool
        The cells where σ should be within about 15% of `mean`. The manual's page on trust has
        the rule.
    lower, upper : ndarray or None
        The bounds of the pointwise 95% interval, or None for the analytic method.
    inclusion_probability : ndarray or None
        Under a level-set prior, the probability that each cell belongs to an inclusion.
    levels : tuple of float or None
        The background's and the inclusions' conductivity, as given or as estimated.
    noise_std : ndarray or None
        The noise's standard deviation in each of h11, h12, ..., as given or as estimated.
    chains : list of Samples
        The draws of the parameters after the warm-up. The Laplace method gives one set of
        independent draws.
    diagnostics : Diagnostics or None
        The convergence diagnostics, if the draws come from Markov chains.
    settings : dict
        The arguments that gave this result, with the seed.
    info : dict
        What the solver reported and what it found in the data. The keys depend on the method:

        - "warnings": the messages of the warnings that were raised.
        - "prior": the name of the prior that was used.
        - "misfit_ratio", "fits": as in `solver.GaussNewton`.
        - "pixel", "noise_growth", "noise_correlation": the size of the data's pixels, how the
          noise grows with the signal, and the length over which it is correlated.
        - "strength", "mesh_error": the estimated strength of the edge prior, and the median
          relative discretisation error of the data. Other priors have neither.
        - "gain_error", "contact_error": the relative standard deviations of the gain and of each
          contact impedance, or None if those were not estimated.
        - "coupling", "blur", "electrode_shifts", "outline_shift": what was found of the
          instrument; see the manual's page on real instruments.

        The manual's page on the default model has more.
    systematic : ndarray or None
        The relative standard deviation of the errors that the draws do not show, which the
        manual's page on trust lists. `std` and the interval already include it.
    measured : tuple or None
        A named tuple of the data's `points`, their `values` with one row per pair, and the
        `residual` in units of its expected error.
    coupling : ndarray or None
        The factor on each cell's power densities, relative to `gain`, as given or as estimated.
        It is None if the coupling was taken as uniform, and ``info["coupling"]`` then says why.
    psf : ndarray or None
        The instrument's point spread function, as it was given.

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
        """The mesh on whose cells the fields lie."""
        return self.inputs.mesh

    @property
    def gain(self) -> float:
        """The ratio of the data to the true power densities, as given or as estimated."""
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
        """The share of the body's area, or volume, that is trusted."""
        return float(self.mesh.areas @ self.trusted / self.mesh.areas.sum())

    def region(self, mask: ArrayLike | Function) -> tuple[float, float, float]:
        """The mean conductivity over some cells, and the bounds of its 95% interval.

        Errors of neighbouring cells go together, so they average out only as far as the draws
        show. The systematic ones are taken not to average out at all.

        Parameters
        ----------
        mask : array_like of bool, or callable
            One value per cell, or a function of position that is true at the cells' centroids.

        Returns
        -------
        mean, lower, upper : float
            The mean is weighted by the cells' sizes. The bounds are NaN if there are no draws, as
            for the analytic method.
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
