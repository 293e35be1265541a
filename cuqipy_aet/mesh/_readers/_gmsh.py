"""The physical curves and surfaces of gmsh files.

meshio keeps one physical tag per entity and one group per name, and fails on version 4 files
in which only some entities have a tag. So the tags are read here and kept from meshio.
"""

import re
from collections import defaultdict
from typing import NamedTuple

import meshio
import numpy as np

from ..._reading import decode
from ..._types import Array
from ._gmsh_nodes import without_parameters
from ._gmsh_section import Section, find_section
from ._groups import Blocks, Groups, by_label, dimension_of


class Tags(NamedTuple):
    """The sections that say which physical groups there are."""

    names: str
    entities: Section | None
    old: bool  # of version 4.0
    size: str  # the `struct` code of counts
    partitioned: bool


def split_tags(content: bytes) -> tuple[bytes, Tags]:
    """The file as meshio can read it, and its names and entities."""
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
    section = Section(parts or entities, binary) if entities else None
    return content, Tags(decode(listed), section, version == 4, size, bool(parts))


def _cut(content: bytes, name: bytes) -> tuple[bytes, bytes]:
    match = find_section(content, name)
    if match is None:
        return content, b""
    return content[: match.start()] + content[match.end() :], match[1]


def _physical(section: Section, tags: Tags, dimension: int) -> dict[int, list[int]]:
    """The physical tags of each geometrical curve (dimension 1) or surface (2)."""

    def counted(layout: str = "i") -> list[int]:
        return section.integers(layout, *section.integers(tags.size))

    def entity(coordinates: int) -> tuple[int, list[int]]:
        (tag,), parent_dimension = section.integers("i"), dimension
        if tags.partitioned:
            parent_dimension, _ = section.integers("ii")
            counted()  # its partitions
        section.rows("d", coordinates)
        physical = [abs(number) for number in counted()]
        # A cut between partitions may inherit the tags of the body that it runs through.
        return tag, physical if parent_dimension == dimension else []

    if tags.partitioned:
        section.integers(tags.size)  # the number of partitions
        counted("ii")  # ghost entities
    counts = section.integers(tags.size, 4)
    for _ in range(counts[0]):
        entity(6 if tags.old else 3)
    found: dict[int, list[int]] = {}
    for count in counts[1 : dimension + 1]:
        found.clear()
        for _ in range(count):
            found.update([entity(6)])
            counted()  # what bounds it
    return found


def facet_groups(raw: meshio.Mesh, blocks: Blocks, tags: Tags) -> Groups:
    """The facets of each physical curve, or surface of a solid, under its number and its name."""
    dimension = dimension_of(blocks)
    listed = re.findall(rf'(?m)^\s*{dimension - 1}\s+(\d+)\s+"(.*)"', tags.names)
    names = {int(tag): name for tag, name in listed}
    owners = None if tags.entities is None else _physical(tags.entities, tags, dimension - 1)
    labels = raw.cell_data.get("gmsh:physical" if owners is None else "gmsh:geometrical", [])
    facets: dict[int, list[Array]] = defaultdict(list)
    for value, some in by_label(blocks, labels, dimension).items():
        for tag in [abs(value)] if owners is None else owners.get(value, []):
            facets[tag].append(some)
    facets.pop(0, None)  # marks facets in no group
    numbered = {str(tag): np.vstack(facets[tag]) for tag in sorted(facets)}
    return numbered | {names[tag]: numbered[str(tag)] for tag in sorted(facets) if tag in names}


def body_labels(raw: meshio.Mesh, blocks: Blocks, tags: Tags) -> tuple[Array, dict[str, int]]:
    """Each cell's physical tag, or 0, and the names of the physical surfaces or volumes."""
    dimension = dimension_of(blocks)
    listed = re.findall(rf'(?m)^\s*{dimension}\s+(\d+)\s+"(.*)"', tags.names)
    parts = raw.cell_data.get("gmsh:physical" if tags.entities is None else "gmsh:geometrical")
    labels = np.concatenate(parts or [np.zeros(len(cells), int) for _, cells in blocks])
    if tags.entities is not None:
        owners = _physical(tags.entities, tags, dimension)
        entities, index = np.unique(labels, return_inverse=True)
        labels = np.array([(owners.get(each) or [0])[0] for each in entities.tolist()])[index]
    return np.abs(labels), {name: int(tag) for tag, name in listed}


def first_listings(cells: Array) -> Array:
    """The rows in which each cell is listed for the first time."""
    return np.sort(np.unique(cells, axis=0, return_index=True)[1])


def without_repeats(blocks: Blocks) -> Blocks:
    """Version 2 files list a cell once for each physical group that holds it."""
    return [(kind, cells[first_listings(cells)]) for kind, cells in blocks]
