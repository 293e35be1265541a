"""TIFF images and stacks through tifffile, and PNG masks through Pillow."""

import logging
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import fromstring

import numpy as np
from PIL.PngImagePlugin import PngImageFile
from PIL.TiffImagePlugin import TiffImageFile

from .._util.errors import Message, Option, Unsupported
from .._util.types import Array
from .content import Image, StoredLayout, in_one_unit
from .files import check_image, check_unpacked, library, parsing
from .names import LABELS
from .options import Options

_LZW = 5
_ITK = "InsightToolkit"  # the tag Software in ITK's files
_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_SCREEN_DPI = np.array([72, 96, 100, 120, 144, 150, 200, 300, 600])  # programs' defaults
_PER_INCH = {"inch": 1.0, "cm": 2.54, "": 1.0}
_ORIENTATIONS = ("-yx", "-y-x", "y-x", "yx", "x-y", "-x-y", "-xy", "xy")  # tag values 1 to 8
_PLACING_TAGS = ("Orientation", "XPosition", "YPosition")
_IMAGEJ_KEYS = ("unit", "yunit", "zunit", "spacing", "xorigin", "yorigin", "zorigin", "inverty")
_POLYNOMIALS, _UNCALIBRATED = range(4), 20  # ImageJ's calibrations; the first has degree 1


def load_tiff(file: Path, options: Options) -> Image:
    """The image of a TIFF file, whose pages are slices along z in a solid, or else quantities."""
    labels, thinned = options.quantity is LABELS, options.quantity.may_be_thinned
    with (
        parsing("TIFF"),
        library("tifffile", "TIFF") as tifffile,
        _logged_errors_raised(),
        tifffile.TiffFile(file, _multifile=False) as tiff,  # or OME could have other files read
    ):
        parts, page = tiff.series, tiff.pages.first
        if any(part.shape != parts[0].shape for part in parts):
            raise Unsupported("Its images differ in size. Save only the scan, or a stack of pairs.")
        letters, shape = "I" + parts[0].axes, (len(parts), *parts[0].shape)
        pixels, size = (page.imagelength, page.imagewidth), math.prod(shape) * page.dtype.itemsize
        check_image(pixels, max(size, math.prod(page.chunks) * page.dtype.itemsize), thinned)
        coloured = page.photometric in (2, 6) and page.bitspersample == 8
        if coloured and not labels:
            raise Unsupported(
                "This is a TIFF image in colour, whose pixels are no measurements. Save the "
                "values themselves, as a grey TIFF or as arrays x, y, h11 in a file ending in .npz."
            )
        image = _stated_geometry(tiff)
        if coloured and "S" in letters:  # the samples of a pixel become one number
            check_unpacked(10 * size)
            samples = letters.index("S")
            letters, shape = letters.replace("S", ""), shape[:samples] + shape[samples + 1 :]
        spaced = {"spacing", "PhysicalSizeZ"} & set(image.form.header.get("metadata", ()))
        solid = _is_solid(letters, shape, options.dimension, bool(spaced), labels)
        depth = _z_index(letters, shape) if solid else None
        check_image(pixels if depth is None else (shape[depth], *pixels), size, thinned)
        array, image.scaling = np.stack([_pixels(file, part) for part in parts]), _scaling(tiff)
        if "GDAL_NODATA" in page.tags:
            array = np.where(array == page.nodata, np.float32("nan"), array)
    if array.ndim > len(shape):
        array = _colour_codes(np.moveaxis(array, samples, -1))
    space = [depth] * (depth is not None) + [letters.index("Y"), letters.index("X")]
    array = np.moveaxis(array, space, range(-len(space), 0))  # type: ignore[arg-type]
    image.pages = array.reshape(-1, *array.shape[-len(space) :])
    image.axes = "z" * (depth is not None) + str(image.axes)
    image.sides = image.sides[-len(space) :]
    image.origin_index = image.origin_index and image.origin_index[-len(space) :]
    return image


