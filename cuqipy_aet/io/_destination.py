"""Check where output is to go, before the work that makes it."""

import errno
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from .._storage import locked


def require_free(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Raise an OSError unless these files can be written in `folder`, which need not exist yet."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise NotADirectoryError(
            errno.ENOTDIR, "This is not a folder; choose another place for the output", str(nearest)
        )
    for path in (folder / name for name in names):
        if path.is_dir():
            raise IsADirectoryError(
                errno.EISDIR, "A folder has the name of an output file; move it away", str(path)
            )
        if path.exists() and not overwrite:
            raise FileExistsError(
                errno.EEXIST, "The file exists; write elsewhere or give overwrite=True", str(path)
            )
    try:
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(b"0")
    except OSError as error:
        raise OSError(
            error.errno,
            f"Cannot write here ({error.strerror}); choose another folder",
            str(nearest),
        ) from None


def require_unlocked(paths: Iterable[Path]) -> None:
    """Raise an OSError if one of these files exists and could not be replaced now."""
    for path in filter(Path.is_file, paths):
        try:
            os.rename(path, path)  # does nothing, but Windows refuses it for a file in use
        except OSError as error:
            raise locked(path, error) from None
        try:
            path.open("rb+").close()
        except OSError as error:
            if error.errno == errno.EPERM:  # immutable; a file that is just read-only can go
                raise locked(path, error) from None
