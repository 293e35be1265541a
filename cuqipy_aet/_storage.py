"""Atomic writes: a file is either whole or as it was before."""

import glob
import os
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ._types import PathLike

ABANDONED = 3600  # seconds after which nobody is still writing a temporary file


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which replaces `path` when the block succeeds."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    remove_leftovers(target, older_than=ABANDONED)
    # The suffix stays last, because writers choose their format by it.
    temporary = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}.partial{target.suffix}")
    try:
        yield temporary
        flush(temporary)
        try:
            os.replace(temporary, target)
        except PermissionError as error:
            raise locked(target, error) from error
    finally:
        temporary.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Have a file's content on the disk before it takes another's place."""
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


def locked(path: Path, error: OSError) -> OSError:
    """The error for a file that cannot be replaced, as on Windows while Excel has it open."""
    text = f"Cannot replace this file ({error.strerror}); close any program that has it open"
    return OSError(error.errno, text, str(path))


def remove_leftovers(path: PathLike, *, older_than: float | None = None) -> None:
    """Delete the temporary files of killed writes to `path`.

    Only the sole writer of `path` may leave out `older_than`, an age in seconds.
    """
    target = Path(path)
    pattern = f".{glob.escape(target.stem)}.{'[0-9a-f]' * 8}.partial{glob.escape(target.suffix)}"
    for leftover in target.parent.glob(pattern):
        with suppress(OSError):  # another writer was quicker, or owns the file
            if older_than is None or time.time() - leftover.stat().st_mtime > older_than:
                leftover.unlink()


def require_writable(folder: PathLike, name: str) -> None:
    """Create `folder` and try a write there, so that long work does not end in a failed one."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"\0")
    except OSError as error:
        taken = isinstance(error, FileExistsError)
        cause = "it is a file, not a folder" if taken else error.strerror
        message = f"Cannot write {name} in {folder}: {cause}. Choose another folder."
        raise OSError(error.errno, message) from None
