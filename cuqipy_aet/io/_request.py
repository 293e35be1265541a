"""What a caller says about a file: which of its parts to read, and where its pixels lie."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from .._checks import positive, real_array
from .._errors import Advice, Message, Option
from .._types import Array
from ..mesh import Mesh
from ._names import FIRST_VALUE, standard_name

Columns = Mapping[str, str | int]
Sheets = str | tuple[str, ...] | None  # of several names, the one that has such a table counts
IMAGE = "image"  # as axes: rows run down, and pages up
_SIGNED = re.compile(r"(-?)([xyz])")


@dataclass(frozen=True, eq=False)
class Request:
    """The options of a reader, and the mesh that the values are meant for, if there is one."""

    columns: Mapping[str, str] = field(default_factory=dict)  # labels, by standard name
    sheet: Sheets = None
    spacing: Array | None = None
    origin: Array | str | None = None
    axes: str | None = None
    length_scale: float = 1.0
    at: str | None = None
    mesh: Mesh | None = None

    @property
    def dimension(self) -> int | None:
        """The number of coordinates, if the mesh or an option tells it."""
        if self.mesh is not None:
            return self.mesh.dimension
        sizes = [np.size(each) for each in (self.spacing, self.origin) if each is not None]
        sizes.append(len(_SIGNED.findall(self.axes or "")))
        return max(sizes) if max(sizes) > 1 else None

    def options(self) -> dict[str, object]:
        """The options that only some files have a use for."""
        return {name: getattr(self, name) for name in ("sheet", "spacing", "origin", "axes")}


def checked_request(
    letter: str,
    mesh: Mesh | None,
    *,
    columns: Columns | None,
    sheet: Sheets,
    spacing: ArrayLike | None,
    origin: ArrayLike | None,
    axes: str | None,
    length_scale: float,
    at: str | None = None,
) -> Request:
    """The request of a public reader's arguments."""
    sides = None if spacing is None else real_array(spacing, "spacing").ravel()
    if sides is not None and not (
        sides.size in (1, 2, 3) and np.all(np.isfinite(sides) & (sides > 0))
    ):
        rule = f" must be one positive length, or one each for x, y (and z), not {spacing!r}. "
        raise ValueError(Message(Option("spacing"), rule, Option("axes"), " reverses an axis."))
    scale = positive(length_scale, "length_scale")
    chosen = _checked_columns(columns, letter)
    return Request(
        chosen, sheet, sides, _checked_origin(origin), _checked_axes(axes), scale, at, mesh
    )


def _checked_columns(columns: Columns | None, letter: str) -> dict[str, str]:
    if not isinstance(columns, Mapping | None):
        raise TypeError(f"columns must be a mapping such as {{'{FIRST_VALUE[letter]}': 'power'}}.")
    chosen: dict[str, str] = {}
    for key, label in (columns or {}).items():
        known = standard_name(str(key), letter)
        if known is None or not isinstance(label, str | Integral):
            rule = f" must give x, y, z or {FIRST_VALUE[letter]}{', h12, ...' * (letter == 'h')} "
            found = f"a name or a page number, not {key!r} the value {label!r}."
            swapped = known is None and standard_name(str(label), letter)
            hint = (" Perhaps you mean ", choosing(str(label), str(key)), ".") if swapped else ()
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
        rule = (
            f" must be the least x, y (and z) of the pixels' centres, or 'center', not {origin!r}."
        )
        raise ValueError(Message(Option("origin"), rule))
    return point


def _checked_axes(axes: str | None) -> str | None:
    if axes is None:
        return None
    text = re.sub(r"[\s,+]", "", str(axes).lower())
    letters = "".join(sorted(text.replace("-", "")))
    if text != IMAGE and (letters not in ("xy", "xyz") or _SIGNED.sub("", text)):
        rule = (
            " must be one of the orders of x, y (and z), such as 'yx' or 'zyx', with a minus sign "
            f"before any that runs backwards, or {IMAGE!r}; not {axes!r}."
        )
        raise ValueError(Message(Option("axes"), rule))
    return text


def directions(axes: str, shape: tuple[int, ...]) -> dict[str, int]:
    """The coordinate along each index of an array, with -1 if it falls and 1 if it rises."""
    spelt = ("z-yx" if len(shape) == 3 else "-yx") if axes == IMAGE else axes
    signs = {name: -1 if sign else 1 for sign, name in _SIGNED.findall(spelt)}
    if len(signs) != len(shape):
        cause = f" is {axes!r}, but the grid has shape {shape}. Name one coordinate for each index."
        raise ValueError(Message(Option("axes"), cause))
    return signs


def choosing(name: str, label: str | int) -> Message:
    """The option that gives a standard name to a label."""
    return Message(Advice(f"columns={ {name: label}!r}", f"--column {name}={label}"))


def or_choose(letter: str) -> Message:
    """The end of a sentence that advises renaming, for the readers that can be told a name."""
    if letter not in FIRST_VALUE:
        return Message(".")
    labels = (" For labels, give ", Option("values"), ".") * (letter == "c")
    return Message(", or give its name with ", choosing(FIRST_VALUE[letter], "NAME"), ".", *labels)
