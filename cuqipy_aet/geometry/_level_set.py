"""Maps from a Gaussian field to a conductivity of two levels."""

from abc import abstractmethod
from copy import copy

import cuqi
import numpy as np
from numpy.typing import ArrayLike

from .._linalg import Linearization, overrides
from .._util.checks import number, positive
from .._util.types import Array
from ._maps import FieldMap

PAPER_THRESHOLD = 0.25  # gives the boundary the background's value, as the paper intends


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
