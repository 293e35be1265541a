"""The physical curves of gmsh files.

meshio keeps one physical tag per curve and one group per name, and fails on version 4 files
in which only some entities have a tag. So the tags are read here and kept from meshio.
"""

import io
import re
import struct
from collections import defaultdict
from typing import Any

import numpy as np

from .._arrays import decode
from .._types import Array
from ._read_cells import Blocks, Groups

Names = dict[int, str]  # of physical curves, by tag
Curves = dict[int, list[int]]  # the physical tags of each geometrical curve


def split_tags(content: bytes) -> tuple[bytes, Names, Curves | None]:
    """The file without its names and entities, and what those say about curves."""
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d+)", content)
    if header is None:
        raise ValueError("$MeshFormat gives no version")
    if header[1] == b"4":  # gmsh's spelling of 4.0, which meshio takes for 4.1
        content = content[: header.end(1)] + b".0" + content[header.end(1) :]
    content, listed = _cut(content, b"PhysicalNames")
    content, entities = _cut(content, b"Entities")
    text = decode(listed)
    names = {int(tag): name for tag, name in re.findall(r'(?m)^\s*1\s+(\d+)\s+"(.*)"', text)}
    if not entities:
        return content, names, None
    binary, old = header[2] == b"1", float(header[1]) == 4
    return content, names, _curves(entities, binary, old, "Q" if header[3] == b"8" else "I")


def _cut(content: bytes, section: bytes) -> tuple[bytes, bytes]:
    match = re.search(rb"(?s)\$%b[ \t\r]*\n(.*?)\$End%b\s*" % (section, section), content)
    if match is None:
        return content, b""
    return content[: match.start()] + content[match.end() :], match[1]


def _curves(entities: bytes, binary: bool, old: bool, size: str) -> Curves:
    stream, words = io.BytesIO(entities), iter(entities.split())

    def take(code: str, count: int = 1) -> list[Any]:
        if binary:
            layout = f"={count}{code}"
            return list(struct.unpack(layout, stream.read(struct.calcsize(layout))))
        return [(float if code == "d" else int)(next(words)) for _ in range(count)]

    num_points, num_curves, _, _ = take(size, 4)
    for _ in range(num_points):
        take("i")
        take("d", 6 if old else 3)
        take("i", *take(size))
    curves = {}
    for _ in range(num_curves):
        (curve,) = take("i")
        take("d", 6)  # the bounding box
        curves[curve] = [abs(tag) for tag in take("i", *take(size))]
        take("i", *take(size))  # the end points
    return curves


def edge_groups(raw: Any, names: Names, curves: Curves | None) -> Groups:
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
