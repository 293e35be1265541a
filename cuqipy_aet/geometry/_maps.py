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
from .._util.checks import digest, number, positive
from .._util.types import Array
from ..mesh import Mesh
from ._base import MeshGeometry
from ._views import on_cells

_KINDS: dict[str, type["FieldMap"]] = {}
PAPER_THRESHOLD = 0.25  # gives the boundary the background's value, as the paper intends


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


class LevelSet(FieldMap):
    """A conductivity between two levels, which may be parameters too."""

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
        """From 0 in the background to 1 in an inclusion."""

    @property
    def par_shape(self) -> tuple[int]:
        """That of the field, and two more if the levels are unknown."""
        return (self.geometry.par_dim + 2 * (self.level_spread > 0),)

    def levels(self, par: ArrayLike) -> Array:
        """The background's and the inclusions' conductivity for parameters, or for each draw."""
        par = self._parameters(par)
        nominal = np.array([self.background, self.inclusion])
        if not self.level_spread:
            return nominal if par.ndim == 1 else np.outer(nominal, np.ones(par.shape[1]))
        with np.errstate(over="ignore"):
            return (np.exp(self.level_spread * par[-2:]).T * nominal).T

    def map(self, field: Array) -> Array:
        """The conductivity for values of the field, at the nominal levels."""
        return self.background + (self.inclusion - self.background) * self.inclusion_share(field)

    def _at(self, levels: Array) -> "LevelSet":
        other = copy(self)
        other.background, other.inclusion = levels
        return other

    def _mapped(self, field: Array, par: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return (self._at(self.levels(par)) if self.level_spread else self).map(field)

    def _linearize(self, par: Array) -> Linearization:
        if not self.level_spread:
            return super()._linearize(par)
        field, levels = self.geometry.linearize(par[:-2]), self.levels(par)
        with np.errstate(invalid="ignore"):
            state = self._at(levels).linearize_map(field)
            if overrides(self, LevelSet, "map"):
                ahead, behind = (
                    np.array([self._at(levels + e).map(field.value.copy()) for e in np.diag(steps)])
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
    """The level-set prior: `inclusion` where X ≥ `threshold`, else `background`.

    It has no gradient; sample it with pCN. The parameters are those of `Sigmoid`, less
    `sharpness`.

    Examples
    --------
    >>> cells = aet.geometry.CellField(aet.mesh.unit_disc(1))
    >>> aet.geometry.Heaviside(cells, background=4, inclusion=8).par2fun(np.arange(-3, 3))
    array([4., 4., 4., 8., 8., 8.])
    """

    def inclusion_share(self, field: Array) -> Array:
        """0 below the threshold, and 1 from it on."""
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
        """The logistic."""
        with np.errstate(over="ignore"):  # np.exp is vectorised; scipy's expit is not
            return 1 / (1 + np.exp(self.sharpness * (self.threshold - field)))

    def derivative(self, field: Array) -> Array:
        """The derivative of `map`."""
        share = self.inclusion_share(field)
        return (self.inclusion - self.background) * self.sharpness * share * (1 - share)
