"""NIfTI images, through nibabel."""

import gzip
import io
import logging
import math
from pathlib import Path

import numpy as np

from .._util.errors import Unsupported
from .._util.types import Array
from .content import Image, StoredLayout
from .files import check_image, head, library, parsing
from .options import Options

_HEADER_SIZES = {348: "Nifti1", 540: "Nifti2"}  # in bytes
_UNITS = {1: "m", 2: "mm", 3: "µm"}
_QUIET = logging.Logger(__name__, logging.CRITICAL + 1)
_AFFINE_TOLERANCE = 0.25  # in voxels: how far apart the sform and the qform may place a corner


def load_nifti(file: Path, options: Options) -> Image:
    """The voxels, scaled and placed by the affine; the indices after the third count pages."""
    opener = gzip.open if head(file)[:2] == b"\x1f\x8b" else open
    with parsing("NIfTI"), library("nibabel", "NIfTI") as nibabel, opener(file, "rb") as stream:
        start = stream.read(4)
        sizes = {
            int.from_bytes(start, "little"),
            int.from_bytes(start, "big"),
        } & _HEADER_SIZES.keys()
        if not sizes:
            raise ValueError("it has no NIfTI header")
        block = start + stream.read(min(sizes) - 4)
        header = getattr(nibabel, f"{_HEADER_SIZES[min(sizes)]}Header")(block, check=False)
        header.check_fix(_QUIET)
        shape, dtype = (*header.get_data_shape(), 1, 1), header.get_data_dtype()
        size, offset = math.prod(shape) * dtype.itemsize, header.get_data_offset()
        check_image(shape[:3], offset + size, options.quantity.may_be_thinned)
        if dtype.kind not in "iuf":
            raise Unsupported("Its voxels are colours or complex numbers. Save real values.")
        stream.seek(max(offset, len(block) + 4))
        if len(content := stream.read(size)) < size:
            raise ValueError("it holds fewer voxels than it declares")
        stream.read(io.DEFAULT_BUFFER_SIZE)  # gzip checks its sum at the end
        slope, intercept = header.get_slope_inter()
        affine, codes = header.get_best_affine()[:3], (header["sform_code"], header["qform_code"])
        other = header.get_qform()[:3] if all(codes) else affine
    kept = {"block": block, "shape": shape[: min(3, len(shape) - 2)]}
    unit = _UNITS.get(int(header["xyzt_units"]) % 8, "")
    form = StoredLayout(
        ".nii" + ".gz" * (file.suffix.lower() == ".gz"), kept, unit=unit, frame="RAS"
    )
    voxels = np.frombuffer(content, dtype).reshape(shape, order="F")
    image = Image.oriented(voxels, form, affine.T)
    image.scaling = (0, 1) if slope is None else (intercept, slope)
    if not any(codes):  # the affine is nibabel's guess, and sides of 1 are the header's default
        image.axes, image.origin = None, {}
        image.sides = (0, 0, 0) if set(image.sides) == {1} else image.sides
    apart = np.abs(affine - other) @ [*np.subtract(shape[:3], 1), 1]
    if options.axes is None and apart.max() > _AFFINE_TOLERANCE * min(image.sides, default=np.inf):
        image.notes.append(
            f"Its qform and its sform disagree, by up to {apart.max():.3g}, and programs differ in "
            "which they take. Here the sform counts. If it is the wrong one, copy the qform to it, "
            "as with nibabel's set_sform or FSL's fslorient -copyqform2sform."
        )
    return image


def save_nifti(path: Path, values: Array, form: StoredLayout) -> None:
    """Write a volume with the affines and the unit of the one that was read."""
    block, shape = form.header["block"], form.header["shape"]
    with library("nibabel", "NIfTI") as nibabel:
        source = getattr(nibabel, f"{_HEADER_SIZES[len(block)]}Header")(block, check=False)
        image = getattr(nibabel, f"{_HEADER_SIZES[len(block)]}Image")(values.reshape(shape), None)
        for key in source:
            if key.startswith(("qform", "sform", "quatern", "qoffset", "srow", "pixdim", "xyzt")):
                image.header[key] = source[key]
        image.to_filename(path)
