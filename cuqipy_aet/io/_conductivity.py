"""Read a conductivity from which to simulate data, as values or as labels with their values."""

import os
import re
import unicodedata
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from .. import _formats as formats
from .._formats import CONDUCTIVITY, LABELS, Columns, Options, Sheets, Table, listed
from .._util.arrays import frozen
from .._util.checks import number as finite
from .._util.errors import Message, Option
from .._util.types import Array, PathLike
from ..mesh import Mesh, as_mesh
from ._coverage import covering_pixels, require_covered
from ._grids import GridTable
from ._positions import find_grid, matching_rows, row_points, rows_by_count, with_placement_hints
from ._tables import open_table

Values = Mapping[int | str, float] | PathLike
# Each entry has a label as it is written, its conductivity, and where it stands, for messages.
Entries = list[tuple[str, float, str]]


class _NearestValue:
    """A function of position that takes the value of the nearest pixel or point."""

    def __init__(self, points: Array, values: Array) -> None:
        self._tree, self._values = cKDTree(points, balanced_tree=False), values

    def __call__(self, *position: ArrayLike) -> Array:
        return self._values[self._tree.query(np.stack(np.broadcast_arrays(*position), axis=-1))[1]]


def read_conductivity(
    path: PathLike,
    mesh: Mesh,
    *,
    values: Values | None = None,
    length_scale: float = 1.0,
    decimal: str | None = None,
    axes: str | None = None,
    columns: Columns | None = None,
    sheet: Sheets = None,
    spacing: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    frame: str | None = None,
    variable: str | None = None,
    fill: bool = False,
) -> Array | Callable[..., Array]:
    """Read a conductivity for `aet.testproblem.simulate`: cell values, an image, or labels.

    The file must cover the body with positive values. Creases that are narrower than the mesh's
    cells take the nearest tissue's value, with a warning. An image may have up to 300,000,000
    voxels. Past 5,000,000 only every few of them are read, with a warning.

    Parameters
    ----------
    path : str or path
        A file in any format of `read_data`, whose values are named conductivity, sigma or mean, or
        are the ``elem_data`` of an EIDORS model. The files of `write_outputs` serve too.

        With `values`, the file holds labels instead. It is then an image, which may be a PNG, or
        has a column or an array named label, or is a mesh file with regions. Models of EIDORS and
        iso2mesh give their labels as ``mat_idx``, or as a last column of the cells.
    mesh : Mesh
        The body.
    values : mapping or path, optional
        The conductivity of each label, or a table with the columns label and conductivity. A label
        is a whole number, a name that the file gives to one, or a colour such as "#ff8000".
    length_scale, decimal, axes, columns, sheet, spacing, origin, frame : optional
        As for `read_data`. In `columns`, the values are called "conductivity" or "label".
    variable : str, optional
        The struct that holds the model, as for `aet.mesh.read`.
    fill : bool
        Give the nearest tissue's conductivity to whatever the file leaves empty, and do not check
        that it covers the body. This is for a mesh that was made from the file itself. Zero and NaN
        are empty, and so is the label 0 unless it has a value.

    Returns
    -------
    ndarray or callable
        One value per cell, if the file has them on this mesh. Otherwise a function of position that
        takes the nearest pixel's or point's value, so that a finer mesh sees all detail.

    Examples
    --------
    >>> axis = np.linspace(-1, 1, 20)
    >>> np.savez("organs.npz", x=axis, y=axis, label=1 + (np.add.outer(axis, axis) > 1))
    >>> sigma = aet.io.read_conductivity("organs.npz", aet.mesh.unit_disc(4), values={1: 4, 2: 8})
    >>> sigma([0, 0.7], [0, 0.7])
    array([4., 8.])
    """
    mesh = as_mesh(mesh)
    quantity = CONDUCTIVITY if values is None else LABELS
    options = Options(
        quantity,
        decimal,
        sheet,
        length_scale,
        axes,
        columns,
        spacing,
        origin,
        frame,
        variable=variable,
    )
    entries = label_entries(values, options)
    with open_table(path, options, mesh) as table, with_placement_hints(table, mesh, options):
        _note_unit(table, "conductivity")
        return _on_mesh(table, mesh, options.length_scale, label_values(entries, table), fill)


def _on_mesh(
    table: GridTable, mesh: Mesh, length_scale: float, known: dict[float, float] | None, fill: bool
) -> Array | Callable[..., Array]:
    """The result of `read_conductivity`. For a table of labels, `known` has their values."""
    raw = sigma = table.columns["conductivity" if known is None else "label"]
    if known is not None:
        labels, index = np.unique(raw, return_inverse=True)
        sigma = np.array([known.get(label, np.nan) for label in labels.tolist()], float)[index]

    def checked(rows: Array) -> Array:
        _require_positive(table, rows, raw, sigma, known is not None)
        return frozen(sigma[rows])

    if "x" not in table.columns:
        if fill:
            raise ValueError("The values have no x and y, so none is nearest. Leave out fill.")
        rows, place = rows_by_count(table, mesh)
        return checked(rows) if place is None else _NearestValue(mesh.vertices, checked(rows))
    given = np.flatnonzero(~np.isnan(raw))
    if not given.size:
        raise ValueError("Every value is empty or NaN. Export the file again.")
    points = row_points(table, mesh, given, length_scale)
    if fill:
        rows = np.flatnonzero(~np.isnan(raw) & (sigma != 0) & ((raw != 0) | (sigma > 0)))
        if not rows.size:
            raise ValueError("No value is above 0, so there is no tissue to fill the body with.")
    elif (order := matching_rows(mesh, points, "cells")) is not None:
        return checked(order)
    elif scan := find_grid(table, mesh.dimension, length_scale):
        rows, notes = covering_pixels(mesh, *scan, raw, sigma > 0)
        table.notes.extend(notes)
    else:
        rows = given
        require_covered(mesh, points[rows])
    return _NearestValue(points[rows], checked(rows))


