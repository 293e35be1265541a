"""Models that build on the power densities' model: its equation, inputs and geometry."""

from copy import copy
from typing import TypeVar

import cuqi

from .._util.types import Array
from .._util.upstream import is_identity_geometry
from ..boundary import Drive
from ..geometry import MeshGeometry
from ._base import ConductivityModel
from ._power_density import PowerDensityModel

_Model = TypeVar("_Model", bound="DerivedModel")


class DerivedModel(ConductivityModel):
    """Gives `size` flat values."""

    def __init__(self, inner: PowerDensityModel, size: int) -> None:
        self._inner, self._size = inner, size
        values = cuqi.geometry.Continuous1D(size)
        super().__init__(self.predict, values, inner.domain_geometry, gradient=self._by_cell)

    @property
    def power_density_model(self) -> PowerDensityModel:
        """The model of the power densities."""
        return self._inner

    @power_density_model.setter
    def power_density_model(self, model: PowerDensityModel) -> None:
        alike = getattr(model, "range_geometry", None) == self._inner.range_geometry
        if not alike or len(model.inputs.conductances()) != len(self.inputs.conductances()):
            kind = type(self).__name__
            raise ValueError(f"That model has another mesh or other pairs. Build a new {kind}.")
        self._inner = model

    @property
    def inputs(self) -> Drive:  # type: ignore[override]
        """The inputs."""
        return self._inner.inputs

    @property
    def cell_geometry(self) -> MeshGeometry:  # type: ignore[override]
        """`domain_geometry`, as one that gives a value per cell."""
        return self._inner.cell_geometry

    @property
    def domain_geometry(self) -> cuqi.geometry.Geometry:
        """What turns parameters into the conductivity."""
        return self._inner.domain_geometry

    @domain_geometry.setter
    def domain_geometry(self, geometry: cuqi.geometry.Geometry) -> None:
        if geometry is not self._inner.domain_geometry:
            self._inner = self._inner.with_geometry(geometry)

    @cuqi.model.Model.range_geometry.setter
    def range_geometry(self, geometry: cuqi.geometry.Geometry) -> None:
        if not is_identity_geometry(geometry) or geometry.fun_shape != (self._size,):
            raise ValueError(f"This model gives {self._size} flat values. Use a Continuous1D.")
        self._range_geometry = geometry

    def adjusted(self: _Model, factors: Array) -> _Model:
        """The model with each contact's conductance times a factor, at no set-up cost."""
        model = copy(self)
        model.power_density_model = self._inner.adjusted(factors)
        return model

    def _by_cell(self, direction: Array, conductivity: Array) -> Array:
        return self.linearize_cells(conductivity).vjp(direction)
