"""The meshes of TetGen and of Triangle. meshio reads only TetGen's, and without their faces."""

from pathlib import Path

import numpy as np

from .._util.checks import check_size
from .._util.types import Array
from .content import MeshArrays
from .files import beside, decode, parsing
from .groups import by_label
from .options import Options


def load_tetgen(file: Path, options: Options) -> MeshArrays:
    """The mesh in NAME.node and NAME.ele, with the markers of any NAME.face or NAME.edge."""
    with parsing("TetGen"):
        (dimension, *_), nodes = _table(file, ".node")
        (corners, *regions), cells = _table(file, ".ele")
        first, kind = int(nodes[0, 0]), "triangle" if dimension == 2 else "tetra"
        if not np.array_equal(nodes[:, 0], first + np.arange(len(nodes))):
            raise ValueError("its nodes are not numbered in order")
        blocks = [(kind, cells[:, 1 : 1 + corners].astype(int) - first)]
        mesh = MeshArrays(nodes[:, 1 : 1 + dimension], blocks)
        if any(regions):
            mesh.cell_data["region"] = cells[:, -1]
        suffix, kind = (".edge", "line") if dimension == 2 else (".face", "triangle")
        if file.with_suffix(suffix).is_file() and any((found := _table(file, suffix))[0]):
            rows = found[1].astype(int)  # of higher order, midpoints come before the marker
            labels = rows[:, 1 + dimension + 3 * (corners == 10)]
            marked = by_label([(kind, rows[:, 1 : 1 + dimension] - first)], labels, dimension)
            mesh.groups = {str(label): facets for label, facets in marked.items() if label}
    return mesh


def _table(file: Path, suffix: str) -> tuple[list[int], Array]:
    """The numbers that follow the count in the first line, and the rows."""
    text = decode(beside(file, file.stem + suffix).read_bytes())
    header, *rows = filter(None, (line.partition("#")[0].strip() for line in text.splitlines()))
    count, *others = map(int, header.split())
    check_size(0, count // (1 if suffix == ".ele" else 3))
    if len(rows) != count or not count:
        raise ValueError(f"{file.stem}{suffix} declares {count} rows, and has {len(rows)}")
    return others, np.loadtxt(rows, ndmin=2)
