"""Adapters that present the geometries of CUQIpy and CUQIpy-FEniCS as one value per cell."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING

import cuqi
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._linalg import by_column
from .._util.arrays import digest
from .._util.types import Array
from .._util.upstream import is_identity_geometry
from ..fenics import assemble_sparse, entity_dofs, load_dolfin
from ..mesh import Mesh, as_mesh
from ._base import MeshGeometry, cell_values

if TYPE_CHECKING:
    import dolfin

_MAX_JACOBIAN_VALUES = 500_000_000


def on_cells(geometry: object, mesh: Mesh | None = None) -> MeshGeometry:
    """Return `geometry` if it is a `MeshGeometry`, or else a view of it that is one."""
    if isinstance(geometry, MeshGeometry):
        return geometry
    if not isinstance(geometry, cuqi.geometry.Geometry):
        raise TypeError(
            f"Expected a geometry, not {type(geometry).__name__}. Use, for example, "
            "aet.geometry.CellField(mesh) or aet.geometry.MaternKL(mesh)."
        )
    if wraps_fenics(geometry):
        return FEniCSGeometryView(geometry)
    return ArrayGeometryView(geometry, mesh or as_mesh(getattr(geometry, "mesh", None)))


def wraps_fenics(geometry: object) -> bool:
    """Whether this is a CUQIpy-FEniCS geometry, or one of CUQIpy's maps over one."""
    if geometry is None or isinstance(geometry, MeshGeometry):
        return False
    return hasattr(geometry, "function_space") or wraps_fenics(getattr(geometry, "geometry", None))


class ArrayGeometryView(MeshGeometry):
    """A view of any CUQIpy geometry whose function values are an array of one value per cell."""

    def __init__(self, geometry: cuqi.geometry.Geometry, mesh: Mesh) -> None:
        if geometry.fun_dim != mesh.num_cells:
            raise ValueError(
                f"{geometry!r} gives {geometry.fun_dim} values, but the mesh has "
                f"{mesh.num_cells} cells. Use a geometry on this mesh, such as CellField(mesh)."
            )
        self._geometry, self._mesh = geometry, mesh

    @cached_property
    def _key(self) -> tuple[Hashable, ...]:
        probe = self.par2fun(np.cos(np.arange(self.par_dim)) + 2)
        return (self.par_dim, probe.tobytes())

    @property
    def par_shape(self) -> tuple[int]:
        return (self._geometry.par_dim,)

    def par2fun(self, par: ArrayLike) -> Array:
        points = self._parameters(par).copy()  # the geometry may work in place
        values = by_column(lambda x: np.ravel(self._geometry.par2fun(x)))(points)
        return np.asarray(values, dtype=float)

    def gradient(self, direction: ArrayLike, wrt: ArrayLike) -> Array:
        if hasattr(self._geometry, "gradient"):
            return np.asarray(self._geometry.gradient(np.array(direction), np.array(wrt)))
        if is_identity_geometry(self._geometry):
            return np.asarray(direction)
        raise NotImplementedError(f"{self._geometry!r} has no gradient. Sample with PCN.")


class FEniCSGeometryView(MeshGeometry):
    """A view of a CUQIpy-FEniCS geometry, which gives the mean of its functions on each cell.

    A linear geometry is turned into matrices, so its view no longer needs dolfin and can be
    pickled. Derivatives come from these matrices, never from the geometry's own `gradient`, which
    for `MaternKLExpansion` does not match its `par2fun`.
    """

    def __init__(self, geometry: cuqi.geometry.Geometry) -> None:
        load_dolfin()
        self._mesh = as_mesh(geometry.mesh)
        self._size, self._name = geometry.par_dim, type(geometry).__name__
        matrices = _matrices(geometry, self._mesh)
        self._factors = matrices or []  # their product is par2fun
        self._nonlinear = None if matrices else geometry

    @cached_property
    def _key(self) -> tuple[Hashable, ...]:
        probe = np.cos(np.arange(self.par_dim))
        return (self._name, digest(self.par2fun(np.column_stack([probe, probe + 2]))))

    @property
    def par_shape(self) -> tuple[int]:
        return (self._size,)

    def par2fun(self, par: ArrayLike) -> Array:
        values = self._parameters(par)
        if self._nonlinear is None:
            for factor in reversed(self._factors):
                values = factor @ values
            return values
        if values.ndim == 2:
            return np.column_stack([self.par2fun(column) for column in values.T])
        return cell_values(self.mesh, self._nonlinear.par2fun(values))

    def gradient(self, direction: ArrayLike, wrt: ArrayLike) -> Array:
        self._require_linear()
        values = np.asarray(direction, dtype=float)
        for factor in self._factors:
            values = factor.T @ values
        return values

    def jacobian(self, par: ArrayLike) -> Array:
        self._require_linear()
        self._require_small_jacobian(_MAX_JACOBIAN_VALUES // self.mesh.num_cells)
        means, *basis = self._factors
        return means @ basis[0] if basis else means.toarray()

    def _require_linear(self) -> None:
        if self._nonlinear is not None:
            raise NotImplementedError(
                f"This {self._name} is not linear and has no gradient. Sample with PCN, or put "
                "aet.geometry.Exp, Sigmoid or a FieldMap of your own over the unmapped geometry."
            )

    def __repr__(self) -> str:
        return f"{self._name}[{self.par_dim}]"


def _matrices(geometry: cuqi.geometry.Geometry, mesh: Mesh) -> list[sp.spmatrix] | None:
    """Factor `par2fun` into the cell means of the degrees of freedom and, if any, a basis.

    Return None unless the geometry is of a class that is known to be linear.
    """
    from cuqipy_fenics.geometry import FEniCSContinuous, FEniCSStepExpansion, MaternKLExpansion

    def acts_as(candidate: object, *classes: type) -> bool:
        methods = ("par2fun", "par2field")  # a subclass may have replaced them
        return any(
            all(
                getattr(type(candidate), name, None) is getattr(cls, name, None) for name in methods
            )
            for cls in classes
        )

    if acts_as(geometry, FEniCSContinuous):
        return [_mean_matrix(geometry.function_space, mesh)]
    if acts_as(geometry, MaternKLExpansion, FEniCSStepExpansion) and acts_as(
        geometry.geometry, FEniCSContinuous
    ):
        means = _mean_matrix(geometry.function_space, mesh)
        return [means, geometry.par2field(np.eye(geometry.par_dim))]
    return None


def _mean_matrix(space: dolfin.FunctionSpace, mesh: Mesh) -> sp.csr_matrix:
    """The matrix that takes a function's degrees of freedom to its mean on each cell."""
    dl = load_dolfin()
    if space.ufl_element().value_shape() != ():
        raise ValueError(
            "The geometry's function space is not scalar. Use one such as "
            'FunctionSpace(mesh, "Lagrange", 1).'
        )
    cells = dl.FunctionSpace(space.mesh(), "DG", 0)
    integrals = assemble_sparse(dl.TrialFunction(space) * dl.TestFunction(cells) * dl.dx)
    return (sp.diags(1 / mesh.areas) @ integrals[entity_dofs(cells)]).tocsr()
