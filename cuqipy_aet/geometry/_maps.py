"""Maps from a Gaussian field to a conductivity that is smooth or has two levels."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from copy import copy
from numbers import Real
from typing import ClassVar

import cuqi
import numpy as np
from numpy.typing import ArrayLike

from .._linalg import Linearization, overrides, scaled
from .._util.arrays import digest
from .._util.checks import number, positive
from .._util.types import Array
from ..mesh import Mesh
from ._base import MeshGeometry
from ._views import on_cells

_SUBCLASSES: dict[str, type["FieldMap"]] = {}
PAPER_THRESHOLD = 0.25  # gives the boundary the background's conductivity, as the paper intends


class FieldMap(MeshGeometry, cuqi.geometry.MappedGeometry):
    """Base of the geometries that apply a function to a field, cell by cell.

    A subclass defines `map` and, to have gradients, `derivative`. Its public attributes are
    its settings: two maps of one class are equal when these and their fields are, and models
    follow assignments to them. If a subclass of `Exp` or `Sigmoid` replaces `map` alone, the
    derivative is taken by differences.

    Parameters
    ----------
    field : Geometry
        Usually a `MaternKL`, but CUQIpy-FEniCS geometries serve too. It is kept as `geometry`.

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

    # If a subclass replaces one of these but not `derivative`, that is taken by differences.
    _FORMULAS: ClassVar[tuple[str, ...]] = ("map", "derivative")
    variables = cuqi.geometry.Geometry.variables  # a map may have parameters of its own
    imap: Callable[[Array], Array] | None = None  # the inverse of `map`, if there is one

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A user's class may be defined again, but never takes the name of one of ours.
        if not _SUBCLASSES.get(cls.__name__, cls).__module__.startswith(__package__):
            _SUBCLASSES.pop(cls.__name__, None)
        _SUBCLASSES.setdefault(cls.__name__, cls)

    @staticmethod
    def named(name: str) -> type["FieldMap"]:
        """Return the subclass of this name, for loading a stored result."""
        if name not in _SUBCLASSES:
            raise ValueError(f"The map is of the class {name!r}. Import the module that has it.")
        return _SUBCLASSES[name]

    def __init__(self, field: cuqi.geometry.Geometry) -> None:
        self.geometry = field

    @property
    def geometry(self) -> MeshGeometry:
        """The field under the map. Another field on the same mesh may be assigned."""
        return self._geometry

    @geometry.setter
    def geometry(self, field: cuqi.geometry.Geometry) -> None:
        field = on_cells(field)
        if vars(self).get("_geometry", field).mesh != field.mesh:
            raise ValueError(f"{field!r} is on another mesh. Build a new map and model on that.")
        self._geometry = field

    @property
    def mesh(self) -> Mesh:
        """The mesh of the field."""
        return self.geometry.mesh

    @abstractmethod
    def map(self, field: Array) -> Array:
        """Return the conductivity for values of the field, element by element."""

    def derivative(self, field: Array) -> Array:
        """Return the derivative of `map` at values of the field, element by element."""
        raise NotImplementedError(
            f"{type(self).__name__} has no gradient. Sample with PCN, or use Sigmoid or Exp."
        )

    def map_settings(self) -> dict[str, object]:
        """Return the public attributes, which decide equality and are stored in result files."""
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
        """The shape of the parameters, which are those of the field."""
        return (self.geometry.par_dim,)

    def par2fun(self, par: ArrayLike) -> Array:
        """Return the conductivity on each cell, for parameters or for columns of them."""
        par = self._parameters(par)
        # A map may work in place, so it always gets a copy.
        return self._mapped(np.array(self.geometry.par2fun(par[: self.geometry.par_dim])), par)

    def _mapped(self, field: Array, par: Array) -> Array:
        return self.map(field)

    def fun2par(self, funvals: ArrayLike) -> Array:
        """Return the parameters for a conductivity. This needs `imap`, the inverse of `map`."""
        if self.imap is None or self.par_dim != self.geometry.par_dim:
            raise NotImplementedError(f"{type(self).__name__} cannot be inverted.")
        return self.geometry.fun2par(self.imap(np.array(funvals, dtype=float)))

    def gradient(self, direction: ArrayLike, wrt: ArrayLike) -> Array:
        """Return the gradient of ``direction @ par2fun(par)`` at ``par = wrt``."""
        return self._linearize(self._parameters(wrt)).vjp(self._directions(direction))

    def jacobian(self, par: ArrayLike) -> Array:
        """Return the derivative of `par2fun`, of shape (cells, parameters)."""
        return self._linearize(self._parameters(par)).jacobian()

    def linearize(self, par: ArrayLike) -> Linearization:
        """Evaluate the conductivity and its derivative at one vector of parameters."""
        if overrides(self, FieldMap, "par2fun", "gradient", "jacobian"):
            return MeshGeometry.linearize(copy(self), par)  # later assignments leave it alone
        return self._linearize(self._parameters(par))

    def _linearize(self, par: Array) -> Linearization:
        return self.linearize_map(self.geometry.linearize(par[: self.geometry.par_dim]))

    def linearize_map(self, field: Linearization) -> Linearization:
        """Apply `map` and the chain rule to the result of the field's `linearize`."""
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
    offset : float
        The conductivity's lower bound.
    scale : float
        The factor before the exponential.
    shift : float
        Added to the exponent. It moves the value where X = 0, which for a Dirichlet field
        includes the boundary.
    amplitude : float
        The factor on X, which widens or narrows the prior.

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
        """Return ``offset + scale * exp(amplitude * field + shift)``."""
        with np.errstate(over="ignore"):  # the solver refuses an infinite conductivity
            return self.offset + self.scale * np.exp(self.amplitude * field + self.shift)

    def derivative(self, field: Array) -> Array:
        """Return the derivative of `map` at values of the field."""
        with np.errstate(over="ignore"):
            return self.amplitude * self.scale * np.exp(self.amplitude * field + self.shift)


