"""The folder in which chains are saved as they run."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from .._util.storage import atomic_write
from ..io import require_free

_RECORD = "run.json"
_HEADER = {"format": "cuqipy_aet run", "version": 1}
_CHAINS = "chain-*.npz"
_IMPLIED = {"--pixel": [0]}  # by a record that is older than the flag


@contextmanager
def checkpoints(out: Path, run: Mapping[str, object], overwrite: bool) -> Iterator[Path]:
    """Yield a folder for the chains of `run`, and empty it when the block succeeds.

    `run` holds what a resumed run must share, under the names that the user knows. The samplers
    check that too, but only after the fit that precedes them.
    """
    folder = out / "checkpoints"
    require_free(folder, [_RECORD], overwrite=True)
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
    """What sets the folder's run apart from this one; empty if nothing does."""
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
