"""Tell what kind of file a path holds, so that the command line can choose its reader."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Literal, cast

import numpy as np

from .. import _formats as formats
from .._formats import (
    CONDUCTIVITY,
    LABELS,
    OUTLINE,
    POWER_DENSITY,
    Arrays,
    Named,
    Options,
    format_of,
)
from .._util.types import Array
from ..mesh import holds_mesh
from ._positions import find_grid
from ._tables import load_table

BodyKind = Literal["mesh", "outline", "mask", "scan", "conductivity"]
Placement = Literal["none", "axes", "affine", "points"]
_TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat", ".asc", ".xy")
_AFFINE = (".nii", ".nii.gz", ".nrrd", ".nhdr", ".mha", ".mhd")
# A file that holds several of these quantities is of the first kind.
_FIELDS: dict[BodyKind, formats.Quantity] = {
    "mask": LABELS,
    "scan": POWER_DENSITY,
    "conductivity": CONDUCTIVITY,
}
_MAX_POINT_COLUMNS = 3  # a wider array is an image, not a list of points
_FEWEST_PIXELS = 16  # fewer rows on a grid are the corners of an outline


def is_unnamed(file: Path) -> bool:
    """Whether a file holds one array without a name."""
    return format_of(file).gives in ("array", "image", "picture")


def is_workbook(file: Path) -> bool:
    """Whether a file has sheets."""
    return format_of(file).gives == "table" and format_of(file) is not formats.TEXT


def is_mesh_file(file: Path) -> bool:
    """Whether a file's format puts values on a mesh of its own."""
    return format_of(file).gives == "mesh"


def carries_mesh(file: Path) -> bool:
    """Whether a file has vertices and cells beside its values."""
    return is_mesh_file(file) or holds_mesh(_arrays(file), surely=True)


def body_kind(file: Path) -> BodyKind:
    """How a file gives a body. Whatever is not recognised is left to the mesh reader."""
    if file.name.lower().removesuffix(".gz").endswith(_TEXT):
        tecplot = re.search(rb"(?im)^\s*ZONE\b", formats.head(file))
        return "mesh" if tecplot else _kind_of_pixel_table(file, {}) or "outline"
    arrays = _arrays(file)
    if is_workbook(file) or format_of(file).gives == "array":
        return "mask" if any(map(_is_image, arrays.values())) else "outline"
    if is_unnamed(file):
        return "mask"
    if not arrays or holds_mesh(arrays):
        return "mesh"
    if any(map(_is_image, arrays.values())):
        return next((kind for kind, each in _FIELDS.items() if _has(arrays, each)), "mask")
    tables = [each for each in arrays.values() if each.squeeze().ndim > 1]
    if len(tables) > 1 or not (tables or _has(arrays, OUTLINE)):
        return "mesh"
    return _kind_of_pixel_table(file, arrays) or "outline"


def placement(file: Path) -> Placement:
    """How a file says where its values lie: not at all, by axes, by an affine or by points."""
    if is_unnamed(file):
        return "affine" if file.name.lower().endswith(_AFFINE) else "none"
    if not any(map(_is_image, (arrays := _arrays(file)).values())):
        return "points"
    vectors = {label: each for label, each in arrays.items() if each.squeeze().ndim == 1}
    return "axes" if _has(vectors, OUTLINE) else "points" if _has(arrays, OUTLINE) else "none"


def _arrays(file: Path) -> Arrays:
    """The arrays of a file, if it has any. Its reader will say what is wrong with it."""
    if (found := format_of(file)).gives in ("array", "arrays"):
        with suppress(ValueError), formats.reading(file):
            return cast(Arrays, found.load(file, Options(formats.MESH)))
    return Arrays()


def _is_image(array: Array) -> bool:
    shape = np.squeeze(array).shape
    return len(shape) > 2 or (len(shape) == 2 and min(shape) > _MAX_POINT_COLUMNS)


def _has(arrays: Named, quantity: formats.Quantity) -> bool:
    names = formats.standard_names([*map(formats.base_name, arrays)], quantity).values()
    return any(quantity.is_value(each.name) for each in names)


def _kind_of_pixel_table(file: Path, arrays: Named) -> BodyKind | None:
    """The kind of a table that has a row for each pixel; None for others, such as an outline.

    Labels alone do not tell, since an outline may have them too.
    """
    for kind, quantity in _FIELDS.items():
        with suppress(ValueError), formats.reading(file):
            if arrays and not _has(arrays, quantity):
                continue
            table = load_table(file, Options(quantity))
            if table.columns.keys() >= {"x", "y"}:
                dimension = 2 + bool(np.ptp(table.columns.get("z", [0])))
                if kind != "mask" or (
                    len(table) >= _FEWEST_PIXELS and find_grid(table, dimension, 1)
                ):
                    return kind
    return None
