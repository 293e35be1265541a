"""The voltages that the user measured, checked, and the uniform body that fits them."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from .._inference import Voltages
from .._util.checks import positive, real_array
from .._util.errors import Advice, Message, Option
from .._util.types import Array
from ..boundary import Drive
from ..model import PowerDensityModel, VoltageModel

_AS_PAIRS = Advice(
    "Name the two electrodes of each column in voltage_pairs.",
    "Name the two electrodes of each row in columns called plus and minus.",
)


def checked_voltages(
    inputs: Drive, voltages: ArrayLike | None, std: float | None, pairs: ArrayLike | None
) -> Voltages | None:
    if voltages is None:
        for name, value in ("voltage_std", std), ("voltage_pairs", pairs):
            if value is not None:
                raise ValueError(Message(Option(name), " needs the measured voltages. Give them."))
        return None
    std = 0.0 if std is None else positive(std, "voltage_std", or_zero=True)
    if not (count := len(inputs.guessed(1.0).conductances())):
        raise ValueError(f"{inputs} has no electrodes to measure voltages on. Leave them out.")
    if pairs is None:
        return Voltages(_centred(_table(voltages, (len(inputs), count), "electrode")), std)
    ends = _checked_pairs(pairs, count)
    values = _table(voltages, (len(inputs), len(ends)), "pair of electrodes")
    if not np.nan_to_num(values).any():
        raise ValueError("Every voltage is zero or missing. Give measured ones, or none.")
    return Voltages(values, std, ends)


def _checked_pairs(pairs: ArrayLike, count: int) -> Array:
    ends = real_array(pairs, "voltage_pairs")
    if ends.ndim != 2 or ends.shape[1] != 2:
        cause = f" must list two electrodes for each column, and not have the shape {ends.shape}."
    elif not np.isin(ends, np.arange(count)).all():
        cause = (
            f" must number the electrodes from 0 to {count - 1}, but holds "
            f"{ends[~np.isin(ends, np.arange(count))][0]:g}. If they count from 1, subtract 1."
        )
    elif (ends[:, 0] == ends[:, 1]).any():
        cause = " pairs an electrode with itself, which gives no voltage. Leave that pair out."
    else:
        return ends.astype(int)
    raise ValueError(Message(Option("voltage_pairs"), cause))


def _table(voltages: ArrayLike, shape: tuple[int, int], column: str) -> Array:
    values = real_array(voltages, "The voltages")
    if values.shape not in (shape, (shape[0] * shape[1],)):
        hint = " They may be transposed." * (values.shape == shape[::-1])
        raise ValueError(
            f"The voltages must have shape {shape}, a row for each input and a column for each "
            f"{column}, not {values.shape}.{hint} Mark unmeasured ones as missing (NaN)."
        )
    if np.isinf(values).any():
        raise ValueError("The voltages hold an infinite value. Mark bad ones as missing (NaN).")
    return values.reshape(shape)


def _centred(values: Array) -> Array:
    """Potentials less each input's mean. A lone one is dropped, as its ground is unknown."""
    usable = (~np.isnan(values)).sum(axis=1, keepdims=True) > 1
    values = np.where(usable, values, np.nan)
    values -= np.nanmean(np.where(usable, values, 0), axis=1, keepdims=True)
    if not np.nan_to_num(values).any():
        raise ValueError("No two voltages of an input differ. Give measured ones, or none.")
    return values


def _predicted(model: PowerDensityModel, conductivity: float, voltages: Voltages) -> Array:
    """A uniform body's voltages, with the gaps and the ground of the measured ones."""
    potentials = VoltageModel.beside(model).predict(conductivity).reshape(len(model.inputs), -1)
    return voltages.aligned(potentials @ voltages.leads(potentials.shape[1]).T)


def require_plausible(model: PowerDensityModel, voltages: Voltages) -> None:
    """Refuse voltages that are unlike those of any body."""

    def likeness(read: Voltages) -> float:
        uniform, given = _predicted(model, 1.0, read), np.nan_to_num(read.values)
        return np.vdot(uniform, given) / (np.linalg.norm(uniform) * np.linalg.norm(given) + 1e-300)

    found, around = likeness(voltages), np.arange(voltages.values.shape[1])
    if voltages.pairs is None:
        neighbours = (np.column_stack([around, np.roll(around, way)]) for way in (-1, 1))
        best = max(abs(likeness(voltages._replace(pairs=each))) for each in neighbours)
        if 1 - best < 0.3 * (1 - abs(found)) - 1e-6:
            cause = "The voltages look like differences between neighbours, not like potentials. "
            raise ValueError(Message(cause, _AS_PAIRS))
    if not found > 0:
        meaning = "are potentials and not differences"
        if voltages.pairs is not None:
            meaning = "are each pair's first potential less its second"
        raise ValueError(
            "The voltages fall where the current enters, which no body does. Check their sign, "
            f"the order of the electrodes, and that they {meaning}."
        )


def uniform_fit(model: PowerDensityModel, voltages: Voltages, count: int) -> tuple[float, float]:
    """The uniform conductivity that fits the voltages best, and one factor for all contacts.

    The factor is fitted only if `count`, the number of unknown contacts, is not zero.
    """
    given = np.nan_to_num(voltages.values)
    errors = np.hypot(0.2 * given, 0.02 * np.sqrt(np.mean(given**2)))
    start = np.linalg.norm(_predicted(model, 1.0, voltages)) / np.linalg.norm(given)

    def unpacked(logs: Array) -> tuple[float, float]:
        conductivity = float(start * np.exp(logs[0]))
        return conductivity, conductivity * float(np.exp(logs[1]))

    @cache
    def at_unit_conductivity(log: float) -> Array:
        contacts = np.full(len(model.inputs.conductances()), np.exp(log))
        return _predicted(model.adjusted(contacts), 1.0, voltages)

    def residual(logs: Array) -> Array:
        """To scale σ and the contacts alike only scales the voltages."""
        conductivity = unpacked(logs)[0]
        predicted = at_unit_conductivity(logs[1] if count else -np.log(conductivity)) / conductivity
        return np.append((predicted - given) / errors, logs[1] / 2)

    found = least_squares(residual, [0.0, 0.0], bounds=(-20, 20), diff_step=1e-4, ftol=1e-2)
    return unpacked(found.x)
