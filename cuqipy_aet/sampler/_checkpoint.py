"""The checkpoint file: a NumPy archive of arrays and one JSON header, with no pickles."""

import json
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from .._util.storage import atomic_write
from .._util.types import Array, PathLike

_FORMAT = "cuqipy_aet checkpoint"
_VERSION = 1


class Checkpoint(NamedTuple):
    """The contents of a checkpoint file."""

    identity: dict[str, object]  # what must match for a run to resume
    points: Array  # rows: the start, and others at which to compare the posterior
    probes: Array  # the likelihood and the prior at those points
    state: dict[str, Any]  # the sampler's attributes in `_STATE_KEYS`
    samples: list[Array]
    accepted: list[float]  # each step's acceptance probability
    warmup_end: tuple[int, int]  # how many of `samples` and of `accepted` are warm-up


def as_json(value: object) -> str:
    """Plain values, and NumPy's, as text that is the same in every process."""
    return json.dumps(value, default=lambda item: item.tolist(), sort_keys=True)


def write_checkpoint(path: PathLike, checkpoint: Checkpoint) -> None:
    """Replace the file at `path`, or leave it as it is if writing fails."""
    arrays = {k: v for k, v in checkpoint.state.items() if isinstance(v, np.ndarray)}
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "identity": checkpoint.identity,
        "warmup_end": checkpoint.warmup_end,
        "state": {k: v for k, v in checkpoint.state.items() if k not in arrays},
    }
    samples = checkpoint.samples  # a rejection repeats the same array, which is stored once
    moves = [k for k, x in enumerate(samples) if k == 0 or x is not samples[k - 1]]
    contents: dict[str, Any] = {
        "header": as_json(header),
        "points": checkpoint.points,
        "probes": checkpoint.probes,
        "draws": np.array([samples[k] for k in moves], dtype=float),
        "repeats": np.diff([*moves, len(samples)]),
        "accepted": np.array(checkpoint.accepted, dtype=float),
        **{f"state.{name}": value for name, value in arrays.items()},
    }
    try:
        with atomic_write(path) as temporary, open(temporary, "wb") as file:
            np.savez(file, **contents)
    except OSError as error:
        raise OSError(
            error.errno,
            f"Cannot write the checkpoint {path}: {error.strerror or error}. Any earlier one is "
            "whole. Free some space or mend the folder, then run again to resume.",
        ) from error


def read_checkpoint(path: PathLike) -> Checkpoint:
    """Read a checkpoint, or raise a ValueError if it is damaged or of a later format."""
    if Path(path).is_dir():
        raise IsADirectoryError(
            f"{path} is a folder, but one chain's checkpoint is a file. Name one, such as "
            f"{Path(path, 'chain.npz')}."
        )
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(cast(Any, file), allow_pickle=False) as archive:
                header = json.loads(str(archive["header"]))
                if header["format"] != _FORMAT:
                    raise ValueError("another format")
                if header["version"] <= _VERSION:
                    return _unpack(header, archive)
        except MemoryError:
            raise
        except Exception as error:  # zipfile and NumPy raise a dozen kinds for damaged bytes
            raise ValueError(
                f"{path} is damaged, truncated or not a checkpoint ({error}). "
                "Move it away to start the chain anew."
            ) from None
    raise ValueError(
        f"{path} has format version {header['version']}, newer than the version {_VERSION} that "
        "this release reads. Upgrade cuqipy-aet."
    )


def _unpack(header: dict[str, Any], archive: np.lib.npyio.NpzFile) -> Checkpoint:
    names = [name for name in archive.files if name.startswith("state.")]
    runs = zip(archive["draws"], archive["repeats"].tolist(), strict=True)
    return Checkpoint(
        header["identity"],
        archive["points"],
        archive["probes"],
        header["state"] | {name.removeprefix("state."): archive[name] for name in names},
        [repeat for draw, count in runs for repeat in [draw] * count],
        archive["accepted"].tolist(),
        tuple(header["warmup_end"]),
    )
