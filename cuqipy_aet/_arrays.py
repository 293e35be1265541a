"""Open users' files within the size limits, and load named arrays from NPZ and MAT files."""

import errno
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat

from ._errors import TooLarge, Unsupported
from ._file_kinds import head
from ._types import Array, PathLike

MAX_FILE_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
ARRAY_SUFFIXES = (".npz", ".mat")
_NUMERIC = "iufc"
_MAT_HEADER, _MAT_COMPRESSED = 128, 15


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """Yield the path of a file of permitted size; a ValueError in the block gains its name."""
    file = Path(path).expanduser()
    if file.is_dir():
        raise IsADirectoryError(errno.EISDIR, "Expected a file, not a folder", str(file))
    size = file.stat().st_size
    try:
        if not file.is_file():
            raise ValueError("This is not a regular file. Save its content to one.")
        if size == 0:
            raise ValueError("The file is empty. Export it again.")
        if size > MAX_FILE_BYTES:
            raise ValueError(
                f"The file has {size:,} bytes; the limit is {MAX_FILE_BYTES:,}. "
                "Save only what is needed, or a coarser version."
            )
        file.open("rb").close()  # lacking permission is an OSError, not a damaged file
        yield file
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from error.__cause__


def check_unpacked(size: int) -> None:
    """Refuse content that unpacks past the stated limit."""
    if size > MAX_UNPACKED_BYTES:
        raise TooLarge(
            f"The file unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes. "
            "Save only what is needed, or a coarser version."
        )


@contextmanager
def parsing(kind: str, remedy: str = "Export it again.") -> Iterator[None]:
    """Turn whatever another library's parser raises into a ValueError."""
    try:
        yield
    except Unsupported:
        raise
    except Exception as error:
        detail = str(error).rstrip(".")[:200] or "unexpected content"
        raise ValueError(
            f"The file is truncated, damaged or not in {kind} format ({detail}). {remedy}"
        ) from error


def decode(content: bytes) -> str:
    """UTF-8 or else Windows text: numbers and keywords are the same in all legacy code pages."""
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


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


def _fields(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    if not isinstance(value, np.ndarray) or value.size == 0:
        return
    if value.dtype.kind in _NUMERIC:
        yield name, value
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value.flat[0][field])


def _hdf5(file: Path) -> dict[str, Array]:
    found: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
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
        check_unpacked(sum(item.nbytes for item in found.values()))
        # MATLAB stores arrays column by column, so HDF5 shows them transposed.
        return {name: np.asarray(item[()]).T for name, item in found.items()}
