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
    """A prior on every cell that keeps tissues even and edges sharp.

    Its negative log-density is, up to a constant, ::

        strength * sum(size * knee * log(1 + sqrt(d**2 + rounding**2) / knee))

    The sum is over the inner facets. Here d is the jump of the parameters across a facet, and size
    is the facet's length or area relative to their mean. Small jumps cost as in total variation,
    so tissues come out even. Large ones cost only their logarithm, so edges keep their height.
    The overall level is left to the data, so this prior cannot be normalised or sampled by itself.

    Parameters
    ----------
    geometry : Geometry
        A geometry with one parameter per cell, usually log σ: ``Exp(CellField(mesh), 0, 1)``.
    strength : float
        The weight of the prior. `aet.reconstruct` estimates it, and most bodies give 10 to 50.
    knee : float
        The jump above which the cost is logarithmic, so that an edge counts as real.
    rounding : float
        The jump below which the cost is quadratic.
    name : str, optional
        The variable's name in CUQIpy.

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
        """Return no names: a variable setting would need the unknown normalising constant."""
        return []

    def costs(self, jumps: Array) -> tuple[Array, Array]:
        """Return each facet's cost for these jumps, and the curvature of a parabola above it.

        The parabola is centred on zero, and touches the cost at the given jump.
        """
        sizes, heights = self.strength * self.sizes, np.sqrt(jumps**2 + self.rounding**2)
        ratios = heights / self.knee
        return sizes * self.knee * np.log1p(ratios), sizes / (heights * (1 + ratios))

    def _jumps_of(self, x: ArrayLike) -> Array:
        point = real_array(x, "x")
        require_shape(point, (self.dim,), "x")
        return self.jumps @ point

    def logpdf(self, x: ArrayLike) -> float:
        """Return the log-density of the parameters x, up to a constant."""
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
