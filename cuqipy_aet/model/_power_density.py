"""The power-density model."""

from copy import copy
from typing import TypeVar

import cuqi
import numpy as np
from numpy.typing import ArrayLike

from .._linalg import Linearization
from .._util.types import Array, Field, Points
from ..boundary import Drive, require_inputs
from ..geometry import MeshGeometry, PowerDensityField, on_cells
from ..mesh import same_cells
from ..pde import Backend, make_pde
from ._base import ConductivityModel

_Model = TypeVar("_Model", bound="PowerDensityModel")


class PowerDensityModel(ConductivityModel, cuqi.model.PDEModel):
    """The power densities h_ij = σ∇u_i·∇u_j of all pairs of inputs i ≤ j.

    The result is one flat vector, pair after pair: h11, h12, ..., h22, ... Threads may share a
    model. An assignment to an attribute either takes effect or raises an error with the remedy.

    Parameters
    ----------
    domain_geometry : Geometry
        Turns parameters into the conductivity. It may be from `aet.geometry`, from CUQIpy-FEniCS,
        or any other whose function values are one per cell.
    inputs : Inputs, Currents or CurrentDensity
        The voltages or currents on the boundary, on the same mesh.
    points : None, "vertices" or array_like of shape (n, dimension), optional
        Where each pair is observed: on cells, at vertices (as in the paper) or at points.
    pixel : float or array_like
        The side of the pixel over which each value is a mean.
    blur : float
        The standard deviation of a Gaussian point spread.
    psf : array_like, optional
        Any other point spread, on the grid of the points.
    coupling : array_like or callable, optional
        A known factor on each cell. `geometry.PowerDensityField` describes these four in full.
    backend : {"sparse", "fenics"}
        What solves the equation. "fenics" needs dolfin.
    degree : int
        The degree of the potentials' Lagrange elements. Above 1 it needs ``backend="fenics"``.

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
        inputs: Drive,
        *,
        points: Points = None,
        pixel: ArrayLike = 0.0,
        blur: float = 0.0,
        psf: ArrayLike | None = None,
        coupling: Field | None = None,
        backend: str = "sparse",
        degree: int = 1,
    ) -> None:
        mesh = require_inputs(inputs).mesh
        field = PowerDensityField(
            mesh, len(inputs), points=points, pixel=pixel, blur=blur, psf=psf, coupling=coupling
        )
        pde = make_pde(inputs, backend, degree).observing(field)
        super().__init__(pde, pde.observation, domain_geometry, gradient=pde.gradient_wrt_parameter)

    @property
    def pde(self) -> Backend:
        """The equation. Another on the same mesh may be assigned, with its inputs and points."""
        return self._pde

    @pde.setter
    def pde(self, pde: Backend) -> None:
        if not isinstance(pde, Backend):
            raise TypeError(f"pde must be an aet.pde.ConductivityPDE, not {type(pde).__name__}.")
        known = hasattr(self, "_pde")
        require_inputs(pde.inputs, self.mesh if known else None)
        self._pde = pde
        if known:
            self.domain_geometry = self.domain_geometry  # plots mark the new inputs

    @property
    def inputs(self) -> Drive:  # type: ignore[override]
        """The voltages or currents on the boundary."""
        return self.pde.inputs

    @property
    def range_geometry(self) -> PowerDensityField:
        """The `geometry.PowerDensityField` that says where the data lie."""
        return self.pde.observation

    @range_geometry.setter
    def range_geometry(self, geometry: PowerDensityField) -> None:
        if self.pde.observation != geometry:
            raise AttributeError("range_geometry cannot be changed. Build a model with `points`.")

    @property
    def domain_geometry(self) -> cuqi.geometry.Geometry:
        """The geometry that turns parameters into the conductivity. Another may be assigned."""
        return self._domain_geometry

    @domain_geometry.setter
    def domain_geometry(self, geometry: cuqi.geometry.Geometry) -> None:
        if isinstance(geometry, MeshGeometry):
            geometry = geometry.marking(self.inputs)
        cells = on_cells(geometry, self.mesh)
        mesh = cells.mesh
        if mesh != self.mesh and not same_cells(self.mesh, mesh.vertices, mesh.cells):
            require_inputs(self.inputs, mesh)
        self._domain_geometry, self._cells = geometry, cells

    @property
    def cell_geometry(self) -> MeshGeometry:  # type: ignore[override]
        """`domain_geometry`, wrapped if necessary so that it gives one value per cell."""
        return self._cells

    def with_geometry(self: _Model, domain_geometry: cuqi.geometry.Geometry) -> _Model:
        """Return a copy with another `domain_geometry`, which shares the set-up of the equation."""
        model = super().with_geometry(domain_geometry)
        model.pde = copy(self.pde)  # with a last solution of its own
        return model

    def observing(self: _Model, field: PowerDensityField) -> _Model:
        """Return a copy that observes at `field`, and shares the set-up of the equation."""
        model = copy(self)
        model.pde = self.pde.observing(field)
        return model

    @property
    def power_density_model(self) -> "PowerDensityModel":
        """This model itself. Models that build on it have an attribute of the same name."""
        return self

    def adjusted(self: _Model, factors: Array) -> _Model:
        """Return a copy in which each electrode's contact conductance is multiplied by a factor."""
        model = copy(self)
        model.pde = self.pde.adjusted(factors)
        return model

    def by_contacts(self, conductivity: Array) -> Array:
        """Return the derivative of the data by the logarithm of each contact's conductance."""
        return self.pde.by_contacts(conductivity)[0]

    def onto_cells(self, values: Array) -> Array:
        """Share each datum's value among the cells that it sees, and return each cell's total."""
        return self.range_geometry.around_adjoint(values).sum(axis=0)

    def predict(self, conductivity: Field) -> Array:
        """Return the flat data for a conductivity: cell values, a number or a function."""
        return self.pde.power_density(conductivity)

    def linearize_cells(self, conductivity: Array) -> Linearization:
        """Evaluate `predict` and its derivative by the conductivity on each cell."""
        return self.pde.linearize(conductivity)

    def linearize_power(self, power: Array) -> Linearization:
        """Evaluate the linear map from power densities of shape (pairs, cells) to the data."""
        field = self.range_geometry
        return Linearization(
            field.observe(power),
            field.observe,
            field.observe_adjoint,
            lambda: field.observe(np.eye(power.size).reshape(*power.shape, -1)),
        )

    def information(self, weights: Array, conductivity: Array) -> Array:
        """Estimate the Fisher information on each cell's σ, for changes a few cells wide.

        `weights` are the precisions of the data. A short ripple δσ at the angles α and β to ∇u_i
        and ∇u_j changes h_ij by −cos(α + β) √(h_ii h_jj) δσ/σ. The estimate averages the square of
        this change over the angles.
        """
        sizes = self.range_geometry.sizes(self.pde.solution(conductivity).power)
        return self.onto_cells(weights * sizes**2) / (2 * conductivity**2)

    def _checked_direction(self, direction: ArrayLike) -> Array:
        return self.range_geometry.split(direction).ravel()
