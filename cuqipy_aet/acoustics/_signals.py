"""The boundary signals that pressure fields cause, and CUQIpy models of their linearisation."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import cuqi
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._linalg import Linearization
from .._util.checks import number, real_array
from .._util.guard import Guarded
from .._util.types import Array, Field
from ..boundary import Drive, require_inputs
from ..geometry import PowerDensityField
from ..mesh import Mesh, as_mesh, gradient_matrix
from ..model import DerivedModel, PowerDensityModel
from ..pde import ConductivityError, ConductivityPDE
from ._waves import Waves

Pressure: TypeAlias = ArrayLike | Waves


def cross_correlation(
    mesh: Mesh,
    conductivity: Field,
    inputs: Drive,
    pressure: Pressure,
    coupling: float = 1e-3,
    *,
    linearized: bool = False,
) -> Array:
    """Compute the signal I_ij = ∫ (f_j s_i,p − f_i s_j) ds for each pair and pressure field.

    Here s_j is the boundary current that input f_j drives through σ, and s_i,p the one that f_i
    drives through σ(1 + ηp). To first order in η, I_ij = η ∫ p h_ij dx.

    Under given currents the signal is the change in the voltages instead: Σ_l I_j,l ΔU_i,l over the
    electrodes, or that integral for a current density. It has the opposite sign.

    Parameters
    ----------
    mesh : Mesh
        The body.
    conductivity : array_like, float or callable
        σ without ultrasound: one value per cell, or a function of position.
    inputs : Inputs, Currents or CurrentDensity
        The voltages or currents that are applied.
    pressure : array_like of shape (fields, cells), or Waves
        One field per source and time.
    coupling : float
        The acousto-electric coupling η, in the inverse unit of the pressure.
    linearized : bool
        Return the first-order signals, which take one solve in all instead of one per field.

    Returns
    -------
    ndarray, shape (pairs, fields)
        The signals, with the pairs in the order 11, 12, ..., 22, ...

    Examples
    --------
    A uniform pressure raises the power drawn by the share ηp.

    >>> mesh = aet.mesh.unit_disc(4)
    >>> inputs = aet.boundary.from_functions(mesh, lambda x, y: x)
    >>> signals = aet.acoustics.cross_correlation(mesh, 4, inputs, np.ones((1, 96)), coupling=0.01)
    >>> (signals / (4 * mesh.areas.sum())).round(6)
    array([[0.01]])
    """
    mesh = as_mesh(mesh)
    inputs, coupling = require_inputs(inputs, mesh), number(coupling, "coupling")
    fields = as_pressure(mesh, pressure)
    lowest = min(coupling * fields.min(), coupling * fields.max())
    if lowest <= -1 and not linearized:
        raise ConductivityError(
            f"coupling × pressure falls to {lowest:.3g}, so the conductivity σ(1 + ηp) is not "
            "positive. Give the coupling in the inverse unit of the pressure, or lower either."
        )
    pde, gradient = ConductivityPDE(inputs), gradient_matrix(mesh)
    rest = pde.solution(conductivity)
    if linearized:
        return inputs.power_sign() * coupling * (rest.power * mesh.areas) @ fields.T
    # By Green's identity the signal is η ∫ p σ ∇u_i,p·∇u_j exactly. Unlike the difference of the
    # boundary currents, that loses no digits to a faint modulation.
    currents = (
        np.tile(rest.conductivity * mesh.areas, mesh.dimension) * (gradient @ pde.potentials().T).T
    )
    signals = []
    for modulation in (coupling * field for field in fields):
        modulated = gradient @ pde.potentials(rest.conductivity * (1 + modulation)).T
        products = (np.tile(modulation, mesh.dimension) * currents) @ modulated
        signals.append([products[j, i] for i, j in inputs.pairs])
    return inputs.power_sign() * np.transpose(signals)


class SignalOperator(NamedTuple):
    """The linear map from power densities to signals, ``mixing[pair] @ weights @ h[pair]``."""

    weights: Array  # (signals per pair, cells)
    mixing: Array | None = None  # (pairs, signals per pair, signals per pair)

    @classmethod
    def of(cls, mesh: Mesh, pressure: Pressure, coupling: float) -> SignalOperator:
        """Return the operator h → η ∫ p h dx, with a row for each pressure field p."""
        return cls(as_pressure(mesh, pressure) * (as_coupling(coupling) * mesh.areas))

    def apply(self, h: Array) -> Array:
        """Return the signals of flat power densities, or of each column of a matrix of them."""
        cells, columns = self.weights.shape[1], np.shape(h)[1:]
        signals = self.weights @ np.asarray(h).reshape(len(h) // cells, cells, -1)
        return (signals if self.mixing is None else self.mixing @ signals).reshape(-1, *columns)

    def adjoint(self, signals: Array) -> Array:
        columns = np.shape(signals)[1:]
        rows = np.asarray(signals).reshape(len(signals) // len(self.weights), len(self.weights), -1)
        rows = rows if self.mixing is None else self.mixing.transpose(0, 2, 1) @ rows
        return (self.weights.T @ rows).reshape(-1, *columns)


class LinearSignalModel(Guarded, cuqi.model.LinearModel):
    """The linear model from power densities h_ij to the signals η ∫ p h_ij dx, with its adjoint.

    Power densities and signals are both flat, pair after pair, so the signals correspond to
    ``cross_correlation(...).ravel()``. If the inputs are currents, the signals have the opposite
    sign; negate the coupling for them.

    Parameters
    ----------
    mesh : Mesh
        The body.
    pressure : array_like of shape (fields, cells), or Waves
        The pressure fields p.
    coupling : float
        The acousto-electric coupling η, in the inverse unit of the pressure.
    num_inputs : int
        The number of inputs d, which make d(d + 1)/2 pairs.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(4)
    >>> model = aet.acoustics.LinearSignalModel(mesh, np.ones((5, 96)), num_inputs=2)
    >>> model(np.ones(3 * 96)).shape, model.adjoint(np.ones(15)).shape
    ((15,), (288,))
    """

    _FIXED = ("mesh",)

    def __init__(
        self, mesh: Mesh, pressure: Pressure, coupling: float = 1e-3, *, num_inputs: int = 1
    ) -> None:
        self.mesh = as_mesh(mesh)
        self._operator = operator = SignalOperator.of(self.mesh, pressure, coupling)
        field = PowerDensityField(self.mesh, num_inputs)
        signals = cuqi.geometry.Continuous1D(len(field.pairs) * len(operator.weights))
        super().__init__(operator.apply, operator.adjoint, signals, field)

    def get_matrix(self) -> sp.csr_matrix:
        """Return the block-diagonal matrix of the model, in sparse form."""
        if not isinstance(self.domain_geometry, PowerDensityField):
            return super().get_matrix()
        block = sp.csr_matrix(self._operator.weights)
        return sp.block_diag([block] * len(self.domain_geometry.pairs), format="csr")

    # CUQIpy keeps lambdas in a linear model, which cannot be pickled but can be made again.
    def __getstate__(self) -> dict[str, object]:
        lambdas = ("_forward_func", "_gradient_func")
        return {key: value for key, value in vars(self).items() if key not in lambdas}

    def __setstate__(self, state: dict) -> None:
        operator, ends = state["_operator"], (state["_range_geometry"], state["_domain_geometry"])
        super().__init__(operator.apply, operator.adjoint, *ends)
        self.__dict__.update(state)
        self.shift = state["_shift"]  # which the forward function holds too


class SignalModel(DerivedModel):
    """The linearised signals as a function of the conductivity's parameters.

    It composes `LinearSignalModel` with a `PowerDensityModel`, so that σ can be inferred straight
    from ``signals.ravel()``. `RecoveredPowerDensity.signal_problem` gives a compressed one, which
    is cheaper, with matching data and errors. The attributes `power_density_model`, `mesh` and
    `inputs` give what it was built from.

    Parameters
    ----------
    power_density_model : PowerDensityModel
        The model of the power densities, which must be observed on cells.
    pressure : array_like of shape (fields, cells), or Waves
        The pressure fields p.
    coupling : float
        The acousto-electric coupling η, in the inverse unit of the pressure.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(4)
    >>> sigma = aet.geometry.Exp(aet.geometry.MaternKL(mesh, num_terms=10))
    >>> A = aet.model.PowerDensityModel(sigma, aet.boundary.limited_view(mesh))
    >>> model = aet.acoustics.SignalModel(A, np.cos(np.outer(range(7), mesh.centroids[:, 0])))
    >>> model.jacobian(np.zeros(10)).shape
    (7, 10)
    """

    def __init__(
        self,
        power_density_model: PowerDensityModel,
        pressure: Pressure | SignalOperator,
        coupling: float = 1e-3,
    ) -> None:
        inner = require_cell_model(power_density_model)
        if not isinstance(pressure, SignalOperator):
            pressure = SignalOperator.of(
                inner.mesh, pressure, inner.inputs.power_sign() * as_coupling(coupling)
            )
        self._operator = pressure
        super().__init__(inner, len(inner.inputs.pairs) * len(pressure.weights))

    def predict(self, conductivity: Field) -> Array:
        """Return the signals, flat and pair after pair, for a conductivity on the cells."""
        return self._operator.apply(self._inner.predict(conductivity))

    def linearize_cells(self, conductivity: Array) -> Linearization:
        """Return the signals with their derivative with respect to each cell's conductivity."""
        return self._to_signals(self._inner.linearize_cells(conductivity))

    def linearize_power(self, power: Array) -> Linearization:
        """Return the signals and their derivative, for power densities of shape (pairs, cells)."""
        return self._to_signals(self._inner.linearize_power(power))

    def _to_signals(self, power: Linearization) -> Linearization:
        operator = self._operator
        return power.then(operator.apply(power.value), operator.apply, operator.adjoint)

    def by_contacts(self, conductivity: Array) -> Array:
        """Return the signals' derivative with respect to the log conductance of each contact."""
        return self._operator.apply(self._inner.by_contacts(conductivity))


