"""Compressed signals, and combinations of them whose errors are independent."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._linalg import gram
from .._util.types import Array
from ..geometry import PowerDensityField
from ..model import PowerDensityModel
from ._models import SignalModel, SignalOperator, require_cell_model
from ._waves import cell_width

# The model's error in h, relative to its local size and independent from cell to cell. The width
# of a cell over the body's radius is added in quadrature, which matters on coarse meshes.
_MODEL_ERROR = 0.04


class SignalProblem(NamedTuple):
    model: SignalModel
    data: Array
    noise_std: Array


@dataclass(frozen=True, eq=False)
class Evidence:
    """The signals along the operator's leading directions, and what is known of their errors."""

    geometry: PowerDensityField
    weights: Array  # (directions, cells)
    signals: Array  # (pairs, directions)
    noise: Array  # (pairs,), white
    bias: Array  # (pairs, directions), the expected size of the linearisation error
    size: Array  # (pairs, cells), the local size of h
    sign: int = 1  # by which the given signals were multiplied

    @cached_property
    def _principal_errors(self) -> tuple[Array, Array]:
        """For each pair, the eigenvectors of the errors' covariance as rows, and its roots."""
        mesh = self.geometry.mesh
        share = np.hypot(_MODEL_ERROR, cell_width(mesh) / mesh.radius)
        axes, deviations = [], []
        for noise, bias, size in zip(self.noise, self.bias, self.size, strict=True):
            covariance = gram(self.weights.T, (share * size) ** 2) + np.outer(bias, bias)
            variances, vectors = la.eigh(covariance, driver="evd")
            axes.append(vectors.T)
            deviations.append(np.sqrt(noise**2 + np.maximum(variances, 0)))
        return np.array(axes), np.array(deviations)

    def problem(self, power_density_model: PowerDensityModel) -> SignalProblem:
        """See `RecoveredPowerDensity.signal_problem`."""
        inner = require_cell_model(power_density_model)
        if inner.range_geometry != self.geometry:
            raise ValueError(
                f"The power densities were recovered for {self.geometry.num_inputs} input(s) on "
                f"{self.geometry.mesh}, but the model has {len(inner.inputs)} on {inner.mesh}. "
                "Use the mesh of the pressure fields and the inputs that made the signals."
            )
        if inner.inputs.power_sign() != self.sign:
            kind = "currents" if self.sign < 0 else "voltages"
            raise ValueError(
                f"The signals have the sign of given {kind}, which {inner.inputs} are not. Check "
                "the sign of the signals and of the coupling."
            )
        axes, deviations = self._principal_errors
        model = SignalModel(inner, SignalOperator(self.weights, axes))
        return SignalProblem(model, (axes @ self.signals[..., None]).ravel(), deviations.flatten())
