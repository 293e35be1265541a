"""Tell a table of voltages that was made for one mesh from one that suits any."""

from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from .._reading import reading
from ..mesh import Mesh
from ._load import coordinates, load_table
from ._request import Request, Sheets
from ._voltages import as_written

_ON_VERTEX = 2e-3  # of the typical cell's width: allows for rounded coordinates


def tied_to(
    path: Path, mesh: Mesh, *, length_scale: float, decimal: str | None, sheet: Sheets
) -> bool:
    """Whether the rows have no positions, lie on the vertices, or are those of `write_inputs`."""
    with reading(path) as file:
        table = load_table(file, "f", decimal, Request(sheet=sheet, mesh=mesh))
        if "x" not in table.columns:
            return "angle" not in table.columns
        rows = np.flatnonzero(~np.isnan(table.stack("xy")).any(axis=0))
        points = coordinates(table, mesh, rows, length_scale)[rows]
    if np.all(cKDTree(mesh.vertices).query(points)[0] <= _ON_VERTEX * np.median(mesh.widths)):
        return True
    values = np.nan_to_num(table.stack(name for name in table.columns if name[0] == "f"))
    return as_written(mesh, points, values[:, rows]) is not None
