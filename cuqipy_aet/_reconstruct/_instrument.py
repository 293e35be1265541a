"""Measured voltages, the gain and the contacts: checked, and given a first estimate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from .._checks import positive, real_array
from .._errors import Message, Option
from .._priors import Calibration, Instrument
from .._types import Array
from ..boundary import Drive
from ..model import PowerDensityModel, VoltageModel
from ._measurements import Measurements, typical_conductivity, uniform_gain

_POOR_FIT = 4.0  # of the voltages' mean squared residual over its expected size


class Start(NamedTuple):
    """What a uniform body tells."""

    calibration: Calibration
    typical: float  # its conductivity


def checked_instrument(
    inputs: Drive, voltages: ArrayLike | None, voltage_std: float | None, gain: float | None
) -> Instrument:
    """What is to be estimated, and from which voltages."""
    guessed = inputs.guessed(1.0)
    count = len(guessed.conductances())
    if gain is not None:
        positive(gain, "gain")
    std = 0.0 if voltage_std is None else positive(voltage_std, "voltage_std", or_zero=True)
    if voltages is None and voltage_std is not None:
        raise ValueError(Message(Option("voltage_std"), " needs the measured voltages. Give them."))
    measured = None if voltages is None else _checked_voltages(voltages, inputs, count)
    unknown = 0 if guessed is inputs else count
    return Instrument(measured, std, gain is None and measured is not None, unknown)


def _checked_voltages(voltages: ArrayLike, inputs: Drive, count: int) -> Array:
    if not count:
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


def first_estimate(measured: Measurements, instrument: Instrument, gain: float | None) -> Start:
    """`measured.model` has the contacts that are given, or typical ones for a conductivity of 1."""
    model, values, count = measured.model, measured.values / (gain or 1), instrument.contacts
    if instrument.voltages is not None:
        _require_sign(model, instrument.voltages)
    if instrument.voltages is None or gain is not None:
        # With typical contacts all power is in proportion to 1/σ.
        typical = (
            1 / uniform_gain(model, values, 1.0) if count else typical_conductivity(model, values)
        )
        return Start(Calibration(gain or 1.0, np.full(count, typical) if count else None), typical)
    typical, factors = _uniform_fit(model, instrument.voltages, count)
    calibration = Calibration(1.0, factors)
    found = uniform_gain(calibration.model(model), values, typical)
    return Start(calibration._replace(gain=found), typical)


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


def _uniform_fit(
    model: PowerDensityModel, voltages: Array, count: int
) -> tuple[float, Array | None]:
    """The conductivity, and one factor for all contacts if they are unknown."""
    given = np.nan_to_num(voltages)
    errors = np.hypot(0.2 * given, 0.02 * np.sqrt(np.mean(given**2)))
    start = np.linalg.norm(_predicted(model, 1.0, voltages)) / np.linalg.norm(given)

    def unpacked(logs: Array) -> tuple[float, Array | None]:
        conductivity = float(start * np.exp(logs[0]))
        return conductivity, np.full(count, conductivity * np.exp(logs[1])) if count else None

    def residual(logs: Array) -> Array:
        conductivity, factors = unpacked(logs)
        adjusted = Calibration(1.0, factors).model(model)
        misfit = (_predicted(adjusted, conductivity, voltages) - given) / errors
        return np.append(misfit, logs[1] / 2)

    found = least_squares(residual, [0.0, 0.0], bounds=(-20, 20), diff_step=1e-4, ftol=1e-3)
    return unpacked(found.x)


def calibrated(measured: Measurements, calibration: Calibration) -> Measurements:
    """With the contacts and the gain that were found."""
    factors, gain = calibration.factors, calibration.gain
    model = measured.model if factors is None else measured.model.adjusted(factors)
    return replace(measured, model=model, values=measured.values / gain, gain=measured.gain * gain)


def voltage_objection(calibration: Calibration) -> str | None:
    if calibration.voltage_misfit < _POOR_FIT:
        return None
    return (
        "The model does not fit the measured voltages: their squared residual is "
        f"{calibration.voltage_misfit:.1f} times what is expected. Check their unit and order, "
        "and the currents; or leave the gain and the contact impedance out, to be estimated."
    )
