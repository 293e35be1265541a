"""Read the mesh, the facet markers and the values of an XDMF file, through meshio."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, fromstring

import h5py
import meshio
import numpy as np

from ..._arrays import stored_bytes
from ..._errors import Unsupported
from ..._reading import check_unpacked
from ..._types import Array
from ._groups import Blocks, Groups, Named, dimension_of, labelled_groups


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


def xdmf_values(file: Path, content: bytes, points: int, cells: int) -> tuple[Named, Named]:
    """The point data and the cell data of all grids; time steps are named ``name@1``, ..."""
    root = fromstring(content)
    sizes, found = {"Node": points, "Cell": cells}, []
    for attribute in root.iter("Attribute"):
        place, item = attribute.get("Center", "Node"), attribute.find("DataItem")
        if item is None or len(item):  # a slab or a function of other items
            continue
        if item.get("Dimensions", "").split()[:1] == [str(sizes.get(place))]:
            found.append((place, attribute.get("Name", ""), item))
    if not found and root.find(".//Attribute[@ItemType='FiniteElementFunction']") is not None:
        raise Unsupported("This is a checkpoint of FEniCS. Save the function with XDMFFile.write.")
    check_unpacked(8 * sum(_size(item) for _, _, item in found))
    totals, seen = Counter(each[:2] for each in found), Counter[tuple[str, str]]()
    values: dict[str, Named] = {"Node": {}, "Cell": {}}
    for place, name, item in found:
        seen[place, name] += 1
        label = f"{name}@{seen[place, name]}" if totals[place, name] > 1 else name
        values[place][label] = _numbers(file, item).reshape(sizes[place], -1)
    return values["Node"], values["Cell"]


def _numbers(file: Path, item: Element) -> Array:
    if item.get("Format") == "HDF":
        with _dataset(file, item) as dataset:
            return np.asarray(dataset[()])
    if item.get("Format") != "Binary":
        return np.array((item.text or "").split(), dtype=float)
    kind = item.get("DataType", item.get("NumberType", "Float"))[0].lower().replace("c", "i")
    order = ">" if item.get("Endian") == "Big" else "<"
    source, start = _beside(file, (item.text or "").strip()), int(item.get("Seek", 0))
    return np.fromfile(source, order + kind + item.get("Precision", "4"), _size(item), offset=start)


def _beside(file: Path, name: str) -> Path:
    path = file.resolve().parent / name
    if not path.is_file():
        raise Unsupported(f"Its arrays are in {name}, which must be beside it.")
    return path


@contextmanager
def _dataset(file: Path, item: Element) -> Iterator[h5py.Dataset]:
    """An array that is stored in the HDF5 file itself, and is within the limit."""
    name, _, path = (item.text or "").strip().partition(":")
    with h5py.File(_beside(file, name), "r") as member:
        for key in filter(None, path.split("/")):
            if isinstance(member.get(key, getlink=True), h5py.ExternalLink | h5py.SoftLink):
                raise Unsupported(f"{path} in {name} is a link. Store the array itself.")
            member = member[key]
        if member.external or member.is_virtual:
            raise Unsupported(f"{path} in {name} lies in other files. Store the array itself.")
        check_unpacked(stored_bytes(member))
        yield member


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
            with _dataset(file, item):  # meshio would read it unchecked
                pass
    reader = meshio.xdmf.main.XdmfReader(file)
    return reader.read_xdmf2(pruned) if old else reader.read_xdmf3(pruned)
