"""Other packages' geometries, seen as values on cells."""

from collections.abc import Hashable
from functools import cached_property

import cuqi
import numpy as np
from numpy.typing import ArrayLike

from .._linalg import by_column
from .._util.types import Array
from .._util.upstream import is_identity_geometry
from ..mesh import Mesh, as_mesh
from ._base import MeshGeometry
from ._fenics_view import FEniCSGeometryView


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


def on_cells(geometry: object, mesh: Mesh | None = None) -> MeshGeometry:
    """`geometry` itself if it is ours, else a view of it that gives one value per cell."""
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
