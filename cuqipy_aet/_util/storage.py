"""Atomic writes, after which a file is either whole or as it was before.

`startup` imports this module, so it must need only the standard library.
"""

from __future__ import annotations

import errno
import glob
import os
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .types import PathLike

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
    """Force a file's content onto the disk, before it replaces another file."""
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


def require_writable(folder: PathLike, name: str = "here", *, create: bool = True) -> None:
    """Raise an OSError now if `folder` cannot be written, rather than at the end of long work.

    A missing folder is tested where it would be made, and is then made if `create` is set.
    """
    target = Path(folder)
    nearest = next(path for path in (target, *target.absolute().parents) if os.path.lexists(path))
    try:
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as file:
            file.write(b"\0")
    except OSError as error:
        code, text = error.errno, f"Cannot write {name} ({error.strerror})"
        if not nearest.is_dir():
            lead = "This" if name == "here" else f"Cannot write {name}: this"
            code, text = errno.ENOTDIR, f"{lead} is not a folder"
        raise OSError(code, f"{text}; choose another folder", str(nearest)) from None
    if create:
        target.mkdir(parents=True, exist_ok=True)
