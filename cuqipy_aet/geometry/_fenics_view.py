"""CUQIpy-FEniCS geometries, seen as values on cells."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING

import cuqi
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._util.checks import digest
from .._util.types import Array
from ..fenics import assemble_sparse, entity_dofs, load_dolfin
from ..mesh import Mesh, as_mesh
from ._base import MeshGeometry
from ._cell_values import cell_values

if TYPE_CHECKING:
    import dolfin

_MAX_JACOBIAN_VALUES = 500_000_000


class FEniCSGeometryView(MeshGeometry):
    """The cell means of the functions that a CUQIpy-FEniCS geometry gives.

    A linear geometry is turned into matrices, so its view needs dolfin no more and can be
    pickled. Derivatives come from these matrices, never from the geometry's own `gradient`,
    which for `MaternKLExpansion` is not that of its `par2fun`.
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
        """That of the geometry."""
        return (self._size,)

    def par2fun(self, par: ArrayLike) -> Array:
        """The function's mean on each cell."""
        values = self._parameters(par)
        if self._nonlinear is None:
            for factor in reversed(self._factors):
                values = factor @ values
            return values
        if values.ndim == 2:
            return np.column_stack([self.par2fun(column) for column in values.T])
        return cell_values(self.mesh, self._nonlinear.par2fun(values))

    def gradient(self, direction: ArrayLike, wrt: ArrayLike) -> Array:
        """The transpose of `par2fun`, applied to `direction`."""
        self._require_linear()
        values = np.asarray(direction, dtype=float)
        for factor in self._factors:
            values = factor.T @ values
        return values

    def jacobian(self, par: ArrayLike) -> Array:
        """The matrix of `par2fun`, shape (cells, parameters)."""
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
    """The map from degrees of freedom to cell means, then any basis; None if not linear."""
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
    dl = load_dolfin()
    if space.ufl_element().value_shape() != ():
        raise ValueError(
            "The geometry's function space is not scalar. Use one such as "
            'FunctionSpace(mesh, "Lagrange", 1).'
        )
    cells = dl.FunctionSpace(space.mesh(), "DG", 0)
    integrals = assemble_sparse(dl.TrialFunction(space) * dl.TestFunction(cells) * dl.dx)
    return (sp.diags(1 / mesh.areas) @ integrals[entity_dofs(cells)]).tocsr()
