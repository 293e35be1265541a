"""Write the folder of results: a table, a ParaView file, the result file, a figure and grids."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import meshio
import numpy as np
from numpy.typing import ArrayLike

from .._formats import WRITABLE, stored_text
from .._util.checks import coordinates
from .._util.types import Array, Field, PathLike
from ..boundary import Drive
from ..mesh import Mesh, PixelGrid, grid_of_points, meshgrids, with_mask
from ..plotting import plot_reconstruction
from ..statistics import Reconstruction
from ._pixels_on_mesh import pixel_means
from ._result import FIELDS, result_bytes
from ._safe_writing import Writers, require_free, write_columns, write_together

OUTPUTS = ("conductivity.csv", "conductivity.vtu", "result.nc", "reconstruction.png")
_GRID_FORMAT, _GRID_VERSION = "cuqipy_aet grid", 1
_ARCHIVE = "conductivity.npz"
_GRID_FIELDS = ("mean", "std", "trusted")
_MAX_UNTRUSTED = 0.02  # the untrusted share of its part of the body that a trusted pixel may have


def write_outputs(
    folder: PathLike,
    result: Reconstruction,
    *,
    overwrite: bool = False,
    truth: Field | None = None,
    grid: PixelGrid | ArrayLike | None = None,
) -> list[Path]:
    """Write a reconstruction to a folder, as four files.

    - ``conductivity.csv`` has the columns x, y (and z), mean, std and trusted for each cell, and
      coupling if the result has one. The analytic method's std is NaN.
    - ``conductivity.vtu`` holds the mesh, with all fields as cell data. Its point data are the
      voltages f1, f2, ... or the number of the electrode.
    - ``result.nc`` is the file of `save_result`.
    - ``reconstruction.png`` is the figure. If it fails, the numbers are saved all the same, with a
      warning.

    Earlier files are replaced all or not at all. If one of them is locked, they all stay, and an
    OSError names the folder beside `folder` that holds the new ones.

    Parameters
    ----------
    folder : str or path
        The folder to write in, which is made if need be.
    result : Reconstruction
        What `aet.reconstruct` returned.
    overwrite : bool
        Whether to replace existing files of these names. The gridded files of an earlier result are
        removed too. Other files are left alone.
    truth : array_like or callable, optional
        The true conductivity, for the figure.
    grid : PixelGrid or array_like of shape (n, dimension), optional
        ``data.grid``, or points that lie on a grid. The result is then also written on that grid,
        as the notes describe.

    Returns
    -------
    list of Path
        The files that were written.

    Notes
    -----
    With `grid`, the file ``conductivity.npz`` holds these arrays.

    - x, y (and z) are as they came in: in the same unit and direction, as axes or as meshgrids. A
      table gives rising axes.
    - mean, std and any coupling are area-weighted means over each pixel's part of the body, and NaN
      outside it.
    - trusted is true where at most 2% of that part is untrusted, and false outside the body.
    - axes is the order of the indices, such as "yx", and length_scale is the factor to the mesh's
      unit.

    Data that came as TIFF, NIfTI, NRRD, MetaImage or NPY also get ``conductivity-mean``,
    ``conductivity-std`` and ``conductivity-trusted`` in that format, with their own resolution or
    affine. Data that came as MAT, HDF5 or netCDF get ``conductivity-grid`` in that format, with the
    indices as the program that wrote the data shows them.

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=12, num_terms=10, points=None)
    >>> result = aet.reconstruct(problem.mesh, problem.inputs, problem.data, levels=(4, 8))
    >>> [path.name for path in aet.io.write_outputs("results", result)]
    ['conductivity.csv', 'conductivity.vtu', 'result.nc', 'reconstruction.png']
    """
    content, folder = result_bytes(result), Path(folder).expanduser()
    gridded = {} if grid is None else _grid_writers(result, _as_grid(grid, result.mesh))
    stale = [name for name in _stale_files(folder) if name not in gridded]
    require_free(folder, [*OUTPUTS, *gridded, *stale], overwrite)
    table, cells, whole, figure = OUTPUTS
    columns = {"mean": result.mean, "std": result.std, "trusted": result.trusted.astype(int)}
    columns |= {} if result.coupling is None else {"coupling": result.coupling}
    writers: Writers = {
        table: lambda path: write_columns(path, result.mesh.centroids, columns),
        cells: lambda path: _write_vtu(path, result),
        whole: lambda path: path.write_bytes(content),
        **gridded,
    }
    draw = partial(plot_reconstruction, result, truth=truth)
    return write_together(folder, writers, figure, draw, overwrite, stale)


def output_names(folder: Path, grid: PixelGrid | None = None) -> list[str]:
    """The files that `write_outputs` would write or remove."""
    gridded = [] if grid is None else _grid_files(grid.form.suffix)
    return list(dict.fromkeys([*OUTPUTS, *gridded, *_stale_files(folder)]))


def _drive_at_vertices(inputs: Drive) -> dict[str, Array]:
    """The applied voltages, or else the number of the electrode or arc at each vertex."""
    size = inputs.mesh.num_vertices
    if (voltages := inputs.system().lifts[:, :size]).any():
        return {f"f{index + 1}": values for index, values in enumerate(voltages)}
    numbers = np.zeros(size, np.int32)
    for number, facets in enumerate(inputs.marks().values(), 1):
        numbers[facets] = number
    return {"electrode": numbers}


def _write_vtu(path: Path, result: Reconstruction) -> None:
    mesh = result.mesh
    fields = {name: getattr(result, name) for name in FIELDS}
    fields["trusted"] = result.trusted.astype(np.uint8)
    meshio.Mesh(
        np.pad(mesh.vertices, [(0, 0), (0, 3 - mesh.dimension)]),
        [({2: "triangle", 3: "tetra"}[mesh.dimension], mesh.cells)],
        point_data=_drive_at_vertices(result.inputs),
        cell_data={name: [values] for name, values in fields.items() if values is not None},
    ).write(path, "vtu")


def _as_grid(grid: PixelGrid | ArrayLike, mesh: Mesh) -> PixelGrid:
    """The grid itself, or the one that points lie on."""
    if not isinstance(grid, PixelGrid):
        found = grid_of_points(coordinates(grid, mesh.dimension, "grid"))
        if found is None:
            raise ValueError("grid must be data.grid, or points that lie on a grid along x and y.")
        return with_mask(*found)
    if len(grid.axes) != mesh.dimension:
        raise ValueError(f"grid has the axes {grid.axes}, but the mesh has {mesh.dimension}.")
    return grid


def _grid_files(suffix: str) -> list[str]:
    """The names of the gridded files of a result whose data came with this suffix."""
    if suffix not in WRITABLE:
        return [_ARCHIVE]
    # A file of arrays holds all fields, whereas an image holds one.
    parts = ["grid"] if WRITABLE[suffix].gives == "arrays" else _GRID_FIELDS
    return [_ARCHIVE, *(f"conductivity-{part}{suffix}" for part in parts)]


def _stale_files(folder: Path) -> list[str]:
    """The gridded files of an earlier result in the folder.

    A conductivity.npz counts only if it is in our format, since it may be the user's own.
    """
    names = [name for suffix in WRITABLE for name in _grid_files(suffix)[1:]]
    ours = stored_text(folder / _ARCHIVE, "format") == _GRID_FORMAT
    return [_ARCHIVE] * ours + [name for name in names if (folder / name).is_file()]


def _grid_writers(result: Reconstruction, grid: PixelGrid) -> Writers:
    """The writer of each gridded file, by the file's name."""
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
        "trusted": untrusted <= _MAX_UNTRUSTED,  # and so False outside the body
        **dict(zip(["coupling"], coupling, strict=False)),
        "axes": np.array(grid.axes),
        "length_scale": np.array(grid.length_scale),
        "format": np.array(_GRID_FORMAT),
        "format_version": np.array(_GRID_VERSION),
    }
    writers: list[Callable[[Path], object]] = [lambda path: np.savez_compressed(path, **arrays)]
    if (known := WRITABLE.get(form.suffix)) and (save := known.save):
        parts: list[object]
        if known.gives == "arrays":
            parts = [arrays]
        elif known.gives == "image":
            parts = [arrays[k].astype("u1" if k == "trusted" else "f4") for k in _GRID_FIELDS]
        else:
            parts = [arrays[k] for k in _GRID_FIELDS]
        writers += [partial(lambda part, path: save(path, part, form), part) for part in parts]
    return dict(zip(_grid_files(form.suffix), writers, strict=True))


def write_mesh(path: Path, mesh: Mesh) -> None:
    """Write a mesh with its groups as an NPZ file, which `mesh.read` gives back exactly."""
    groups = {f"group_{name}": facets for name, facets in mesh.groups.items()}
    np.savez_compressed(path, vertices=mesh.vertices, cells=mesh.cells, **groups)
