"""What an adapter makes of a file: a table, named arrays, an image, or the arrays of a mesh."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._util.errors import Unsupported
from .._util.types import Array
from .names import listed

Blocks = list[tuple[str, Array]]  # meshio's name of the cell type, and zero-based cells
Groups = dict[str, Array]  # edges; or faces of four corners, where a triangle repeats its last
Named = dict[str, Array]

_ALIGNED = 0.25  # pixels by which a tilt may move the farthest of them
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "inch": 0.0254, "in": 0.0254}
_METRES |= dict.fromkeys(["µm", "μm", "um", "micron", "microns"], 1e-6)


@dataclass(frozen=True, eq=False)
class Form:
    """How a grid was stored, so that an answer can be stored alike."""

    suffix: str = ".npz"
    header: dict[str, Any] = field(default_factory=dict)  # for the format's writer
    meshgrids: bool = False
    unit: str = ""
    frame: str | None = None  # that the grid's centres are in


@dataclass
class Table:
    """The columns of a file that a reader knows, under their standard names."""

    columns: Named
    units: dict[str, str] = field(default_factory=dict)
    lines: Array | None = None  # of each row, in a text file
    bare: Array | None = None  # marks rows of nothing but separators
    heading: str = "the file"  # where the names stand, for messages
    notes: list[str] = field(default_factory=list)  # for the reader to warn of
    skipped: list[str] = field(default_factory=list)  # numbers under names that we do not know
    words: dict[str, list[str]] = field(default_factory=dict)  # columns that are kept as text
    names: dict[str, int] = field(default_factory=dict)  # that the file gives to its labels
    row: str = "line"  # what `lines` count

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def where(self, row: int) -> str:
        """A row's place in the file, for messages."""
        return f"entry {row + 1}" if self.lines is None else f"{self.row} {self.lines[row]}"

    def stack(self, names: Iterable[str]) -> Array:
        """Some columns, as the rows of an array."""
        return np.array([self.columns[name] for name in names])

    def require(self, names: Iterable[str], rows: Array) -> None:
        """Raise an error if one of these columns lacks a value in one of these rows."""
        for name in names:
            missing = rows[np.isnan(self.columns[name][rows])]
            if missing.size:
                raise ValueError(
                    f"{name} is empty or NaN in {self.where(missing[0])}. "
                    "Give a number, or remove the row."
                )

    def filled(self, names: Iterable[str]) -> Array:
        """The rows that hold a number in any of these columns."""
        return np.flatnonzero(~np.isnan(self.stack(names)).all(axis=0))

    def countings(self) -> list[Array]:
        """The rows without, and then with, those that may be padding or missing values."""
        rows = np.arange(len(self))
        return [rows] if self.bare is None else [rows[~self.bare], rows]

    def note_order(self, place: str) -> None:
        """Note that the rows are placed by their order, if skipped numbers could say otherwise."""
        if skipped := self.skipped + ["z"] * ("z" in self.columns):
            self.notes.append(
                f"The rows are taken in the order of the {place}, and the numbers in "
                f"{listed(skipped)} are skipped. If those hold the positions, name them x and y "
                "(and z); if not, remove them."
            )


class Arrays(dict[str, Array]):
    """Numeric arrays, named as in MATLAB: ``group.array``, ``structs(2).field``, ``cells{1}``."""

    def __init__(self, arrays: Named | None = None, form: Form | None = None) -> None:
        super().__init__(arrays or {})
        self.form = form or Form()
        self.units: dict[str, str] = {}
        self.dimensions: dict[str, Sequence[str]] = {}  # the name of each index, if it has one

    def within(self, prefix: str) -> "Arrays":
        """Those whose names start so, without that start."""
        part = Arrays(form=self.form)
        for name in filter(lambda name: name.startswith(prefix), self):
            own = name.removeprefix(prefix)
            part[own], part.units[own] = self[name], self.units.get(name, "")
            part.dimensions[own] = self.dimensions.get(name, ())
        return part

    def describe(self) -> str:
        """A sentence for error messages that lists what the file holds."""
        held = listed(f"{name} {array.shape}" for name, array in self.items()) or "none"
        unread = "pickled objects, MATLAB's tables and class instances"
        return f"Its numeric arrays are: {held} ({unread} are not read)."