def _stated_geometry(tiff: Any) -> Image:
    """An image without pixels, with what the file states of its slices, rows and columns."""
    tags, imagej = tiff.pages.first.tags, tiff.imagej_metadata or {}
    ratios = [tags.valueof(name, (1, 1)) for name in ("XResolution", "YResolution")]
    turn, code = int(tags.valueof("Orientation", 1)) or 1, int(tags.valueof("ResolutionUnit", 2))
    kept: dict[str, Any] = {"extratags": [tags[k].astuple() for k in _PLACING_TAGS if k in tags]}
    image = Image(np.empty(0), StoredLayout(".tif", kept), _ORIENTATIONS[turn - 1])
    image.axes_assumed = turn == 1 and "inverty" not in imagej  # 1 only repeats the default
    if turn == 1 and tags.valueof("Software") == _ITK:
        image.axes, image.axes_assumed, kept["software"] = "yx", False, _ITK
    stated = str(imagej.get("unit", ""))
    calibrated = stated not in ("", "pixel", "pixels")
    sides, units = [abs(float(imagej.get("spacing", calibrated))), 0.0, 0.0], [""] * 3
    if all(min(ratio) > 0 for ratio in ratios):
        kept |= {"resolution": ratios, "resolutionunit": code}
        density, unit = np.array([count / length for count, length in ratios]), _UNITS.get(code, "")
        usual = np.isclose(density[0] * _PER_INCH.get(unit, 0), _SCREEN_DPI, rtol=2e-3).any()
        if calibrated or "software" in kept or not (usual or np.all(density == 1)):
            sides[1:], units = 1 / density[::-1], [unit] * 3
        corner = [np.divide(*tags.valueof(f"{axis}Position", (0, 1))) for axis in "XY"]
        image.origin_index = (
            [0, *(-corner[k] * density[k] - 0.5 for k in (1, 0))] if any(corner) else None
        )
    if imagej:
        kept |= {"imagej": True, "metadata": {k: imagej[k] for k in _IMAGEJ_KEYS if k in imagej}}
        units = [imagej.get(f"{axis}unit", stated) for axis in "zyx"] if stated else units
        if imagej.keys() & {"xorigin", "yorigin", "zorigin"}:
            image.origin_index = [float(imagej.get(f"{axis}origin", 0)) for axis in "zyx"]
    if tiff.is_ome and (pixels := fromstring(tiff.ome_metadata).find(".//{*}Pixels")) is not None:
        physical = {k: v for k, v in pixels.attrib.items() if k.startswith("Physical")}
        kept |= {"imagej": False, "ome": True, "metadata": physical}
        for k, key in enumerate(f"PhysicalSize{axis}" for axis in "ZYX"):
            if key in physical:
                sides[k], units[k] = float(physical[key]), physical.get(f"{key}Unit", "µm")
    if tiff.is_geotiff or "PositionX=" in (tiff.ome_metadata or ""):
        image.why_no_origin = "The file's position, on a stage or on a map, is not applied"
    spelt = [str(units[k]).replace("\\u00B5", "µ") * bool(sides[k]) for k in range(3)]
    unit, factors = in_one_unit(spelt[::-1])
    image.sides, image.form = (factors[::-1] * sides).tolist(), replace(image.form, unit=unit)
    return image


def _scaling(tiff: Any) -> list[float]:
    """ImageJ's polynomial from stored integers to values, by which it also stores signed ones."""
    imagej, page = tiff.imagej_metadata or {}, tiff.pages.first
    kind = imagej.get("cf", _UNCALIBRATED) if page.dtype.kind in "iu" else _UNCALIBRATED
    mapped = re.search('role="(scale|offset)"', page.tags.valueof("GDAL_METADATA", ""))
    if mapped or (kind != _UNCALIBRATED and (kind not in _POLYNOMIALS or imagej.get("zeroclip"))):
        raise Unsupported(
            "Its values have a calibration that is not read. Save the calibrated ones as floats: "
            "in ImageJ, choose Image > Type > 32-bit."
        )
    return [float(imagej[f"c{k}"]) for k in range(kind + 2)] if kind in _POLYNOMIALS else [0, 1]


def save_tiff(path: Path, values: Array, form: StoredLayout) -> None:
    """Write an image or a stack of slices, with the geometry of the one that was read."""
    metadata = {"axes": "ZYX"[-values.ndim :], **form.header.get("metadata", {})}
    options = form.header | {"metadata": metadata, "photometric": "minisblack"}
    with library("tifffile", "TIFF") as tifffile:
        tifffile.imwrite(path, values, **options)


def _pixels(file: Path, series: Any) -> Array:
    """The pixels of a series. Pillow unpacks LZW, for which tifffile needs a further package."""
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


def _z_index(letters: str, shape: tuple[int, ...]) -> int | None:
    """The index that runs along z: the one named Z, or else the last that is not X or Y."""
    free = [k for k, name in enumerate(letters) if name not in "YX" and shape[k] > 1]
    return next((k for k in free if letters[k] == "Z"), free[-1] if free else None)


def _is_solid(
    letters: str, shape: tuple[int, ...], dimension: int | None, spaced: bool, labels: bool
) -> bool:
    """Whether a stack's pages are slices along z, rather than quantities on one plane."""
    depth = _z_index(letters, shape)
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
def _logged_errors_raised() -> Iterator[None]:
    """Raise the errors that tifffile only logs, as when it returns zeros for lost pages."""
    errors: list[str] = []

    def collect(entry: logging.LogRecord) -> bool:
        text = entry.getMessage()
        if entry.levelno >= logging.ERROR or any(w in text for w in ("missing", "invalid page")):
            errors.append(text.rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield
    finally:
        logger.removeFilter(collect)
    if errors:
        raise ValueError(errors[0])


def load_png(file: Path, options: Options) -> Image:
    """The image of a PNG file: grey values, palette indices or colours, and 0 where transparent."""
    with parsing("PNG"), warnings.catch_warnings(), PngImageFile(file) as picture:
        warnings.simplefilter("ignore")
        check_image(picture.size, 32 * math.prod(picture.size), True)
        plain = picture.mode not in ("RGB", "RGBA", "LA")
        colours = np.asarray(picture.convert("RGBA"))
        values = np.asarray(picture) if plain else _colour_codes(colours)
    opaque = colours[..., 3] > 127
    if not opaque.all():  # a drawing on nothing, even one in black, is the body
        values = np.where(opaque, values if values[opaque].any() else 1, 0)
    return Image(values[None], StoredLayout(".png"), "-yx", axes_assumed=True)


def _colour_codes(colours: Array) -> Array:
    """The grey values of a grey image, and otherwise the numbers 0xRRGGBB."""
    red, green, blue = np.moveaxis(colours[..., :3].astype(np.int64), -1, 0)
    if np.array_equal(red, green) and np.array_equal(red, blue):
        return red
    return red << 16 | green << 8 | blue
