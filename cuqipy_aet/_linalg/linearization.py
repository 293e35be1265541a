"""A map's value at a point, with its derivative there."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from .._util.guard import record
from .._util.types import Array

Operator = Callable[[Array], Array]  # takes a vector, or a matrix of them as columns


@record
class Linearization(NamedTuple):
    """A map's value and derivative at a point. Later calls and assignments do not change it."""

    value: Array
    jvp: Operator  # the derivative, applied to directions
    vjp: Operator  # the derivative's transpose, applied to weights
    jacobian: Callable[[], Array]  # builds the derivative's dense matrix

    def then(self, value: Array, jvp: Operator, vjp: Operator) -> "Linearization":
        """Compose with a further map that has this value and derivative at `self.value`."""
        return Linearization(
            value,
            lambda directions: jvp(self.jvp(directions)),
            lambda weights: self.vjp(vjp(weights)),
            lambda: jvp(self.jacobian()),
        )


def from_derivatives(
    value: Array, gradient: Operator, jacobian: Callable[[], Array]
) -> Linearization:
    """The linearization of a map that offers a gradient of single vectors, and a dense matrix."""
    matrix = cache(jacobian)
    return Linearization(
        value, lambda directions: matrix() @ directions, by_column(gradient), matrix
    )


def by_column(function: Operator) -> Operator:
    """Let a function of one vector take a matrix of them too."""

    def apply(array: Array) -> Array:
        if np.ndim(array) < 2:
            return np.asarray(function(array))
        return np.column_stack([np.asarray(function(column)) for column in array.T])

    return apply


def overrides(instance: object, base: type, *names: str) -> bool:
    """Whether a subclass or an assignment has replaced one of these methods of `base`.

    Shortcuts that go around the methods must then not be taken.
    """
    kind, own = type(instance), vars(instance)
    return any(name in own or getattr(kind, name) is not getattr(base, name) for name in names)
