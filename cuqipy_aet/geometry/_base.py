"""The bases of all geometries, and fields that have one value per cell."""

from abc import abstractmethod
from collections.abc import Hashable
from typing import Any, TypeVar

import cuqi
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import Collection
from numpy.typing import ArrayLike

from .._linalg import Linearization, from_derivatives, overrides
from .._util.arrays import digest, evaluate
from .._util.checks import real_array, require_shape
from .._util.guard import Guarded
from .._util.types import Array, Field
from .._util.upstream import register_identity_geometry
from ..boundary import Drive
from ..fenics import cell_means
from ..mesh import Mesh, as_mesh
from ._drawing import draw_field, panels

_Geometry = TypeVar("_Geometry", bound="KeyedGeometry")
_MAX_DENSE_PARAMETERS = 8000


class KeyedGeometry(Guarded, cuqi.geometry.Geometry):
    """A geometry on a mesh that is compared by a short key, so that a rebuilt one is equal.

    CUQIpy compares geometries at every array conversion, by default attribute by attribute, which
    is slow and fails on sparse matrices.
    """

    __slots__ = ("_marked",)  # a slot, because `marking` shares the instance's dictionary
    _mesh: Mesh

    def marking(self: _Geometry, inputs: Drive) -> _Geometry:
        """Return a view of this geometry whose plots mark the arc or the electrodes of `inputs`.

        The two share their attributes, so an assignment to either changes both.
        """
        twin = object.__new__(type(self))
        object.__setattr__(twin, "__dict__", vars(self))
        object.__setattr__(twin, "_marked", inputs)
        return twin

    def marked_inputs(self) -> Drive | None:
        """Return the inputs that plots mark, or None unless the geometry comes from a model."""
        return getattr(self, "_marked", None)

    @property
    def mesh(self) -> Mesh:
        """The mesh of the body."""
        return self._mesh

    @property
    @abstractmethod
    def _key(self) -> tuple[Hashable, ...]:
        """Plain values that tell this geometry from others of its class on the same mesh."""

    def fingerprint(self) -> str:
        """Return a hash that is the same for equal geometries, in every process."""
        return digest(type(self).__name__, self.mesh.digest, *self._key)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, KeyedGeometry) or type(other) is not type(self):
            return False
        return (self.mesh, self._key) == (other.mesh, other._key)

    def __hash__(self) -> int:
        return hash((self.mesh, self._key))

    def _directions(self, direction: ArrayLike) -> Array:
        """Check that `direction` has one row per function value, and return a plain array."""
        array = real_array(direction, "direction")
        require_shape(array, (self.fun_dim, *array.shape[1:2]), "direction")
        return array

    def _parameters(self, par: ArrayLike) -> Array:
        """Check that `par` has one row per parameter, and return a plain array."""
        array = real_array(par, "The parameters")
        if array.ndim not in (1, 2) or len(array) != self.par_dim:
            raise ValueError(
                f"{self!r} takes {self.par_dim} parameters, but got shape {array.shape}."
            )
        return array

    def plot_envelope(
        self,
        lo_values: ArrayLike,
        hi_values: ArrayLike,
        is_par: bool = True,
        plot_par: bool = False,
        **kwargs: Any,
    ) -> object:
        """Plot the bounds of an interval, as `Samples.plot_ci` asks.

        Bounds on coefficients do not map to bounds on the field, so they are drawn as
        coefficients. `statistics.summarize` gives intervals of the conductivity itself.
        """
        if plot_par or (is_par and self.par_shape != self.fun_shape):
            if not plot_par:
                plt.sca(panels(1)[0])
                plt.title("Credibility intervals of the coefficients")
            return super().plot_envelope(lo_values, hi_values, plot_par=True, **kwargs)
        bounds = [self.par2fun(v) if is_par else v for v in (lo_values, hi_values)]
        return [
            self._plot(values, label=label)[0]
            for values, label in zip(bounds, ("Lower bound", "Upper bound"), strict=True)
        ]

    def __repr__(self) -> str:
        return f"{type(self).__name__}[{self.par_dim}]"


