"""The checkpoint file: a NumPy archive of arrays and one JSON header, with no pickles."""

import json
import zipfile
from typing import Any, NamedTuple

import numpy as np

from .._storage import atomic_write
from .._types import Array, PathLike

_FORMAT = "cuqipy_aet checkpoint"
_VERSION = 1


class Checkpoint(NamedTuple):
    identity: dict[str, Any]  # what must match for a run to resume
    probes: list[float]  # log-densities that show whether the posterior is the same
    state: dict[str, Any]
    samples: Array
    accepted: Array


def write(path: PathLike, checkpoint: Checkpoint) -> None:
    arrays = {k: v for k, v in checkpoint.state.items() if isinstance(v, np.ndarray)}
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "identity": checkpoint.identity,
        "probes": checkpoint.probes,
        "state": {k: v for k, v in checkpoint.state.items() if k not in arrays},
    }
    contents: dict[str, Any] = {f"state.{name}": value for name, value in arrays.items()}
    contents.update(samples=checkpoint.samples, accepted=checkpoint.accepted)
    try:
        with atomic_write(path) as temporary, open(temporary, "wb") as file:
            np.savez(file, header=json.dumps(header, default=lambda v: v.item()), **contents)
    except OSError as error:
        raise OSError(
            error.errno,
            f"Cannot write the checkpoint {path}: {error.strerror or error}. Any earlier checkpoint "
            "is whole. Free some space or mend the folder, then run again to resume",
        ) from error


def read(path: PathLike) -> Checkpoint:
    with open(path, "rb") as file:
        try:
            archive = np.lib.npyio.NpzFile(file, allow_pickle=False)
            header = json.loads(str(archive["header"]))
            if header["format"] != _FORMAT:
                raise ValueError("another format")
            if header["version"] <= _VERSION:
                arrays = {k[6:]: archive[k] for k in archive.files if k.startswith("state.")}
                return Checkpoint(
                    header["identity"],
                    header["probes"],
                    header["state"] | arrays,
                    archive["samples"],
                    archive["accepted"],
                )
        except (ValueError, KeyError, TypeError, EOFError, OSError, zipfile.BadZipFile) as error:
            raise ValueError(
                f"{path} is damaged, truncated or not a checkpoint ({error}). "
                "Move it away to start the chain anew."
            ) from None
    raise ValueError(
        f"{path} has format version {header['version']}, newer than the version {_VERSION} that "
        "this release reads. Upgrade cuqipy-aet."
    )
