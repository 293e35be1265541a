"""TIFF images and stacks, through tifffile."""

import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import fromstring

import numpy as np

from ..._errors import Message, Option, Unsupported
from ..._reading import check_unpacked, library, parsing
from ..._types import Array
from ._image import Image, check_image
from ._png import colour_codes

TIFF_SUFFIXES = (".tif", ".tiff")
_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_SCREENS = np.array([72, 96, 100, 120, 144, 150, 200, 300, 600])  # dots per inch that programs set
_PER_INCH = {"inch": 1.0, "cm": 2.54, "": 1.0}
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "um": 1e-6, "nm": 1e-9}
_ORIENTATIONS = ("-yx", "-y-x", "y-x", "yx", "x-y", "-x-y", "-xy", "xy")  # by the tag, from 1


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
        image = _calibration(tiff)
        if coloured and "S" in letters:  # the samples of a pixel become one number
            samples = letters.index("S")
            letters, shape = letters.replace("S", ""), shape[:samples] + shape[samples + 1 :]
        solid = _is_solid(letters, shape, dimension, "z" in image.spacing, labels)
        depth = _depth(letters, shape) if solid else None
        if depth is not None:
            check_image(1, (shape[depth], page.imagelength, page.imagewidth))
        try:
            array = np.stack([part.asarray() for part in parts])
        except (ValueError, ImportError, KeyError) as error:
            if "imagecodecs" not in str(error):
                raise
            raise Unsupported(
                f"Its compression, {page.compression.name}, needs the package imagecodecs. "
                "Install that with pip, or save the image with Deflate or no compression."
            ) from None
    if array.ndim > len(shape):
        array = colour_codes(np.moveaxis(array, samples, -1))
    space = [depth] * (depth is not None) + [letters.index("Y"), letters.index("X")]
    array = np.moveaxis(array, space, range(-len(space), 0))  # type: ignore[arg-type]
    image.pages = array.reshape(-1, *array.shape[-len(space) :])
    image.axes = "z" * (depth is not None) + str(image.axes)
    return image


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
    ways = Option("axes"), " with two coordinates for pairs, or with three for slices."
    raise Unsupported(Message(cause, *ways))


def _calibration(tiff: Any) -> Image:
    """The spacing and the orientation that the file states, and no pixels yet."""
    tags, imagej = tiff.pages.first.tags, tiff.imagej_metadata or {}
    ratios = [tags.valueof(name, (1, 1)) for name in ("XResolution", "YResolution")]
    turn, code = int(tags.valueof("Orientation", 0)), int(tags.valueof("ResolutionUnit", 2))
    image = Image(np.empty(0), _ORIENTATIONS[max(turn, 1) - 1], customary=not turn)
    image.header = {"resolution": ratios, "resolutionunit": code, "orientation": turn}
    stated = str(imagej.get("unit", "")).replace("\\u00B5", "µ")
    if imagej:
        image.header["imagej"] = {key: imagej[key] for key in ("unit", "spacing") if key in imagej}
    if all(min(ratio) > 0 for ratio in ratios):
        density = np.array([count / length for count, length in ratios])
        unit = _UNITS.get(code, "")
        usual = np.isclose(density[0] * _PER_INCH.get(unit, 0), _SCREENS, rtol=2e-3).any()
        if stated not in ("", "pixel", "pixels") or not (usual or np.all(density == 1)):
            across = str(image.axes).replace("-", "")[::-1]  # the tags go by columns and rows
            image.spacing, image.unit = dict(zip(across, 1 / density, strict=True)), stated or unit
    if "spacing" in imagej:
        image.spacing["z"] = abs(float(imagej["spacing"]))
    if tiff.is_ome and (pixels := fromstring(tiff.ome_metadata).find(".//{*}Pixels")) is not None:
        keys = [key for axis in "XYZ" if (key := f"PhysicalSize{axis}") in pixels.attrib]
        units = [pixels.get(f"{key}Unit", "µm") for key in keys]
        image.header["ome"] = {k: v for k, v in pixels.attrib.items() if k.startswith("Physical")}
        for key, unit in zip(keys, units, strict=True):
            factor = 1 if unit == units[0] else _METRES[unit] / _METRES[units[0]]
            image.spacing[key[-1].lower()] = factor * float(pixels.attrib[key])
            image.unit = units[0]
    return image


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


def write_tiff(path: Path, values: Array, header: Mapping[str, Any]) -> None:
    """Write an image or a stack of slices, with the calibration of the one that was read."""
    options: dict[str, Any] = {"metadata": {"axes": "ZYX"[-values.ndim :]}}
    if "ome" in header:
        options["ome"] = True
        options["metadata"] |= header["ome"]
    elif "imagej" in header:
        options["imagej"] = True
        options["metadata"] |= header["imagej"]
    if header["orientation"]:
        options["extratags"] = [(274, "H", 1, header["orientation"], False)]
    if all(min(ratio) > 0 for ratio in header["resolution"]):
        options |= {key: header[key] for key in ("resolution", "resolutionunit")}
    values = values.astype(np.uint8 if values.dtype == bool else np.float32)
    library("tifffile", "TIFF").imwrite(path, values, photometric="minisblack", **options)