@dataclass
class Image:
    """The one array of a file, with whatever the file says of its values and their places."""

    pages: Array  # the first index counts quantities, and the others pixels
    form: Form
    axes: str | None = None
    sides: Sequence[float] = (0, 0, 0)  # of a pixel along each index; 0 if it is not stated
    origin: dict[str, float] = field(default_factory=dict)  # the least centre, along `axes`
    zero: Sequence[float] | None = None  # or else the indices of the point 0, along any axes
    scaling: Sequence[float] = (0, 1)  # a polynomial from stored to true values, constant first
    customary: bool = False  # `axes` are the format's custom, not this file's statement
    unoriented: str = "The file does not say how its pixels lie."  # why `axes` is None
    unplaced: str = "The file gives no position"  # why there is no origin
    notes: list[str] = field(default_factory=list)
    names: dict[str, int] = field(default_factory=dict)  # of labels

    @classmethod
    def oriented(cls, voxels: Array, form: Form, geometry: Array) -> "Image":
        """`geometry` has the step of each spatial index, and then the first centre or NaN."""
        steps, first = geometry[:-1], geometry[-1]
        kept = [k for k in range(len(steps)) if voxels.shape[k] > 1]
        shape, steps = [voxels.shape[k] for k in kept], geometry[kept]
        pages = np.moveaxis(voxels.reshape((*shape, -1), order="F"), -1, 0)
        image = cls(pages, form, sides=np.linalg.norm(steps, axis=1).tolist())
        reach, along = steps * (np.array(shape)[:, None] - 1), np.abs(steps).argmax(axis=1)
        step = steps[np.arange(len(along)), along]
        tilt = np.abs(reach).sum(axis=1) - np.abs(reach).max(axis=1)
        if not (kept and all(image.sides)):
            return image
        if len(set(along)) < len(along) or not np.all(tilt < _ALIGNED * np.abs(step).min()):
            image.unoriented = (
                "Its affine is oblique, so the voxels do not lie along x, y and z. Resample it, or "
                "work in the array's own frame."
            )
        elif len(along) == 2 and 2 in along:
            image.unoriented = "Its one slice does not lie in the x-y plane."
        else:
            signed = ("-" * int(s < 0) + "xyz"[k] for s, k in zip(step, along, strict=True))
            image.axes, image.sides = "".join(signed), np.abs(step).tolist()
            if not np.isnan(first).any():
                least = first + np.minimum(reach, 0).sum(axis=0)
                image.origin = {"xyz"[k]: float(least[k]) for k in along}
        return image


@dataclass
class MeshArrays:
    """The points and cells of a mesh file, as it lists them, with their data."""

    points: Array
    blocks: Blocks
    groups: Groups = field(default_factory=dict)
    point_data: Named = field(default_factory=dict)
    cell_data: Named = field(default_factory=dict)  # with a row for each cell of all blocks
    names: dict[str, int] = field(default_factory=dict)  # of the body's labels
    notes: list[str] = field(default_factory=list)
    frame: str | None = None


def in_one_unit(units: Sequence[str]) -> tuple[str, Array]:
    """The first of the axes' units of length, and the factors that convert each to it."""
    stated = list(dict.fromkeys(filter(None, units))) or [""]
    if len(stated) > 1 and not _METRES.keys() >= set(stated):
        raise Unsupported(f"Its axes are in {' and '.join(map(repr, stated))}. Use one unit.")
    metres = np.array([_METRES.get(each or stated[0], 1) for each in units])
    return stated[0], metres / _METRES.get(stated[0], 1)
