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
    """Base of the misfits that weight each value by the area that it stands for."""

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
    """The paper's L1 model, with density ∝ exp(−Σ ‖y − mean‖₁ / τ), summed over the pairs.

    The norm is the L1 function norm over the body. This density is much flatter than the noise
    that `noise.add_noise` adds with the same τ, so it uses little of the data's information.
    `PointwiseNoise` uses all of it.

    Parameters
    ----------
    mean : Model, callable or ndarray
        The prediction, usually ``A(x)``.
    scale : float or array_like
        The noise level τ: one value, or one per pair.
    geometry : PowerDensityField, optional
        The geometry of the data. It is needed when `mean` is not a model.
    name : str, optional
        The variable's name in CUQIpy.

    Examples
    --------
    >>> geometry = aet.geometry.PowerDensityField(aet.mesh.unit_disc(30))
    >>> y = aet.distribution.L1Noise(np.zeros(5400), scale=0.1, geometry=geometry, name="y")
    >>> round(y.logd(np.ones(5400)), 1)
    -31.4
    """

    def misfit(self, residual: Array) -> float:
        """Return the sum over the pairs of the residual's L1 norm divided by τ."""
        return float(self._weights @ (np.abs(residual) / self.scales))

    def misfit_gradient(self, residual: Array) -> Array:
        """Return the gradient of `misfit`, which is taken as zero where the residual is zero."""
        return np.copysign(self._weights / self.scales, residual) * (residual != 0)

    def curvature(self, residual: Array) -> Array:
        """Return the curvature of a parabola that touches each term of `misfit` from above.

        The kink of the absolute value is rounded over the width τ.
        """
        return self._weights / (self.scales * np.sqrt(residual**2 + self.scales**2))

    def mean_curvature(self, residual: Array) -> Array:
        """Return `curvature` with the kink rounded over each value's own scale, τ / weight.

        At a residual of zero this is the Fisher information.
        """
        return self._weights / (self.scales * np.hypot(residual, self.scales / self._weights))

    def log_normaliser(self, present: Array) -> float:
        """Return the log normalising constant of independent Laplace distributions."""
        return float(np.log(self._weights / (2 * self.scales))[present].sum())

    def _draw(self, count: int, rng: Random) -> Array:
        return (self.scales / self._weights)[:, None] * rng.laplace(size=(self.dim, count))


class L2Noise(_FunctionNormNoise):
    """The paper's L2 model, with density ∝ exp(−Σ ‖y − mean‖₂² / 2τ²), summed over the pairs.

    The norm is the L2 function norm over the body. Like `L1Noise`, it uses little of the data's
    information.

    Parameters
    ----------
    mean : Model, callable or ndarray
        The prediction, usually ``A(x)``.
    scale : float or array_like
        The noise level τ: one value, or one per pair.
    geometry : PowerDensityField, optional
        The geometry of the data. It is needed when `mean` is not a model.
    name : str, optional
        The variable's name in CUQIpy.

    Examples
    --------
    >>> geometry = aet.geometry.PowerDensityField(aet.mesh.unit_disc(30))
    >>> y = aet.distribution.L2Noise(np.zeros(5400), scale=0.1, geometry=geometry, name="y")
    >>> round(y.logd(np.ones(5400)))
    -157
    """

    def misfit(self, residual: Array) -> float:
        """Return the sum over the pairs of the residual's squared L2 norm divided by 2τ²."""
        return float(residual @ self.misfit_gradient(residual)) / 2

    def misfit_gradient(self, residual: Array) -> Array:
        """Return the gradient of `misfit`."""
        return self._mass @ (residual / self.scales) / self.scales

    def curvature(self, residual: Array) -> Array | sp.spmatrix:
        """Return the Hessian of `misfit`: sparse for data at vertices, and else its diagonal."""
        if self._geometry.location != "vertices":
            return self._weights / self.scales**2
        return sp.diags(1 / self.scales) @ self._mass @ sp.diags(1 / self.scales)

    def log_normaliser(self, present: Array) -> float:
        """Return the log normalising constant of a Gaussian of precision mass matrix / τ²."""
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
