"""Read a conductivity from which to simulate data."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from .._checks import choice, frozen
from .._errors import MeshMismatch, Message, Option
from .._reading import reading
from .._types import Array, PathLike
from ..mesh import Mesh, as_mesh
from ._cover import covering_pixels, require_covered
from ._labels import Values, label_values, needless, note_unit
from ._load import coordinates, load_table, match
from ._overlay import blank
from ._places import by_count, find_grid, with_hints
from ._request import Columns, Request, Sheets, checked_request
from ._table import Table, warn_of
from ._voxels import place_voxels


class Nearest:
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
    fill: bool = False,
) -> Array | Callable[..., Array]:
    """Read a conductivity for `testproblem.simulate`: cell values, an image, or labels.

    Parameters
    ----------
    path : str or path
        Any format of `read_data`, with values named conductivity, sigma or mean, as in the files
        of `write_outputs`. With `values` it holds labels instead: an image, PNG included, a
        column or array named label, or the physical surfaces or volumes of a gmsh file.
    mesh : Mesh
        The body, which the file must cover.
    values : mapping or path, optional
        The conductivity of each label, or a table with the columns label and conductivity.
        A label is a whole number, a name in the gmsh file, or a colour such as "#ff8000".
    length_scale, decimal, axes, columns, sheet, spacing, origin : optional
        As for `read_data`; `columns` calls the values "conductivity" or "label".
    fill : bool
        Give the nearest tissue's conductivity to whatever the file leaves empty, without asking
        whether it covers the mesh. This is for a mesh that was made from the file itself. Zero and
        NaN are empty, and so is the label 0 unless it has a value.

    Returns
    -------
    ndarray or callable
        One value per cell, if the file has them on this mesh. Otherwise a function of position
        that takes the nearest pixel's or point's value, so that a finer mesh sees all detail.

    Examples
    --------
    >>> axis = np.linspace(-1, 1, 20)
    >>> np.savez("organs.npz", x=axis, y=axis, label=1 + (np.add.outer(axis, axis) > 1))
    >>> sigma = aet.io.read_conductivity("organs.npz", aet.mesh.unit_disc(4), values={1: 4, 2: 8})
    >>> sigma([0, 0.7], [0, 0.7])
    array([4., 8.])
    """
    mesh, letter = as_mesh(mesh), "c" if values is None else "l"
    decimal = None if decimal is None else choice(decimal, "decimal", (".", ","))
    request = checked_request(
        letter,
        mesh,
        columns=columns,
        sheet=sheet,
        spacing=spacing,
        origin=origin,
        axes=axes,
        length_scale=length_scale,
    )
    with reading(path) as file:
        table = load_table(file, letter, decimal, request)
    known = None if values is None else label_values(values, table.names, decimal, sheet)
    with reading(path):
        conductivity = _placed(table, mesh, request, known, fill)
    note_unit(table, "conductivity")
    warn_of(table, file, needless(table, request, decimal, values))
    return conductivity


def _placed(
    table: Table, mesh: Mesh, request: Request, known: dict[float, float] | None, fill: bool
) -> Array | Callable[..., Array]:
    raw = sigma = table.columns["conductivity" if known is None else "label"]
    if known is not None:
        labels, index = np.unique(raw, return_inverse=True)
        sigma = np.array([known.get(label, np.nan) for label in labels.tolist()], float)[index]
    place_voxels(table, request, ~blank(raw[None]))

    def checked(rows: Array) -> Array:
        _require_positive(table, rows, raw, sigma, known is not None)
        return frozen(sigma[rows])

    if "x" not in table.columns:
        if fill:
            raise ValueError("The values have no x and y, so none is nearest. Leave out fill.")
        rows, place = by_count(table, mesh, ("cells", "vertices"))
        table.note_order(f"mesh's {place or 'cells'}")
        return checked(rows) if place is None else Nearest(mesh.vertices, checked(rows))
    given = np.flatnonzero(~np.isnan(raw))
    if not given.size:
        raise ValueError("Every value is empty or NaN. Export the file again.")
    points = coordinates(table, mesh, given, request.length_scale)
    if fill:
        rows = np.flatnonzero(~np.isnan(raw) & (sigma != 0) & ((raw != 0) | (sigma > 0)))
        if not rows.size:
            raise ValueError("No value is above 0, so there is no tissue to fill the body with.")
    elif (order := match(mesh, points, "cells")) is not None:
        return checked(order)
    elif scan := find_grid(table, mesh.dimension, request.length_scale):
        try:
            rows, notes = covering_pixels(mesh, *scan, raw, sigma > 0)
        except MeshMismatch as error:
            raise with_hints(error, table, scan[0]) from None
        table.notes.extend(notes)
    else:
        rows = given
        require_covered(mesh, points[rows])
    return Nearest(points[rows], checked(rows))


def _require_positive(table: Table, rows: Array, raw: Array, sigma: Array, labels: bool) -> None:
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
    listed = ", ".join(f"{label:.10g}" for label in lacking[:12]) + ", ..." * (len(lacking) > 12)
    cause = f"The label(s) {listed} lie in the body, first in {place}, but have no conductivity. "
    raise ValueError(Message(cause, "Add them to ", Option("values"), "."))