class LevelSet(FieldMap):
    """Base of the maps between two levels of conductivity, which may be parameters too."""

    _FORMULAS = ("map", "inclusion_share", "derivative")

    def __init__(
        self,
        field: cuqi.geometry.Geometry,
        background: float = 4.0,
        inclusion: float = 8.0,
        *,
        threshold: float = 0.0,
        level_spread: float = 0.0,
    ) -> None:
        super().__init__(field)
        self.background = positive(background, "The background conductivity")
        self.inclusion = positive(inclusion, "The inclusion conductivity")
        self.threshold = number(threshold, "threshold")
        self.level_spread = positive(level_spread, "level_spread", or_zero=True)
        if self.background == self.inclusion and not self.level_spread:
            raise ValueError(f"Both levels are {self.background:g}. Give two different levels.")

    @abstractmethod
    def inclusion_share(self, field: Array) -> Array:
        """Return the inclusion's weight for values of the field: 0 in the background, 1 inside."""

    @property
    def par_shape(self) -> tuple[int]:
        """The shape of the parameters: those of the field, then two if the levels are unknown."""
        return (self.geometry.par_dim + 2 * (self.level_spread > 0),)

    def levels(self, par: ArrayLike) -> Array:
        """Return the conductivities of the background and of the inclusions for parameters.

        A matrix of parameters gives two rows, with a column for each draw.
        """
        par = self._parameters(par)
        nominal = np.array([self.background, self.inclusion])
        if not self.level_spread:
            return nominal if par.ndim == 1 else np.outer(nominal, np.ones(par.shape[1]))
        with np.errstate(over="ignore"):
            return (np.exp(self.level_spread * par[-2:]).T * nominal).T

    def map(self, field: Array) -> Array:
        """Return the conductivity for values of the field, at the nominal levels."""
        return self.background + (self.inclusion - self.background) * self.inclusion_share(field)

    def _with_levels(self, levels: Array) -> "LevelSet":
        other = copy(self)
        other.background, other.inclusion = levels
        return other

    def _mapped(self, field: Array, par: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return (self._with_levels(self.levels(par)) if self.level_spread else self).map(field)

    def _linearize(self, par: Array) -> Linearization:
        if not self.level_spread:
            return super()._linearize(par)
        field, levels = self.geometry.linearize(par[:-2]), self.levels(par)
        with np.errstate(invalid="ignore"):
            state = self._with_levels(levels).linearize_map(field)
            if overrides(self, LevelSet, "map"):
                ahead, behind = (
                    np.array(
                        [
                            self._with_levels(levels + e).map(field.value.copy())
                            for e in np.diag(steps)
                        ]
                    )
                    for steps in (1e-6 * levels, -1e-6 * levels)
                )
                by_levels = self.level_spread * (ahead - behind).T / 2e-6
            else:
                share = self.inclusion_share(field.value.copy())
                by_levels = self.level_spread * levels * np.column_stack([1 - share, share])
        return Linearization(
            state.value,
            lambda directions: state.jvp(directions[:-2]) + by_levels @ directions[-2:],
            lambda weights: np.concatenate([state.vjp(weights), by_levels.T @ weights]),
            lambda: np.hstack([state.jacobian(), by_levels]),
        )


class Heaviside(LevelSet):
    """The level-set prior: `inclusion` where X ≥ `threshold`, and `background` elsewhere.

    It has no gradient, so sample it with pCN.

    Parameters
    ----------
    field : Geometry
        The Gaussian field X.
    background, inclusion : float
        The two conductivities. Either may be the larger.
    threshold, level_spread : float
        As for `Sigmoid`.

    Examples
    --------
    >>> cells = aet.geometry.CellField(aet.mesh.unit_disc(1))
    >>> aet.geometry.Heaviside(cells, background=4, inclusion=8).par2fun(np.arange(-3, 3))
    array([4., 4., 4., 8., 8., 8.])
    """

    def inclusion_share(self, field: Array) -> Array:
        """Return 0 where the field is below the threshold, and 1 elsewhere."""
        return np.heaviside(field - self.threshold, 1.0)


class Sigmoid(LevelSet):
    """The smoothed level-set prior: a logistic step from `background` to `inclusion`.

    Parameters
    ----------
    field : Geometry
        The Gaussian field X.
    background, inclusion : float
        The conductivity far below and far above the threshold; either may be the larger.
    sharpness : float
        The logistic's slope: its argument is ``sharpness * (X - threshold)``.
    threshold : float
        The paper's formula has 0, which puts the boundary of a Dirichlet field halfway
        between the levels. At 0.25 the boundary has the background's value.
    level_spread : float
        If positive, the levels are unknown too. Two standard normal parameters z follow the
        field's, and each level is its nominal value times ``exp(level_spread * z)``.

    Examples
    --------
    >>> field = aet.geometry.MaternKL(aet.mesh.unit_disc(4), num_terms=5)
    >>> sigma = aet.geometry.Sigmoid(field, background=4, inclusion=8, level_spread=0.5)
    >>> sigma.par_dim, sigma.levels(np.zeros(7))
    (7, array([4., 8.]))
    """

    def __init__(
        self,
        field: cuqi.geometry.Geometry,
        background: float = 4.0,
        inclusion: float = 8.0,
        *,
        sharpness: float = 20.0,
        threshold: float = 0.0,
        level_spread: float = 0.0,
    ) -> None:
        super().__init__(
            field, background, inclusion, threshold=threshold, level_spread=level_spread
        )
        self.sharpness = positive(sharpness, "sharpness")

    def inclusion_share(self, field: Array) -> Array:
        """Return the logistic function of ``sharpness * (field - threshold)``."""
        with np.errstate(over="ignore"):  # np.exp is vectorised; scipy's expit is not
            return 1 / (1 + np.exp(self.sharpness * (self.threshold - field)))

    def derivative(self, field: Array) -> Array:
        """Return the derivative of `map` at values of the field."""
        share = self.inclusion_share(field)
        return (self.inclusion - self.background) * self.sharpness * share * (1 - share)