def _require_positive(table: Table, rows: Array, raw: Array, sigma: Array, labels: bool) -> None:
    """Raise an error unless `sigma` is positive in these rows. `raw` is the file's own column."""
    wrong = rows[~(sigma[rows] > 0)]
    if not wrong.size:
        return
    first, place = wrong[0], table.where(wrong[0])
    if table.lines is None and "x" in table.columns:
        point = (table.columns[name][first] for name in "xyz" if name in table.columns)
        place = f"the entry at ({', '.join(f'{each:.6g}' for each in point)})"
    if np.isnan(raw[first]):
        kind = "label" if labels else "conductivity"
        raise ValueError(f"The {kind} is empty or NaN in {place}. The whole body needs one.")
    if not labels:
        raise ValueError(
            f"The conductivity must be positive throughout the body, but {wrong.size:,} value(s) "
            f"are not, first {raw[first]:g} in {place}. Give an insulator a small positive value."
        )
    if not np.isnan(sigma[first]):
        raise ValueError(
            f"The label {raw[first]:.10g} lies in the body, first in {place}, so its conductivity "
            f"must be positive, not {sigma[first]:g}. Give an insulator a small positive value."
        )
    lacking = np.unique(raw[wrong[np.isnan(sigma[wrong])]])
    names = listed(f"{label:.10g}" for label in lacking)
    cause = f"The label(s) {names} lie in the body, first in {place}, but have no conductivity. "
    raise ValueError(Message(cause, "Add them to ", Option("values"), "."))


def label_entries(values: Values | None, options: Options) -> Entries | None:
    """The entries of the argument `values`, which is a mapping or the path of a table."""
    if values is None:
        return None
    if isinstance(values, Mapping):
        return [(str(k), finite(each, f"values[{k!r}]"), "values") for k, each in values.items()]
    if not isinstance(values, str | os.PathLike):
        raise TypeError("values must map labels to conductivities, or be the path of a table.")
    sheet = (options.sheet,) if isinstance(options.sheet, str) else options.sheet
    own = Options(formats.TISSUES, options.decimal, sheet)
    own.used |= {"decimal", "sheet"}  # they may be meant for the file of labels
    with open_table(values, own) as table:
        columns = {name: [*map(repr, each.tolist())] for name, each in table.columns.items()}
        texts = table.text_columns
        if not (labels := (columns | texts).get("label") or texts.get("tissue")):
            raise ValueError(f"There is no column label in {table.heading}. Add it, or rename one.")
        filled = table.filled_rows(
            ["value"]
        )  # an empty one is an error only if the body has its label
        if empty := [table.where(row) for row in filled if not labels[row]]:
            raise ValueError(f"The label in {empty[0]} is empty. Give it, or remove the row.")
        _note_unit(table, "value")
    options.used.add("decimal")
    if table.line_word == "row":
        options.used.add("sheet")
    sigma = table.columns["value"]
    return [(labels[k], sigma[k], f"{table.where(k)} of {values}") for k in filled]


def _note_unit(table: Table, column: str) -> None:
    """Add a note if the column states another unit than S/m."""
    unit = table.units.get(column, "")
    if re.sub(r"[\s^·*]", "", unit.replace("−", "-")) not in ("", "s/m", "sm-1", "m", "s"):
        table.notes.append(f"The conductivities are in {unit!r}, and are not converted to S/m.")


def label_values(entries: Entries | None, table: Table) -> dict[float, float] | None:
    """The conductivity of each label, by its number. The table may give names to the numbers."""
    if entries is None:
        return None
    found: dict[float, float] = {}
    for text, value, place in entries:
        label = _label_number(text, table.label_names, place)
        if found.setdefault(label, value) != value:
            raise ValueError(
                f"The label {text} has two values, {found[label]:g} and, in {place}, {value:g}. "
                "Keep one."
            )
    return found


def _normalised(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _label_number(label: str, names: Mapping[str, int], place: str) -> float:
    """The number of a label that is a name in the file, a whole number or a colour, as #ff8000."""
    for name, number in names.items():
        if _normalised(name) == _normalised(label):
            return number
    if whole := re.fullmatch(r"([-+]?\d+)(?:[.,]0{0,2}|[.,]0{4,})?", label.replace("−", "-")):
        return int(whole[1])
    if re.fullmatch(r"#[\da-fA-F]{6}", label):
        return int(label[1:], 16)
    if (
        re.fullmatch(r"\d(?:[.,]\d+)?[eE][-+]?\d+", label)
        and not float(label.replace(",", ".")) % 1
    ):
        return float(label.replace(",", "."))
    known = f", or one of the names {', '.join(names)}" * bool(names)
    raise ValueError(f"The label {label!r} in {place} is unknown. Give a whole number{known}.")
