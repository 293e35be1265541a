"""The folder of results: a table, a figure, a file for ParaView and the result file."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import meshio
import numpy as np

from .._storage import atomic_write
from .._types import PathLike
from ..plotting import plot_reconstruction
from ..statistics._reconstruction import Reconstruction
from ._destination import require_free
from ._result import FIELDS, result_bytes
from ._write import write_columns

OUTPUTS = ("conductivity.csv", "conductivity.vtu", "result.nc", "reconstruction.png")


def write_outputs(
    folder: PathLike, result: Reconstruction, *, overwrite: bool = False, truth: Any = None
) -> list[Path]:
    """Write conductivity.csv, conductivity.vtu, result.nc and reconstruction.png.

    Earlier numbers are replaced only once all the new ones are on disk. If the figure fails,
    the numbers are saved all the same, with a warning. docs/formats.md describes the files.

    Parameters
    ----------
    folder : str or path
        It is made if need be.
    result : Reconstruction
    overwrite : bool
        Whether to replace existing files of these names. Other files are left alone.
    truth : array_like or callable, optional
        The true conductivity, for the figure.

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
    require_free(folder, OUTPUTS, overwrite)
    *numbers, figure = (folder / name for name in OUTPUTS)
    with ExitStack() as stack:
        table, grid, whole = (stack.enter_context(atomic_write(path)) for path in numbers)
        columns = {"mean": result.mean, "std": result.std, "trusted": result.trusted.astype(int)}
        write_columns(table, result.mesh.centroids, columns)
        _write_vtu(grid, result)
        whole.write_bytes(content)
        figure.unlink(missing_ok=True)  # an old picture must not stand beside new numbers
    return numbers + save_figure(figure, lambda: plot_reconstruction(result, truth=truth))


def save_figure(path: Path, draw: Callable[[], Any]) -> list[Path]:
    """Save what `draw` draws. Returns ``[path]``, or warns and returns [] if that fails."""
    before = set(plt.get_fignums())
    try:
        with plt.ioff(), atomic_write(path) as temporary:
            draw().savefig(temporary, dpi=150, bbox_inches="tight")
    except Exception as error:  # whatever it is, it must not cost the numbers
        message = f"The numbers are saved, but not the figure {path}: {error}"
        warnings.warn(message, stacklevel=3)
        path.unlink(missing_ok=True)
        return []
    finally:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
    return [path]


def _write_vtu(path: Path, result: Reconstruction) -> None:
    mesh, voltages = result.mesh, result.inputs.vertex_values()
    fields = {name: getattr(result, name) for name in FIELDS}
    fields["trusted"] = result.trusted.astype(np.uint8)
    meshio.Mesh(
        np.column_stack([mesh.vertices, np.zeros(mesh.num_vertices)]),
        [("triangle", mesh.cells)],
        point_data={f"f{index + 1}": values for index, values in enumerate(voltages)},
        cell_data={name: [values] for name, values in fields.items() if values is not None},
    ).write(path, "vtu")
