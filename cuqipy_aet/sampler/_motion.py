"""The free motion of a Hamiltonian trajectory, under a dense and under a sparse mass."""

from typing import Protocol

import numpy as np

from .._inference import SparseMass
from .._util.types import Array


class Motion(Protocol):
    """A position with a fresh momentum. Kicks and drifts keep volumes and can be reversed.

    Arrays are replaced and never changed in place, so a shallow copy keeps a state.
    """

    def kinetic(self) -> float: ...

    def kick(self, gradient: Array, time: float) -> None: ...

    def drift(self, time: float) -> Array:
        """Move on, and return the position."""

    def reverse(self) -> None:
        """Turn the momentum round."""


class Rotation:
    """The Gaussian part of the motion is a rotation, and exact. Only the rest kicks."""

    def __init__(
        self, x: Array, centre: Array, root: Array, whitener: Array, rng: np.random.Generator
    ) -> None:
        self._centre, self._whitener, self._white = centre, whitener, root @ (x - centre)
        self._momentum: Array = rng.standard_normal(size=(len(x),))

    def kinetic(self) -> float:
        return float(self._momentum @ self._momentum) / 2

    def kick(self, gradient: Array, time: float) -> None:
        self._momentum = self._momentum - time * (self._whitener @ gradient - self._white)

    def drift(self, time: float) -> Array:
        cos, sin, white, momentum = np.cos(time), np.sin(time), self._white, self._momentum
        self._white, self._momentum = cos * white + sin * momentum, cos * momentum - sin * white
        return self._centre + self._white @ self._whitener

    def reverse(self) -> None:
        self._momentum = -self._momentum


class Glide:
    """Leapfrog, with a second momentum that moves the slow modes alone."""

    def __init__(self, x: Array, mass: SparseMass, rng: np.random.Generator) -> None:
        self._x, self._modes, self._inverse = x, mass.modes, mass.inverse
        self._momentum, self._slow = mass.momentum(rng), rng.standard_normal(mass.modes.shape[1])

    def kinetic(self) -> float:
        return float(self._momentum @ self._inverse(self._momentum) + self._slow @ self._slow) / 2

    def kick(self, gradient: Array, time: float) -> None:
        self._momentum = self._momentum - time * gradient
        self._slow = self._slow - time * (gradient @ self._modes)

    def drift(self, time: float) -> Array:
        self._x = self._x + time * (self._inverse(self._momentum) + self._modes @ self._slow)
        return self._x

    def reverse(self) -> None:
        self._momentum, self._slow = -self._momentum, -self._slow
