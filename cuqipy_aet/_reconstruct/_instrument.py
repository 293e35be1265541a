"""What is unknown of the instrument: its nuisance parameters, with first guesses."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from .._checks import positive, real_array
from .._errors import Message, Option
from .._inference import Contacts, Fading, Gain, Nuisance, Voltages
from .._types import Array
from ..boundary import Drive
from ..geometry import coverage
from ..model import PowerDensityModel, VoltageModel
from ._measurements import Measurements, typical_conductivity, uniform_gain


class Unknowns(NamedTuple):
    nuisances: tuple[Nuisance, ...]
    typical: float  # the conductivity of the uniform body that fits best


def checked_voltages(
    inputs: Drive, voltages: ArrayLike | None, voltage_std: float | None
) -> Voltages | None:
    std = 0.0 if voltage_std is None else positive(voltage_std, "voltage_std", or_zero=True)
    if voltages is None and voltage_std is not None:
        raise ValueError(Message(Option("voltage_std"), " needs the measured voltages. Give them."))
    return None if voltages is None else Voltages(_centred(voltages, inputs), std)


def _centred(voltages: ArrayLike, inputs: Drive) -> Array:
    if not (count := len(inputs.guessed(1.0).conductances())):
        raise ValueError(f"{inputs} has no electrodes to measure voltages on. Leave them out.")
    values, shape = real_array(voltages, "The voltages"), (len(inputs), count)
    if values.shape not in (shape, (len(inputs) * count,)):
        hint = " They may be transposed." * (values.shape == shape[::-1])
        raise ValueError(
            f"The voltages must have shape {shape}, a row for each input and a column for each "
            f"electrode, not {values.shape}.{hint} Mark unmeasured ones as missing (NaN)."
        )
    values = values.reshape(shape)
    if np.isinf(values).any():
        raise ValueError("The voltages hold an infinite value. Mark bad ones as missing (NaN).")
    # A lone voltage tells nothing, since the ground is not known.
    usable = (~np.isnan(values)).sum(axis=1, keepdims=True) > 1
    values = np.where(usable, values, np.nan)
    values -= np.nanmean(np.where(usable, values, 0), axis=1, keepdims=True)
    if not np.nan_to_num(values).any():
        raise ValueError("No two voltages of an input differ. Give measured ones, or none.")
    return values


def unknowns(
    inputs: Drive, measured: Measurements, voltages: Voltages | None, gain: float | None
) -> Unknowns:
    """`measured.model` has the contacts that are given, or typical ones for a conductivity of 1."""
    model, values, field = (
        measured.model,
        measured.values / (gain or 1),
        measured.model.range_geometry,
    )
    count = 0 if inputs.guessed(1.0) is inputs else len(model.inputs.conductances())
    nuisances: list[Nuisance] = []
    if voltages is not None:
        _require_sign(model, voltages.values)
    if voltages is not None and gain is None:
        typical, contacts = _uniform_fit(model, voltages.values, count)
        uniform = model.adjusted(np.full(count, contacts)) if count else model
        nuisances.append(Gain(uniform_gain(uniform, values, typical)))
    elif count:  # with typical contacts all power is in proportion to 1/σ
        typical = contacts = 1 / uniform_gain(model, values, 1.0)
    else:
        typical = typical_conductivity(model, values)
    if count:
        nuisances.append(Contacts(count, contacts))
    if field.blur and measured.recovered is None:
        shares = coverage(field.mesh, field.points, field.pixel, field.blur)
        nuisances.append(Fading(np.tile(shares, len(field.pairs))))
    return Unknowns(tuple(nuisances), typical)


def _predicted(model: PowerDensityModel, conductivity: float, like: Array) -> Array:
    """A uniform body's voltages, with the gaps and the ground of the measured ones."""
    values = VoltageModel.beside(model).predict(conductivity).reshape(like.shape) + 0 * like
    present = np.maximum((~np.isnan(like)).sum(axis=1, keepdims=True), 1)
    return np.nan_to_num(values - np.nansum(values, axis=1, keepdims=True) / present)


def _require_sign(model: PowerDensityModel, voltages: Array) -> None:
    if not np.nansum(_predicted(model, 1.0, voltages) * voltages) > 0:
        raise ValueError(
            "The voltages fall where the current enters, which no body does. Check their sign, "
            "the order of the electrodes, and that they are potentials and not differences."
        )


def _uniform_fit(model: PowerDensityModel, voltages: Array, count: int) -> tuple[float, float]:
    """The conductivity, and one factor for all contacts if they are unknown."""
    given = np.nan_to_num(voltages)
    errors = np.hypot(0.2 * given, 0.02 * np.sqrt(np.mean(given**2)))
    start = np.linalg.norm(_predicted(model, 1.0, voltages)) / np.linalg.norm(given)

    def unpacked(logs: Array) -> tuple[float, float]:
        conductivity = float(start * np.exp(logs[0]))
        return conductivity, conductivity * float(np.exp(logs[1]))

    def residual(logs: Array) -> Array:
        conductivity, factor = unpacked(logs)
        adjusted = model.adjusted(np.full(count, factor)) if count else model
        misfit = (_predicted(adjusted, conductivity, voltages) - given) / errors
        return np.append(misfit, logs[1] / 2)

    found = least_squares(residual, [0.0, 0.0], bounds=(-20, 20), diff_step=1e-4, ftol=1e-3)
    return unpacked(found.x)
