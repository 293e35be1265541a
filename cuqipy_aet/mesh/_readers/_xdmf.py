"""Read the mesh and the facet markers of an XDMF file, through meshio."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, fromstring

import meshio

from ..._errors import Unsupported
from ..._reading import check_unpacked
from ..._types import Array
from ._groups import Blocks, Groups, dimension_of, labelled_groups


def read_xdmf(file: Path, content: bytes) -> tuple[Array, Blocks, Groups]:
    """The first grid is the mesh: FEniCS adds others, for markers and for time steps."""
    root = fromstring(content)
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    first = next((grid for grid in grids if grid.find("Geometry") is not None), None)
    if first is None:
        raise Unsupported("The file has no grid with a topology and a geometry. Give the mesh's.")
    if any(grid.get("CollectionType") == "Spatial" and len(grid) > 1 for grid in root.iter("Grid")):
        raise Unsupported("The file is a collection of several grids. Merge them into one.")
    geometry, old = first.findall("Geometry")[:1], root.get("Version", "3").startswith("2")
    parts = [*first.findall("Topology")[:1], *geometry]
    raw = _read(file, parts, old)
    blocks = [(block.type, block.data) for block in raw.cells]
    if dimension_of(blocks) == 2:
        return raw.points, blocks, {}
    groups: Groups = {}
    for grid in grids:
        topology = grid.findall("Topology")[0]
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        labels = [each for each in grid.findall("Attribute") if each.get("Center") == "Cell"]
        own_points = grid.findall("Geometry/DataItem[@Dimensions]")
        shared = all(_size(item) == raw.points.size for item in own_points)
        if labels and shared and kind.startswith(("mixed", "tri", "quad")):
            marked = _read(file, [topology, *geometry, *labels, *grid.findall("Information")], old)
            # The mesh's own cells make this a solid; they come last, and have no labels.
            own = [(block.type, block.data) for block in marked.cells]
            groups = labelled_groups(own + blocks, marked.cell_data, marked.field_data) | groups
    return raw.points, blocks, groups


def _size(item: Element) -> int:
    return math.prod(map(int, item.get("Dimensions", "").split()))


def _read(file: Path, parts: list[Element], old: bool) -> meshio.Mesh:
    """The grid of just these parts."""
    pruned = Element("Xdmf")
    grid = SubElement(SubElement(pruned, "Domain"), "Grid")
    grid.extend(parts)
    for item in grid.iter("DataItem"):
        check_unpacked(8 * _size(item))
        if item.get("Format") == "Binary":  # meshio would look in the working directory
            item.text = str(file.resolve().parent / (item.text or "").strip())
        elif item.get("Format") == "HDF":
            name = (item.text or "").strip().partition(":")[0]
            if not (file.resolve().parent / name).is_file():
                raise Unsupported(f"Its arrays are in {name}, which must be beside it.")
    reader = meshio.xdmf.main.XdmfReader(file)
    return reader.read_xdmf2(pruned) if old else reader.read_xdmf3(pruned)
