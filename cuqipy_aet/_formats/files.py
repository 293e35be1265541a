"""Open users' files within the size limits, and name the file in what goes wrong."""

import errno
import gzip
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from .._util.errors import MeshMismatch, Message, TooLarge, Unsupported, message_of
from .._util.types import PathLike

MAX_FILE_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_ROWS = 5_000_000
MAX_VOXELS = 300_000_000  # for a segmentation, which is then thinned to MAX_ROWS
HEAD_BYTES = 2048
LIBRARIES = {  # the requirement of the extra "formats" for each optional module
    "netCDF4": "netcdf4>=1.7.2",
    "nibabel": "nibabel>=5.2",
    "nrrd": "pynrrd>=1.1.1",
    "openpyxl": "openpyxl>=3.1",
    "SimpleITK": "simpleitk>=2.4",
    "tifffile": "tifffile>=2024.2.12",
}
_BLOCK = 1 << 24  # bytes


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
        kind = MeshMismatch if isinstance(error, MeshMismatch) else ValueError
        raise kind(Message(f"{file}: ", message_of(error))) from error.__cause__


def row_limit(thinned: bool = False) -> int:
    """The most rows or pixels that a file may have; more if its pixels may be `thinned`."""
    return MAX_VOXELS if thinned else MAX_ROWS


def check_rows(count: int, what: str = "rows", thinned: bool = False) -> None:
    """Refuse a table with too many rows, or an image with too many pixels."""
    if count > (limit := row_limit(thinned)):
        raise TooLarge(
            f"The file has {count:,} {what}; the limit is {limit:,}. Average, crop or thin it."
        )


def check_image(shape: Sequence[int], size: int, thinned: bool) -> None:
    """Refuse an image whose shape or whose `size` in bytes is too large, before it is unpacked."""
    check_rows(math.prod(map(int, shape)), "pixels", thinned)
    check_unpacked(size)


def check_unpacked(size: int, limit: int | None = None) -> None:
    """Refuse content that unpacks to too many bytes. A format may set a lower `limit`."""
    limit = min(limit or MAX_UNPACKED_BYTES, MAX_UNPACKED_BYTES)
    if size > limit:
        raise TooLarge(
            f"The file unpacks to more than the limit of {limit:,} bytes. "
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


@contextmanager
def library(name: str, kind: str) -> Iterator[Any]:
    """Yield the optional library for a kind of file. If it fails and is too old, say so."""
    package, _, least = LIBRARIES[name].partition(">=")
    remedy = f'Run: pip install {package} --upgrade, or install the extra "cuqipy-aet[formats]".'
    try:
        module = import_module(name)
    except Exception as error:  # an old one may fail in any way under a new NumPy
        cause = f"{kind} files need the package {package}, which cannot be imported ({error})."
        raise Unsupported(f"{cause} {remedy}") from error
    try:
        yield module
    except Exception as error:
        found = next((each.version for each in metadata.distributions(name=package)), least)
        have, need = ([*map(int, re.findall(r"\d+", each))] for each in (found, least))
        if have >= need or isinstance(error, Unsupported):
            raise
        cause = f"{kind} files need {package} {least} or later, and fail with {found}."
        raise Unsupported(f"{cause} {remedy}") from error


def head(file: Path, size: int = HEAD_BYTES) -> bytes:
    """The first bytes of a file."""
    with file.open("rb") as stream:
        return stream.read(size)


def beside(file: Path, name: str) -> Path:
    """The path of a companion file in the same folder, which must exist."""
    if not (path := file.resolve().parent / name).is_file():
        raise Unsupported(f"Its arrays are in {name}, which must be beside it.")
    return path


def unpacked(file: Path, *, table: bool = False) -> bytes:
    """The bytes of a file, unpacked within the size limits if it is gzipped."""
    if file.suffix.lower() != ".gz" or not head(file).startswith(b"\x1f\x8b"):
        return file.read_bytes()
    size = lines = 0
    with parsing("gzip"), gzip.open(file) as stream:
        # The size that a file states is modulo 4 GB, of its last part only, and arbitrary if it is
        # truncated. So the size is counted, and nothing is kept until it is known.
        while block := stream.read(_BLOCK):
            size, lines = size + len(block), lines + max(map(block.count, b"\n\r"))
            check_unpacked(size, MAX_FILE_BYTES if table else None)
            check_rows(table * (lines - 1), "rows or more")
            if table and len(block) == _BLOCK and b"\n" not in block and b"\r" not in block:
                raise TooLarge(
                    f"The file unpacks to a line past the limit of {_BLOCK:,} bytes, so it is no "
                    "table. Unpack it, and give what it holds."
                )
        stream.seek(0)
        return stream.read()


def decode(content: bytes) -> str:
    """Decode UTF-8, or else Windows text; numbers and keywords are alike in all code pages."""
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
