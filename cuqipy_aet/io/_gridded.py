"""The answer on the grid that the data came on, in conductivity.npz and in their own format."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._formats import FORMATS, stored_text
from .._util.checks import coordinates
from .._util.types import Array
from ..mesh import Mesh, PixelGrid, grid_of_points, masked, meshgrids
from ..statistics import Reconstruction
from ._overlay import pixel_means
from ._together import Writers

FORMAT, VERSION = "cuqipy_aet grid", 1
_ARCHIVE = "conductivity.npz"
_FIELDS = ("mean", "std", "trusted")
_WRITTEN = (".tif", ".nii", ".nii.gz", ".nrrd", ".mha", ".npy", ".mat", ".h5", ".nc")
_SLIVER = 0.02  # of a pixel's part of the body: an untrusted cell that covers less does not count


def as_grid(grid: PixelGrid | ArrayLike, mesh: Mesh) -> PixelGrid:
    """The grid itself, or the one that points lie on."""
    if not isinstance(grid, PixelGrid):
        found = grid_of_points(coordinates(grid, mesh.dimension, "grid"))
        if found is None:
            raise ValueError("grid must be data.grid, or points that lie on a grid along x and y.")
        return masked(*found)
    if len(grid.axes) != mesh.dimension:
        raise ValueError(f"grid has the axes {grid.axes}, but the mesh has {mesh.dimension}.")
    return grid


def grid_files(suffix: str) -> list[str]:
    """The files of an answer to data that came in this format."""
    if suffix not in FORMATS or not FORMATS[suffix].save:
        return [_ARCHIVE]
    parts = ["grid"] if FORMATS[suffix].gives == "arrays" else _FIELDS  # an image holds one field
    return [_ARCHIVE, *(f"conductivity-{part}{suffix}" for part in parts)]


def stale_files(folder: Path) -> list[str]:
    """The gridded files of an earlier result. A conductivity.npz may be the user's own."""
    names = [name for suffix in _WRITTEN for name in grid_files(suffix)[1:]]
    ours = stored_text(folder / _ARCHIVE, "format") == FORMAT
    return [_ARCHIVE] * ours + [name for name in names if (folder / name).is_file()]


def grid_writers(result: Reconstruction, grid: PixelGrid) -> Writers:
    """The writers of `grid_files`."""
    coupling = [] if result.coupling is None else [result.coupling]
    fields = np.array([result.mean, result.std, ~result.trusted, *coupling], dtype=float)
    mean, std, untrusted, *coupling = pixel_means(result.mesh, grid, fields)
    if np.isnan(untrusted).all():
        raise ValueError("No pixel of grid lies in the result's mesh. Give the grid of its data.")
    form = grid.form
    arrays: dict[str, Array] = {
        **dict(zip("xyz", meshgrids(grid) if form.meshgrids else grid.centres, strict=False)),
        "mean": mean,
        "std": std,
        "trusted": untrusted <= _SLIVER,  # and so False outside the body
        **dict(zip(["coupling"], coupling, strict=False)),
        "axes": np.array(grid.axes),
        "length_scale": np.array(grid.length_scale),
        "format": np.array(FORMAT),
        "format_version": np.array(VERSION),
    }
    writers: list[Callable[[Path], object]] = [lambda path: np.savez_compressed(path, **arrays)]
    if (known := FORMATS.get(form.suffix)) and (save := known.save):
        parts: list[object] = [arrays] if known.gives == "arrays" else [arrays[k] for k in _FIELDS]
        if known.gives == "image":
            parts = [arrays[k].astype("u1" if k == "trusted" else "f4") for k in _FIELDS]
        writers += [partial(lambda part, path: save(path, part, form), part) for part in parts]
    return dict(zip(grid_files(form.suffix), writers, strict=True))
