"""Where the analytic reconstruction can be believed."""

import warnings

import numpy as np

from ..._util.checks import weighted_quantile
from ..._util.errors import Advice, Message
from ..._util.types import Array
from ...mesh import smooth_cells
from .._gauss_newton import ModelFitWarning
from ._evidence import Evidence

_MAX_ERROR = 0.12
_MAX_OFFSET = 0.12  # in log σ: mismatch and drift together
_ALARMING_MISMATCH = 0.25


def well_measured(evidence: Evidence) -> Array:
    """The cells where the data matrix stands clear of the noise, the mesh error and the floor."""
    return (smooth_cells(evidence.mesh, evidence.error) <= _MAX_ERROR) & ~evidence.floored


def typical(evidence: Evidence, values: Array) -> float:
    """The median of cell values, each counted by its area and the precision of its data."""
    return weighted_quantile(
        values, evidence.mesh.areas / np.hypot(evidence.error, _MAX_ERROR) ** 2, 0.5
    )


def reliable(evidence: Evidence, log_ratio: Array, drift: Array, *, warn: bool) -> Array:
    """The well-measured cells where the result gives back the data, and the method has no drift.

    `log_ratio` compares the data with those simulated from the result. `drift` is the method's
    error on a uniform body, which shows what the way in from the boundary adds up to.
    """
    measured, mismatch = well_measured(evidence), np.abs(log_ratio)
    if warn and measured.any() and (usual := np.median(mismatch[measured])) > _ALARMING_MISMATCH:
        warnings.warn(
            ModelFitWarning(
                Message(
                    "The reconstruction does not explain the data: they typically differ by a "
                    f"factor of {np.exp(usual):.3g}. Check the inputs, ",
                    Advice(
                        "the order and the units of the data, and boundary_conductivity.",
                        "the data's order and units.",
                    ),
                )
            ),
            stacklevel=3,
        )
    offset = mismatch + np.abs(drift)
    if measured.any():  # an offset is shared, so a cell that escapes it does so by chance
        offset = np.maximum(offset, np.median(offset[measured]))
    return measured & (offset <= _MAX_OFFSET)
