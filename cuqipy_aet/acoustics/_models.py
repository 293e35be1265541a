"""CUQIpy models of the linearised signals."""

from copy import copy
from typing import Any, NamedTuple

import cuqi
import numpy as np
import scipy.sparse as sp

from .._types import Array
from ..geometry import PowerDensityField
from ..mesh._mesh import Mesh, as_mesh
from ..model import PowerDensityModel
from ..model._power_density import _is_field
from ._arguments import as_coupling, as_pressure


class SignalOperator(NamedTuple):
    """From flat power densities to flat signals: ``mixing[pair] @ weights @ h[pair]``."""

    weights: Array  # (signals per pair, cells)
    mixing: Array | None = None  # (pairs, signals per pair, signals per pair)

    @classmethod
    def of(cls, mesh: Mesh, pressure: Any, coupling: float) -> "SignalOperator":
        """The operator η ∫ p h dx of each pressure field."""
        return cls(as_pressure(mesh, pressure) * (as_coupling(coupling) * mesh.areas))

    def apply(self, h: Array) -> Array:
        """The signals of a vector, or of each column of a matrix."""
        cells, columns = self.weights.shape[1], np.shape(h)[1:]
        signals = self.weights @ np.asarray(h).reshape(len(h) // cells, cells, -1)
        return (signals if self.mixing is None else self.mixing @ signals).reshape(-1, *columns)

    def adjoint(self, signals: Array) -> Array:
        rows = np.asarray(signals).reshape(-1, 1, len(self.weights))
        return ((rows if self.mixing is None else rows @ self.mixing) @ self.weights).ravel()


class LinearSignalModel(cuqi.model.LinearModel):
    """The linearised signals η ∫ p h_ij dx of power densities, with the adjoint.

    Both are flat, pair after pair: the signals as ``cross_correlation(...).ravel()``.

    Parameters
    ----------
    mesh : Mesh
    pressure : array_like of shape (fields, cells), or Waves
    coupling : float
    num_inputs : int

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(4)
    >>> model = aet.acoustics.LinearSignalModel(mesh, np.ones((5, 96)), num_inputs=2)
    >>> model(np.ones(3 * 96)).shape, model.adjoint(np.ones(15)).shape
    ((15,), (288,))
    """

    def __init__(
        self, mesh: Mesh, pressure: Any, coupling: float = 1e-3, *, num_inputs: int = 1
    ) -> None:
        self.mesh = as_mesh(mesh)
        self._set_up(
            SignalOperator.of(self.mesh, pressure, coupling),
            PowerDensityField(self.mesh, num_inputs),
        )

    def _set_up(self, operator: SignalOperator, field: PowerDensityField) -> None:
        self._operator = operator
        signals = cuqi.geometry.Continuous1D(len(field.pairs) * len(operator.weights))
        super().__init__(operator.apply, operator.adjoint, signals, field)

    def get_matrix(self) -> Any:
        """The block-diagonal matrix of the model, in sparse form."""
        block = sp.csr_matrix(self._operator.weights)
        return sp.block_diag([block] * len(self.domain_geometry.pairs), format="csr")

    # CUQIpy keeps lambdas in a linear model, which cannot be pickled but can be made again.
    def __getstate__(self) -> dict[str, Any]:
        lambdas = ("_forward_func", "_gradient_func")
        return {key: value for key, value in vars(self).items() if key not in lambdas}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set_up(state["_operator"], state["_domain_geometry"])
        self.__dict__.update(state)


class SignalModel(cuqi.model.Model):
    """The linearised signals as a function of the conductivity's parameters.

    It composes `LinearSignalModel` with a `PowerDensityModel`, so that σ can be inferred straight
    from ``signals.ravel()``. `RecoveredPowerDensity.signal_problem` gives a compressed one, which
    is cheaper, with matching data and errors.

    Parameters
    ----------
    power_density_model : PowerDensityModel
        Observed on cells.
    pressure : array_like of shape (fields, cells), or Waves
    coupling : float

    Attributes
    ----------
    power_density_model, mesh, inputs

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
        self, power_density_model: PowerDensityModel, pressure: Any, coupling: float = 1e-3
    ) -> None:
        inner = require_cell_model(power_density_model)
        self._set_up(inner, SignalOperator.of(inner.mesh, pressure, coupling))

    @classmethod
    def _of(cls, inner: PowerDensityModel, operator: SignalOperator) -> "SignalModel":
        model = cls.__new__(cls)
        model._set_up(inner, operator)
        return model

    def _set_up(self, inner: PowerDensityModel, operator: SignalOperator) -> None:
        self.power_density_model, self._operator = inner, operator
        self.mesh, self.inputs = inner.mesh, inner.inputs
        signals = cuqi.geometry.Continuous1D(len(inner.inputs.pairs) * len(operator.weights))
        super().__init__(self._signals, signals, inner.domain_geometry, gradient=self._by_cell)

    def _signals(self, conductivity: Any) -> Array:
        return self._operator.apply(self.power_density_model.pde.power_density(conductivity))

    def _by_cell(self, direction: Any, conductivity: Any) -> Array:
        pde = self.power_density_model.pde
        return pde.gradient_wrt_parameter(self._operator.adjoint(direction), conductivity)

    def forward(self, *args: Any, is_par: bool = True, **kwargs: Any) -> Any:
        """The signals for parameters, or with ``is_par=False`` for a conductivity."""
        if len(args) == 1 and not kwargs and (type(args[0]) is np.ndarray or _is_field(args[0])):
            return self._operator.apply(self.power_density_model(*args, is_par=is_par))
        return super().forward(*args, is_par=is_par, **kwargs)

    def gradient(self, direction: Any, *args: Any, **kwargs: Any) -> Any:
        """The gradient of ``direction @ model(x)`` at x."""
        if np.shape(direction) != (self.range_dim,):
            raise ValueError(
                f"direction must have one value per signal, {self.range_dim}, but has shape "
                f"{np.shape(direction)}."
            )
        return self.power_density_model.gradient(self._operator.adjoint(direction), *args, **kwargs)

    def jacobian(self, x: Any) -> Array:
        """The dense derivative at parameters x, shape (`range_dim`, `domain_dim`)."""
        return self._operator.apply(self.power_density_model.jacobian(x))

    def with_geometry(self, domain_geometry: cuqi.geometry.Geometry) -> "SignalModel":
        """The same physics and signals under another parametrisation, at no set-up cost."""
        model = copy(self)
        model.power_density_model = self.power_density_model.with_geometry(domain_geometry)
        model.domain_geometry = model.power_density_model.domain_geometry
        return model


def require_cell_model(model: Any) -> PowerDensityModel:
    """Check that `model` gives power densities on cells."""
    if not isinstance(model, PowerDensityModel):
        raise TypeError(f"Expected an aet.model.PowerDensityModel, not {type(model).__name__}.")
    if model.range_geometry.location != "cells":
        raise ValueError(
            "Signals are integrals over cells, but the model is observed at "
            f"{model.range_geometry.location}. Build it with points=None."
        )
    return model
