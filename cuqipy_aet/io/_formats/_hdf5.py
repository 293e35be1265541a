"""Named arrays in HDF5 files."""

from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np

from ..._arrays import stored_bytes
from ..._file_kinds import head
from ..._reading import check_unpacked, parsing
from ..._types import Array
from .. import _table

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")


def load_hdf5(file: Path) -> dict[str, Array]:
    """The numeric arrays of all groups, named ``group.array``, and the fields of records.

    Links, and arrays that are stored in other files, are left out. An array past the limit of
    rows is not read: only its shape is real.
    """
    found: dict[str, h5py.Dataset] = {}

    def visit(name: str, item: object) -> None:
        if (
            isinstance(item, h5py.Dataset)
            and item.size
            and _numeric(item.dtype)
            and not (name.startswith("#") or item.external or item.is_virtual)
            and item.attrs.get("MATLAB_class") not in (b"char", "char")
            and not {"MATLAB_empty", "MATLAB_object_decode"} & set(item.attrs)
        ):
            found[name.replace("/", ".")] = item

    arrays: dict[str, Array] = {}
    matlab = head(file).startswith(b"MATLAB")
    with parsing("HDF5"), h5py.File(file, "r") as content:
        content.visititems(visit)
        small = {name for name, item in found.items() if item.size <= _table.MAX_ROWS}
        check_unpacked(sum(stored_bytes(found[name]) for name in small))
        for name, item in found.items():
            array = (
                item[()] if name in small else np.broadcast_to(np.zeros((), item.dtype), item.shape)
            )
            # MATLAB stores arrays column by column, so HDF5 shows them transposed.
            array = (
                np.asarray(array).T if matlab or "MATLAB_class" in item.attrs else np.asarray(array)
            )
            if array.dtype.names:
                arrays |= {f"{name}.{key}": array[key] for key in _numeric(array.dtype)}
            else:
                arrays[name] = array
    return arrays


def _numeric(dtype: np.dtype[np.void]) -> list[str]:
    """The numeric fields of a record; a plain number counts as one without a name."""
    fields = {key: dtype[key] for key in dtype.names} if dtype.names else {"": dtype}
    return [key for key, each in fields.items() if each.kind in "biufc"]


def write_hdf5(path: Path, arrays: Mapping[str, Array]) -> None:
    """Write arrays at the top of a file, and text as its attributes."""
    with h5py.File(path, "w") as content:
        for name, array in arrays.items():
            if array.dtype.kind == "U":
                content.attrs[name] = str(array)
            else:
                content[name] = array
