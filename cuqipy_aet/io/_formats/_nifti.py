"""NIfTI images, through nibabel."""

import gzip
import io
import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import Unsupported
from ..._file_kinds import head
from ..._reading import check_unpacked, library, parsing
from ..._types import Array
from ._image import Image, check_image

NIFTI_SUFFIXES = (".nii", ".nii.gz")
_SIZES = {348: "Nifti1", 540: "Nifti2"}  # of the header
_ALIGNED = 0.25  # pixels by which a tilt may move the farthest of them
_UNITS = {1: "m", 2: "mm", 3: "µm"}
_QUIET = logging.Logger(__name__, logging.CRITICAL + 1)


def load_nifti(file: Path) -> Image:
    """The voxels, scaled and placed by the affine; the indices after the third count pages."""
    nibabel, opener = (
        library("nibabel", "NIfTI"),
        gzip.open if head(file)[:2] == b"\x1f\x8b" else open,
    )
    with parsing("NIfTI"), opener(file, "rb") as stream:
        start = stream.read(4)
        sizes = {int.from_bytes(start, "little"), int.from_bytes(start, "big")} & _SIZES.keys()
        if not sizes:
            raise ValueError("it has no NIfTI header")
        size = min(sizes)
        block = start + stream.read(size - 4)
        header = getattr(nibabel, f"{_SIZES[size]}Header")(block, check=False)
        header.check_fix(_QUIET)
        shape, dtype = (*header.get_data_shape(), 1, 1), header.get_data_dtype()
        check_image(math.prod(shape[3:]), shape[:3])
        check_unpacked(header.get_data_offset() + math.prod(shape) * dtype.itemsize)
        if dtype.kind not in "iuf":
            raise Unsupported("Its voxels are colours or complex numbers. Save real values.")
        stream.seek(max(header.get_data_offset(), size + 4))
        content = stream.read(math.prod(shape) * dtype.itemsize)
        if len(content) < math.prod(shape) * dtype.itemsize:
            raise ValueError("it holds fewer voxels than it declares")
        stream.read(io.DEFAULT_BUFFER_SIZE)  # gzip checks its sum at the end
        slope, intercept = header.get_slope_inter()
        affine = header.get_best_affine()
    array = np.frombuffer(content, dtype).reshape((*shape[:3], -1), order="F")
    array = array if slope is None else array.astype(float) * slope + intercept
    kept = [k for k in range(3) if shape[k] > 1]
    image = Image(np.moveaxis(array, -1, 0).reshape(-1, *(shape[k] for k in kept)))
    image.unit = _UNITS.get(int(header["xyzt_units"]) % 8, "")
    image.header = {"block": block, "shape": shape[: min(3, len(shape) - 2)]}
    sides = np.linalg.norm(affine[:3, kept], axis=0)
    if header["sform_code"] or header["qform_code"]:
        _orient(image, affine[:3, kept], affine[:3, 3])
    if image.axes is None and sides.all() and (header["sform_code"] or np.any(sides != 1)):
        image.spacing = {str(k): float(side) for k, side in enumerate(sides)}
    return image


def _orient(image: Image, columns: Array, first: Array) -> None:
    """Take the order, the directions, the spacing and the origin from an affine."""
    reach = columns * (np.array(image.pages.shape[1:]) - 1)
    along = np.abs(columns).argmax(axis=0)
    step = columns[along, np.arange(len(along))]
    tilt = np.abs(reach).sum(axis=0) - np.abs(reach).max(axis=0)
    if len(set(along)) < len(along) or not np.all(
        tilt < _ALIGNED * np.abs(step).min(initial=np.inf)
    ):
        image.unoriented = (
            "Its affine is oblique, so the voxels do not lie along x, y and z. Resample it, or "
            "work in the array's own frame."
        )
    elif len(along) == 2 and 2 in along:
        image.unoriented = "Its one slice does not lie in the x-y plane."
    else:
        names = ["xyz"[k] for k in along]
        image.axes = "".join("-" * int(s < 0) + name for s, name in zip(step, names, strict=True))
        image.spacing = dict(zip(names, np.abs(step).tolist(), strict=True))
        least = first + np.minimum(reach, 0).sum(axis=1)
        image.origin = {name: float(least["xyz".index(name)]) for name in names}


def write_nifti(path: Path, values: Array, header: Mapping[str, Any]) -> None:
    """Write a volume with the affines and the unit of the one that was read."""
    nibabel, version = library("nibabel", "NIfTI"), _SIZES[len(header["block"])]
    source = getattr(nibabel, f"{version}Header")(header["block"], check=False)
    values = values.astype(np.uint8 if values.dtype == bool else np.float32)
    image = getattr(nibabel, f"{version}Image")(values.reshape(header["shape"]), None)
    for key in source:
        if key.startswith(("qform", "sform", "quatern", "qoffset", "srow", "pixdim", "xyzt")):
            image.header[key] = source[key]
    image.to_filename(path)
