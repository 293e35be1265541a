"""What an adapter makes of a file: a table, named arrays, an image, or the arrays of a mesh."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._util.errors import Unsupported
from .._util.types import Array
from .names import listed

Blocks = list[tuple[str, Array]]  # meshio's name of the cell type, and zero-based cells
# Facets by the name of their group: edges, or faces of four corners. A triangle repeats its last.
Groups = dict[str, Array]
Named = dict[str, Array]

_MAX_TILT = 0.25  # in pixels: an affine that moves the farthest pixel more is oblique
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "inch": 0.0254, "in": 0.0254}
_METRES |= dict.fromkeys(["µm", "μm", "um", "micron", "microns"], 1e-6)


@dataclass(frozen=True, eq=False)
class StoredLayout:
    """How a grid was stored in its file, so that a result can be written in the same way."""

    suffix: str = ".npz"
    header: dict[str, Any] = field(default_factory=dict)  # whatever the format's writer needs
    meshgrids: bool = False  # whether the coordinates came as meshgrids, rather than as axes
    unit: str = ""  # the unit of length, if the file states one
    frame: str | None = None  # the anatomical frame of the grid's centres, such as "RAS"


@dataclass
class Table:
    """The columns of a file that a reader knows, under their standard names."""

    columns: Named
    units: dict[str, str] = field(default_factory=dict)
    lines: Array | None = None  # the line number of each row, in a text file or a sheet
    only_separators: Array | None = None  # true for a row such as ",,,"
    heading: str = "the file"  # where the columns' names stand, for messages
    notes: list[str] = field(default_factory=list)  # become warnings once the file is read
    skipped: list[str] = field(default_factory=list)  # the names of unknown columns of numbers
    text_columns: dict[str, list[str]] = field(default_factory=dict)
    label_names: dict[str, int] = field(default_factory=dict)  # such as {"lung": 5}
    line_word: str = "line"  # what messages call a line: "row" in a sheet

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def where(self, row: int) -> str:
        """The place of a row in the file, such as "line 7", for messages."""
        return f"entry {row + 1}" if self.lines is None else f"{self.line_word} {self.lines[row]}"

    def stack(self, names: Iterable[str]) -> Array:
        """These columns, as the rows of one array."""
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

    def filled_rows(self, names: Iterable[str]) -> Array:
        """The indices of the rows that hold a number in any of these columns."""
        return np.flatnonzero(~np.isnan(self.stack(names)).all(axis=0))

    def row_choices(self) -> list[Array]:
        """The sets of rows to try when rows are matched to a mesh by their count.

        A row of nothing but separators may be padding or may hold missing values. The first set
        leaves such rows out, and the second has them.
        """
        rows = np.arange(len(self))
        return [rows] if self.only_separators is None else [rows[~self.only_separators], rows]

    def note_order(self, place: str) -> None:
        """Add a note if the rows are placed by their order though skipped columns hold numbers."""
        if skipped := self.skipped + ["z"] * ("z" in self.columns):
            self.notes.append(
                f"The rows are taken in the order of the {place}, and the numbers in "
                f"{listed(skipped)} are skipped. If those hold the positions, name them x and y "
                "(and z); if not, remove them."
            )


class Arrays(dict[str, Array]):
    """Numeric arrays, named as in MATLAB: ``group.array``, ``structs(2).field``, ``cells{1}``."""

    def __init__(self, arrays: Named | None = None, form: StoredLayout | None = None) -> None:
        super().__init__(arrays or {})
        self.form = form or StoredLayout()
        self.units: dict[str, str] = {}
        self.dimensions: dict[str, Sequence[str]] = {}  # the name of each index, if it has one

    def within(self, prefix: str) -> "Arrays":
        """The arrays whose names start with `prefix`, named without it."""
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

    pages: Array  # the first index counts quantities, and the others count pixels
    form: StoredLayout
    axes: str | None = None  # the coordinate along each index of a page, such as "-yx"
    sides: Sequence[float] = (0, 0, 0)  # a pixel's side along each index; 0 if it is not stated
    origin: dict[str, float] = field(default_factory=dict)  # the least x, y and z of the centres
    origin_index: Sequence[float] | None = None  # or else the indices at which the point 0 lies
    scaling: Sequence[float] = (0, 1)  # a polynomial from stored to true values, constant first
    axes_assumed: bool = False  # whether `axes` is only the format's custom
    why_no_axes: str = "The file does not say how its pixels lie."
    why_no_origin: str = "The file gives no position"
    notes: list[str] = field(default_factory=list)
    label_names: dict[str, int] = field(default_factory=dict)

    @classmethod
    def oriented(cls, voxels: Array, form: StoredLayout, geometry: Array) -> "Image":
        """The image of voxels that an affine places, with `axes` only if they lie along x, y, z.

        `geometry` has a row for each spatial index, which is the step from one voxel to the next.
        Its last row is the first voxel's centre, or NaN if that is unknown.
        """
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
        if len(set(along)) < len(along) or not np.all(tilt < _MAX_TILT * np.abs(step).min()):
            image.why_no_axes = (
                "Its affine is oblique, so the voxels do not lie along x, y and z. Resample it, or "
                "work in the array's own frame."
            )
        elif len(along) == 2 and 2 in along:
            image.why_no_axes = "Its one slice does not lie in the x-y plane."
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
    label_names: dict[str, int] = field(default_factory=dict)  # for the labels of the cells
    notes: list[str] = field(default_factory=list)
    frame: str | None = None


def in_one_unit(units: Sequence[str]) -> tuple[str, Array]:
    """The first unit of length that the axes state, and each axis's factor to that unit."""
    stated = list(dict.fromkeys(filter(None, units))) or [""]
    if len(stated) > 1 and not _METRES.keys() >= set(stated):
        raise Unsupported(f"Its axes are in {' and '.join(map(repr, stated))}. Use one unit.")
    metres = np.array([_METRES.get(each or stated[0], 1) for each in units])
    return stated[0], metres / _METRES.get(stated[0], 1)
