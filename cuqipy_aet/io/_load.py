"""Load a table from text or from named arrays, and relate its rows to a mesh."""

from itertools import combinations, product
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from .._arrays import ARRAY_SUFFIXES, describe, load_arrays
from .._checks import real_array
from .._errors import MeshMismatch
from .._file_kinds import naming_the_kind
from .._types import Array
from ..mesh import Mesh, is_flat, vertex_areas
from ._names import EXAMPLES, example_value, standard_name, standard_names
from ._table import Table, check_rows
from ._text import read_text
from ._voxels import take_axes

# Names of one array that holds all coordinates, the likeliest first.
_POINTS = (
    "points xy coordinates coords xyz positions position pos centroids centers centres "
    "vertices nodes"
)
_SAME_PLACE = 2e-3  # of the size of a cell: allows for rounded coordinates


def load_table(file: Path, letter: str, decimal: str | None) -> Table:
    """The known columns of a file whose value columns start with `letter`."""
    remedy = (
        f"Save it as CSV with the columns {EXAMPLES[letter]}, or as arrays of those names in a "
        "file ending in .npz or .mat."
    )
    with naming_the_kind(file, ARRAY_SUFFIXES, remedy):
        if file.suffix.lower() in ARRAY_SUFFIXES:
            table = _from_arrays(load_arrays(file), letter)
        else:
            table = read_text(file, letter, decimal)
    if ("x" in table.columns) != ("y" in table.columns):
        have, lack = "xy" if "x" in table.columns else "yx"
        raise ValueError(f"The file has {have} but no {lack}. Give both coordinates.")
    for name in table.columns:
        if name[0] == letter and name[1] == "0":
            raise ValueError(f"The file has {name}, but inputs are numbered from 1. Rename it.")
    return table


def _from_arrays(arrays: dict[str, Array], letter: str) -> Table:
    names = {label: standard_name(label.rpartition(".")[2], letter) for label in arrays}
    values = next((arrays[k] for k, name in names.items() if name and name[0][0] == letter), None)
    if values is None:
        raise ValueError(
            f"The file has no array {example_value(letter)}. Name the arrays "
            f"{EXAMPLES[letter]} and so on. {describe(arrays)}"
        )
    shape = np.atleast_1d(values.squeeze()).shape
    # An array of another length says nothing of where the values lie.
    labels = [
        label
        for label, array in arrays.items()
        if names[label] or len(shape) > 1 or values.size in (array.size, *array.shape)
    ]
    known = standard_names([label.rpartition(".")[2] for label in labels], letter)
    found: dict[str, dict[str, Array]] = {}
    units = {}
    for index, (name, unit) in known.items():
        label, units[name] = labels[index], unit
        check_rows(arrays[label].size)
        array = np.atleast_1d(real_array(arrays[label], label).squeeze())
        found.setdefault(name, {})[label] = array
    columns = {name: _choose(name, each, shape, letter) for name, each in found.items()}
    if len(shape) != 3 and "z" in columns and columns["z"].shape != shape:
        del columns["z"]
    if len(shape) > (3 if letter == "h" else 1):
        raise ValueError(
            f"The values have shape {shape}. Save each quantity as a vector of its own"
            f"{', or as a grid of pixels or voxels' * (letter == 'h')}."
        )
    voxels = None
    if len(shape) == 3:
        voxels = take_axes(columns, shape)
    elif len(shape) == 2:
        _spread_axes(columns, shape)
    elif letter in "hf" and "x" not in columns and "y" not in columns:
        columns |= _listed_points(arrays, shape[0])
    for name, column in columns.items():
        if column.shape != shape:
            raise ValueError(
                f"{name} has shape {column.shape}, but the values have shape {shape}. "
                "Give every array one entry per point."
            )
        if np.isinf(column).any():
            entry = np.isinf(column).argmax()
            raise ValueError(
                f"{name} is {column.flat[entry]} in entry {entry + 1}, which is infinite. "
                "Correct it, or use NaN if the value is missing."
            )
    skipped = [label for index, label in enumerate(labels) if index not in known]
    flat = {name: each.ravel() for name, each in columns.items()}
    return Table(flat, units, skipped=skipped, voxels=voxels)


