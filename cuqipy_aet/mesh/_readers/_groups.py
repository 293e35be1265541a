"""Named groups of facets, from the whole numbers with which a file labels its cells."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ..._types import Array
from ._volumes import VOLUMES

Blocks = list[tuple[str, Array]]  # meshio's name of the cell type, and zero-based cells
Groups = dict[str, Array]  # edges; or faces of four corners, where a triangle repeats its last
Named = dict[str, Array]  # values, with a row for each point or for each cell of all blocks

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


def by_label(blocks: Blocks, labels: Sequence[Array], dimension: int) -> dict[int, Array]:
    """The facets under each label; none if the labels are other than a few whole numbers."""
    found: dict[int, list[Array]] = defaultdict(list)
    for (kind, cells), label in zip(blocks, labels, strict=False):
        if (facets := as_facets(kind, cells, dimension)) is not None:
            values = np.unique(label)
            if np.size(label) != len(cells) or not np.all(np.isfinite(values) & (values % 1 == 0)):
                return {}
            order = np.argsort(np.ravel(label), kind="stable")
            parts = np.split(facets[order], np.searchsorted(np.ravel(label)[order], values[1:]))
            for value, part in zip(values.tolist(), parts, strict=False):
                found[int(value)].append(part)
    return {value: np.vstack(found[value]) for value in sorted(found)}


def labelled_groups(
    blocks: Blocks, arrays: Mapping[str, Sequence[Array]], names: Mapping[str, Array]
) -> Groups:
    """Groups "3" from physical tags or from a file's only labels, and otherwise "array:3".

    `arrays` have a part for each block, and `names` hold a label and its dimension.
    """
    dimension = dimension_of(blocks)
    physical = [name for name in _PHYSICAL if name in arrays][:1]
    found = {name: by_label(blocks, arrays[name], dimension) for name in physical or arrays}
    found = {name: each for name, each in found.items() if 0 < len(each) <= _MAX_LABELS}
    groups = {
        f"{name}:" * (len(found) > 1) + str(value): facets
        for name, each in found.items()
        for value, facets in each.items()
    }
    for name, entry in names.items():
        label, *rest = np.ravel(entry).tolist() or [None]
        if rest == [dimension - 1] and f"{label:.0f}" in groups:
            groups[name] = groups[f"{label:.0f}"]
    return groups
