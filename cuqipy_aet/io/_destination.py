"""Check where output is to go, before the work that makes it."""

import errno
import os
from collections.abc import Iterable
from pathlib import Path

from .._errors import Message, Option
from .._storage import locked, require_writable


def require_free(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Raise an OSError unless these files can be written in `folder`, which need not exist yet."""
    require_writable(folder, create=False)
    for path in (folder / name for name in names):
        if path.is_dir():
            cause = "A folder has the name of an output file; move it away"
            raise IsADirectoryError(errno.EISDIR, cause, str(path))
        if path.exists() and not overwrite:
            text = Message("The file exists; write elsewhere or give ", Option("overwrite", True))
            raise FileExistsError(errno.EEXIST, text, str(path))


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
