"""The spacing and the orientation of a TIFF file, to read and to write again."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import fromstring

import numpy as np

from ..._reading import library
from ..._types import Array
from ._image import Image

_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_SCREENS = np.array([72, 96, 100, 120, 144, 150, 200, 300, 600])  # dots per inch that programs set
_PER_INCH = {"inch": 1.0, "cm": 2.54, "": 1.0}
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "um": 1e-6, "nm": 1e-9}
_ORIENTATIONS = ("-yx", "-y-x", "y-x", "yx", "x-y", "-x-y", "-xy", "xy")  # by the tag, from 1


def calibration(tiff: Any) -> Image:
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
