"""A prior on every cell that keeps edges sharp."""

import cuqi
import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import positive, real_array, require_shape
from .._util.guard import Guarded
from .._util.types import Array
from ..geometry import MeshGeometry
from ..mesh import facet_sizes, jump_matrix


class EdgePrior(Guarded, cuqi.distribution.Distribution):
    """Density ∝ exp(−strength Σ size · knee · log(1 + √(d² + rounding²) / knee)).

    The sum is over the inner facets, with d the parameters' jump across each and its size relative
    to the mean. Small jumps cost as in total variation, so tissues come out even. Large ones cost
    only their logarithm, so edges keep their height. The level of the parameters is left to the
    data, so the density cannot be normalised or sampled by itself.

    Parameters
    ----------
    geometry : Geometry
        With one parameter per cell, usually log σ: ``Exp(CellField(mesh), 0, 1)``.
    strength : float
        `aet.reconstruct` estimates it; most bodies give 10 to 50.
    knee : float
        The jump from which on an edge counts as real.
    rounding : float
        The jump below which the cost is quadratic.
    name : str, optional

    Examples
    --------
    >>> sigma = aet.geometry.Exp(aet.geometry.CellField(aet.mesh.unit_disc(1)), 0, 1)
    >>> x = aet.distribution.EdgePrior(sigma, name="x")
    >>> bool(x.logd(np.full(6, 3.0)) > x.logd(np.arange(6.0)))
    True
    """

    _FIXED = ("geometry", "jumps", "sizes")

    def __init__(
        self,
        geometry: MeshGeometry,
        strength: float = 10.0,
        *,
        knee: float = 0.1,
        rounding: float = 0.01,
        name: str | None = None,
    ) -> None:
        if not isinstance(geometry, MeshGeometry) or geometry.par_dim != geometry.mesh.num_cells:
            raise ValueError(
                f"EdgePrior needs a geometry with one parameter per cell, not {geometry!r}. Use "
                "aet.geometry.Exp(aet.geometry.CellField(mesh), 0, 1)."
            )
        super().__init__(name=name, geometry=geometry)
        self.strength = positive(strength, "strength")
        self.knee, self.rounding = positive(knee, "knee"), positive(rounding, "rounding")
        mesh = geometry.mesh
        sizes = facet_sizes(mesh.vertices, mesh.facets.inner)
        self.jumps, self.sizes = jump_matrix(mesh), sizes / sizes.mean()

    def get_mutable_variables(self) -> list[str]:
        """No variable may depend on others: the unknown normaliser would then matter."""
        return []

    def costs(self, jumps: Array) -> tuple[Array, Array]:
        """Each facet's term for these jumps, and the stiffness of the parabola above it."""
        sizes, heights = self.strength * self.sizes, np.sqrt(jumps**2 + self.rounding**2)
        ratios = heights / self.knee
        return sizes * self.knee * np.log1p(ratios), sizes / (heights * (1 + ratios))

    def _jumps_of(self, x: ArrayLike) -> Array:
        point = real_array(x, "x")
        require_shape(point, (self.dim,), "x")
        return self.jumps @ point

    def logpdf(self, x: ArrayLike) -> float:
        """The log-density, up to a constant."""
        return -float(self.costs(self._jumps_of(x))[0].sum())

    def _gradient(self, x: ArrayLike) -> Array:
        jumps = self._jumps_of(x)
        return -(self.jumps.T @ (self.costs(jumps)[1] * jumps))

    def _sample(self, N: int = 1, rng: object = None) -> Array:
        # On a NotImplementedError, BayesianProblem.sample_prior overwrites its own data and model.
        raise RuntimeError(
            "EdgePrior says nothing of the conductivity's level, so it has no samples of its own. "
            "Sample a posterior with aet.sampler.LaplaceHMC, or draw aet.phantom.anatomy(seed)."
        )
