"""The container of the result file: named arrays and a JSON header in netCDF-4, with a checksum."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from .._formats import parsing
from .._util.checks import digest
from .._util.types import Array

FORMAT = "cuqipy_aet result"
VERSION = 3
DIMENSIONS = {
    "posterior/x": ("chain", "draw", "parameter"),
    "posterior/chain": ("chain",),
    "posterior/draw": ("draw",),
    "conductivity/mean": ("cell",),
    "conductivity/std": ("cell",),
    "conductivity/trusted": ("cell",),
    "conductivity/lower": ("cell",),
    "conductivity/upper": ("cell",),
    "conductivity/inclusion_probability": ("cell",),
    "conductivity/systematic": ("cell",),
    "conductivity/coupling": ("cell",),
    "instrument/psf": ("value",),
    "measured/points": ("point", "axis"),
    "measured/values": ("pair", "point"),
    "measured/residual": ("pair", "point"),
    "diagnostics/ess": ("parameter",),
    "diagnostics/rhat": ("parameter",),
    "diagnostics/hdi": ("parameter", "bound"),
    "noise/std": ("pair",),
    "mesh/vertices": ("vertex", "axis"),
    "mesh/cells": ("cell", "corner"),
    "mesh/vertex_map": ("given_vertex",),
    "mesh/group_edges": ("group_edge", "end"),
    "basis/spectrum": ("term",),
    "basis/modes": ("term", "vertex"),
}
_KIND, _REMEDY = "netCDF-4", "Copy it again, or repeat the run."


def encode(
    header: Mapping[str, object], arrays: dict[str, Array], more_axes: dict[str, tuple[str, ...]]
) -> bytes:
    """The file's content. It is built in memory, since HDF5 does not survive a full disk."""
    axes = DIMENSIONS | more_axes
    text, buffer = json.dumps(header, default=_plain), io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs["format_version"] = VERSION
        texts = {"format": FORMAT, "header": text, "checksum": _checksum(text, arrays)}
        for name, value in texts.items():
            file.attrs[name] = np.bytes_(value)  # HDF5 can hang on damaged variable-length text
        for key, array in arrays.items():
            parent, name = key.split("/")
            group = file[parent] if parent in file.groups else file.create_group(parent)
            for dimension, size in zip(axes[key], array.shape, strict=True):
                if dimension not in group.dimensions:
                    group.dimensions[dimension] = size
            group.create_variable(name, axes[key], data=array)
    return buffer.getvalue()


def decode(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays of a file, once its format, version and checksum are checked."""
    with path.open("rb") as stream, parsing(_KIND, _REMEDY), h5py.File(stream, "r") as file:
        kind, version = (
            _text(file, "format"),
            np.asarray(file.attrs.get("format_version", 0)).item(),
        )
        if kind == FORMAT and version <= VERSION:
            text = _text(file, "header")
            own = [f"inputs/{name}" for name, item in file["inputs"].items() if not item.is_scale]
            arrays = {key: file[key][()] for key in (*DIMENSIONS, *own) if key in file}
            if _checksum(text, arrays) != _text(file, "checksum"):
                raise ValueError("the content does not match its checksum")
            return json.loads(text), arrays
    if kind != FORMAT:
        raise ValueError("This is not a result of cuqipy-aet. Give the result.nc of a run.")
    raise ValueError(
        f"The file has format version {version}, newer than the version {VERSION} that this "
        "release reads. Upgrade cuqipy-aet."
    )


def _checksum(text: str, arrays: dict[str, Array]) -> str:
    return digest(text, *(part for key in sorted(arrays) for part in (key, arrays[key])))


def _text(file: h5py.File, name: str) -> str:
    value = file.attrs[name] if name in file.attrs else ""  # noqa: SIM401 (get hides damage)
    return value.decode() if isinstance(value, bytes) else str(value)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise ValueError(
        f"A {type(value).__name__} cannot be stored. Keep only numbers, text, lists and "
        "dictionaries in the result's settings and info."
    )
