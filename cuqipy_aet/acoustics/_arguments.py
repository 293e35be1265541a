"""Checks of the pressure fields, the coupling and the signals."""

from math import isqrt
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._util.checks import number, real_array
from .._util.types import Array
from ..mesh import Mesh
from ._waves import Waves

Pressure: TypeAlias = ArrayLike | Waves


def as_pressure(mesh: Mesh, pressure: Pressure) -> Array:
    """Finite values of shape (fields, cells)."""
    if isinstance(pressure, Waves):
        return pressure.on(mesh)
    given = real_array(
        sp.coo_matrix(pressure).toarray() if sp.issparse(pressure) else pressure, "pressure"
    )
    values = np.atleast_2d(given)
    if values.ndim != 2 or values.shape[1] != mesh.num_cells or len(values) == 0:
        remedy = "Evaluate each field at mesh.centroids of this mesh."
        if values.ndim > 2 and values.shape[-1] == mesh.num_cells:
            remedy = "Use pressure.reshape(-1, mesh.num_cells)."
        elif values.ndim == 2 and len(values) == mesh.num_cells:
            remedy = "It may be transposed."
        raise ValueError(
            f"pressure must have shape (fields, {mesh.num_cells}), a row per field and a column "
            f"per cell, not {given.shape}. {remedy}"
        )
    _require_finite(values.min(axis=1) + values.max(axis=1), "pressure")
    return values


def as_coupling(coupling: object) -> float:
    """A finite coupling of either sign, through which something can be seen."""
    value = number(coupling, "coupling")
    if value == 0:
        raise ValueError("With a coupling of zero the signals say nothing. Give the material's η.")
    return value


def as_signals(signals: object, fields: int) -> Array:
    """Finite values of shape (pairs, fields), from that shape or flat."""
    given = values = real_array(signals, "signals")
    if values.ndim == 1 and values.size % fields == 0:
        values = values.reshape(-1, fields)
    if values.ndim != 2 or values.shape[1] != fields or len(values) == 0:
        transposed = values.ndim == 2 and len(values) == fields
        raise ValueError(
            f"signals must have shape (pairs, {fields}), a column per pressure field, not "
            f"{given.shape}. "
            + ("They may be transposed." if transposed else "Pass the fields that made them.")
        )
    inputs = count_inputs(len(values))
    if inputs * (inputs + 1) // 2 != len(values):
        raise ValueError(
            f"signals has {len(values)} rows, but d inputs give d(d + 1)/2 pairs: 1, 3, 6, ... "
            "Give each pair i ≤ j once, in the order 11, 12, ..., 22, ..."
        )
    _require_finite(values.sum(axis=0), "signals")
    return values


def count_inputs(pairs: int) -> int:
    """The number of inputs that gives this many pairs."""
    return isqrt(2 * pairs)


def _require_finite(by_field: Array, name: str) -> None:
    bad = np.flatnonzero(~np.isfinite(by_field))
    if bad.size:
        raise ValueError(
            f"{name} holds NaN or infinity for {bad.size} field(s), first field {bad[0]}. "
            "Leave those fields out of both the pressure and the signals."
        )
