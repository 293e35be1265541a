"""NumPy's .npy and .npz files, and MATLAB's .mat files."""

import math
import re
import struct
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import h5py
import numpy as np
from scipy.io import loadmat

from .._util.errors import Unsupported
from .._util.types import Array
from .content import Arrays, StoredLayout
from .files import check_unpacked, head, parsing
from .hdf5 import load_hdf5
from .options import Options

_NUMERIC = "biufc"
_MAT_HEADER = 128  # bytes
_MAT_COMPRESSED = 15  # the type code of a compressed variable
_MAX_TEXT_BYTES = 1000  # enough for a member that holds a word or two


def load_npy(file: Path, options: Options) -> Arrays:
    """The fields of a record array, or else the one array, named arr_0 as by ``numpy.savez``."""
    with parsing("NPY", "Save it again with numpy.save."), file.open("rb") as stream:
        array = _npy(stream, file.stat().st_size)
    if array is None or not (array.dtype.names or array.dtype.kind in _NUMERIC):
        raise Unsupported(
            "The file holds text, or Python objects, which are never unpickled. Save an array of "
            "numbers, or several with numpy.savez."
        )
    fields = [(name, array[name]) for name in array.dtype.names or ()]
    return _numeric(fields or [("arr_0", array)], ".npy")


def load_npz(file: Path, options: Options) -> Arrays:
    """The numeric arrays of an NPZ file."""
    _require_binary(file)
    with parsing("NPZ", "Save it again with numpy.savez."):
        return _numeric(_members(file), ".npz")


def load_mat(file: Path, options: Options) -> Arrays:
    """The numeric arrays of a MAT file, with those in its structs and cell arrays."""
    _require_binary(file)
    with parsing("MAT", "Save it again, in MATLAB or Octave, with the option -v7."):
        if h5py.is_hdf5(file):
            return load_hdf5(file, options)
        check_unpacked(_mat_size(file))
        with file.open("rb") as stream:
            content = [each for each in loadmat(stream).items() if not each[0].startswith("__")]
        return _numeric((each for pair in content for each in _fields(*pair)), ".mat")


def stored_text(file: Path, name: str) -> str | None:
    """The short text that an NPZ file holds under a name, if it does."""
    try:
        with zipfile.ZipFile(file) as archive, archive.open(f"{name}.npy") as stream:
            return str(_npy(stream, _MAX_TEXT_BYTES))
    except Exception:  # whatever is wrong with the file, it does not hold that text
        return None


def _require_binary(file: Path) -> None:
    start = head(file)
    if b"\0" not in start and not start.startswith((b"PK", b"MATLAB")):
        raise ValueError(
            f"This is plain text, not a binary {file.suffix} file. Save it with numpy.savez, or in "
            "MATLAB or Octave with the option -v7; if it is a table, rename it to end in .csv."
        )


def _numeric(members: Iterable[tuple[str, Array]], suffix: str) -> Arrays:
    """Keep the numeric arrays. A text named axes, such as "yx", names the indices of every grid."""
    found = dict(members)
    arrays = Arrays(
        {k: v for k, v in found.items() if v.dtype.kind in _NUMERIC}, StoredLayout(suffix)
    )
    if "axes" in found and re.fullmatch("[xyz]{2,3}", axes := str(found["axes"].squeeze())):
        arrays.dimensions = {k: axes for k, v in arrays.items() if v.ndim == len(axes)}
    return arrays


def _npy(stream: IO[bytes], size: int) -> Array | None:
    """The array in a stream of `size` bytes, or None if it holds pickled objects."""
    formats = np.lib.format
    version = "1_0" if formats.read_magic(stream) == (1, 0) else "2_0"
    shape, _, dtype = getattr(formats, f"read_array_header_{version}")(stream)
    if dtype.hasobject:
        return None
    check_unpacked(math.prod(shape) * dtype.itemsize)
    if size - stream.tell() < math.prod(shape) * dtype.itemsize:
        raise ValueError(f"it is too short for an array of shape {shape}")
    stream.seek(0)
    return formats.read_array(stream, allow_pickle=False)


def _members(file: Path) -> Iterator[tuple[str, Array]]:
    with zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        check_unpacked(sum(member.file_size for member in members))
        for member in members:
            with archive.open(member) as stream:
                if (array := _npy(stream, member.file_size)) is not None:
                    yield member.filename[:-4], array


def _mat_size(file: Path) -> int:
    """The bytes that the compressed variables of a MAT file declare, without unpacking them."""
    total = 0
    with file.open("rb") as stream:
        order = {b"IM": "<", b"MI": ">"}.get(stream.read(_MAT_HEADER)[-2:])
        while order and len(tag := stream.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = stream.tell() + size
            if kind == _MAT_COMPRESSED:
                inner = zlib.decompressobj().decompress(stream.read(min(size, 4096)), 8)
                total += struct.unpack(f"{order}II", inner)[1]
            stream.seek(end)
    return total


def _fields(name: str, value: object) -> Iterator[tuple[str, Array]]:
    """The arrays within a MATLAB variable, each named by the expression that reaches it."""
    if not isinstance(value, np.ndarray) or value.size == 0:
        return
    if not value.dtype.hasobject:
        yield name, value
        return
    for number, entry in enumerate(value.ravel(order="F"), 1):
        if not value.dtype.names:
            yield from _fields(f"{name}{{{number}}}", entry)
        for field in value.dtype.names or ():
            yield from _fields(f"{name}{f'({number})' * (value.size > 1)}.{field}", entry[field])
