"""The images of ITK and 3D Slicer: NRRD through pynrrd, and MetaImage through SimpleITK.

ITK reads NRRD too, but turns its space into LPS and drops its units.
"""

import math
import re
from pathlib import Path

import numpy as np

from .._util.errors import Unsupported
from .._util.types import Array
from .content import Image, StoredLayout, in_one_unit
from .files import beside, check_image, decode, head, library, parsing
from .names import LABELS
from .options import FRAMES, Options

_SPATIAL = ("domain", "space", "???", "none")  # NRRD's kinds of index
_PER_INDEX = ("space directions", "axis mins", "axis maxs", "spacings", "centerings", "units")
_OF_SPACE = ("space", "space dimension", "space origin", "space units")
_INTENSITY = {"ElementToIntensityFunctionOffset": 0, "ElementToIntensityFunctionSlope": 1}


def load_nrrd(file: Path, options: Options) -> Image:
    """The voxels in the file's own space, with the indices in the order of its sizes."""
    with parsing("NRRD"), library("nrrd", "NRRD") as nrrd, file.open("rb") as stream:
        header = nrrd.read_header(map(decode, iter(stream.readline, b"")))
        sizes = header["sizes"].tolist()
        if "centers" in header:  # pynrrd knows only the other spelling
            header["centerings"] = header.pop("centers").split()
        kinds = header.get("kinds", ["domain"] * len(sizes))
        space = [k for k, kind in enumerate(kinds) if kind in _SPATIAL][:3]
        if "space directions" in header:
            rows = enumerate(header["space directions"])
            space = [k for k, row in rows if row is not None and not np.isnan(row).any()]
        if len(space) > 3 or re.search("color|RGB", " ".join(kinds)):
            raise Unsupported("Its voxels are colours, or lie in time too. Save one real volume.")
        shape = [sizes[k] for k in space]
        check_image(
            shape, _item_bytes(header["type"]) * math.prod(sizes), options.quantity.may_be_thinned
        )
        if detached := header.get("data file", header.get("datafile")):
            beside(file, detached)
        voxels = np.moveaxis(nrrd.read_data(header, stream, str(file)), space, range(len(space)))
        kept = {key: header[key] for key in _OF_SPACE if key in header}
        kept |= {key: [header[key][k] for k in space] for key in _PER_INDEX if key in header}
        unit, factors = in_one_unit(kept.get("space units", kept.get("units", [""])))
        geometry = _geometry(kept, shape) * factors
    words = header.get("space", "").upper().split("-")
    frame = "".join(word[:1] for word in words) if len(words) > 1 else words[0]
    frame = frame if frame in FRAMES else None
    form = StoredLayout(".nrrd", {"fields": kept, "shape": shape}, unit=unit, frame=frame)
    image = Image.oriented(voxels, form, geometry)
    quantised = "old max" in header and voxels.dtype.kind in "iu"
    if quantised and "old min" in header and options.quantity is not LABELS:
        step = (header["old max"] - header["old min"]) / 256**voxels.itemsize
        image.scaling = header["old min"] + step * (0.5 - np.iinfo(voxels.dtype).min), step
    segments = (key.removesuffix("LabelValue") for key in header if key.endswith("_LabelValue"))
    image.label_names = {header.get(k + "Name", k): int(header[k + "LabelValue"]) for k in segments}
    return image


def _item_bytes(kind: str) -> int:
    """The size of one number in bytes, from the name of its type in either format."""
    patterns = {1: "char|int8", 2: "short|int16", 8: "double|long.?long|int64"}
    return next((k for k, pattern in patterns.items() if re.search(pattern, kind.lower())), 4)


def _geometry(fields: dict[str, Array], shape: list[int]) -> Array:
    """The argument of `Image.oriented`, from a NRRD's space or else from each index's own range."""
    if (steps := fields.get("space directions")) is not None:
        return np.vstack([*steps, fields.get("space origin", np.nan * np.array(steps[0]))])
    unknown = np.full(len(shape), np.nan)
    low, high, sides = (np.array(fields.get(key, unknown), float) for key in _PER_INDEX[1:4])
    nodes = np.array(fields.get("centerings", ["cell"])) == "node"
    sides = np.where(np.isnan(sides), (high - low) / np.maximum(np.array(shape) - nodes, 1), sides)
    return np.vstack([np.diag(np.nan_to_num(sides)), low + sides * ~nodes / 2])


def save_nrrd(path: Path, values: Array, form: StoredLayout) -> None:
    """Write a volume with the space of the one that was read."""
    fields = form.header["fields"] | {"kinds": ["domain"] * len(form.header["shape"])}
    with library("nrrd", "NRRD") as nrrd:
        nrrd.write(str(path), values.reshape(form.header["shape"]), fields)


def load_metaimage(file: Path, options: Options) -> Image:
    """The voxels as ITK places them, in LPS, with the indices in the order of DimSize."""
    text = decode(head(file, 1 << 16).partition(b"LOCAL")[0])
    fields = dict(re.findall(r"(?m)^\s*(\w+)\s*=[ \t]*(.*?)\s*$", text))
    with parsing("MetaImage"), library("SimpleITK", "MetaImage") as itk:
        if re.fullmatch(r"(?!LIST|Local|local)[^%]+", name := fields.get("ElementDataFile", "")):
            beside(file, name)
        reader = itk.ImageFileReader()
        reader.SetImageIO("MetaImageIO")
        reader.SetFileName(str(file))
        try:
            reader.ReadImageInformation()
            shape, count = reader.GetSize(), reader.GetDimension()
            voxel_bytes = _item_bytes(fields["ElementType"]) * reader.GetNumberOfComponents()
            size = voxel_bytes * math.prod(shape)
            check_image(shape[:3], size, options.quantity.may_be_thinned)
            voxels = itk.GetArrayFromImage(reader.Execute())
        except RuntimeError:  # its text names ITK's source files, and a wrong reason
            raise ValueError("ITK cannot read its header or all of its voxels") from None
        scaling = [float(fields.get(key, usual)) for key, usual in _INTENSITY.items()]
    axes = np.reshape(reader.GetDirection(), (count, count))[:3, :3]
    sides, first = np.array(reader.GetSpacing()[:3]), np.array(reader.GetOrigin()[:3])
    kept = {"shape": shape[:3], "Direction": axes, "Spacing": sides, "Origin": first}
    form = StoredLayout(".mha", kept, unit=fields.get("DistanceUnits", "").strip("?"), frame="LPS")
    stated = bool(fields.keys() & {"ElementSpacing", "ElementSize"})
    voxels = np.moveaxis(voxels, range(count), range(count)[::-1])
    image = Image.oriented(voxels, form, np.vstack([(axes * sides).T * stated, first]))
    image.scaling = scaling
    return image


def save_metaimage(path: Path, values: Array, form: StoredLayout) -> None:
    """Write a volume with the direction, spacing and origin of the one that was read."""
    with library("SimpleITK", "MetaImage") as itk:
        image = itk.GetImageFromArray(values.reshape(form.header["shape"]).T, isVector=False)
        for key in ("Direction", "Spacing", "Origin"):
            getattr(image, f"Set{key}")(form.header[key].ravel().tolist())
        itk.WriteImage(image, str(path))
