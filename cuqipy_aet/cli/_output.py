"""The output folder: its check before the work, the checkpoints during it, and the result."""

import json
from argparse import Namespace
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from .. import io
from .._util.storage import atomic_write
from ..phantom import Phantom
from ..statistics import Reconstruction

_RECORD = "run.json"
_HEADER = {"format": "cuqipy_aet run", "version": 1}
_CHAINS = "chain-*.npz"
_IMPLIED = {"--pixel": [0]}  # by a record that is older than the flag


def require_ready(args: Namespace, names: Collection[str]) -> None:
    """Raise now if these files could not be written to --out after the work."""
    io.require_free(args.out, names, args.overwrite)
    io.require_unlocked(args.out / name for name in names)


def write_result(
    args: Namespace,
    result: Reconstruction,
    truth: Phantom | None = None,
    grid: io.PixelGrid | None = None,
) -> list[Path]:
    """Write the result to --out, or else to a spare folder, which the error then names."""
    try:
        io.require_free(args.out, io.output_names(args.out, grid), args.overwrite)
    except OSError as error:  # the folder has changed during the run
        spare = io.spare_folder(args.out)
        io.write_outputs(spare, result, truth=truth, grid=grid)
        raise io.with_spare_folder(spare, error) from error
    return io.write_outputs(args.out, result, overwrite=args.overwrite, truth=truth, grid=grid)


@contextmanager
def checkpoints(out: Path, run: Mapping[str, object], overwrite: bool) -> Iterator[Path]:
    """Yield a folder for the chains of `run`, and empty it when the block succeeds.

    `run` holds the data and settings that must be the same for the chains to resume, under the
    names that the user knows. The samplers check them too, but only after the fit.
    """
    folder = out / "checkpoints"
    io.require_free(folder, [_RECORD], overwrite=True)
    if any(folder.glob(_CHAINS)) and (changed := _changes(folder, run)):
        if not overwrite:
            raise ValueError(
                f"{folder} holds an unfinished run with other data or settings ({changed}). Repeat "
                "its command to resume it, give --overwrite to start anew, or choose another --out."
            )
        _clear(folder)
    with atomic_write(folder / _RECORD) as temporary:
        temporary.write_text(json.dumps(_HEADER | {"run": run}, indent=1), encoding="ascii")
    try:
        yield folder
    except BaseException as error:
        if not any(folder.glob(_CHAINS)):
            _clear(folder)
        elif isinstance(error, KeyboardInterrupt):
            note = f"The chains are saved in {folder}; run the same command again to resume."
            raise KeyboardInterrupt(note) from None
        raise
    _clear(folder)


def _changes(folder: Path, run: Mapping[str, object]) -> str:
    """The names of what differs between the folder's run and this one; empty if nothing does."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((folder / _RECORD).read_bytes())
        if all(record[key] == value for key, value in _HEADER.items()):
            stored = dict(record["run"])
            stored = {name: v for name, v in _IMPLIED.items() if run.get(name) == v} | stored
            return ", ".join(name for name, value in run.items() if stored.get(name) != value)
    return f"its {_RECORD} is missing, damaged or of another version"


def _clear(folder: Path) -> None:
    """Remove our own files, and the folder if nothing else is in it."""
    for pattern in (_CHAINS, "posterior.npz", ".*.partial.npz", _RECORD):
        for path in folder.glob(pattern):
            path.unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()
