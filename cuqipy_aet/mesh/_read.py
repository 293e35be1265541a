"""Read a mesh from a file, and find where the file's values lie."""

from contextlib import suppress
from pathlib import Path
from typing import cast

import numpy as np

from .._formats import MESH, Arrays, MeshArrays, Named, Options, load, opened, parsing
from .._util.types import Array, PathLike
from ._from_arrays import Model, from_arrays
from ._from_blocks import from_blocks, origins
from ._mesh import Mesh


def read(path: PathLike, *, variable: str | None = None) -> Mesh:
    """Read a mesh of triangles or of tetrahedra, keeping the order of its cells.

    Quadrilaterals, hexahedra, wedges and pyramids are split and curved cells straightened, each
    with a warning. Labelled facets, such as gmsh's physical curves or, on a solid, its physical
    surfaces, become ``mesh.groups``, by name and by number. In other formats the labels are sets,
    or whole-number cell data, as "3", or as "array:3" if there are several arrays; XDMF's further
    grids count too. dolfin's come from <domains>, or from NAME_facet_region.xml beside the file.
    Arrays give facets as group_NAME or groups.NAME, and a solid's also as faces with a fourth
    column or face_tags. The electrodes of EIDORS are the groups electrode1, electrode2, ...
    Triangles that are no faces of a solid are left out, with a warning.

    Parameters
    ----------
    path : str or path
        The suffix gives the format: .msh (gmsh 2 and 4), .xdmf, .vtk, .vtu, .xml (dolfin), .node or
        .ele (TetGen and Triangle), any other of meshio's, .mat, .npz or .h5. The last three hold
        arrays, or a struct's fields, named vertices and cells, nodes and elems, points and
        triangles (or tetrahedra), p and t, x, y and tri or the like, in rows or in columns,
        numbered from 0 or from 1. A further column holds labels, for `io.read_conductivity`.
        Arrays cannot hold hexahedra, wedges or pyramids.
    variable : str, optional
        The struct or group that holds the mesh, if the file has several: "coarse", "models(2)".

    Raises
    ------
    ValueError
        If the file is damaged or too large, or holds no connected mesh of a plane or a volume.

    Examples
    --------
    >>> np.savez("square.npz", p=[[0, 1, 1, 0], [0, 0, 1, 1]], t=[[1, 1], [2, 3], [3, 4]])
    >>> aet.mesh.read("square.npz")
    Mesh(4 vertices, 2 cells)
    """
    with opened(path, Options(MESH, variable=variable), _model) as model:
        return model.mesh


def _model(file: Path, options: Options) -> Model:
    if not isinstance(content := load(file, options), MeshArrays):
        return from_arrays(cast(Arrays, content))
    mesh, notes = from_blocks(content.points, content.blocks, content.groups)
    mesh.frame = content.frame
    return Model(mesh, notes + content.notes)


def located_values(content: MeshArrays, target: Mesh | None) -> dict[str, tuple[Array, Named]]:
    """The points and the data of "cells" and of "vertices", split as `target`'s are if alike."""
    with parsing("mesh"):
        points = np.array(content.points, dtype=float)
        rows, centres, counts = origins(points, content.blocks)
        on_points = _components(content.point_data, len(points))
        on_cells = _components(content.cell_data, sum(len(cells) for _, cells in content.blocks))
    with suppress(ValueError):  # values have their places even in a file that is no valid mesh
        mesh = from_blocks(points, content.blocks, {})[0]
        on_points = {name: _merged(mesh, values) for name, values in on_points.items()}
        points = mesh.vertices
        if target and (mesh.cells.shape, len(points)) == (target.cells.shape, target.num_vertices):
            rows, centres = np.repeat(rows, counts), mesh.centroids
    on_cells = {name: values[rows] for name, values in on_cells.items()}
    return {"cells": (centres, on_cells), "vertices": (points, on_points)}


def _components(arrays: Named, size: int) -> Named:
    """One array for each component, named ``name:0``, ``name:1``, ... as in ParaView."""
    found: Named = {}
    for name, values in arrays.items():
        columns = np.reshape(values, (size, -1)).T
        found |= {name + f":{k}" * (len(columns) > 1): each for k, each in enumerate(columns)}
    return found


def _merged(mesh: Mesh, values: Array) -> Array:
    """Point data on the mesh's vertices; a repeated point has the mean of its values."""
    used = (mesh.vertex_map >= 0) & ~np.isnan(values)
    vertices, size = mesh.vertex_map[used], mesh.num_vertices
    with np.errstate(invalid="ignore"):
        return np.bincount(vertices, values[used], size) / np.bincount(vertices, minlength=size)
