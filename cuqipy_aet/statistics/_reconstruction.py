"""The record that `aet.reconstruct` returns."""

from dataclasses import dataclass, field
from typing import Any

import cuqi
import numpy as np

from .._guard import record
from .._types import Array
from ..boundary import Drive
from ..mesh import Mesh
from ._diagnostics import Diagnostics


@record
@dataclass(frozen=True, repr=False, eq=False)
class Reconstruction:
    """A conductivity with its uncertainty. Fields have one value per cell.

    Attributes
    ----------
    inputs : Inputs
    mean, std : ndarray
        The posterior mean and standard deviation. The analytic method has no deviation: NaN.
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
        `solver.GaussNewton`, and what the solver reported.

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

    @property
    def mesh(self) -> Mesh:
        """The mesh."""
        return self.inputs.mesh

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

    def __repr__(self) -> str:
        parts = [f"{self.mesh.num_cells} cells", f"{self.trusted_share:.0%} trusted"]
        if self.levels is not None:
            parts.append("levels {:.4g} and {:.4g}".format(*self.levels))
        if not self.info.get("fits", True):
            parts.append("the model does not fit")
        if self.diagnostics is not None:
            parts.append(repr(self.diagnostics))
        return f"Reconstruction({self.settings.get('method')}: {', '.join(parts)})"
