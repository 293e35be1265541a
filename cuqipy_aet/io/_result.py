"""The result file: a whole reconstruction as arrays and a JSON header in netCDF-4."""

import io
import json
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import cuqi
import h5netcdf
import h5py
import numpy as np

from .._formats import parsing
from .._util.arrays import digest, frozen
from .._util.storage import atomic_write
from .._util.types import Array, PathLike
from ..boundary import Drive
from ..geometry import CellField, FieldMap, MaternKL, MeshGeometry
from ..mesh import Mesh
from ..statistics import Diagnostics, Measured, Reconstruction
from ._safe_writing import require_free

FIELDS = (
    "mean",
    "std",
    "trusted",
    "lower",
    "upper",
    "inclusion_probability",
    "systematic",
    "coupling",
)
_DIAGNOSTICS = ("ess", "rhat", "hdi")
_FORMAT = "cuqipy_aet result"
_VERSION = 3
# The names of each variable's dimensions. A drive names those of its own variables.
_DIMENSIONS = {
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


def save_result(path: PathLike, result: Reconstruction, *, overwrite: bool = False) -> None:
    """Write a whole reconstruction to one netCDF-4 file, which `load_result` gives back exactly.

    The file is replaced atomically and holds no pickles. ``arviz.from_netcdf`` opens it, and the
    manual's page on output files gives its layout.

    Parameters
    ----------
    path : str or path
        The file to write.
    result : Reconstruction
        What `aet.reconstruct` returned.
    overwrite : bool
        Whether to replace an existing file.

    Raises
    ------
    ValueError
        If the chains' geometry is not one map over `MaternKL` or `CellField`, or if `settings` or
        `info` hold anything but numbers, text, lists and dictionaries.

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=12, num_terms=10, points=None)
    >>> result = aet.reconstruct(problem.mesh, problem.inputs, problem.data, levels=(4, 8))
    >>> aet.io.save_result("saved.nc", result)
    """
    content, target = result_bytes(result), Path(path).expanduser()
    require_free(target.parent, [target.name], overwrite)
    with atomic_write(target) as temporary:
        temporary.write_bytes(content)


def load_result(path: PathLike) -> Reconstruction:
    """Read a file of `save_result`, or the result.nc of `write_outputs` or of the command line.

    The files of all earlier releases open too. If the result uses a map or a drive of your own,
    import its class first.

    Parameters
    ----------
    path : str or path
        The result file.

    Returns
    -------
    Reconstruction
        The result as it was saved. Its `chains` and `samples` are CUQIpy's `Samples`, with the
        geometry that was sampled.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, edited, of another kind or of a newer version.

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=12, num_terms=10, points=None)
    >>> result = aet.reconstruct(problem.mesh, problem.inputs, problem.data, levels=(4, 8))
    >>> aet.io.save_result("kept.nc", result)
    >>> aet.statistics.summarize(aet.io.load_result("kept.nc").samples).mean.shape
    (864,)
    """
    file = Path(path).expanduser()
    try:
        return _assemble(*_decode(file))
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from error.__cause__


def stored_settings(path: Path) -> dict[str, Any]:
    """The `settings` of a result file, checked but without building its mesh or its chains."""
    return _decode(path)[0]["settings"]


def result_bytes(result: Reconstruction) -> bytes:
    """The content of the result file."""
    if not isinstance(result, Reconstruction):
        raise TypeError(
            f"Expected the result of aet.reconstruct after the path, not a {type(result).__name__}."
        )
    mesh, inputs = result.mesh, result.inputs
    header = {
        "settings": result.settings,
        "info": result.info,
        "levels": result.levels,
        "groups": {name: len(edges) for name, edges in mesh.groups.items()},
        "geometry": None,
        "drive": inputs.kind,
        "psf": None if result.psf is None else result.psf.shape,
    }
    arrays = {f"conductivity/{name}": getattr(result, name) for name in FIELDS} | {
        "conductivity/trusted": np.asarray(result.trusted, dtype=np.int8),
        "noise/std": result.noise_std,
        "instrument/psf": None if result.psf is None else result.psf.ravel(),
        "mesh/vertices": mesh.vertices,
        "mesh/cells": mesh.cells,
        "mesh/vertex_map": mesh.vertex_map,
        "mesh/group_edges": np.vstack([mesh.facets.outer[:0], *mesh.groups.values()]),
    }
    own = {f"inputs/{name}": entry for name, entry in inputs.to_arrays().items()}
    arrays |= {key: array for key, (_, array) in own.items()}
    if result.diagnostics is not None:
        arrays |= {f"diagnostics/{key}": getattr(result.diagnostics, key) for key in _DIAGNOSTICS}
    if result.measured is not None:
        arrays |= {f"measured/{key}": array for key, array in result.measured._asdict().items()}
    if result.chains:
        geometry = result.chains[0].geometry
        header["geometry"] = _describe_geometry(geometry)
        draws = np.array([chain.samples.T for chain in result.chains])
        arrays |= {
            "posterior/chain": np.arange(draws.shape[0]),
            "posterior/draw": np.arange(draws.shape[1]),
            "posterior/x": draws,
        }
        if isinstance(geometry.geometry, MaternKL):
            arrays["basis/spectrum"], arrays["basis/modes"] = geometry.geometry.basis
    present = {k: np.asarray(v) for k, v in arrays.items() if v is not None and np.size(v)}
    return _encode(header, present, {key: axes for key, (axes, _) in own.items()})


def _is_storable(geometry: cuqi.geometry.Geometry) -> bool:
    """Whether the geometry can be built again from the name of its class and its settings."""
    if not isinstance(geometry, FieldMap) or type(geometry.geometry) not in (MaternKL, CellField):
        return False
    options, probe = geometry.map_settings(), np.cos(np.arange(geometry.par_dim))
    try:
        again = FieldMap.named(type(geometry).__name__)(geometry.geometry, **options)
    except (TypeError, ValueError):
        return False
    plain = all(isinstance(value, Real | str) for value in options.values())
    return plain and np.array_equal(again.par2fun(probe), geometry.par2fun(probe))


def _describe_geometry(geometry: cuqi.geometry.Geometry) -> dict[str, object]:
    if not _is_storable(geometry):
        raise ValueError(
            f"Chains on {geometry!r} cannot be stored: the file holds one map over MaternKL or "
            "CellField, whose arguments are its public attributes, as numbers. "
            "Save their arrays with numpy.savez."
        )
    field = None
    if isinstance(geometry.geometry, MaternKL):
        field = {name: getattr(geometry.geometry, name) for name in ("tau", "alpha", "boundary")}
    return {"map": type(geometry).__name__, "options": geometry.map_settings(), "field": field}


def _assemble(header: dict[str, Any], arrays: dict[str, Array]) -> Reconstruction:
    own = {key.removeprefix("inputs/"): arrays[key] for key in arrays if key.startswith("inputs/")}
    if (kind := header.get("drive", "Inputs")) not in Drive.kinds:
        raise ValueError(
            f"The inputs are of the class {kind!r}. Import the module that defines it."
        )
    inputs = Drive.kinds[kind].from_arrays(_stored_mesh(header, arrays), own)
    fields: dict[str, Any] = {name: arrays.get(f"conductivity/{name}") for name in FIELDS}
    fields["trusted"] = fields["trusted"].astype(bool)
    if "diagnostics/ess" in arrays:
        fields["diagnostics"] = Diagnostics(*(arrays[f"diagnostics/{k}"] for k in _DIAGNOSTICS))
    if "measured/points" in arrays:
        fields["measured"] = Measured(*(arrays[f"measured/{key}"] for key in Measured._fields))
    if "instrument/psf" in arrays:
        fields["psf"] = arrays["instrument/psf"].reshape(header["psf"])
    if stored := header["geometry"]:
        field: MeshGeometry = CellField(inputs.mesh)
        if stored["field"] is not None:
            basis = arrays["basis/spectrum"], arrays["basis/modes"]
            field = MaternKL.from_basis(inputs.mesh, *basis, **stored["field"])
        geometry = FieldMap.named(stored["map"])(field, **stored["options"]).marking(inputs)
        fields["chains"] = [cuqi.samples.Samples(x.T, geometry) for x in arrays["posterior/x"]]
    return Reconstruction(
        inputs,
        **fields,
        levels=header["levels"] and tuple(header["levels"]),
        noise_std=arrays.get("noise/std"),
        settings=header["settings"],
        info=header["info"],
    )


def _stored_mesh(header: dict[str, Any], arrays: dict[str, Array]) -> Mesh:
    edges = arrays.get("mesh/group_edges", np.empty((0, 2), np.int64))
    parts = np.split(edges, np.cumsum(list(header["groups"].values()), dtype=int))
    groups = dict(zip(header["groups"], parts, strict=False))
    mesh = Mesh(arrays["mesh/vertices"], arrays["mesh/cells"], groups=groups)
    mesh.vertex_map = frozen(arrays["mesh/vertex_map"])
    return mesh


def _encode(
    header: Mapping[str, object], arrays: dict[str, Array], more_axes: dict[str, tuple[str, ...]]
) -> bytes:
    """The bytes of the file. They are built in memory, since HDF5 does not survive a full disk."""
    axes = _DIMENSIONS | more_axes
    text, buffer = json.dumps(header, default=_json_value), io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs["format_version"] = _VERSION
        texts = {"format": _FORMAT, "header": text, "checksum": _checksum(text, arrays)}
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


def _decode(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays of a file, once its format, version and checksum are checked."""
    with path.open("rb") as stream, parsing(_KIND, _REMEDY), h5py.File(stream, "r") as file:
        kind = _text_attribute(file, "format")
        version = np.asarray(file.attrs.get("format_version", 0)).item()
        if kind == _FORMAT and version <= _VERSION:
            text = _text_attribute(file, "header")
            own = [f"inputs/{name}" for name, item in file["inputs"].items() if not item.is_scale]
            arrays = {key: file[key][()] for key in (*_DIMENSIONS, *own) if key in file}
            if _checksum(text, arrays) != _text_attribute(file, "checksum"):
                raise ValueError("the content does not match its checksum")
            return json.loads(text), arrays
    if kind != _FORMAT:
        raise ValueError("This is not a result of cuqipy-aet. Give the result.nc of a run.")
    raise ValueError(
        f"The file has format version {version}, newer than the version {_VERSION} that this "
        "release reads. Upgrade cuqipy-aet."
    )


def _checksum(text: str, arrays: dict[str, Array]) -> str:
    return digest(text, *(part for key in sorted(arrays) for part in (key, arrays[key])))


def _text_attribute(file: h5py.File, name: str) -> str:
    value = file.attrs[name] if name in file.attrs else ""  # noqa: SIM401 (get hides damage)
    return value.decode() if isinstance(value, bytes) else str(value)


def _json_value(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise ValueError(
        f"A {type(value).__name__} cannot be stored. Keep only numbers, text, lists and "
        "dictionaries in the result's settings and info."
    )
