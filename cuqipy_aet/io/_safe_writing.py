"""Write files so that none is overwritten unasked, and no folder mixes old and new results."""

import errno
import os
import shutil
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from .._util.errors import Message, Option
from .._util.storage import ABANDONED, atomic_write, flush, locked, require_writable
from .._util.types import Array, PathLike

Writers = Mapping[str, Callable[[Path], object]]  # by file name
_CHUNK = 50_000  # rows at a time


def write_together(
    folder: Path,
    writers: Writers,
    figure: str,
    draw: Callable[[], Figure],
    overwrite: bool,
    stale: Sequence[str] = (),
) -> list[Path]:
    """Write a set of files all or not at all, and then a figure, whose failure only warns.

    If the files cannot take the place of the earlier ones, those all stay, and the OSError names
    the folder in which the new ones are kept. The `stale` files are removed with the earlier ones.
    """
    folder.mkdir(parents=True, exist_ok=True)
    for leftover in folder.glob(f".{'[0-9a-f]' * 8}.partial"):  # of killed runs
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > ABANDONED:
                shutil.rmtree(leftover)
    stage, names = folder / f".{uuid.uuid4().hex[:8]}.partial", [*writers, figure, *stale]
    stage.mkdir()
    try:
        for name, write in writers.items():
            write(stage / name)
            flush(stage / name)
        try:
            require_free(folder, names, overwrite)
            _exchange(stage, folder, names)
        except OSError as error:
            spare = spare_folder(folder)
            for name in writers:
                if (stage / name).exists():
                    shutil.move(stage / name, spare)
                else:  # it came in, and could not be taken out again
                    shutil.copy(folder / name, spare)
            _save_figure(spare / figure, draw)
            raise with_spare_folder(spare, error) from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)
    return [folder / name for name in writers] + _save_figure(folder / figure, draw)


def spare_folder(folder: Path) -> Path:
    """Make a new folder beside `folder`, or else in it, for results that it could not take."""
    folder = folder.resolve()
    stem = folder.parent / f"{folder.name}-new"
    for number in count(1):
        spare = Path(f"{stem}-{number}") if number > 1 else stem
        try:
            spare.mkdir()
            break
        except FileExistsError:
            continue
        except OSError:
            if stem.parent == folder:
                raise
            stem = folder / "new"
    return spare


def with_spare_folder(spare: Path, error: OSError) -> OSError:
    """A copy of the error that also says in which `spare` folder the new results are."""
    text = Message(error.strerror or "", f". The new results are kept in {spare} instead")
    return OSError(error.errno, text, error.filename)


def _exchange(stage: Path, folder: Path, names: list[str]) -> None:
    """Move the staged files into the folder, or undo every move if one fails.

    All old files leave before a new one comes, so that not even a killed process mixes them.
    """
    earlier = stage.with_suffix(".earlier")
    earlier.mkdir()
    moves = [(folder / name, earlier / name) for name in names if os.path.lexists(folder / name)]
    moves += [(stage / name, folder / name) for name in names if (stage / name).exists()]
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            try:
                os.replace(source, target)
            except OSError as error:
                raise locked(folder / source.name, error) from error
    except BaseException:
        _undo(begun, earlier)
        raise
    shutil.rmtree(earlier, ignore_errors=True)


def _undo(moves: list[tuple[Path, Path]], earlier: Path) -> None:
    try:
        for source, target in reversed(moves):
            if not os.path.lexists(source):  # the last move may not have happened
                os.rename(target, source)
    except OSError as error:  # going on would put old files beside a new one
        text = f"Cannot restore the earlier files ({error.strerror}); the rest are in {earlier}"
        raise OSError(error.errno, text, str(earlier.parent)) from error
    earlier.rmdir()


def _save_figure(path: Path, draw: Callable[[], Figure]) -> list[Path]:
    """Save what `draw` draws. Returns ``[path]``, or warns and returns [] if that fails."""
    before = set(plt.get_fignums())
    try:
        with plt.ioff(), atomic_write(path) as temporary:
            draw().savefig(temporary, dpi=150, bbox_inches="tight")
    except Exception as error:  # whatever it is, it must not cost the numbers
        warnings.warn(f"The numbers are saved, but not the figure {path}: {error}", stacklevel=4)
        return []
    finally:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
    return [path]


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


def write_csv(
    path: PathLike, points: Array, names: list[str], values: Array, overwrite: bool
) -> None:
    """Write points and their values, with one row of `values` for each name, atomically."""
    target = Path(path).expanduser()
    if target.suffix.lower() in (".npz", ".mat"):
        raise ValueError(f"The file is written as CSV, so name it {target.stem}.csv.")
    require_free(target.parent, [target.name], overwrite)
    with atomic_write(target) as temporary:
        write_columns(temporary, points, dict(zip(names, values, strict=True)))


def write_columns(path: Path, points: Array, columns: dict[str, Array]) -> None:
    """Write coordinates and named columns as CSV, in full precision; integers stay integers."""
    with path.open("w", encoding="ascii") as file:
        file.write(",".join([*"xyz"[: points.shape[1]], *columns]) + "\n")
        for start in range(0, len(points), _CHUNK):
            parts = (
                each[start : start + _CHUNK].tolist() for each in (*points.T, *columns.values())
            )
            file.writelines(",".join(map(repr, row)) + "\n" for row in zip(*parts, strict=True))
