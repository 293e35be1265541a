"""Load a table from a file of any format, and relate its rows to a mesh."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from .._arrays import ARRAY_SUFFIXES, load_arrays
from .._errors import MeshMismatch, Message, Option
from .._file_kinds import head, naming_the_kind
from .._types import Array
from ..mesh import VALUE_SUFFIXES, Mesh, is_flat, vertex_areas
from . import _formats as formats
from ._header import find_header, read_lines
from ._named import from_arrays
from ._names import EXAMPLES, FIELDS, SPATIAL
from ._on_mesh import from_mesh_file
from ._pixels import Form
from ._request import Request
from ._sheets import from_workbook
from ._table import Table
from ._text import read_text
from ._unnamed import from_array, from_image

IMAGE_SUFFIXES = (*formats.NIFTI_SUFFIXES, *formats.TIFF_SUFFIXES, ".png")
_OF_ARRAYS = (*ARRAY_SUFFIXES, *formats.HDF5_SUFFIXES, ".npy")
_PICTURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8")
_SAME_PLACE = 2e-3  # of the size of a cell: allows for rounded coordinates


def load_table(
    file: Path, letter: str, decimal: str | None, request: Request | None = None
) -> Table:
    """The known columns of a file whose value columns start with `letter`."""
    request = request or Request()
    remedy = (
        f"Save it as CSV with the columns {EXAMPLES[letter]}, or as arrays of those names in a "
        "file ending in .npz or .mat."
    )
    if letter in "hc" and head(file).startswith(_PICTURES):
        remedy = (
            "Its colours are no measurements. Save the values themselves, as a TIFF of floats or "
            f"as arrays {EXAMPLES[letter]} in a file ending in .npz."
        )
        if letter == "c":
            remedy = Message(remedy, " For a PNG of labels, give ", Option("values"), ".")
    readable = [
        *(each for each in IMAGE_SUFFIXES if letter in ("l" if each == ".png" else FIELDS)),
        *VALUE_SUFFIXES * (letter in SPATIAL),
        *_OF_ARRAYS,
        *formats.WORKBOOK_SUFFIXES,
        ".gz",
    ]
    suffix = next((each for each in readable if file.name.lower().endswith(each)), "")
    with naming_the_kind(file, readable, remedy):
        table = _load(file, suffix, letter, decimal, request)
    for name, label in request.columns.items():
        if name not in table.columns and not (table.voxels and name in "xyz"):
            cause = f" gives {label!r} for {name}, but {table.heading} has no such name."
            raise ValueError(Message(Option("columns"), cause))
    if ("x" in table.columns) != ("y" in table.columns):
        have, lack = "xy" if "x" in table.columns else "yx"
        raise ValueError(f"The file has {have} but no {lack}. Give both coordinates.")
    for name in table.columns:
        if name[0] == letter and name[1] == "0":
            raise ValueError(f"The file has {name}, but inputs are numbered from 1. Rename it.")
    return table


def _load(file: Path, suffix: str, letter: str, decimal: str | None, request: Request) -> Table:
    if suffix in formats.TIFF_SUFFIXES:
        image = formats.load_tiff(file, request.dimension, letter == "l")
        return from_image(image, letter, request, ".tif")
    if suffix in IMAGE_SUFFIXES:
        image = formats.load_png(file) if suffix == ".png" else formats.load_nifti(file)
        return from_image(image, letter, request, suffix)
    if suffix in VALUE_SUFFIXES:
        return from_mesh_file(file, letter, request)
    if suffix in formats.WORKBOOK_SUFFIXES:
        return from_workbook(file, letter, decimal, request)
    if suffix in _OF_ARRAYS:
        return _load_arrays(file, suffix, letter, request)
    lines = read_lines(file)
    return read_text(lines, find_header(lines, letter, request.columns), letter, decimal)


def _load_arrays(file: Path, suffix: str, letter: str, request: Request) -> Table:
    if suffix == ".npy":
        array = formats.load_npy(file)
        if not array.dtype.names:
            return from_array(array, letter, request, suffix)
        arrays = {
            name: array[name] for name in array.dtype.names if array[name].dtype.kind in "biuf"
        }
    elif suffix in ARRAY_SUFFIXES:
        arrays = load_arrays(file)
    else:
        arrays, suffix = formats.load_hdf5(file), ".h5"
    if list(arrays) == ["arr_0"] and "arr_0" not in request.columns.values():
        return from_array(arrays["arr_0"], letter, request, suffix)
    if suffix == ".npz" and request.axes is None:
        order = formats.stored_text(file, "axes") or ""
        if "".join(sorted(order)) in ("xy", "xyz"):
            request = replace(request, axes=order)
    return from_arrays(arrays, letter, request, Form(suffix))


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
