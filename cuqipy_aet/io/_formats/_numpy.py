"""NumPy's own files."""

import math
import zipfile
from pathlib import Path

import numpy as np

from ..._errors import Unsupported
from ..._reading import check_unpacked, parsing
from ..._types import Array

_SHORT = 1000  # bytes of a member that holds a word or two


def load_npy(file: Path) -> Array:
    """The array of an NPY file."""
    with parsing("NPY", "Save it again with numpy.save."), file.open("rb") as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
        if dtype.hasobject or not (dtype.names or dtype.kind in "biufc"):
            raise Unsupported(
                "The file holds text, or Python objects, which are never unpickled. Save an "
                "array of numbers, or several with numpy.savez."
            )
        check_unpacked(math.prod(shape) * dtype.itemsize)
        if file.stat().st_size - stream.tell() < math.prod(shape) * dtype.itemsize:
            raise ValueError(f"it is too short for an array of shape {shape}")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)


def stored_text(file: Path, name: str) -> str | None:
    """The short text that an NPZ file holds under a name, if it does."""
    try:
        with zipfile.ZipFile(file) as archive, archive.open(f"{name}.npy") as stream:
            if archive.getinfo(f"{name}.npy").file_size > _SHORT:
                return None
            text = np.lib.format.read_array(stream, allow_pickle=False)
    except Exception:  # whatever is wrong with the file, it does not hold that text
        return None
    return str(text) if text.dtype.kind == "U" and text.ndim == 0 else None
