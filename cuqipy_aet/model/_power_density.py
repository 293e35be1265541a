"""The power-density model."""

from copy import copy
from typing import Any

import cuqi
import numpy as np

from .._checks import choice
from .._types import Array
from ..boundary._inputs import Inputs, require_inputs
from ..geometry import CellField, MeshGeometry
from ..geometry._foreign import on_cells, same_cells
from ..pde import ConductivityPDE


class PowerDensityModel(cuqi.model.PDEModel):
    """The power densities h_ij = σ∇u_i·∇u_j of all pairs i ≤ j, as one flat vector.

    Parameters
    ----------
    domain_geometry : Geometry
        Turns parameters into the conductivity: one of `aet.geometry`, of CUQIpy-FEniCS, or any
        whose function values are one per cell.
    inputs : Inputs
        The boundary voltages, on the same mesh.
    points : None, "vertices" or array_like of shape (n, 2), optional
        Where each pair is observed: on cells, at vertices (as in the paper) or at points.
    backend : {"sparse", "fenics"}
        "fenics" needs dolfin.
    degree : int
        The degree of the potentials' Lagrange elements; above 1 it needs ``backend="fenics"``.

    Attributes
    ----------
    mesh, inputs, pde
    range_geometry : PowerDensityField

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(4)
    >>> inputs = aet.boundary.limited_view(mesh, view=1 / 2, count=2)
    >>> model = aet.model.PowerDensityModel(aet.geometry.CellField(mesh), inputs)
    >>> h11, h12, h22 = model.range_geometry.split(model(aet.phantom.reference().on(mesh)))
    >>> h11.shape
    (96,)
    """

    def __init__(
        self,
        domain_geometry: cuqi.geometry.Geometry,
        inputs: Inputs,
        *,
        points: Any = None,
        backend: str = "sparse",
        degree: int = 1,
    ) -> None:
        self.inputs, self.mesh = require_inputs(inputs), inputs.mesh
        self._parametrise(domain_geometry)
        pde: Any
        if choice(backend, "backend", ("sparse", "fenics")) == "fenics":
            from ..fenics._pde import FEniCSConductivityPDE

            pde = FEniCSConductivityPDE(inputs, points=points, degree=degree)
        elif degree == 1:
            pde = ConductivityPDE(inputs, points=points)
        else:
            raise ValueError(
                f'The sparse back end has degree 1. For {degree}, use backend="fenics".'
            )
        super().__init__(
            pde, pde.observation, self.domain_geometry, gradient=pde.gradient_wrt_parameter
        )

    def _parametrise(self, geometry: cuqi.geometry.Geometry) -> None:
        if isinstance(geometry, MeshGeometry):
            geometry = copy(geometry)
            geometry._arc = self.inputs.arc
        self._cells = on_cells(geometry, self.mesh)
        mesh = self._cells.mesh
        if mesh != self.mesh and not same_cells(self.mesh, mesh.vertices, mesh.cells):
            require_inputs(self.inputs, mesh)
        self.domain_geometry = geometry

    def _forward_func_pde(self, conductivity: Any) -> Array:
        return self.pde.power_density(conductivity)

    def forward(self, *args: Any, is_par: bool = True, **kwargs: Any) -> Any:
        """The power densities for parameters, or with ``is_par=False`` for a conductivity.

        A function of (x, y), such as a phantom or a dolfin function, is a conductivity.
        """
        values = [*args, *kwargs.values()]
        if len(values) == 1 and set(kwargs) <= set(self._non_default_args):
            (value,) = values
            if type(value) in (np.ndarray, list, tuple) and is_par:
                return self.pde.power_density(self._conductivity(value))
            if _is_field(value):
                return self.pde.power_density(value)
        return super().forward(*args, is_par=is_par, **kwargs)

    def _conductivity(self, par: Array) -> Array:
        # The PDE's check of a conductivity has the more helpful message.
        return par if isinstance(self._cells, CellField) else self._cells.par2fun(par)

    def gradient(
        self,
        direction: Any,
        *args: Any,
        is_direction_par: bool = True,
        is_var_par: bool = True,
        **kwargs: Any,
    ) -> Any:
        """The gradient of ``direction @ model(x)`` at x, by one adjoint solve per input."""
        values = [*args, *kwargs.values()]
        if len(values) != 1:
            raise ValueError("gradient takes a direction and the one point at which to evaluate.")
        (value,) = values
        if not (is_var_par and getattr(value, "is_par", True)):
            value = self.domain_geometry.fun2par(value)
        par = np.asarray(value, dtype=float)  # a CUQIarray's flags would outlive the arithmetic
        by_cell = self.pde.gradient_wrt_parameter(direction, self._conductivity(par))
        gradient = self._cells.gradient(by_cell, par)
        if any(isinstance(array, cuqi.array.CUQIarray) for array in (direction, *values)):
            return cuqi.array.CUQIarray(gradient, geometry=self.domain_geometry)
        return gradient

    def jacobian(self, x: Any) -> Array:
        """The dense derivative at parameters x, shape (`range_dim`, `domain_dim`)."""
        par = np.asarray(x, dtype=float)
        return self.pde.tangent(self._cells.jacobian(par), self._conductivity(par))

    def with_geometry(self, domain_geometry: cuqi.geometry.Geometry) -> "PowerDensityModel":
        """The same physics and observation under another parametrisation, at no set-up cost."""
        model = copy(self)
        model._parametrise(domain_geometry)
        return model


def _is_field(value: Any) -> bool:
    ours = (cuqi.density.Density, cuqi.algebra.RandomVariable, cuqi.algebra.Node)
    return callable(value) and not isinstance(value, ours)
