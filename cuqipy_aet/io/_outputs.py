"""The folder of results: a table, a figure, a file for ParaView and the result file."""

from functools import partial
from pathlib import Path

import meshio
import numpy as np
from numpy.typing import ArrayLike

from .._util.types import Array, Field, PathLike
from ..boundary import Drive
from ..mesh import PixelGrid
from ..plotting import plot_reconstruction
from ..statistics import Reconstruction
from ._gridded import as_grid, grid_files, grid_writers, stale_files
from ._result import FIELDS, result_bytes
from ._together import Writers, require_free, write_together
from ._write import write_columns

OUTPUTS = ("conductivity.csv", "conductivity.vtu", "result.nc", "reconstruction.png")


def write_outputs(
    folder: PathLike,
    result: Reconstruction,
    *,
    overwrite: bool = False,
    truth: Field | None = None,
    grid: PixelGrid | ArrayLike | None = None,
) -> list[Path]:
    """Write conductivity.csv, conductivity.vtu, result.nc and reconstruction.png.

    Earlier files are replaced all or not at all. If one is locked, they stay, and an OSError names
    the folder beside `folder` that holds the new ones. If the figure fails, the numbers are saved
    all the same, with a warning. docs/formats.md describes the files.

    Parameters
    ----------
    folder : str or path
        It is made if need be.
    result : Reconstruction
    overwrite : bool
        Whether to replace existing files of these names. The gridded files of an earlier result
        go too. Other files are left alone.
    truth : array_like or callable, optional
        The true conductivity, for the figure.
    grid : PixelGrid or array_like of shape (n, dimension), optional
        ``data.grid``, or points that lie on a grid. The answer is then also written on that grid,
        as conductivity.npz and in the format that the grid came in.

    Returns
    -------
    list of Path
        The files written.

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=12, num_terms=10, points=None)
    >>> result = aet.reconstruct(problem.mesh, problem.inputs, problem.data, levels=(4, 8))
    >>> [path.name for path in aet.io.write_outputs("results", result)]
    ['conductivity.csv', 'conductivity.vtu', 'result.nc', 'reconstruction.png']
    """
    content, folder = result_bytes(result), Path(folder).expanduser()
    gridded = {} if grid is None else grid_writers(result, as_grid(grid, result.mesh))
    stale = [name for name in stale_files(folder) if name not in gridded]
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
    gridded = [] if grid is None else grid_files(grid.form.suffix)
    return list(dict.fromkeys([*OUTPUTS, *gridded, *stale_files(folder)]))


def _on_vertices(inputs: Drive) -> dict[str, Array]:
    """The given voltages; or else the number of the electrode or arc that carries current."""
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
        point_data=_on_vertices(result.inputs),
        cell_data={name: [values] for name, values in fields.items() if values is not None},
    ).write(path, "vtu")