class MeshGeometry(KeyedGeometry):
    """Base of the geometries that turn parameters into one value per cell.

    The values are in the order of ``mesh.cells``. `par2fun` takes a vector, or a matrix with one
    column per draw. Plots have a colour bar. They show the accessible boundary Γ1 or the electrodes
    in red when the geometry comes from a model, a posterior or its samples.

    To put a function of your own over a field, subclass `FieldMap`.

    Examples
    --------
    >>> isinstance(aet.geometry.CellField(aet.mesh.unit_disc(2)), aet.geometry.MeshGeometry)
    True
    """

    @property
    def fun_shape(self) -> tuple[int]:
        """The shape of the function values: one per cell."""
        return (self.mesh.num_cells,)

    @property
    def funvec_shape(self) -> tuple[int]:
        """The shape of the function values as a vector, which is `fun_shape`."""
        return self.fun_shape

    @abstractmethod
    def gradient(self, direction: ArrayLike, wrt: ArrayLike) -> Array:
        """Return the gradient of ``direction @ par2fun(par)`` at ``par = wrt``."""

    def jacobian(self, par: ArrayLike) -> Array:
        """Return the derivative of `par2fun`, of shape (cells, parameters). Do not modify it.

        It is taken by central differences, unless a subclass overrides this method.
        """
        par = self._parameters(par)
        steps = 1e-6 * np.maximum(np.abs(par), 1)
        ahead, behind = (self.par2fun(par[:, None] + sign * np.diag(steps)) for sign in (1, -1))
        return (ahead - behind) / (2 * steps)

    def linearize(self, par: ArrayLike) -> Linearization:
        """Evaluate `par2fun` and its derivative at one vector of parameters.

        The result has the members `value`, `jvp`, `vjp` and `jacobian`, as a model's has.
        """
        point = self._parameters(par).copy()
        return from_derivatives(
            self.par2fun(point.copy()),
            lambda direction: self.gradient(direction, point),
            lambda: self.jacobian(point),
        )

    def _require_small_jacobian(self, most: int) -> None:
        if self.par_dim > most:
            raise ValueError(
                f"A dense Jacobian for {self.par_dim} parameters is too large. "
                "Use a geometry with fewer, such as Exp(MaternKL(mesh))."
            )

    def _plot(self, values: ArrayLike, **style: Any) -> list[Collection]:
        columns = np.asarray(values, dtype=float).reshape(self.mesh.num_cells, -1).T
        return [
            draw_field(ax, self.mesh, column, inputs=self.marked_inputs(), **style)
            for ax, column in zip(panels(len(columns)), columns, strict=True)
        ]


class CellField(MeshGeometry):
    """The geometry whose parameters are the values on the cells themselves.

    On its own it makes the conductivity the unknown. ``Exp(CellField(mesh), 0, 1)`` makes
    log σ the unknown.

    Parameters
    ----------
    mesh : Mesh
        The mesh of the body.

    Examples
    --------
    >>> aet.geometry.CellField(aet.mesh.unit_disc(2))
    CellField[24]
    """

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = as_mesh(mesh)

    @property
    def _key(self) -> tuple[()]:
        return ()

    @property
    def par_shape(self) -> tuple[int]:
        """The shape of the parameters: one per cell."""
        return self.fun_shape

    def par2fun(self, par: ArrayLike) -> Array:
        """Return the parameters unchanged."""
        return self._parameters(par)

    def fun2par(self, funvals: ArrayLike) -> Array:
        """Return the function values unchanged."""
        return self._parameters(funvals)

    def gradient(self, direction: ArrayLike, wrt: ArrayLike) -> Array:
        """Return `direction` unchanged, since `par2fun` is the identity."""
        return np.asarray(direction)

    def jacobian(self, par: ArrayLike) -> Array:
        """Return the dense identity matrix. More than 8,000 cells are refused."""
        self._require_small_jacobian(_MAX_DENSE_PARAMETERS)
        return np.eye(self.par_dim)

    def linearize(self, par: ArrayLike) -> Linearization:
        """Return the parameters as `value`, with the identity as their derivative."""
        state = super().linearize(par)
        if overrides(self, CellField, "par2fun", "gradient", "jacobian"):
            return state
        return state._replace(jvp=self._directions, vjp=self._directions)


register_identity_geometry(CellField)


def cell_values(mesh: Mesh, field: Field, name: str = "The conductivity") -> Array:
    """Return one value per cell, from an array, a number, a function or a dolfin object.

    A function is evaluated at the centroids, and a dolfin object is averaged over each cell.
    """
    if hasattr(field, "ufl_shape"):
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
