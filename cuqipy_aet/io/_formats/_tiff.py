"""TIFF images and stacks, through tifffile."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from PIL.TiffImagePlugin import TiffImageFile

from ..._errors import Message, Option, Unsupported
from ..._reading import check_unpacked, library, parsing
from ..._types import Array
from ._image import Image, check_image
from ._png import colour_codes
from ._tiff_tags import calibration

TIFF_SUFFIXES = (".tif", ".tiff")
_LZW = 5


def load_tiff(file: Path, dimension: int | None, labels: bool) -> Image:
    """The pages of a stack are slices along z in three dimensions, and else quantities."""
    tifffile = library("tifffile", "TIFF")
    # Without `_multifile`, an OME header could have other files read.
    with parsing("TIFF"), _complaints(), tifffile.TiffFile(file, _multifile=False) as tiff:
        parts, page = tiff.series, tiff.pages.first
        if any(part.shape != parts[0].shape for part in parts):
            raise Unsupported("Its images differ in size. Save only the scan, or a stack of pairs.")
        letters, shape = "I" + parts[0].axes, (len(parts), *parts[0].shape)
        check_image(
            math.prod(shape) // (page.imagelength * page.imagewidth),
            (page.imagelength, page.imagewidth),
        )
        check_unpacked(math.prod(page.chunks) * page.dtype.itemsize)
        coloured = page.photometric in (2, 6) and page.bitspersample == 8
        if coloured and not labels:
            raise Unsupported(
                "This is a TIFF image in colour, whose pixels are no measurements. Save the "
                "values themselves, as a grey TIFF or as arrays x, y, h11 in a file ending in .npz."
            )
        image = calibration(tiff)
        if coloured and "S" in letters:  # the samples of a pixel become one number
            samples = letters.index("S")
            letters, shape = letters.replace("S", ""), shape[:samples] + shape[samples + 1 :]
        solid = _is_solid(letters, shape, dimension, "z" in image.spacing, labels)
        depth = _depth(letters, shape) if solid else None
        if depth is not None:
            check_image(1, (shape[depth], page.imagelength, page.imagewidth))
        array = np.stack([_unpacked(file, part) for part in parts])
    if array.ndim > len(shape):
        array = colour_codes(np.moveaxis(array, samples, -1))
    space = [depth] * (depth is not None) + [letters.index("Y"), letters.index("X")]
    array = np.moveaxis(array, space, range(-len(space), 0))  # type: ignore[arg-type]
    image.pages = array.reshape(-1, *array.shape[-len(space) :])
    image.axes = "z" * (depth is not None) + str(image.axes)
    return image


def _unpacked(file: Path, series: Any) -> Array:
    """Pillow unpacks LZW, for which tifffile needs a further package."""
    try:
        return series.asarray()
    except (ValueError, ImportError, KeyError) as error:
        if "imagecodecs" not in str(error):
            raise
    page, pages = series.keyframe, []
    # Pillow would turn or invert other pages, or narrow their numbers.
    plain = page.photometric in (1, 2, 3) and page.tags.valueof("Orientation", 1) == 1
    if plain and page.compression == _LZW:
        with suppress(OSError, SyntaxError), TiffImageFile(file) as picture:
            for each in series.pages:
                picture.seek(each.index)
                pages.append(np.asarray(picture))
            if pages[0].shape == page.shape and np.can_cast(page.dtype, pages[0].dtype):
                return np.reshape(pages, series.shape)
    raise Unsupported(
        f"Its compression, {page.compression.name}, needs the package imagecodecs. Install that "
        "with pip, or save the image with Deflate or no compression."
    )


def _depth(letters: str, shape: tuple[int, ...]) -> int | None:
    """The index that runs along z: the one so named, or else the last that could."""
    free = [k for k, name in enumerate(letters) if name not in "YX" and shape[k] > 1]
    return next((k for k in free if letters[k] == "Z"), free[-1] if free else None)


def _is_solid(
    letters: str, shape: tuple[int, ...], dimension: int | None, spaced: bool, labels: bool
) -> bool:
    depth = _depth(letters, shape)
    if depth is None or dimension is not None:
        return dimension == 3
    if labels or (letters[depth] == "Z" and spaced):
        return True
    if letters[depth] == "C":
        return False
    cause = f"The {shape[depth]} pages could be pairs of inputs, or slices of a solid. Give "
    ways = Option("axes", "-yx"), " for pairs or ", Option("axes", "z-yx"), " for slices"
    raise Unsupported(Message(cause, *ways, "; without the minus sign if y rises with the rows."))


@contextmanager
def _complaints() -> Iterator[None]:
    """Raise what tifffile only logs: it returns zeros for the pages that a file has lost."""
    said: list[str] = []

    def hear(entry: logging.LogRecord) -> bool:
        text = entry.getMessage()
        if entry.levelno >= logging.ERROR or any(w in text for w in ("missing", "invalid page")):
            said.append(text.rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(hear)
    try:
        yield
    finally:
        logger.removeFilter(hear)
    if said:
        raise ValueError(said[0])
