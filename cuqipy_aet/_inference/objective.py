"""The negative log-posterior, with its gradient and its curvature."""

from dataclasses import dataclass
from typing import Protocol

import cuqi
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._linalg import Linearization
from .._util.checks import real_array
from .._util.errors import Message
from .._util.types import Array
from ..distribution import ResidualNoise, SharedPrecision, residual_of
from ..model import linearize
from ..pde import ConductivityError
from .curvature import Curvature

OUTLIER = 25.0  # a squared error counts this much at most, so that a few spikes raise no alarm


class Energy(Protocol):
    """What an objective needs of a prior."""

    @property
    def mean(self) -> Array:
        """Where searches start."""

    @property
    def spread(self) -> Array:
        """The typical size of each parameter."""

    def energy(self, x: Array) -> tuple[float, Array]:
        """The negative log-density up to a constant, and its gradient."""

    def curvature(self, objective: "Objective", x: Array) -> Curvature:
        """The Hessian of the prior and the data together, in a form that suits the prior."""


@dataclass(frozen=True, eq=False)
class Objective:
    """The misfit over the temperature, plus the prior's energy; +∞ where the solve fails."""

    model: cuqi.model.Model
    noise: ResidualNoise
    data: Array
    prior: Energy
    temperature: float = 1.0
    averaged: bool = False  # whether the curvature is for the posterior's spread, not for a step

    @property
    def present(self) -> Array:
        """Which data are not missing."""
        return ~np.isnan(self.data)

    def point(self, x: ArrayLike, name: str) -> Array:
        """A user's point as a plain vector."""
        point, size = real_array(x, name).copy(), len(self.prior.mean)
        if point.shape != (size,) or not np.isfinite(point).all():
            raise ValueError(f"{name} must hold {size} finite values, one per parameter.")
        return point

    def linearize(self, x: Array) -> tuple[Linearization, Array]:
        """The model's linearization at x, and the residual."""
        state = linearize(self.model, x, self.prior.spread)
        return state, residual_of(self.data, state.value)

    def __call__(self, x: Array) -> tuple[float, Array]:
        """The value and the gradient."""
        energy, pull = self.prior.energy(x)
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                state, residual = self.linearize(x)
                misfit = self.noise.misfit(residual)
                direction = self.noise.misfit_gradient(residual) * self.present
                gradient = pull - state.vjp(direction) / self.temperature
        except ConductivityError:
            return np.inf, pull
        if not (np.isfinite(misfit) and np.isfinite(gradient).all()):
            return np.inf, pull
        return misfit / self.temperature + energy, gradient

    def value(self, x: Array) -> float:
        """The value alone, which takes no adjoint solve."""
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                misfit = self.noise.misfit(self.linearize(x)[1])
        except ConductivityError:
            return np.inf
        return misfit / self.temperature + self.prior.energy(x)[0] if misfit < np.inf else np.inf

    def weights(self, residual: Array) -> Array | sp.spmatrix:
        """The misfit's curvature by the data, with the missing ones left out."""
        weights = (self.noise.mean_curvature if self.averaged else self.noise.curvature)(residual)
        if isinstance(weights, SharedPrecision):  # it is never tempered, and knows the gaps
            return weights
        weights = weights / self.temperature
        if sp.issparse(weights):
            keep = sp.diags(self.present.astype(float))
            return keep @ weights @ keep
        return weights * self.present

    def curvature(self, x: Array) -> Curvature:
        return self.prior.curvature(self, x)

    def squared_errors(self, x: Array) -> Array:
        """Each squared residual over its expected size; NaN for a misfit that has none."""
        return np.minimum(self.noise.squared_errors(self.linearize(x)[1]), OUTLIER)

    def misfit_ratio(self, x: Array) -> float:
        """The mean of `squared_errors`: about 1 or less if the model fits."""
        return float(self.squared_errors(x)[self.present].mean())


def poor_fit_message(ratio: float, likely_causes: str) -> str:
    """What to tell the user of a large `misfit_ratio`."""
    cause = (
        f"The model does not fit the data: the squared residual is {ratio:.1f} times what noise "
        "and mesh error explain. "
    )
    return Message(cause, likely_causes)
