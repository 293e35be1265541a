"""The physical curves of gmsh files.

meshio keeps one physical tag per curve and one group per name, and fails on version 4 files
in which only some entities have a tag. So the tags are read here and kept from meshio.
"""

import re
from collections import defaultdict

import meshio
import numpy as np

from ..._reading import decode
from ..._types import Array
from ._cells import Blocks, Groups
from ._gmsh_nodes import without_parameters
from ._gmsh_section import Section, find_section

Names = dict[int, str]  # of physical curves, by tag
Curves = dict[int, list[int]]  # the physical tags of each geometrical curve


def split_tags(content: bytes) -> tuple[bytes, Names, Curves | None]:
    """The file as meshio can read it, and what its names and entities say about curves."""
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d+)", content)
    if header is None:
        raise ValueError("it has no $MeshFormat with a version")
    if header[1] == b"4":  # gmsh's spelling of 4.0, which meshio takes for 4.1
        content = content[: header.end(1)] + b".0" + content[header.end(1) :]
    version, binary, size = float(header[1]), header[2] == b"1", "Q" if header[3] == b"8" else "I"
    content = without_parameters(content, version, binary, size)
    content, listed = _cut(content, b"PhysicalNames")
    content, entities = _cut(content, b"Entities")
    content, parts = _cut(content, b"PartitionedEntities")
    text = decode(listed)
    names = {int(tag): name for tag, name in re.findall(r'(?m)^\s*1\s+(\d+)\s+"(.*)"', text)}
    if not entities:
        return content, names, None
    section = Section(parts or entities, binary)
    return content, names, _curves(section, version == 4, size, partitioned=bool(parts))


def _cut(content: bytes, name: bytes) -> tuple[bytes, bytes]:
    match = find_section(content, name)
    if match is None:
        return content, b""
    return content[: match.start()] + content[match.end() :], match[1]


def _curves(section: Section, old: bool, size: str, *, partitioned: bool) -> Curves:
    def counted(layout: str = "i") -> list[int]:
        return section.integers(layout, *section.integers(size))

    def entity(coordinates: int) -> tuple[int, list[int]]:
        (tag,), parent_dimension = section.integers("i"), 1
        if partitioned:
            parent_dimension, _ = section.integers("ii")
            counted()  # its partitions
        section.rows("d", coordinates)
        physical = [abs(number) for number in counted()]
        # A cut between partitions may inherit the tags of the surface that it runs through.
        return tag, physical if parent_dimension == 1 else []

    if partitioned:
        section.integers(size)  # the number of partitions
        counted("ii")  # ghost entities
    num_points, num_curves, _, _ = section.integers(size, 4)
    for _ in range(num_points):
        entity(6 if old else 3)
    curves: Curves = {}
    for _ in range(num_curves):
        curves.update([entity(6)])
        counted()  # the end points
    return curves


def edge_groups(raw: meshio.Mesh, names: Names, curves: Curves | None) -> Groups:
    """The edges of each physical curve of a meshio mesh, under its number and its name."""
    labels = raw.cell_data.get("gmsh:physical" if curves is None else "gmsh:geometrical", [])
    edges: dict[int, list[Array]] = defaultdict(list)
    for block, label in zip(raw.cells, labels, strict=False):
        if block.type.startswith("line"):
            for value in np.unique(label).tolist():
                for tag in [abs(value)] if curves is None else curves.get(value, []):
                    edges[tag].append(block.data[label == value, :2])
    edges.pop(0, None)  # marks edges in no group
    numbered = {str(tag): np.vstack(edges[tag]) for tag in sorted(edges)}
    return numbered | {names[tag]: numbered[str(tag)] for tag in sorted(edges) if tag in names}


def without_repeats(blocks: Blocks) -> Blocks:
    """Version 2 files list a cell once for each physical surface that holds it."""
    return [
        (kind, cells[np.sort(np.unique(cells, axis=0, return_index=True)[1])])
        for kind, cells in blocks
    ]
