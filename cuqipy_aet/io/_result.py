"""Save a reconstruction whole, and load it back."""

from numbers import Real
from pathlib import Path
from typing import Any

import cuqi
import numpy as np

from .._util.checks import frozen
from .._util.storage import atomic_write
from .._util.types import Array, PathLike
from ..boundary import Drive
from ..geometry import CellField, FieldMap, MaternKL, MeshGeometry
from ..mesh import Mesh
from ..statistics import Diagnostics, Measured, Reconstruction
from ._netcdf import decode, encode
from ._together import require_free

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


def save_result(path: PathLike, result: Reconstruction, *, overwrite: bool = False) -> None:
    """Write all of a reconstruction to one netCDF file, atomically and with no pickles.

    ``arviz.from_netcdf`` opens the file; docs/formats.md gives its layout.

    Parameters
    ----------
    path : str or path
    result : Reconstruction
    overwrite : bool
        Whether to replace an existing file.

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

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Reconstruction
        Its `chains` and `samples` are CUQIpy's `Samples`, with the geometry that was sampled.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, of another kind or of a newer version.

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
        return _assemble(*decode(file))
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from error.__cause__


def stored_settings(path: Path) -> dict[str, Any]:
    """The `settings` of a result file that is whole, without building its mesh or its chains."""
    return decode(path)[0]["settings"]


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
        header["geometry"] = _describe(geometry)
        draws = np.array([chain.samples.T for chain in result.chains])
        arrays |= {
            "posterior/chain": np.arange(draws.shape[0]),
            "posterior/draw": np.arange(draws.shape[1]),
            "posterior/x": draws,
        }
        if isinstance(geometry.geometry, MaternKL):
            arrays["basis/spectrum"], arrays["basis/modes"] = geometry.geometry.basis
    present = {k: np.asarray(v) for k, v in arrays.items() if v is not None and np.size(v)}
    return encode(header, present, {key: axes for key, (axes, _) in own.items()})


def _is_storable(geometry: cuqi.geometry.Geometry) -> bool:
    """Whether the name of its class and its settings give the same map again."""
    if not isinstance(geometry, FieldMap) or type(geometry.geometry) not in (MaternKL, CellField):
        return False
    options, probe = geometry.map_settings(), np.cos(np.arange(geometry.par_dim))
    try:
        again = FieldMap.named(type(geometry).__name__)(geometry.geometry, **options)
    except (TypeError, ValueError):
        return False
    plain = all(isinstance(value, Real | str) for value in options.values())
    return plain and np.array_equal(again.par2fun(probe), geometry.par2fun(probe))


def _describe(geometry: cuqi.geometry.Geometry) -> dict[str, object]:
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
    inputs = Drive.kinds[kind].from_arrays(_mesh(header, arrays), own)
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


def _mesh(header: dict[str, Any], arrays: dict[str, Array]) -> Mesh:
    edges = arrays.get("mesh/group_edges", np.empty((0, 2), np.int64))
    parts = np.split(edges, np.cumsum(list(header["groups"].values()), dtype=int))
    groups = dict(zip(header["groups"], parts, strict=False))
    mesh = Mesh(arrays["mesh/vertices"], arrays["mesh/cells"], groups=groups)
    mesh.vertex_map = frozen(arrays["mesh/vertex_map"])
    return mesh
