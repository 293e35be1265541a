"""Maps from a Gaussian field to a positive conductivity."""

from abc import abstractmethod
from typing import Any

import cuqi
import numpy as np

from .._checks import digest, number, positive
from .._types import Array
from ._base import MeshGeometry
from ._foreign import on_cells

PAPER_THRESHOLD = 0.25  # gives the boundary the background's value, as the paper intends


class FieldMap(MeshGeometry, cuqi.geometry.MappedGeometry):
    """Base of the geometries that apply a function to a field, cell by cell.

    A subclass defines `map` and, to have gradients, `derivative`. Its public attributes are
    its settings: two maps of one class are equal when these and their fields are.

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

    variables = cuqi.geometry.Geometry.variables  # a map may have parameters of its own
    imap = None

    def __init__(self, field: cuqi.geometry.Geometry) -> None:
        self.geometry = on_cells(field)
        self._mesh = self.geometry.mesh
        self._last: tuple[bytes, Array] = (b"", np.empty(0))

    @abstractmethod
    def map(self, field: Array) -> Array:
        """The conductivity for values of the field."""

    def derivative(self, field: Array) -> Array:
        """The derivative of `map`."""
        raise NotImplementedError(
            f"{type(self).__name__} has no gradient. Sample with PCN, or use Sigmoid or Exp."
        )

    @property
    def _settings(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k[0] != "_" and k != "geometry"}

    @property
    def _key(self) -> tuple[Any, ...]:
        settings = sorted(self._settings.items())
        return (self.geometry._digest, digest(*(part for item in settings for part in item)))

    @property
    def par_shape(self) -> tuple[int]:
        """That of the field."""
        return (self.geometry.par_dim,)

    def _field(self, par: Array) -> Array:
        """The field's values; those of the last vector are kept for the gradient."""
        par = par[: self.geometry.par_dim]
        if par.ndim == 2:
            return self.geometry.par2fun(par)
        last = self._last
        if last[0] != par.tobytes():
            last = self._last = (par.tobytes(), np.array(self.geometry.par2fun(par)))
        return last[1]

    def par2fun(self, par: Any) -> Array:
        """The conductivity on each cell."""
        return self.map(self._field(self._parameters(par)))

    def fun2par(self, funvals: Any) -> Array:
        """Not available: the map has no inverse."""
        raise NotImplementedError(f"{type(self).__name__} cannot be inverted.")

    def gradient(self, direction: Any, wrt: Any) -> Array:
        """The gradient of ``direction @ par2fun(par)`` at ``par = wrt``."""
        par = self._parameters(wrt)
        return self.geometry.gradient(
            self.derivative(self._field(par)) * np.asarray(direction), par
        )

    def jacobian(self, par: Any) -> Array:
        """The derivative of `par2fun`, shape (cells, parameters)."""
        par = self._parameters(par)
        return self.derivative(self._field(par))[:, None] * self.geometry.jacobian(par)

    def __repr__(self) -> str:
        settings = "".join(
            f", {name}={value:g}"
            for name, value in self._settings.items()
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
        return self.amplitude * self.scale * np.exp(self.amplitude * field + self.shift)


class LevelSet(FieldMap):
    """A conductivity between two levels, which may be parameters too."""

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
    def _share(self, field: Array) -> Array:
        """From 0 in the background to 1 in an inclusion."""

    @property
    def par_shape(self) -> tuple[int]:
        """That of the field, and two more if the levels are unknown."""
        return (self.geometry.par_dim + 2 * (self.level_spread > 0),)

    def levels(self, par: Any) -> Array:
        """The background's and the inclusions' conductivity for parameters, or for each draw."""
        par = self._parameters(par)
        nominal = np.array([self.background, self.inclusion])
        if not self.level_spread:
            return nominal if par.ndim == 1 else np.outer(nominal, np.ones(par.shape[1]))
        with np.errstate(over="ignore"):
            return (np.exp(self.level_spread * par[-2:]).T * nominal).T

    def map(self, field: Array) -> Array:
        """The conductivity for values of the field, at the nominal levels."""
        return self.background + (self.inclusion - self.background) * self._share(field)

    def par2fun(self, par: Any) -> Array:
        """The conductivity on each cell."""
        par = self._parameters(par)
        background, inclusion = self.levels(par)
        with np.errstate(invalid="ignore"):
            return background + (inclusion - background) * self._share_at(par)

    def _share_at(self, par: Array) -> Array:
        return self._share(self._field(par))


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

    def _share(self, field: Array) -> Array:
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
        self._last_share: tuple[Any, Array] = (None, np.empty(0))

    def _share_at(self, par: Array) -> Array:
        """That of the last vector is kept for the gradient."""
        if par.ndim == 2:
            return super()._share_at(par)
        key, last = (par.tobytes(), self.sharpness, self.threshold), self._last_share
        if last[0] != key:
            last = self._last_share = (key, super()._share_at(par))
        return last[1]

    def _share_slope(self, par: Array) -> Array:
        share = self._share_at(par)
        return self.sharpness * share * (1 - share)

    def _share(self, field: Array) -> Array:
        with np.errstate(over="ignore"):  # np.exp is vectorised; scipy's expit is not
            return 1 / (1 + np.exp(self.sharpness * (self.threshold - field)))

    def derivative(self, field: Array) -> Array:
        """The derivative of `map`."""
        share = self._share(field)
        return (self.inclusion - self.background) * self.sharpness * share * (1 - share)

    def _slopes(self, par: Array) -> tuple[Array, Array]:
        """The conductivity's derivatives by the field, and by the levels' own parameters."""
        share, levels = self._share_at(par), self.levels(par)
        slope = (levels[1] - levels[0]) * self._share_slope(par)
        if not self.level_spread:
            return slope, np.empty((len(share), 0))
        return slope, self.level_spread * levels * np.column_stack([1 - share, share])

    def gradient(self, direction: Any, wrt: Any) -> Array:
        """The gradient of ``direction @ par2fun(par)`` at ``par = wrt``."""
        par, direction = self._parameters(wrt), np.asarray(direction)
        slope, by_levels = self._slopes(par)
        by_field = self.geometry.gradient(slope * direction, par[: self.geometry.par_dim])
        return np.append(by_field, direction @ by_levels) if self.level_spread else by_field

    def jacobian(self, par: Any) -> Array:
        """The derivative of `par2fun`, shape (cells, parameters)."""
        par, size = self._parameters(par), self.geometry.par_dim
        slope, by_levels = self._slopes(par)
        jacobian = np.empty((len(slope), len(par)))
        np.multiply(slope[:, None], self.geometry.jacobian(par[:size]), out=jacobian[:, :size])
        jacobian[:, size:] = by_levels
        return jacobian
