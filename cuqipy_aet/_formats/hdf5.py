"""Named arrays in HDF5 and netCDF files, decoded by the CF conventions through xarray."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._util.errors import TooLarge
from .._util.types import Array
from .content import Arrays, Named, StoredLayout
from .files import check_unpacked, decode, head, parsing, row_limit
from .options import Options

_MAX_ARRAYS = 200_000
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_VALID = ("valid_range", "valid_min", "valid_max")
_NETCDF_FILL = {"f": 9.969209968386869e36, "i2": -32767, "i4": -2147483647}  # its defaults


def load_hdf5(file: Path, options: Options) -> Arrays:
    """The numeric arrays of all groups, and the fields of records.

    Soft links, and arrays that are stored in other files, are left out. An array past the limit of
    rows is not read: only its shape is real.
    """
    if head(file).startswith(b"CDF"):
        return _load_netcdf3(file)
    suffix = {".mat": ".mat", ".nc": ".nc", ".nc4": ".nc"}.get(file.suffix.lower(), ".h5")
    matlab = suffix == ".mat" or head(file).startswith(b"MATLAB")
    with parsing("HDF5"), h5py.File(file, "r") as content:
        found = dict(islice(_datasets("", content, ()), _MAX_ARRAYS + 1))
        if len(found) > _MAX_ARRAYS:
            raise TooLarge(f"The file has over {_MAX_ARRAYS:,} arrays. Save only what is needed.")
        most = 3 * row_limit(options.quantity.may_be_thinned)  # a row may be a point
        small = {item for item in found.values() if item.size <= most}
        check_unpacked(sum(map(stored_bytes, small)))
        values = {item: _values(item) for item in small}  # once, even if it has many names
        arrays = Arrays(form=StoredLayout(suffix, {"matlab": matlab}))
        for name, item in found.items():
            array = values.get(item, np.broadcast_to(np.zeros((), item.dtype), item.shape))
            # MATLAB stores arrays column by column, so HDF5 shows them transposed.
            if matlab or "MATLAB_class" in item.attrs:
                array, arrays.form.header["matlab"] = array.T, True
            if array.dtype.names == ("real", "imag"):
                arrays[name] = array["real"] + 1j * array["imag"]
            elif array.dtype.names:
                arrays.update({f"{name}.{key}": array[key] for key in _numeric_fields(array.dtype)})
            else:
                arrays[name], arrays.dimensions[name] = array, _dimensions(item)
                arrays.units[name] = _text(item.attrs.get("units", item.attrs.get("unit", "")))
    return arrays


def stored_bytes(dataset: h5py.Dataset) -> int:
    """The bytes that reading an HDF5 array unpacks; one chunk may be far larger than the array."""
    return max(dataset.nbytes, math.prod(dataset.chunks or [0]) * dataset.dtype.itemsize)


def _datasets(name: str, item: Any, above: tuple[Any, ...]) -> Iterator[tuple[str, h5py.Dataset]]:
    """The arrays at and below an item, under each of their names."""
    kind = _text(item.attrs.get("MATLAB_class", ""))
    unread = {"MATLAB_empty", "MATLAB_object_decode"} & set(item.attrs)
    if item in above or kind == "char" or unread:
        return
    if isinstance(item, h5py.Group):
        for key in item:
            if key[0] != "#" and isinstance(item.get(key, getlink=True), h5py.HardLink):
                yield from _datasets(f"{name}.{key}".lstrip("."), item[key], (*above, item))
    elif not isinstance(item, h5py.Dataset) or not item.size or item.external or item.is_virtual:
        return
    elif h5py.check_ref_dtype(item.dtype) and item.size <= _MAX_ARRAYS:
        # MATLAB stores a cell array, or one field of an array of structs, as references.
        home, _, field = name.rpartition(".")
        for number, link in enumerate(filter(None, np.ravel(item[()])), 1):
            entry = f"{name}{{{number}}}" if kind else f"{home}({number}).{field}"
            yield from _datasets(entry, item.file[link], (*above, item))
    elif _numeric_fields(item.dtype) and "not a netCDF variable" not in _text(
        item.attrs.get("NAME", "")
    ):
        yield name, item


def _numeric_fields(dtype: np.dtype[np.void]) -> list[str]:
    """The numeric fields of a record; a plain number counts as one without a name."""
    fields = {key: dtype[key] for key in dtype.names} if dtype.names else {"": dtype}
    return [key for key, each in fields.items() if each.kind in "biufc"]


def _text(value: Any) -> str:
    words = (decode(each) if isinstance(each, bytes) else str(each) for each in np.ravel(value))
    return ",".join(words).strip()


def _dimensions(item: h5py.Dataset) -> Sequence[str]:
    """The names of an array's indices, from their scales, their labels or an attribute axes."""
    if item.is_scale and item.ndim == 1:
        return [item.name.rpartition("/")[2]]
    named = [each[0].name.rpartition("/")[2] if len(each) else each.label for each in item.dims]
    axes = _text(item.attrs.get("axes", item.parent.attrs.get("axes", "")))
    stated = list(axes) if re.fullmatch("[xyz]+", axes) else re.split(r"\s*[,:]\s*", axes)
    return stated if not any(named) and len(stated) == item.ndim > 1 else named


