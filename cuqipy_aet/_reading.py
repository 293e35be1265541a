"""Open users' files within the size limits, and name the file in what goes wrong."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ._errors import MeshMismatch, Message, TooLarge, Unsupported, message_of
from ._types import PathLike

MAX_FILE_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 2_000_000_000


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


def check_unpacked(size: int, limit: int | None = None) -> None:
    """Refuse content that unpacks past the stated limit, or past a format's lower one."""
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


def library(name: str, kind: str) -> ModuleType:
    """The optional library that reads and writes a kind of file."""
    try:
        return import_module(name)
    except ImportError as error:
        raise Unsupported(
            f"{kind} files need the package {name}, which cannot be imported ({error}). "
            f'Install it with: pip install {name}, or with the extra "cuqipy-aet[formats]".'
        ) from error


def decode(content: bytes) -> str:
    """UTF-8 or else Windows text: numbers and keywords are the same in all legacy code pages."""
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
