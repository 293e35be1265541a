"""The paper's misfits in the L1 and L2 function norms."""

import warnings

import cuqi
import numpy as np
import scipy.sparse as sp

from .._linalg import Inverse
from .._util.types import Array, Random
from ..geometry import PowerDensityField
from ..mesh import mass_root
from ._base import ResidualNoise, Variable


class _FunctionNormNoise(ResidualNoise):
    def __init__(
        self,
        mean: Variable,
        scale: Variable | None,
        *,
        geometry: cuqi.geometry.Geometry | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(mean, scale, geometry=geometry, name=name)
        field = self._geometry
        if not isinstance(field, PowerDensityField):
            raise ValueError(
                f"{type(self).__name__} needs to know the area that each value stands for. Use a "
                "PowerDensityModel as the mean, or give geometry=model.range_geometry."
            )
        self._weights = np.tile(field.weights, len(field.pairs))
        self._mass = sp.block_diag([field.mass] * len(field.pairs), format="csr")

    def _sample(self, N: int = 1, rng: Random | int | None = None) -> Array:
        warnings.warn(
            f"Draws from {type(self).__name__} are far rougher than noise of deviation `scale`, "
            "since each value is weighted by its area. Simulate data with aet.noise.add_noise.",
            stacklevel=3,
        )
        return super()._sample(N, rng)


class L1Noise(_FunctionNormNoise):
    """The paper's L1 model: density ∝ exp(−Σ_pairs ‖y − mean‖_L1 / τ).

    It is much flatter than the noise that `noise.add_noise` adds with the same τ, so it uses
    little of the data's information; `PointwiseNoise` uses all.

    Parameters
    ----------
    mean : Model, callable or ndarray
        Usually ``A(x)``.
    scale : float or array_like
        τ: one value, or one per pair.
    geometry : PowerDensityField, optional
        Needed when `mean` is not a model.
    name : str, optional

    Examples
    --------
    >>> geometry = aet.geometry.PowerDensityField(aet.mesh.unit_disc(30))
    >>> y = aet.distribution.L1Noise(np.zeros(5400), scale=0.1, geometry=geometry, name="y")
    >>> round(y.logd(np.ones(5400)), 1)
    -31.4
    """

    def misfit(self, residual: Array) -> float:
        """Σ ‖r‖ / τ."""
        return float(self._weights @ (np.abs(residual) / self.scales))

    def misfit_gradient(self, residual: Array) -> Array:
        """The gradient of `misfit`."""
        return np.copysign(self._weights / self.scales, residual) * (residual != 0)

    def curvature(self, residual: Array) -> Array:
        """That of the parabola which touches |r| from above, with the kink rounded over τ."""
        return self._weights / (self.scales * np.sqrt(residual**2 + self.scales**2))

    def mean_curvature(self, residual: Array) -> Array:
        """With the kink rounded over each value's own scale, τ / weight: the Fisher information."""
        return self._weights / (self.scales * np.hypot(residual, self.scales / self._weights))

    def log_normaliser(self, present: Array) -> float:
        """That of independent Laplace distributions."""
        return float(np.log(self._weights / (2 * self.scales))[present].sum())

    def _draw(self, count: int, rng: Random) -> Array:
        return (self.scales / self._weights)[:, None] * rng.laplace(size=(self.dim, count))


class L2Noise(_FunctionNormNoise):
    """The paper's L2 model: density ∝ exp(−Σ_pairs ‖y − mean‖²_L2 / 2τ²).

    The parameters, and the remark on information, are those of `L1Noise`.

    Examples
    --------
    >>> geometry = aet.geometry.PowerDensityField(aet.mesh.unit_disc(30))
    >>> y = aet.distribution.L2Noise(np.zeros(5400), scale=0.1, geometry=geometry, name="y")
    >>> round(y.logd(np.ones(5400)))
    -157
    """

    def misfit(self, residual: Array) -> float:
        """Σ ‖r‖² / 2τ²."""
        return float(residual @ self.misfit_gradient(residual)) / 2

    def misfit_gradient(self, residual: Array) -> Array:
        """The gradient of `misfit`."""
        return self._mass @ (residual / self.scales) / self.scales

    def curvature(self, residual: Array) -> Array | sp.spmatrix:
        """The Hessian of `misfit`."""
        if self._geometry.location != "vertices":
            return self._weights / self.scales**2
        return sp.diags(1 / self.scales) @ self._mass @ sp.diags(1 / self.scales)

    def log_normaliser(self, present: Array) -> float:
        """That of a Gaussian whose precision is the mass matrix over τ²."""
        factor = Inverse(self._mass[present][:, present]).factor
        spread = np.log(np.sqrt(2 * np.pi) * self.scales[present]).sum()
        return factor.log_determinant() / 2 - float(spread)

    def _draw(self, count: int, rng: Random) -> Array:
        field = self._geometry
        # Loads with covariance M, which M⁻¹ turns into draws with covariance M⁻¹.
        on_vertices = field.location == "vertices"
        root = mass_root(field.mesh).T if on_vertices else sp.diags(np.sqrt(field.weights))
        root = sp.block_diag([root] * len(field.pairs), format="csr")
        loads = root @ rng.standard_normal((root.shape[1], count))
        return self.scales[:, None] * Inverse(self._mass)(loads)
