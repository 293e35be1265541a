"""Drop the parametric coordinates that gmsh adds with Mesh.SaveParametric, and meshio refuses."""

from ._gmsh_section import Section, find_section


def without_parameters(content: bytes, version: float, binary: bool, size: str) -> bytes:
    """The file with plain nodes. `size` is the `struct` code of its counts."""
    found = find_section(content, b"ParametricNodes" if version < 4 else b"Nodes")
    if found is None:
        return content
    if version < 4:
        nodes = _listed(found[1], binary)
    else:
        nodes = _in_blocks(Section(found[1], binary), version == 4, size)
    section = b"$Nodes\n" + nodes + b"\n" * binary + b"$EndNodes\n"
    return content[: found.start()] + section + content[found.end() :]


def _listed(content: bytes, binary: bool) -> bytes:
    """In version 2, a node ends in its entity, and in its parameters on a curve or a surface."""
    count, _, rest = content.partition(b"\n")
    section, rows = Section(rest, binary), [count + b"\n"]
    for _ in range(int(count)):
        rows.append(section.rows("iddd"))
        dimension, _ = section.integers("ii")
        if dimension in (1, 2):
            section.rows("d", dimension)
    return b"".join(rows)


def _in_blocks(section: Section, old: bool, size: str) -> bytes:
    """In version 4, each node of a parametric block has one parameter for each dimension."""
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