def require_cell_model(model: object) -> PowerDensityModel:
    """Check that `model` gives power densities on cells."""
    if not isinstance(model, PowerDensityModel):
        raise TypeError(f"Expected an aet.model.PowerDensityModel, not {type(model).__name__}.")
    if model.range_geometry.location != "cells":
        raise ValueError(
            "Signals are integrals over cells, but the model is observed at "
            f"{model.range_geometry.location}. Build it with points=None."
        )
    return model


def as_pressure(mesh: Mesh, pressure: Pressure) -> Array:
    """Check the pressure, and return it as finite values of shape (fields, cells)."""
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
    require_finite(values.min(axis=1) + values.max(axis=1), "pressure")
    return values


def as_coupling(coupling: object) -> float:
    """Check the coupling, which may have either sign but must not be zero."""
    value = number(coupling, "coupling")
    if value == 0:
        raise ValueError("With a coupling of zero the signals say nothing. Give the material's η.")
    return value


def require_finite(by_field: Array, name: str) -> None:
    """Refuse NaN or infinity, given one number for each pressure field that would show them."""
    bad = np.flatnonzero(~np.isfinite(by_field))
    if bad.size:
        raise ValueError(
            f"{name} holds NaN or infinity for {bad.size} field(s), first field {bad[0]}. "
            "Leave those fields out of both the pressure and the signals."
        )
