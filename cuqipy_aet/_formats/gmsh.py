"""gmsh files, with their physical groups.

meshio keeps one physical tag per entity and one group per name. It fails on parametric nodes, and
on version 4 files in which only some entities have a tag. So those sections are read here, and cut
from what meshio is given.
"""

import re
import struct
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from .._util.types import Array
from .content import MeshArrays
from .files import decode
from .groups import by_label, dimension_of

_TAGS = ("gmsh:physical", "gmsh:geometrical")


class _Section:
    """Reads the numbers of a section in order. A layout has a `struct` code for each number."""

    def __init__(self, content: bytes, binary: bool) -> None:
        self._content, self._binary, self._at = content, binary, 0
        self._words = [] if binary else content.split()

    def integers(self, layout: str, count: int = 1) -> list[int]:
        """The next `count` rows of whole numbers, flat."""
        rows = self.rows(layout, count)
        if self._binary:
            return [value for row in struct.iter_unpack(f"={layout}", rows) for value in row]
        return list(map(int, rows.split()))

    def rows(self, layout: str, count: int = 1, *, drop: int = 0) -> bytes:
        """The next `count` rows as the file spells them, less `drop` doubles that end each."""
        kept = struct.calcsize(f"={layout}") if self._binary else len(layout)
        width = kept + drop * (8 if self._binary else 1)
        start, self._at = self._at, self._at + count * width
        if not start <= self._at <= len(self._content if self._binary else self._words):
            raise ValueError("a section is shorter than it declares")
        if self._binary:
            block = np.frombuffer(self._content, np.uint8, count * width, start)
            return block.reshape(count, width)[:, :kept].tobytes()
        firsts = range(start, self._at, width)
        return b"".join(b" ".join(self._words[first : first + kept]) + b"\n" for first in firsts)

    def spell(self, layout: str, *values: int) -> bytes:
        """A row of whole numbers as the file would spell it."""
        if self._binary:
            return struct.pack(f"={layout}", *values)
        return " ".join(map(str, values)).encode() + b"\n"


def read_gmsh(content: bytes, read: Callable[[bytes], MeshArrays]) -> MeshArrays:
    """The mesh, with its facets grouped by physical number and name. `read` is meshio's reader."""
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d+)", content)
    if header is None:
        raise ValueError("it has no $MeshFormat with a version")
    if header[1] == b"4":  # gmsh's spelling of 4.0, which meshio takes for 4.1
        content = content[: header.end(1)] + b".0" + content[header.end(1) :]
    version, binary, size = float(header[1]), header[2] == b"1", "Q" if header[3] == b"8" else "I"
    content, cut = _without_parameters(content, version, binary, size), []
    for name in (b"PhysicalNames", b"Entities", b"PartitionedEntities"):
        match = _find(content, name)
        cut.append(match[1] if match else b"")
        content = content[: match.start()] + content[match.end() :] if match else content
    mesh, (listed, entities, parts) = read(content), cut
    dimension, count = dimension_of(mesh.blocks), sum(len(cells) for _, cells in mesh.blocks)
    mesh.point_data.pop("gmsh:dim_tags", None)
    tags = [mesh.cell_data.pop(key, np.zeros(count, int)) for key in _TAGS]
    # Version 4 tags each cell with its entity, which may be in several physical groups.
    values, index = np.unique(tags[bool(entities)], return_inverse=True)
    owners = [{tag: [abs(tag)] for tag in values.tolist()}] * 4
    if entities:
        owners = _physical_tags(
            _Section(parts or entities, binary), version == 4, size, bool(parts)
        )

    def names(dimension: int) -> dict[str, int]:
        found = re.findall(rf'(?m)^\s*{dimension}\s+(\d+)\s+"(.*)"', decode(listed))
        return {name: int(tag) for tag, name in sorted(found, key=lambda each: int(each[0]))}

    facets: dict[int, list[Array]] = defaultdict(list)
    for value, some in by_label(mesh.blocks, values[index], dimension).items():
        for tag in filter(None, owners[dimension - 1].get(value, [])):  # 0 is no group
            facets[tag].append(some)
    named = {str(tag): tag for tag in sorted(facets)} | names(dimension - 1)
    mesh.groups = {name: np.vstack(facets[tag]) for name, tag in named.items() if tag in facets}
    labels = np.array([(owners[dimension].get(each) or [0])[0] for each in values.tolist()])
    mesh.cell_data["gmsh:physical"], mesh.label_names = labels[index], names(dimension)
    # Version 2 lists a cell once for each physical group that holds it.
    rows, start = [np.empty(0, int)], 0
    for k, (kind, cells) in enumerate(mesh.blocks):
        kept = np.sort(np.unique(cells, axis=0, return_index=True)[1])
        mesh.blocks[k], rows, start = (kind, cells[kept]), [*rows, start + kept], start + len(cells)
    mesh.cell_data = {name: each[np.concatenate(rows)] for name, each in mesh.cell_data.items()}
    return mesh


