"""Voltages measured on the electrodes, and their errors."""

from typing import NamedTuple

import numpy as np

from .._util.types import Array
from ..mesh import Mesh
from .settings import SETTINGS

_GROUND = 10.0  # the deviation of each input's ground, over the voltages' root mean square


class Voltages(NamedTuple):
    """Potentials against an unknown ground for each input, or differences between electrodes."""

    values: Array  # (inputs, leads); NaN if unmeasured. Rows of potentials are centred.
    std: float = 0.0  # their noise, if it is known to be large
    pairs: Array | None = None  # for differences, the two electrodes of each lead

    def leads(self, electrodes: int) -> Array:
        """For each column of `values`, the weights of the electrodes' potentials."""
        each = np.eye(electrodes)
        return each - 1 / electrodes if self.pairs is None else np.subtract(*each[self.pairs.T])

    def aligned(self, predicted: Array) -> Array:
        """Predicted ones with the shape, the gaps and the ground of these; zero in the gaps."""
        values = predicted.reshape(self.values.shape) + 0 * self.values
        present = np.maximum((~np.isnan(values)).sum(axis=1, keepdims=True), 1)
        grounds = np.nansum(values, axis=1, keepdims=True) / present * (self.pairs is None)
        return np.nan_to_num(values - grounds)

    def _spread(self, predicted: Array, mesh: Mesh) -> tuple[Array, Array, float]:
        """The residual about the best grounds, its variance, and the mesh's relative error."""
        residual = self.values - predicted.reshape(self.values.shape)
        if self.pairs is None:
            residual -= np.ma.median(np.ma.masked_invalid(residual), 1, keepdims=True).filled(0)
        limits = np.sqrt(np.nanmean(self.values**2)) * np.array(SETTINGS.voltage_noise)
        noise = max(np.clip(1.5 * np.nanmedian(np.abs(residual)), *limits), self.std)
        least, per_width = SETTINGS.voltage_error
        relative = least + per_width * float(np.median(mesh.widths)) / mesh.radius
        return residual.ravel(), noise**2 + (relative * predicted) ** 2, relative

    def misfit(self, predicted: Array, mesh: Mesh) -> float:
        """The mean squared residual over the expected one."""
        residual, variances, _ = self._spread(predicted, mesh)
        return float(np.nanmean(np.minimum(residual**2 / variances, 25)))

    def errors(self, predicted: Array, mesh: Mesh) -> tuple[Array, Array]:
        """The variance of each by itself, and the errors that they share, as columns."""
        (inputs, leads), (_, variances, relative) = self.values.shape, self._spread(predicted, mesh)
        grounds = np.repeat(np.eye(inputs, inputs * (self.pairs is None)), leads, axis=0)
        grounds *= _GROUND * np.sqrt(np.nanmean(self.values**2))
        together = relative / 2 * np.nan_to_num(self.values).ravel()  # linear elements are stiff
        return variances, np.column_stack([grounds, together])
