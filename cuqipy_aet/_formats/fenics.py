"""The files of FEniCS: XDMF through meshio, and the facet markers of dolfin's XML."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring

import h5py
import meshio
import numpy as np

from .._util.errors import Unsupported
from .._util.types import Array
from .content import Blocks, Groups, MeshArrays, Named
from .files import beside, check_unpacked, unpacked
from .groups import by_label, dimension_of, from_meshio, labelled_groups
from .hdf5 import stored_bytes


def read_xdmf(file: Path, content: bytes, values: bool) -> MeshArrays:
    """The first grid of an XDMF file; FEniCS adds further grids for markers and for time steps.

    With `values`, the point data and the cell data are read too.
    """
    root = fromstring(content)
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    first = next((grid for grid in grids if grid.find("Geometry") is not None), None)
    if first is None:
        raise Unsupported("The file has no grid with a topology and a geometry. Give the mesh's.")
    if any(grid.get("CollectionType") == "Spatial" and len(grid) > 1 for grid in root.iter("Grid")):
        raise Unsupported("The file is a collection of several grids. Merge them into one.")
    geometry, old = first.findall("Geometry")[:1], root.get("Version", "3").startswith("2")
    mesh = from_meshio(_read_grid(file, [*first.findall("Topology")[:1], *geometry], old))
    if values:
        count = sum(len(cells) for _, cells in mesh.blocks)
        mesh.point_data, mesh.cell_data = _values(file, root, len(mesh.points), count)
    for grid in grids * (dimension_of(mesh.blocks) == 3):
        topology = grid.findall("Topology")[0]
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        labels = [each for each in grid.findall("Attribute") if each.get("Center") == "Cell"]
        own_points = grid.findall("Geometry/DataItem[@Dimensions]")
        shared = all(_size(item) == mesh.points.size for item in own_points)
        if labels and shared and kind.startswith(("mixed", "tri", "quad")):
            marked = _read_grid(
                file, [topology, *geometry, *labels, *grid.findall("Information")], old
            )
            own = from_meshio(marked)
            groups = labelled_groups(own.blocks, own.cell_data, marked.field_data, 3)
            mesh.groups = groups | mesh.groups
    return mesh


def _values(file: Path, root: Element, points: int, cells: int) -> tuple[Named, Named]:
    """The point data and the cell data of all grids; time steps are named ``name@1``, ..."""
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
    """The numbers of a DataItem, from HDF5, a binary file or the XML itself."""
    if item.get("Format") == "HDF":
        with _dataset(file, item) as dataset:
            return np.asarray(dataset[()])
    if item.get("Format") != "Binary":
        return np.array((item.text or "").split(), dtype=float)
    kind = item.get("DataType", item.get("NumberType", "Float"))[0].lower().replace("c", "i")
    order = ">" if item.get("Endian") == "Big" else "<"
    source, start = beside(file, (item.text or "").strip()), int(item.get("Seek", 0))
    return np.fromfile(source, order + kind + item.get("Precision", "4"), _size(item), offset=start)


@contextmanager
def _dataset(file: Path, item: Element) -> Iterator[h5py.Dataset]:
    """Yield the HDF5 array of a DataItem, unless it is a link, lies elsewhere or is too large."""
    name, _, path = (item.text or "").strip().partition(":")
    with h5py.File(beside(file, name), "r") as member:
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


def _read_grid(file: Path, parts: list[Element], old: bool) -> meshio.Mesh:
    """Have meshio read a grid of just these elements. `old` means XDMF version 2."""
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


def add_markers(mesh: MeshArrays, file: Path, content: bytes) -> None:
    """Give a dolfin mesh the groups of its facet markers, or a note on why they are unreadable."""
    start, stop = content.find(b"<domains>"), content.find(b"</domains>")
    if start >= 0:
        mesh.groups = _marked_facets(fromstring(content[start:stop] + b"</domains>"), mesh.blocks)
    names = (f"{file.name.rpartition('.xml')[0]}_facet_region.xml{end}" for end in ("", ".gz"))
    beside = next((path for path in map(file.with_name, names) if path.is_file()), None)
    if beside and not mesh.groups:
        try:
            mesh.groups = _marked_facets(fromstring(unpacked(beside)), mesh.blocks)
            mesh.groups.pop("0", None)  # all unmarked facets
        except (OSError, ParseError, LookupError, ValueError):
            cause = "is damaged, too large, or marks the facets of another mesh"
            mesh.notes.append(f"{beside.name} {cause}, so the mesh has no groups. Save it again.")


def _marked_facets(root: Element, blocks: Blocks) -> Groups:
    dimension, cells = dimension_of(blocks), np.sort(blocks[0][1], axis=1)
    by_cell = root.findall(f".//mesh_value_collection[@dim='{dimension - 1}']/value")
    function = root.find(f".//mesh_function[@dim='{dimension - 1}']")
    if by_cell:  # facet k lies opposite corner k
        owners, opposite, labels = _attributes(by_cell, "cell_index", "local_entity", "value")
        facets = cells[owners][np.arange(dimension + 1) != opposite[:, None]].reshape(-1, dimension)
    elif function is not None and len(function):  # dolfin numbers facets by their sorted corners
        corners = list(combinations(range(dimension + 1), dimension))
        every = np.unique(cells[:, corners].reshape(-1, dimension), axis=0)
        if int(function.get("size", len(every))) != len(every):
            raise ValueError("another number of facets")
        indices, labels = _attributes(list(function), "index", "value")
        facets = every[indices]
    else:
        return {}
    marked = by_label([("line" if dimension == 2 else "triangle", facets)], labels, dimension)
    return {str(value): each for value, each in marked.items()}


def _attributes(entries: list[Element], *names: str) -> Array:
    return np.array([[int(entry.attrib[name]) for entry in entries] for name in names])