def _find(content: bytes, name: bytes) -> re.Match[bytes] | None:
    """Match a section from $NAME to $EndNAME; group 1 is what lies between them."""
    return re.search(rb"(?s)\$%b[ \t\r]*\n(.*?)\$End%b\s*" % (name, name), content)


def _physical_tags(
    section: _Section, old: bool, size: str, parted: bool
) -> list[dict[int, list[int]]]:
    """The physical tags of each point, each curve, each surface and each volume."""

    def counted(layout: str = "i") -> list[int]:
        return section.integers(layout, *section.integers(size))

    def entity(dimension: int) -> tuple[int, list[int]]:
        (tag,), parent_dimension = section.integers("i"), dimension
        if parted:
            parent_dimension, _ = section.integers("ii")
            counted()  # its partitions
        section.rows("d", 6 if old or dimension else 3)
        physical = [abs(number) for number in counted()]
        if dimension:
            counted()  # what bounds it
        # A cut between partitions may inherit the tags of the body that it runs through.
        return tag, physical if parent_dimension == dimension else []

    if parted:
        section.integers(size)  # the number of partitions
        counted("ii")  # ghost entities
    return [dict(entity(k) for _ in range(n)) for k, n in enumerate(section.integers(size, 4))]


def _without_parameters(content: bytes, version: float, binary: bool, size: str) -> bytes:
    """Drop the coordinates of Mesh.SaveParametric. `size` is the `struct` code of counts."""
    found = _find(content, b"ParametricNodes" if version < 4 else b"Nodes")
    if found is None:
        return content
    if version < 4:
        nodes = _version_2_nodes(found[1], binary)
    else:
        nodes = _version_4_nodes(_Section(found[1], binary), version == 4, size)
    section = b"$Nodes\n" + nodes + b"\n" * binary + b"$EndNodes\n"
    return content[: found.start()] + section + content[found.end() :]


def _version_2_nodes(content: bytes, binary: bool) -> bytes:
    """The nodes without the entity, and the parameters on a curve or a surface, that end each."""
    count, _, rest = content.partition(b"\n")
    section, rows = _Section(rest, binary), [count + b"\n"]
    for _ in range(int(count)):
        rows.append(section.rows("iddd"))
        dimension, _ = section.integers("ii")
        if dimension in (1, 2):
            section.rows("d", dimension)
    return b"".join(rows)


def _version_4_nodes(section: _Section, old: bool, size: str) -> bytes:
    """The nodes without the parameters, one per dimension, that end each in a parametric block."""
    layout = size * (2 if old else 4)
    totals = section.integers(layout)
    parts = [section.spell(layout, *totals)]
    for _ in range(totals[0]):
        first, second, parametric, count = section.integers("iii" + size)
        drop = (second if old else first) if parametric else 0
        parts.append(section.spell("iii" + size, first, second, 0, count))
        if not old:
            parts.append(section.rows(size, count))
        parts.append(section.rows("iddd" if old else "ddd", count, drop=drop))
    return b"".join(parts)
