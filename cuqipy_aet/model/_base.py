"""What all models of a conductivity share: CUQIpy's calls, on top of one linearization."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from typing import Any, TypeVar

import cuqi
import numpy as np
from numpy.typing import ArrayLike

from .._linalg import Linearization, from_derivatives, overrides
from .._util.arrays import frozen
from .._util.checks import real_array, require_shape
from .._util.guard import Guarded
from .._util.types import Array, Field
from ..boundary import Drive
from ..geometry import CellField, MeshGeometry
from ..mesh import Mesh, smooth_cells
from ..pde import ConductivityError

_Model = TypeVar("_Model", bound="ConductivityModel")
# The prediction for a failed solve, within a distribution. CUQIpy's Gaussian would turn infinity
# into NaN, which some of its samplers accept; this value they all reject.
_UNSOLVED = 1e100
_PROBES = 32  # random draws in `information`, which give it to about 10%


class ConductivityModel(Guarded, cuqi.model.Model):
    """Base of the models whose parameters give a conductivity on cells, and that the data."""

    _REMEDY = "Build a new model instead."
    inputs: Drive
    cell_geometry: MeshGeometry  # `domain_geometry`, as one that gives a value per cell

    @abstractmethod
    def predict(self, conductivity: Field) -> Array:
        """Return the flat data for a conductivity."""

    @abstractmethod
    def linearize_cells(self, conductivity: Array) -> Linearization:
        """Evaluate `predict` and its derivative by the conductivity on each cell."""

    @property
    def mesh(self) -> Mesh:
        """The mesh of the body."""
        return self.inputs.mesh

    @property
    def _forward_func(self) -> Callable[[Field], Array]:
        return self.predict

    @_forward_func.setter
    def _forward_func(self, function: object) -> None:
        """CUQIpy would keep a method of this model, which its copies would go on calling."""

    def with_geometry(self: _Model, domain_geometry: cuqi.geometry.Geometry) -> _Model:
        """Return a copy with another `domain_geometry`, which shares the set-up of the equation."""
        model = copy(self)
        model.domain_geometry = domain_geometry
        return model

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        values = self.forward(*args, **kwargs)
        if args and is_unsolved(values):
            return self._forward(*args, **kwargs)  # raises, so that a direct call learns the cause
        return values

    def forward(self, *args: Any, is_par: bool = True, **kwargs: Any) -> Any:
        """Return the data for parameters, or with ``is_par=False`` for a conductivity.

        A function of position, such as a phantom or a dolfin function, counts as a conductivity.
        A failed solve raises `pde.ConductivityError`. As the mean ``A(x)`` of a distribution, the
        model returns huge values instead, so that samplers reject the point.
        """
        try:
            return self._forward(*args, is_par=is_par, **kwargs)
        except ConductivityError:
            if not self._is_mean:
                raise
            return np.full(self.range_dim, _UNSOLVED)

    @property
    def _is_mean(self) -> bool:
        """Whether this is ``A(x)``, to which CUQIpy gives the attribute below."""
        return hasattr(self, "_original_non_default_args")

    def _forward(self, *args: object, is_par: bool = True, **kwargs: object) -> object:
        values = [*args, *kwargs.values()]
        if len(values) == 1 and set(kwargs) <= set(self._non_default_args):
            (value,) = values
            if type(value) in (np.ndarray, list, tuple) and is_par:
                par, cells = real_array(value, "The parameters"), self.cell_geometry
                # The PDE's check of a conductivity has the more helpful message.
                return self.predict(par if type(cells) is CellField else cells.par2fun(par))
            variables = (cuqi.density.Density, cuqi.algebra.RandomVariable, cuqi.algebra.Node)
            if callable(value) and not isinstance(value, variables):
                return self.predict(value)
        return super().forward(*args, is_par=is_par, **kwargs)

    def gradient(
        self,
        direction: ArrayLike,
        *args: ArrayLike,
        is_direction_par: bool = True,
        is_var_par: bool = True,
        **kwargs: ArrayLike,
    ) -> Array:
        """Return the gradient of ``direction @ model(x)`` at x, by one adjoint solve per input."""
        values = [*args, *kwargs.values()]
        if len(values) != 1:
            raise ValueError("gradient takes a direction and the one point at which to evaluate.")
        (value,) = values
        if not (is_var_par and getattr(value, "is_par", True)):
            value = self.domain_geometry.fun2par(value)
        weights = self._checked_direction(direction)
        try:
            gradient = self._linearize(value).vjp(weights)
        except ConductivityError:
            if not (self._is_mean and np.abs(weights).max() > np.sqrt(_UNSOLVED)):
                raise
            gradient = np.zeros(self.domain_dim)  # the density is zero here, so samplers turn back
        if any(isinstance(array, cuqi.array.CUQIarray) for array in (direction, *values)):
            return cuqi.array.CUQIarray(gradient, geometry=self.domain_geometry)
        return gradient

    def _checked_direction(self, direction: ArrayLike) -> Array:
        weights = real_array(direction, "direction")
        require_shape(weights, (self.range_dim,), "direction, one value per signal or datum,")
        return weights

    def jacobian(self, x: ArrayLike) -> Array:
        """Return the dense derivative at parameters x, of shape (`range_dim`, `domain_dim`)."""
        return self._linearize(x).jacobian()

    def linearize(self, x: ArrayLike) -> Linearization:
        """Evaluate the model and its derivative at parameters x.

        Returns
        -------
        Linearization
            A record that never changes. `value` holds the data, ``jvp(v)`` applies the derivative,
            ``vjp(w)`` applies its transpose, and ``jacobian()`` gives its dense matrix. Both
            products take a vector, or a matrix of vectors as columns.
        """
        if not overrides(self, ConductivityModel, "forward", "gradient", "jacobian"):
            return self._linearize(x)
        point = np.array(x, dtype=float)
        return from_derivatives(
            np.asarray(self(point)), lambda w: self.gradient(w, point), lambda: self.jacobian(point)
        )

    def _linearize(self, x: ArrayLike) -> Linearization:
        # A CUQIarray's flags would outlive the arithmetic.
        conductivity = self.cell_geometry.linearize(np.asarray(x, dtype=float))
        data = self.linearize_cells(conductivity.value)
        return conductivity.then(frozen(data.value), data.jvp, data.vjp)

    def onto_cells(self, values: Array) -> Array:
        """Share each datum's value among the cells that it sees, and return each cell's total.

        Data that have no position in the body, such as voltages, give zeros.
        """
        return np.zeros(self.mesh.num_cells)

    def information(self, weights: Array, conductivity: Array) -> Array:
        """Estimate the Fisher information on each cell's σ, for changes a few cells wide.

        `weights` are the precisions of the data. The estimate is the local variance of the
        gradients that random noise in the data causes, relative to that of white noise on cells.
        """
        mesh, rng = self.mesh, np.random.default_rng(0)
        draws = np.sqrt(weights) * rng.standard_normal((_PROBES, len(weights)))
        gradients = self.linearize_cells(conductivity).vjp(draws.T)
        white = np.sqrt(mesh.areas)[:, None] * rng.standard_normal(gradients.shape)
        gradients, white = (
            smooth_cells(mesh, (smooth_cells(mesh, load / mesh.areas[:, None], 3) ** 2).sum(1), 3)
            for load in (gradients, white)
        )
        return mesh.areas * gradients / white


def is_unsolved(values: object) -> bool:
    """Whether these are the values that `ConductivityModel.forward` gives for a failed solve."""
    return isinstance(values, np.ndarray) and values.size > 0 and values.flat[0] == _UNSOLVED


def linearize(model: cuqi.model.Model, x: Array, scale: Array | float = 1.0) -> Linearization:
    """Linearize any CUQIpy model that has a gradient.

    If the Jacobian must be taken by differences, the steps are relative to ``max(abs(x), scale)``.
    """
    if hasattr(model, "linearize"):
        return model.linearize(x)

    def jacobian() -> Array:
        if hasattr(model, "jacobian"):
            return model.jacobian(x)
        if len(value) < len(x):
            return np.array([model.gradient(unit, x) for unit in np.eye(len(value))])
        steps = 1e-5 * np.maximum(np.abs(x), scale)
        differences = [np.ravel(model(x + e)) - np.ravel(model(x - e)) for e in np.diag(steps)]
        return np.column_stack(differences) / (2 * steps)

    value = np.asarray(model(x)).ravel()
    return from_derivatives(value, lambda weights: model.gradient(weights, x), jacobian)
