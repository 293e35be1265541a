"""Data and electrode voltages as one vector."""

import numpy as np

from .._linalg import Linearization
from .._types import Array, Field
from ._base import ConductivityModel
from ._derived import DerivedModel
from ._voltage import VoltageModel


class JointModel(DerivedModel):
    """What `model` predicts, followed by the voltages of the same solutions."""

    def __init__(self, model: ConductivityModel) -> None:
        inner = model.power_density_model
        self._first, self._second = model, VoltageModel.beside(inner)
        self._cut = model.range_dim
        super().__init__(inner, self._cut + self._second.range_dim)

    def predict(self, conductivity: Field) -> Array:
        return np.append(self._first.predict(conductivity), self._second.predict(conductivity))

    def linearize_cells(self, conductivity: Array) -> Linearization:
        first, second = (each.linearize_cells(conductivity) for each in (self._first, self._second))
        return Linearization(
            np.append(first.value, second.value),
            lambda v: np.concatenate([first.jvp(v), second.jvp(v)]),
            lambda w: first.vjp(w[: self._cut]) + second.vjp(w[self._cut :]),
            lambda: np.vstack([first.jacobian(), second.jacobian()]),
        )

    def by_contacts(self, conductivity: Array) -> Array:
        return np.vstack([each.by_contacts(conductivity) for each in (self._first, self._second)])

    def onto_cells(self, values: Array) -> Array:
        return self._first.onto_cells(values[: self._cut])

    def information(self, weights: Array, conductivity: Array) -> Array:
        """A few voltages tell nothing of changes a few cells wide."""
        return self._first.information(weights[: self._cut], conductivity)
