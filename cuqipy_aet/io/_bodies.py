"""Tell from its content how a file gives a body, and how it places its pixels."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Literal

import numpy as np

from .._arrays import ARRAY_SUFFIXES, load_arrays
from .._reading import reading
from .._types import Array
from ..mesh import Mesh, arrays_mesh, holds_mesh, read
from . import _formats as formats
from ._load import IMAGE_SUFFIXES, load_table
from ._names import standard_name
from ._places import find_grid

BodyKind = Literal[
    "mesh", "outline", "mask", "scan", "conductivity"
]  # a scan holds power densities
Placement = Literal["none", "axes", "affine", "points"]
_NAMED = (*ARRAY_SUFFIXES, *formats.HDF5_SUFFIXES)
_TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat", ".asc", ".xy")
# By the start of an array's standard name; the first that a file has counts.
_IMAGES: dict[BodyKind, str] = {"mask": "label", "scan": "h", "conductivity": "conductivity"}
_NARROW = 3  # columns: a wider array is no list of points
_FEWEST_PIXELS = 16  # fewer rows on a grid are the corners of an outline


def body_kind(file: Path) -> BodyKind:
    """What a file is best read as. One that is none of these is left to the mesh reader."""
    name = file.name.lower()
    if name.endswith(IMAGE_SUFFIXES):
        return "mask"
    if name.endswith(formats.WORKBOOK_SUFFIXES):
        return "outline"
    if name.removesuffix(".gz").endswith(_TEXT):
        return _listed_pixels(file) or "outline"
    arrays = _arrays(file)
    if name.endswith(".npy"):
        return "mask" if any(map(_is_image, arrays.values())) else "outline"
    if not arrays or holds_mesh(arrays):
        return "mesh"
    if any(map(_is_image, arrays.values())):
        return next((kind for kind, name in _IMAGES.items() if _has(arrays, name[0], name)), "mask")
    tables = [each for each in arrays.values() if each.squeeze().ndim > 1]
    if len(tables) > 1 or not (tables or _has(arrays, "h", "x")):
        return "mesh"
    return _listed_pixels(file) or "outline"


def carries_mesh(file: Path) -> bool:
    """Whether a file of named arrays has vertices and cells beside its values."""
    return holds_mesh(_arrays(file), surely=True)


def read_mesh(file: Path) -> Mesh:
    """As `mesh.read`, and also from the arrays of an HDF5 file."""
    if not file.name.lower().endswith(formats.HDF5_SUFFIXES):
        return read(file)
    with reading(file):
        mesh, notes = arrays_mesh(formats.load_hdf5(file))
    for note in notes:
        warnings.warn(f"{file}: {note}", stacklevel=2)
    return mesh


def placement(file: Path) -> Placement:
    """What a file says about where its values lie."""
    name = file.name.lower()
    if name.endswith(formats.NIFTI_SUFFIXES):
        return "affine"
    if name.endswith((*IMAGE_SUFFIXES, ".npy")):
        return "none"
    arrays = _arrays(file)
    if not any(map(_is_image, arrays.values())):
        return "points"
    if not _has(arrays, "h", "x"):
        return "none"
    vectors = {label: each for label, each in arrays.items() if each.squeeze().ndim == 1}
    return "axes" if _has(vectors, "h", "x") else "points"


def _arrays(file: Path) -> dict[str, Array]:
    """The arrays of a file, if it has any. Its reader will say what is wrong with it."""
    suffix = file.suffix.lower()
    if suffix in (*_NAMED, ".npy"):
        with suppress(ValueError), reading(file):
            if suffix == ".npy":
                return {"": formats.load_npy(file)}
            return load_arrays(file) if suffix in ARRAY_SUFFIXES else formats.load_hdf5(file)
    return {}


def _is_image(array: Array) -> bool:
    shape = np.squeeze(array).shape
    return len(shape) > 2 or (len(shape) == 2 and min(shape) > _NARROW)


def _has(arrays: dict[str, Array], letter: str, start: str) -> bool:
    """Whether some array has a standard name that starts so."""
    names = (standard_name(label.rpartition(".")[2], letter) for label in arrays)
    return any(each and each.name.startswith(start) for each in names)


def _listed_pixels(file: Path) -> BodyKind | None:
    """The kind of a table with a row for each pixel. An outline may have labels too."""
    arrays = _arrays(file)
    for kind, name in _IMAGES.items():
        with suppress(ValueError), reading(file):
            if arrays and not _has(arrays, name[0], name):
                continue
            table = load_table(file, name[0], None)
            dimension = 2 + bool(np.ptp(table.columns.get("z", [0])))
            many = len(table) >= _FEWEST_PIXELS
            if "x" in table.columns and (
                kind != "mask" or (many and find_grid(table, dimension, 1))
            ):
                return kind
    return None
