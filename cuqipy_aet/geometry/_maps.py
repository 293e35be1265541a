"""Maps from a Gaussian field to a positive conductivity."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from copy import copy
from numbers import Real
from typing import ClassVar

import cuqi
import numpy as np
from numpy.typing import ArrayLike

from .._linalg import Linearization, overrides, scaled
from .._util.checks import digest, number, positive
from .._util.types import Array
from ..mesh import Mesh
from ._base import MeshGeometry
from ._foreign import on_cells

_KINDS: dict[str, type["FieldMap"]] = {}


class FieldMap(MeshGeometry, cuqi.geometry.MappedGeometry):
    """Base of the geometries that apply a function to a field, cell by cell.

    A subclass defines `map` and, to have gradients, `derivative`. Its public attributes are
    its settings: two maps of one class are equal when these and their fields are, and models
    follow assignments to them. If a subclass of `Exp` or `Sigmoid` replaces `map` alone, the
    derivative is taken by differences.

    Parameters
    ----------
    field : Geometry
        Usually a `MaternKL`; CUQIpy-FEniCS geometries serve too. Kept as ``.geometry``.

    Examples
    --------
    >>> class Square(aet.geometry.FieldMap):
    ...     def map(self, field):
    ...         return 1 + field**2
    ...
    ...     def derivative(self, field):
    ...         return 2 * field
    >>> Square(aet.geometry.CellField(aet.mesh.unit_disc(1))).par2fun(np.arange(6))
    array([ 1.,  2.,  5., 10., 17., 26.])
    """

    _FORMULAS: ClassVar[tuple[str, ...]] = ("map", "derivative")  # these must agree
    variables = cuqi.geometry.Geometry.variables  # a map may have parameters of its own
    imap: Callable[[Array], Array] | None = None  # the inverse of `map`, if there is one

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A user's class may be defined again, but never takes the name of one of ours.
        if not _KINDS.get(cls.__name__, cls).__module__.startswith(__package__):
            _KINDS.pop(cls.__name__, None)
        _KINDS.setdefault(cls.__name__, cls)

    @staticmethod
    def named(name: str) -> type["FieldMap"]:
        """The subclass that a stored result names."""
        if name not in _KINDS:
            raise ValueError(f"The map is of the class {name!r}. Import the module that has it.")
        return _KINDS[name]

    def __init__(self, field: cuqi.geometry.Geometry) -> None:
        self.geometry = field

    @property
    def geometry(self) -> MeshGeometry:
        """The field."""
        return self._geometry

    @geometry.setter
    def geometry(self, field: cuqi.geometry.Geometry) -> None:
        field = on_cells(field)
        if vars(self).get("_geometry", field).mesh != field.mesh:
            raise ValueError(f"{field!r} is on another mesh. Build a new map and model on that.")
        self._geometry = field

    @property
    def mesh(self) -> Mesh:
        """That of the field."""
        return self.geometry.mesh

    @abstractmethod
    def map(self, field: Array) -> Array:
        """The conductivity for values of the field."""

    def derivative(self, field: Array) -> Array:
        """The derivative of `map`."""
        raise NotImplementedError(
            f"{type(self).__name__} has no gradient. Sample with PCN, or use Sigmoid or Exp."
        )

    def map_settings(self) -> dict[str, object]:
        """The public attributes."""
        return {name: value for name, value in vars(self).items() if name[0] != "_"}

    @property
    def _key(self) -> tuple[Hashable, ...]:
        settings = sorted(
            (name, float(value) if isinstance(value, Real) else value)
            for name, value in self.map_settings().items()
        )
        return (self.geometry.fingerprint(), digest(*(part for item in settings for part in item)))

    @property
    def par_shape(self) -> tuple[int]:
        """That of the field."""
        return (self.geometry.par_dim,)

    def par2fun(self, par: ArrayLike) -> Array:
        """The conductivity on each cell."""
        par = self._parameters(par)
        # A map may work in place, so it always gets a copy.
        return self._mapped(np.array(self.geometry.par2fun(par[: self.geometry.par_dim])), par)

    def _mapped(self, field: Array, par: Array) -> Array:
        return self.map(field)

    def fun2par(self, funvals: ArrayLike) -> Array:
        """The parameters for a conductivity, if `imap` is set."""
        if self.imap is None or self.par_dim != self.geometry.par_dim:
            raise NotImplementedError(f"{type(self).__name__} cannot be inverted.")
        return self.geometry.fun2par(self.imap(np.array(funvals, dtype=float)))

    def gradient(self, direction: ArrayLike, wrt: ArrayLike) -> Array:
        """The gradient of ``direction @ par2fun(par)`` at ``par = wrt``."""
        return self._linearize(self._parameters(wrt)).vjp(self._directions(direction))

    def jacobian(self, par: ArrayLike) -> Array:
        """The derivative of `par2fun`, shape (cells, parameters)."""
        return self._linearize(self._parameters(par)).jacobian()

    def linearize(self, par: ArrayLike) -> Linearization:
        """The conductivity for one vector of parameters, with its derivative."""
        if overrides(self, FieldMap, "par2fun", "gradient", "jacobian"):
            return MeshGeometry.linearize(copy(self), par)  # later assignments leave it alone
        return self._linearize(self._parameters(par))

    def _linearize(self, par: Array) -> Linearization:
        return self.linearize_map(self.geometry.linearize(par[: self.geometry.par_dim]))

    def linearize_map(self, field: Linearization) -> Linearization:
        """`map` of a linearized field."""
        owners = map(vars, (self, *type(self).__mro__))
        nearest = next(each for each in owners if any(name in each for name in self._FORMULAS))
        if "derivative" in nearest or type(self).derivative is FieldMap.derivative:
            slope = self.derivative(field.value.copy())
        else:  # the inherited derivative is that of another map
            step = 1e-6 * np.maximum(np.abs(field.value), 1)
            slope = (self.map(field.value + step) - self.map(field.value - step)) / (2 * step)

        def chain(array: Array) -> Array:
            return scaled(np.broadcast_to(slope, field.value.shape), array)

        return field.then(self.map(field.value.copy()), chain, chain)

    def __repr__(self) -> str:
        settings = "".join(
            f", {name}={value:g}"
            for name, value in self.map_settings().items()
            if isinstance(value, float)
        )
        return f"{type(self).__name__}({self.geometry!r}{settings})"


class Exp(FieldMap):
    """The smooth prior: ``offset + scale * exp(amplitude * X + shift)``.

    The defaults are the paper's 3 + 2 exp(X). With ``offset=0`` the prior is log-Gaussian.

    Parameters
    ----------
    field : Geometry
        The Gaussian field X.
    offset, scale : float
    shift : float
        Moves the value where X = 0, which is on the boundary for a Dirichlet field.
    amplitude : float
        Widens or narrows the prior.

    Examples
    --------
    >>> field = aet.geometry.MaternKL(aet.mesh.unit_disc(4), num_terms=5)
    >>> float(aet.geometry.Exp(field, offset=3, scale=2).par2fun(np.zeros(5))[0])
    5.0
    """

    def __init__(
        self,
        field: cuqi.geometry.Geometry,
        offset: float = 3.0,
        scale: float = 2.0,
        *,
        shift: float = 0.0,
        amplitude: float = 1.0,
    ) -> None:
        super().__init__(field)
        self.offset, self.scale = positive(offset, "offset", or_zero=True), positive(scale, "scale")
        self.shift, self.amplitude = number(shift, "shift"), positive(amplitude, "amplitude")

    def map(self, field: Array) -> Array:
        """The conductivity for values of the field."""
        with np.errstate(over="ignore"):  # the solver refuses an infinite conductivity
            return self.offset + self.scale * np.exp(self.amplitude * field + self.shift)

    def derivative(self, field: Array) -> Array:
        """The derivative of `map`."""
        with np.errstate(over="ignore"):
            return self.amplitude * self.scale * np.exp(self.amplitude * field + self.shift)