def _choose(name: str, arrays: dict[str, Array], shape: tuple[int, ...], letter: str) -> Array:
    """Of axes x and a meshgrid X, the meshgrid serves; any other repeated name is an error."""
    fitting = [array for array in arrays.values() if array.shape == shape]
    if len(arrays) == 1:
        return next(iter(arrays.values()))
    if name[0] != letter and len(fitting) == 1:
        return fitting[0]
    raise ValueError(f"The arrays {' and '.join(arrays)} each stand for {name}. Keep only one.")


def _spread_axes(columns: dict[str, Array], shape: tuple[int, ...]) -> None:
    """Replace the axes of a pixel grid by meshgrids. If both ways fit, rows run along y."""
    if "x" not in columns or "y" not in columns:
        raise ValueError(
            f"The values form a grid of shape {shape}, which needs arrays x and y: "
            "the pixel centres, as axes or as meshgrids."
        )
    x, y = columns["x"], columns["y"]
    if x.ndim == y.ndim == 1:
        if shape not in ((len(y), len(x)), (len(x), len(y))):
            raise ValueError(
                f"The grid has shape {shape}, but x has {len(x)} entries and y has {len(y)}. "
                "Give the centres of the pixels, not their edges."
            )
        rows_along_y = shape == (len(y), len(x))
        columns["x"], columns["y"] = np.meshgrid(x, y, indexing="xy" if rows_along_y else "ij")


def _listed_points(arrays: dict[str, Array], size: int) -> dict[str, Array]:
    for name, (label, array) in product(_POINTS.split(), arrays.items()):
        if label.rpartition(".")[2].lower() == name:
            for layout in (array.T, array):
                if layout.shape in ((2, size), (3, size)):
                    return dict(zip("xyz", real_array(layout, label), strict=False))
    return {}


def coordinates(table: Table, mesh: Mesh, rows: Array, length_scale: float) -> Array:
    """The points of all rows, in the mesh's units; those of `rows` must be given."""
    axes = "xyz"[: mesh.dimension]
    if axes[-1] not in table.columns:
        raise MeshMismatch(
            "The file is two-dimensional, with x and y but no z for each value, and the mesh is a "
            "solid. Add z, or give a planar mesh."
        )
    table.require(axes, rows)
    for first, second in combinations(axes, 2):
        one, other = table.units.get(first), table.units.get(second)
        if one and other and one != other:
            raise ValueError(
                f"{first} is in {one!r} but {second} in {other!r}. Give both in the same unit."
            )
    if mesh.dimension == 2 and "z" in table.columns:
        space = table.stack("xyz").T[rows]
        space = space[~np.isnan(space[:, 2])]
        if len(space) and not is_flat(space):
            raise MeshMismatch(
                f"z runs from {space[:, 2].min():.4g} to {space[:, 2].max():.4g}, so the points "
                "are not in one plane, but the mesh is planar. Give a mesh of tetrahedra, keep one "
                "slice, or rename z if it is no coordinate."
            )
    return length_scale * table.stack(axes).T


def match(mesh: Mesh, points: Array, place: str) -> Array | None:
    """The row at each of the "cells" or "vertices", if the points are just those."""
    cells = place == "cells"
    targets = mesh.centroids if cells else mesh.vertices
    rows = np.flatnonzero(~np.isnan(points).any(axis=1))
    if len(rows) != len(targets):
        return None
    distance, nearest = cKDTree(points[rows]).query(targets)
    size = (mesh.areas if cells else vertex_areas(mesh)) ** (1 / mesh.dimension)
    same = np.all(distance <= _SAME_PLACE * size) and len(np.unique(nearest)) == len(rows)
    return rows[nearest] if same else None


def vertex_rows(mesh: Mesh, rows: Array) -> Array | None:
    """The row of each vertex, if `rows` follow the mesh's vertices or those of its file."""
    if len(rows) == mesh.num_vertices:
        return rows
    if len(rows) == len(mesh.vertex_map):
        vertices, first = np.unique(mesh.vertex_map, return_index=True)
        return rows[first[vertices >= 0]]
    return None


def vertex_count(mesh: Mesh) -> str:
    """The number of vertices, for messages."""
    given = len(mesh.vertex_map)
    return f"{mesh.num_vertices} vertices" + f" ({given} as given)" * (given != mesh.num_vertices)
