"""Named groups of facets and of cells, from the labels and the sets of a mesh file."""

import meshio
import numpy as np

from .._util.types import Array
from .content import Blocks, Groups, MeshArrays, Named

VOLUMES = ("tetra", "hexahedron", "voxel", "wedge", "pyramid", "polyhedron")
_MAX_LABELS = 2000  # an array with more values numbers the cells, and does not group them
_PHYSICAL = ("gmsh:physical", "CellEntityIds")  # where meshio and gmsh put physical tags


def dimension_of(blocks: Blocks) -> int:
    """3 if any cell is a volume, and otherwise 2."""
    kinds = " ".join(kind.lower() for kind, cells in blocks if len(cells))
    return 3 if any(word in kinds for word in VOLUMES) else 2


def as_facets(kind: str, cells: Array, dimension: int) -> Array | None:
    """The corners of cells as `Groups` holds them, if they have the dimension of facets."""
    kind = kind.lower()
    if dimension == 2:
        return cells[:, :2] if kind.startswith("line") else None
    if "triangle" in kind or (kind.startswith("polygon") and cells.shape[1] == 3):
        return cells[:, [0, 1, 2, 2]]
    if "quad" in kind or (kind.startswith("polygon") and cells.shape[1] == 4):
        return cells[:, :4]
    return cells[:, [0, 1, 3, 2]] if kind == "pixel" else None


def by_label(blocks: Blocks, labels: Array, dimension: int) -> dict[int, Array]:
    """Group the facets among the cells by `labels`, which has an entry for every cell.

    The result is empty unless the facets' labels are whole numbers.
    """
    ends = np.cumsum([len(cells) for _, cells in blocks])
    parts = zip(blocks, np.split(labels.ravel(), ends), strict=False)
    found = [(f, own) for block, own in parts if (f := as_facets(*block, dimension)) is not None]
    if not found or labels.size != ends[-1]:
        return {}
    facets, labels = (np.concatenate(each) for each in zip(*found, strict=True))
    if not np.all(np.isfinite(labels) & (labels % 1 == 0)):
        return {}
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return dict(zip(map(int, values), np.split(facets[order], starts[1:]), strict=False))


def label_names(fields: Named, dimension: int) -> dict[str, int]:
    """The label of each name in this dimension. meshio's fields hold a label and its dimension."""
    entries = {name: np.ravel(entry).tolist() for name, entry in fields.items()}
    return {name: int(entry[0]) for name, entry in entries.items() if entry[1:] == [dimension]}


def labelled_groups(blocks: Blocks, arrays: Named, fields: Named, dimension: int) -> Groups:
    """The groups of facets that a file's cell data define.

    Physical tags, or the only array of labels, give names such as "3". Several arrays give names
    such as "array:3". A label that has a name in `fields` is listed under that too.
    """
    physical = [name for name in _PHYSICAL if name in arrays][:1]
    found = {name: by_label(blocks, arrays[name], dimension) for name in physical or arrays}
    found = {name: each for name, each in found.items() if 0 < len(each) <= _MAX_LABELS}
    groups = {
        f"{name}:" * (len(found) > 1) + str(value): facets
        for name, each in found.items()
        for value, facets in each.items()
    }
    names = label_names(fields, dimension - 1)
    return groups | {name: groups[str(k)] for name, k in names.items() if str(k) in groups}


def from_meshio(raw: meshio.Mesh) -> MeshArrays:
    """Convert meshio's mesh. Sets of facets become groups, and sets of cells named labels."""
    blocks = [(block.type, block.data) for block in raw.cells]
    data = {name: np.concatenate(parts) for name, parts in raw.cell_data.items() if len(parts)}
    dimension = dimension_of(blocks)
    groups = labelled_groups(blocks, data, raw.field_data, dimension)
    names = label_names(raw.field_data, dimension)
    starts = np.cumsum([0, *map(len, raw.cells)])
    sets = {
        name: np.hstack([start + np.ravel(own) for start, own in zip(starts, parts, strict=False)])
        for name, parts in raw.cell_sets.items()
        if len(parts) and not name.startswith("gmsh:")
    }
    labels = np.zeros(starts[-1], int)
    for number, name in enumerate(sorted(sets, key=lambda name: -len(sets[name])), 1):
        member = np.isin(np.arange(starts[-1]), sets[name])
        labels[member], names[name] = number, number  # so a part counts before the whole
        if (facets := by_label(blocks, member.astype(int), dimension).get(1)) is not None:
            groups[name] = facets
    data |= {"label": labels} if sets else {}
    return MeshArrays(raw.points, blocks, groups, dict(raw.point_data), data, names)
