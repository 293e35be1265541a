"""Write power densities and boundary voltages as CSV files that the readers take back."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._formats import pair_names
from .._util.checks import choice, coordinates, real_array
from .._util.storage import atomic_write
from .._util.types import Array, PathLike
from ..boundary import Arc, Inputs, require_inputs
from ..mesh import Mesh, as_mesh
from ._together import require_free

_CHUNK = 50_000  # rows at a time


def write_data(
    path: PathLike,
    mesh: Mesh,
    values: ArrayLike,
    *,
    points: ArrayLike | None = None,
    overwrite: bool = False,
) -> None:
    """Write power densities as CSV with the columns x, y, h11, h12, ..., in full precision.

    On a solid, z follows y.

    Parameters
    ----------
    path : str or path
    mesh : Mesh
    values : array_like
        Flat, pair after pair, or with one row per pair. NaN marks a missing value.
    points : None, "vertices" or array_like of shape (n, dimension)
        Where the values belong; None stands for the cells.
    overwrite : bool
        Whether to replace an existing file.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(2)
    >>> aet.io.write_data("ones.csv", mesh, np.ones(3 * mesh.num_cells))
    >>> aet.io.read_data("ones.csv", mesh)
    PowerDensities(2 inputs, 24 cells)
    """
    mesh, values = as_mesh(mesh), real_array(values, "values")
    if points is None:
        places = mesh.centroids
    elif isinstance(points, str):
        choice(points, "points", ("vertices",))
        places = mesh.vertices
    else:
        places = coordinates(points, mesh.dimension)
    size = len(places)
    count = math.isqrt(2 * (values.size // size))  # of inputs, which form this many pairs:
    num_pairs = count * (count + 1) // 2
    if count == 0 or values.shape not in ((num_pairs * size,), (num_pairs, size)):
        raise ValueError(
            f"values must hold {size} numbers for each of 1, 3, 6, ... pairs of inputs, flat or "
            f"with one row per pair, not have shape {values.shape}."
        )
    if np.isinf(values).any():
        raise ValueError("values hold infinity. Use NaN for a missing value.")
    _write_csv(path, places, list(pair_names(count)), values.reshape(num_pairs, size), overwrite)


def write_inputs(path: PathLike, inputs: Inputs, *, overwrite: bool = False) -> None:
    """Write boundary voltages as CSV with the columns x, y, f1, f2, ..., in full precision.

    The rows run along Γ1, through its vertices and the midpoints of its edges. On a solid, z
    follows y.

    Parameters
    ----------
    path : str or path
    inputs : Inputs
    overwrite : bool
        Whether to replace an existing file.

    Examples
    --------
    >>> inputs = aet.boundary.limited_view(aet.mesh.unit_disc(4), view=1 / 2, count=2)
    >>> aet.io.write_inputs("half.csv", inputs)
    >>> aet.io.read_inputs("half.csv", inputs.mesh) == inputs
    True
    """
    if not isinstance(require_inputs(inputs), Inputs):
        raise ValueError(f"Only the voltages on Γ1 can be written, which {inputs} leaves unknown.")
    points, order = arc_nodes(inputs.arc)
    values = np.hstack([inputs.values, inputs.edge_values])[:, order]
    _write_csv(path, points, [f"f{index + 1}" for index in range(len(inputs))], values, overwrite)


def write_mesh(path: Path, mesh: Mesh) -> None:
    """Write a mesh with its groups as an NPZ file, which `mesh.read` gives back exactly."""
    groups = {f"group_{name}": facets for name, facets in mesh.groups.items()}
    np.savez_compressed(path, vertices=mesh.vertices, cells=mesh.cells, **groups)


def arc_nodes(arc: Arc) -> tuple[Array, Array]:
    """The arc's vertices, each followed by the midpoint of any edge that starts there.

    Also returns the index of each in the list of all vertices and then all edges.
    """
    rank = np.zeros(arc.mesh.num_vertices)
    rank[arc.vertices] = np.arange(len(arc.vertices))
    order = np.argsort(np.append(rank[arc.vertices], rank[arc.edges[:, 0]] + 0.5), kind="stable")
    vertices = arc.mesh.vertices
    return np.vstack([vertices[arc.vertices], vertices[arc.edges].mean(axis=1)])[order], order


def _write_csv(
    path: PathLike, points: Array, names: list[str], values: Array, overwrite: bool
) -> None:
    target = Path(path).expanduser()
    if target.suffix.lower() in (".npz", ".mat"):
        raise ValueError(f"The file is written as CSV, so name it {target.stem}.csv.")
    require_free(target.parent, [target.name], overwrite)
    with atomic_write(target) as temporary:
        write_columns(temporary, points, dict(zip(names, values, strict=True)))


def write_columns(path: Path, points: Array, columns: dict[str, Array]) -> None:
    """Write coordinates and named columns as CSV, in full precision; integers stay integers."""
    with path.open("w", encoding="ascii") as file:
        file.write(",".join([*"xyz"[: points.shape[1]], *columns]) + "\n")
        for start in range(0, len(points), _CHUNK):
            parts = (
                each[start : start + _CHUNK].tolist() for each in (*points.T, *columns.values())
            )
            file.writelines(",".join(map(repr, row)) + "\n" for row in zip(*parts, strict=True))