def _values(item: h5py.Dataset) -> Array:
    values = np.asarray(item[()])
    if values.dtype.kind not in "iuf":
        return values
    attributes = {key: item.attrs[key] for key in (*_PACKING, *_VALID) if key in item.attrs}
    # HDF5's own fill value stands for what was never written. It may be a real background, so it
    # marks missing values only if it is negative, huge, or the largest unsigned number.
    if (fill := item.fillvalue) < 0 or fill > 1e30 or fill in (2**16 - 1, 2**32 - 1):
        attributes.setdefault("_FillValue", fill)
    return _decoded(values, attributes)


def _decoded(stored: Array, attributes: Mapping[Any, Any]) -> Array:
    """The values that a packed array stands for; NaN where they are missing or not valid."""
    if not attributes.keys() & {*_PACKING, *_VALID}:
        return stored
    xarray = import_module("xarray")
    packing = {key: np.squeeze(attributes[key])[()] for key in _PACKING if key in attributes}
    if "_Unsigned" in packing:
        packing["_Unsigned"] = _text(packing["_Unsigned"])
    packed = xarray.Dataset({"values": ("entry", stored.ravel(), packing)})
    with warnings.catch_warnings():  # a fill value beside a missing value is usual, and no fault
        warnings.filterwarnings("ignore", ".*multiple fill values", xarray.SerializationWarning)
        values = xarray.decode_cf(packed)["values"].to_numpy().reshape(stored.shape)
    ends = attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)
    low, high = attributes.get("valid_range", ends)
    outside = (stored < low) | (stored > high)
    return np.where(outside, np.nan, values) if outside.any() else values


def _load_netcdf3(file: Path) -> Arrays:
    """The numeric variables of a netCDF-3 file, which is not HDF5."""
    arrays, xarray = Arrays(form=StoredLayout(".nc", {"engine": "scipy"})), import_module("xarray")
    with parsing("netCDF"), file.open("rb") as stream:
        content = xarray.load_dataset(stream, engine="scipy", decode_cf=False)
        for name, item in content.variables.items():
            if item.dtype.kind in "iuf" and item.size:
                fill = _NETCDF_FILL.get(item.dtype.kind, _NETCDF_FILL.get(item.dtype.str[1:]))
                usual = {"_FillValue": item.dtype.type(fill)} if fill else {}
                arrays[name] = _decoded(item.values, usual | item.attrs)
                arrays.dimensions[name], arrays.units[name] = item.dims, item.attrs.get("units", "")
    return arrays


def save_hdf5(path: Path, arrays: Named, form: StoredLayout) -> None:
    """Write arrays as datasets and texts as attributes; transposed if the data came from MATLAB."""
    with h5py.File(path, "w") as content:
        for name, array in arrays.items():
            if array.dtype.kind == "U":
                content.attrs[name] = str(array)
            elif form.header.get("matlab"):
                content[name] = np.atleast_2d(array).T.astype(float)
                content[name].attrs["MATLAB_class"] = np.bytes_("double")
            else:
                content[name] = array


def save_netcdf(path: Path, arrays: Named, form: StoredLayout) -> None:
    """Write a grid's arrays with the dimensions and the coordinates of the one that was read."""
    axes, content = str(arrays["axes"]), import_module("xarray").Dataset()
    dimensions, labels = form.header.get("dimensions") or list(axes), form.header.get("labels", {})
    for name, array in arrays.items():
        if array.ndim:
            along = dimensions if array.ndim > 1 else dimensions[axes.index(name)]
            unit = {"units": form.unit} if name in axes and form.unit else {}
            content[labels.get(name, name)] = along, array, unit
        else:
            content.attrs[name] = array.item()
    content.to_netcdf(path, engine=form.header.get("engine", "h5netcdf"))
