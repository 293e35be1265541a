"""The values that a mesh file holds, at the places where the mesh reader puts their owners."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._reading import parsing
from ..._types import Array
from .._mesh import Mesh
from ._cells import from_blocks, origins
from ._gmsh import body_labels, first_listings, split_tags
from ._groups import Blocks, Named
from ._meshio import FORMATS, checked_content, read_copy, silence
from ._vtu import read_vtu, vtu_values
from ._xdmf import read_xdmf, xdmf_values

VALUE_SUFFIXES = (".vtu", ".vtk", ".xdmf", ".xmf", ".msh")


class Located(NamedTuple):
    """Arrays with a value for each of some points."""

    points: Array
    arrays: Named


class MeshValues(NamedTuple):
    """Point data, cell data, and the names that the file gives to labels of cells."""

    vertices: Located
    cells: Located
    names: dict[str, int]


def read_values(file: Path, target: Mesh | None) -> MeshValues:
    """The values in a file. Cells are split as `read` splits them, if that gives `target`."""
    kind = FORMATS[file.suffix.lower()]
    with parsing(kind), silence():
        points, blocks, on_points, on_cells, names = _load(file, kind)
        points = np.array(points, dtype=float)
        rows, centres, counts = origins(points, blocks)
        on_points = _components(on_points, len(points))
        on_cells = _components(on_cells, sum(len(cells) for _, cells in blocks))
    mesh = None
    with suppress(ValueError):  # values have their places even in a file that is no valid mesh
        mesh = from_blocks(points, blocks, {})[0]
    if mesh is not None:
        on_points = {name: _merged(mesh, values) for name, values in on_points.items()}
        points = mesh.vertices
        if target is not None and _alike(mesh, target):
            rows, centres = np.repeat(rows, counts), mesh.centroids
    on_cells = {name: values[rows] for name, values in on_cells.items()}
    return MeshValues(Located(points, on_points), Located(centres, on_cells), names)


def _load(file: Path, kind: str) -> tuple[Array, Blocks, Named, Named, dict[str, int]]:
    content = checked_content(file, kind)
    if kind == "vtu":
        return *read_vtu(content)[:2], *vtu_values(content), {}
    if kind == "xdmf":
        points, blocks, _ = read_xdmf(file, content)
        count = sum(len(cells) for _, cells in blocks)
        return points, blocks, *xdmf_values(file, content, len(points), count), {}
    if kind == "gmsh":
        content, tags = split_tags(content)
    raw = read_copy(kind, content)
    blocks = [(block.type, block.data) for block in raw.cells]
    on_cells = {name: np.concatenate(parts) for name, parts in raw.cell_data.items()}
    if kind != "gmsh":
        return raw.points, blocks, dict(raw.point_data), on_cells, {}
    on_cells.pop("gmsh:geometrical", None)
    on_cells["gmsh:physical"], names = body_labels(raw, blocks, tags)
    kept = [np.isin(np.arange(len(cells)), first_listings(cells)) for _, cells in blocks]
    blocks = [(name, cells[rows]) for (name, cells), rows in zip(blocks, kept, strict=True)]
    on_cells = {name: values[np.concatenate(kept)] for name, values in on_cells.items()}
    on_points = {name: each for name, each in raw.point_data.items() if name != "gmsh:dim_tags"}
    return raw.points, blocks, on_points, on_cells, names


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


def _alike(mesh: Mesh, other: Mesh) -> bool:
    return mesh.cells.shape == other.cells.shape and mesh.num_vertices == other.num_vertices
