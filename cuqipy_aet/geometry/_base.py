"""Geometries whose function values are one number per cell."""

from abc import abstractmethod
from typing import Any

import cuqi
import matplotlib.pyplot as plt
import numpy as np

from .._checks import digest, real_array
from .._drawing import draw_field, panels
from .._types import Array
from .._upstream import register_identity_geometry
from ..boundary import Arc
from ..mesh._mesh import Mesh, as_mesh


class KeyedGeometry(cuqi.geometry.Geometry):
    """A geometry on a mesh that is compared by a short key, so a rebuilt one is equal.

    CUQIpy compares geometries at each array conversion, by default attribute by attribute.
    """

    _mesh: Mesh
    _arc: Arc | None = None  # Γ1, for plots only; a model sets it on its own copy

    @property
    def mesh(self) -> Mesh:
        """The mesh."""
        return self._mesh

    @property
    @abstractmethod
    def _key(self) -> tuple[Any, ...]:
        """Plain values that tell this geometry from others of its class on the same mesh."""

    @property
    def _digest(self) -> str:
        return digest(type(self).__name__, self.mesh._digest, *self._key)

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and (self.mesh, self._key) == (other.mesh, other._key)

    def __hash__(self) -> int:
        return hash((self.mesh, self._key))

    def _parameters(self, par: Any) -> Array:
        """`par` as a plain vector, or matrix with a column per draw."""
        array = real_array(par, "The parameters")
        if array.ndim not in (1, 2) or len(array) != self.par_dim:
            raise ValueError(
                f"{self!r} takes {self.par_dim} parameters, but got shape {array.shape}."
            )
        return array

    def plot_envelope(
        self,
        lo_values: Any,
        hi_values: Any,
        is_par: bool = True,
        plot_par: bool = False,
        **kwargs: Any,
    ) -> Any:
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

    `par2fun` takes a vector, or a matrix with one column per draw. Plots have a colour bar,
    and show Γ1 in red when the geometry comes from a model, a posterior or its samples.
    To change a setting, build a new geometry: models and bases do not follow later assignments.

    Examples
    --------
    >>> isinstance(aet.geometry.CellField(aet.mesh.unit_disc(2)), aet.geometry.MeshGeometry)
    True
    """

    @property
    def fun_shape(self) -> tuple[int]:
        """One value per cell."""
        return (self.mesh.num_cells,)

    @property
    def funvec_shape(self) -> tuple[int]:
        """One value per cell."""
        return self.fun_shape

    @abstractmethod
    def gradient(self, direction: Any, wrt: Any) -> Array:
        """The gradient of ``direction @ par2fun(par)`` at ``par = wrt``."""

    def jacobian(self, par: Any) -> Array:
        """The derivative of `par2fun`, shape (cells, parameters); treat it as read-only."""
        par = self._parameters(par)
        steps = 1e-6 * np.maximum(np.abs(par), 1)  # central differences, unless overridden
        ahead, behind = (self.par2fun(par[:, None] + sign * np.diag(steps)) for sign in (1, -1))
        return (ahead - behind) / (2 * steps)

    def _plot(self, values: Any, **style: Any) -> list[Any]:
        columns = np.asarray(values, dtype=float).reshape(self.mesh.num_cells, -1).T
        return [
            draw_field(ax, self.mesh, column, arc=self._arc, **style)
            for ax, column in zip(panels(len(columns)), columns, strict=True)
        ]


class CellField(MeshGeometry):
    """One parameter per cell: the conductivity itself.

    Parameters
    ----------
    mesh : Mesh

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
        """One parameter per cell."""
        return self.fun_shape

    def par2fun(self, par: Any) -> Array:
        """The parameters themselves."""
        return self._parameters(par)

    def fun2par(self, funvals: Any) -> Array:
        """The values themselves."""
        return self._parameters(funvals)

    def gradient(self, direction: Any, wrt: Any) -> Array:
        """`direction` itself."""
        return np.asarray(direction)

    def jacobian(self, par: Any) -> Array:
        """The identity matrix."""
        if self.par_dim > 8000:
            raise ValueError(
                f"A dense Jacobian for {self.par_dim} parameters is too large. "
                "Use a geometry with fewer, such as Exp(MaternKL(mesh))."
            )
        return np.eye(self.par_dim)


register_identity_geometry(CellField)
