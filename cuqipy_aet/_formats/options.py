"""What a caller says about a file: which of its parts to read, and where its pixels lie."""

import re
from collections.abc import Collection, Mapping
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import choice, positive, real_array
from .._util.errors import Advice, Message, Option
from .._util.types import Array
from .names import CONDUCTIVITY, POWER_DENSITY, Quantity, standard_name

Columns = Mapping[str, str | int]
Sheets = str | tuple[str, ...] | None  # the name of a sheet, or several names to prefer
IMAGE = "image"  # the value of `axes` that stands for "-yx" or "z-yx"
FRAMES = ("RAS", "LPS", "LAS")  # the sides of a patient towards which x, y and z rise
_SIGNED_AXIS = re.compile(r"(-?)([xyz])")
_ALREADY_PLACED = "which is no image, or has x and y of its own"
_WHY_UNUSED = {  # each ends the warning "OPTION has no effect on FILE, ..."
    "sheet": "which has no such table on a sheet of that name",
    "spacing": _ALREADY_PLACED,
    "origin": _ALREADY_PLACED,
    "axes": "which is no grid with its coordinates as axes",
    "frame": "which is not placed in a patient's frame",
    "variable": "which holds no structs or groups",
    "length_scale": "which has no x and y",
    "decimal": "which is not text",
    "at": "whose x and y place its rows",
    "angle_unit": "whose rows are not placed by angle",
}


class Options:
    """The quantity that a reader looks for, and its checked arguments; see `io.read_data`.

    Whatever applies an option adds its name to `used`, so that the others can be reported.
    """

    def __init__(
        self,
        quantity: Quantity,
        decimal: str | None = None,
        sheet: Sheets = None,
        length_scale: float = 1.0,
        axes: str | None = None,
        columns: Columns | None = None,
        spacing: ArrayLike | None = None,
        origin: ArrayLike | None = None,
        frame: str | None = None,
        *,
        at: str | None = None,
        angle_unit: str | None = None,
        variable: str | None = None,
    ) -> None:
        self.quantity, self.sheet, self.variable = quantity, sheet, variable
        self.decimal = _one_of(decimal, "decimal", (".", ","))
        self.frame = _one_of(frame, "frame", FRAMES)
        self.at = _one_of(at, "at", ("cells", "vertices"))
        self.angle_unit = _one_of(angle_unit, "angle_unit", ("degrees", "radians"))
        self.length_scale = positive(length_scale, "length_scale")
        self.columns = _checked_columns(columns, quantity)  # the label for each standard name
        self.spacing, self.origin = _checked_spacing(spacing), _checked_origin(origin)
        self.axes = _checked_axes(axes)
        self.used: set[str] = set()  # the options that had an effect
        # The number of coordinates, if an option tells it. A reader with a mesh sets the mesh's.
        sizes = [np.size(each) for each in (self.spacing, self.origin) if each is not None]
        sizes.append(len(_SIGNED_AXIS.findall(self.axes or "")))
        self.dimension = max(sizes) if max(sizes) > 1 else None

    def unused(self) -> dict[str, str]:
        """The options that were given but not used, each with the reason."""
        given = vars(self) | {"length_scale": self.length_scale - 1 or None}
        return {k: v for k, v in _WHY_UNUSED.items() if given[k] is not None and k not in self.used}


def _one_of(value: str | None, name: str, known: Collection[str]) -> str | None:
    return None if value is None else choice(value, name, known)


def _checked_spacing(spacing: ArrayLike | None) -> Array | None:
    sides = None if spacing is None else real_array(spacing, "spacing").ravel()
    if sides is None or (sides.size in (1, 2, 3) and np.all(np.isfinite(sides) & (sides > 0))):
        return sides
    rule = f" must be one positive length, or one each for x, y (and z), not {spacing!r}. "
    raise ValueError(Message(Option("spacing"), rule, Option("axes"), " reverses an axis."))


def _checked_columns(columns: Columns | None, quantity: Quantity) -> dict[str, str]:
    if not isinstance(columns, Mapping | None):
        raise TypeError(f"columns must be a mapping such as {{'{quantity.first}': 'power'}}.")
    chosen: dict[str, str] = {}
    for key, label in (columns or {}).items():
        known = standard_name(str(key), quantity)
        if known is None or not isinstance(label, str | Integral):
            more = ", h12, ..." if quantity is POWER_DENSITY else ""
            rule = f" must give x, y, z or {quantity.first}{more} "
            found = f"a name or a page number, not {key!r} the value {label!r}."
            swapped = known is None and standard_name(str(label), quantity)
            hint = (
                (" Perhaps you mean ", columns_option(str(label), str(key)), ".") if swapped else ()
            )
            raise ValueError(Message(Option("columns"), rule, found, *hint))
        if known.name in chosen or str(label) in chosen.values():
            raise ValueError(Message(Option("columns"), f" names {key} or {label!r} twice."))
        chosen[known.name] = str(label)
    return chosen


def _checked_origin(origin: ArrayLike | None) -> Array | str | None:
    if origin is None or (isinstance(origin, str) and origin.lower() in ("center", "centre")):
        return None if origin is None else "center"
    point = np.empty(0) if isinstance(origin, str) else real_array(origin, "origin").ravel()
    if point.size not in (1, 2, 3) or not np.isfinite(point).all():
        rule = f" must be the least coordinates of the centres, or 'center', not {origin!r}."
        raise ValueError(Message(Option("origin"), rule))
    return point


def _checked_axes(axes: str | None) -> str | None:
    if axes is None:
        return None
    text = re.sub(r"[\s,+]", "", str(axes).lower())
    letters = "".join(sorted(text.replace("-", "")))
    if text != IMAGE and (letters not in ("xy", "xyz") or _SIGNED_AXIS.sub("", text)):
        rule = (
            " must be one of the orders of x, y (and z), such as 'yx' or 'zyx', with a minus sign "
            f"before any that runs backwards, or {IMAGE!r}; not {axes!r}."
        )
        raise ValueError(Message(Option("axes"), rule))
    return text


def directions(axes: str, shape: tuple[int, ...]) -> dict[str, int]:
    """The coordinate along each index of an array, with -1 if it falls and 1 if it rises."""
    spelt = ("z-yx" if len(shape) == 3 else "-yx") if axes == IMAGE else axes
    signs = {name: -1 if sign else 1 for sign, name in _SIGNED_AXIS.findall(spelt)}
    if len(signs) != len(shape):
        cause = f" is {axes!r}, but the grid has shape {shape}. Name one coordinate for each index."
        raise ValueError(Message(Option("axes"), cause))
    return signs


def columns_option(name: str, label: str | int) -> Message:
    """The option ``columns={name: label}``, as a part of a message."""
    return Message(Advice(f"columns={ {name: label}!r}", f"--column {name}={label}"))


def or_columns_option(quantity: Quantity) -> Message:
    """The end of a sentence that advises renaming a column. It offers `columns` if that applies."""
    if not quantity.is_field:
        return Message(".")
    labels = (" For labels, give ", Option("values"), ".") * (quantity is CONDUCTIVITY)
    return Message(", or give its name with ", columns_option(quantity.first, "NAME"), ".", *labels)
