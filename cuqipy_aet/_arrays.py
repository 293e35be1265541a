"""Load named arrays from NPZ and MAT files."""

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
from scipy.io import loadmat

from ._file_kinds import head
from ._reading import check_unpacked, parsing
from ._types import Array

ARRAY_SUFFIXES = (".npz", ".mat")
_NUMERIC = "biufc"
_MAT_HEADER, _MAT_COMPRESSED = 128, 15


def load_arrays(file: Path) -> dict[str, Array]:
    """The numeric arrays of an NPZ or MAT file; a struct's fields are named ``struct.field``."""
    start = head(file)
    if b"\0" not in start and not start.startswith((b"PK", b"MATLAB")):
        raise ValueError(
            f"This is plain text, not a binary {file.suffix} file. Save it with numpy.savez, or in "
            "MATLAB or Octave with the option -v7; if it is a table, rename it to end in .csv."
        )
    if file.suffix.lower() == ".npz":
        with parsing("NPZ", "Save it again with numpy.savez."):
            return dict(_npz(file))
    with parsing("MAT", "Save it again, in MATLAB or Octave, with the option -v7."):
        return _hdf5(file) if h5py.is_hdf5(file) else _mat(file)


def describe(arrays: dict[str, Array]) -> str:
    """A sentence for error messages that lists what a file holds."""
    listed = ", ".join(f"{name} {array.shape}" for name, array in list(arrays.items())[:12])
    return (
        f"Its numeric arrays are: {listed or 'none'}{', ...' * (len(arrays) > 12)} "
        "(pickled objects, cell arrays, tables and class instances are not read)."
    )


def stored_bytes(dataset: h5py.Dataset) -> int:
    """What reading an HDF5 array unpacks; a chunk may be far larger than the array."""
    return max(dataset.nbytes, math.prod(dataset.chunks or [0]) * dataset.dtype.itemsize)


def _npz(file: Path) -> Iterator[tuple[str, Array]]:
    with zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        check_unpacked(sum(member.file_size for member in members))
        for member in members:
            with archive.open(member) as stream:
                if np.lib.format.read_magic(stream) == (1, 0):
                    dtype = np.lib.format.read_array_header_1_0(stream)[2]
                else:
                    dtype = np.lib.format.read_array_header_2_0(stream)[2]
                if dtype.kind in _NUMERIC:
                    stream.seek(0)
                    yield member.filename[:-4], np.lib.format.read_array(stream, allow_pickle=False)


def _mat(file: Path) -> dict[str, Array]:
    check_unpacked(_mat_size(file))
    with file.open("rb") as stream:
        content = loadmat(stream)
    return {
        name: array
        for key, value in content.items()
        if not key.startswith("__")
        for name, array in _fields(key, value)
    }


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
    if not isinstance(value, np.ndarray) or value.size == 0:
        return
    if value.dtype.kind in _NUMERIC:
        yield name, value
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value.flat[0][field])


def _hdf5(file: Path) -> dict[str, Array]:
    found: dict[str, h5py.Dataset] = {}

    def visit(name: str, item: object) -> None:
        if (
            isinstance(item, h5py.Dataset)
            and item.dtype.kind in _NUMERIC
            and not (name.startswith("#") or item.external or item.is_virtual)
            and item.attrs.get("MATLAB_class") not in (b"char", "char")
            and not {"MATLAB_empty", "MATLAB_object_decode"} & set(item.attrs)
        ):
            found[name.replace("/", ".")] = item

    with h5py.File(file, "r") as content:
        content.visititems(visit)
        check_unpacked(sum(map(stored_bytes, found.values())))
        # MATLAB stores arrays column by column, so HDF5 shows them transposed.
        return {name: np.asarray(item[()]).T for name, item in found.items()}
