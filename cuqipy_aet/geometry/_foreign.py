"""Other packages' geometries and fields, seen as values on cells."""

from functools import cached_property
from typing import Any

import cuqi
import numpy as np

from .._checks import evaluate, real_array
from .._types import Array
from .._upstream import is_identity_geometry
from ..mesh import Mesh
from ..mesh._mesh import as_mesh
from ._base import MeshGeometry


def cell_values(mesh: Mesh, field: Any, name: str = "The conductivity") -> Array:
    """One value per cell from an array, a number, a function of (x, y) or a dolfin object."""
    if hasattr(field, "ufl_shape"):
        from ..fenics._convert import cell_means

        return cell_means(mesh, field)
    if callable(field):
        return evaluate(field, mesh.centroids)
    values = real_array(field, name)
    if values.ndim == 0:
        return np.full(mesh.num_cells, values)
    if values.shape != (mesh.num_cells,):
        raise ValueError(
            f"{name} must have one value per cell, {mesh.num_cells} in the order of mesh.cells, "
            f"but has shape {values.shape}. Evaluate it at mesh.centroids."
        )
    return values


def same_cells(mesh: Mesh, vertices: Array, cells: Array) -> bool:
    """Whether arrays hold the mesh's cells in the same order; dolfin reorders their corners."""
    if cells.shape != mesh.cells.shape or vertices.shape[1] != 2:
        return False
    distances = np.abs(vertices[cells].mean(axis=1) - mesh.centroids)
    return bool(distances.max() <= 1e-9 * mesh.radius)


class ArrayGeometryView(MeshGeometry):
    """Any CUQIpy geometry whose function values are an array with one value per cell."""

    def __init__(self, geometry: cuqi.geometry.Geometry, mesh: Mesh) -> None:
        if geometry.fun_dim != mesh.num_cells:
            raise ValueError(
                f"{geometry!r} gives {geometry.fun_dim} values, but the mesh has "
                f"{mesh.num_cells} cells. Use a geometry on this mesh, such as CellField(mesh)."
            )
        self._geometry, self._mesh = geometry, mesh

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        probe = self.par2fun(np.cos(np.arange(self.par_dim)) + 2)
        return (self.par_dim, probe.tobytes())

    @property
    def par_shape(self) -> tuple[int]:
        return (self._geometry.par_dim,)

    def par2fun(self, par: Any) -> Array:
        array = self._parameters(par)
        if array.ndim == 2:
            return np.column_stack([self.par2fun(column) for column in array.T])
        return np.asarray(self._geometry.par2fun(array), dtype=float).ravel()

    def gradient(self, direction: Any, wrt: Any) -> Array:
        if hasattr(self._geometry, "gradient"):
            return np.asarray(self._geometry.gradient(direction, wrt))
        if is_identity_geometry(self._geometry):
            return np.asarray(direction)
        raise NotImplementedError(f"{self._geometry!r} has no gradient. Sample with PCN.")


def on_cells(geometry: Any, mesh: Mesh | None = None) -> MeshGeometry:
    """`geometry` itself if it is ours, else a view of it that gives one value per cell."""
    if isinstance(geometry, MeshGeometry):
        return geometry
    if not isinstance(geometry, cuqi.geometry.Geometry):
        raise TypeError(
            f"Expected a geometry, not {type(geometry).__name__}. Use, for example, "
            "aet.geometry.CellField(mesh) or aet.geometry.MaternKL(mesh)."
        )
    if _wraps_fenics(geometry):
        from ..fenics._geometry import FEniCSGeometryView

        return FEniCSGeometryView(geometry)
    return ArrayGeometryView(geometry, mesh or as_mesh(getattr(geometry, "mesh", None)))


def _wraps_fenics(geometry: Any) -> bool:
    """Whether this is a CUQIpy-FEniCS geometry, or one of CUQIpy's maps over one."""
    if geometry is None or isinstance(geometry, MeshGeometry):
        return False
    return hasattr(geometry, "function_space") or _wraps_fenics(getattr(geometry, "geometry", None))
