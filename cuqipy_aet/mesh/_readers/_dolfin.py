"""The facet markers of a dolfin mesh: among its domains, or in NAME_facet_region.xml beside it."""

import gzip
import zlib
from itertools import combinations
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from ... import _reading
from ..._types import Array
from ._groups import Blocks, Groups, by_label, dimension_of


def domain_groups(content: bytes, blocks: Blocks) -> Groups:
    start, stop = content.find(b"<domains>"), content.find(b"</domains>")
    return _marked(fromstring(content[start:stop] + b"</domains>"), blocks) if start >= 0 else {}


def groups_beside(file: Path, blocks: Blocks) -> tuple[Groups, list[str]]:
    """The groups, of which 0 would be all unmarked facets; or a note on why there are none."""
    stem, suffix, _ = file.name.rpartition(".xml")
    names = (f"{stem}_facet_region.xml{end}" for end in ("", ".gz") if suffix)
    beside = next((path for path in map(file.with_name, names) if path.is_file()), None)
    if beside is None:
        return {}, []
    try:
        with gzip.open(beside) if beside.suffix == ".gz" else beside.open("rb") as stream:
            markers = stream.read(_reading.MAX_UNPACKED_BYTES + 1)
        _reading.check_unpacked(len(markers))
        groups = _marked(fromstring(markers), blocks)
    except (OSError, EOFError, zlib.error, ParseError, LookupError, ValueError):
        cause = "is damaged, too large, or marks the facets of another mesh"
        return {}, [f"{beside.name} {cause}, so the mesh has no groups. Save it again."]
    return {name: facets for name, facets in groups.items() if name != "0"}, []


def _marked(root: Element, blocks: Blocks) -> Groups:
    dimension, cells = dimension_of(blocks), np.sort(blocks[0][1], axis=1)
    by_cell = root.findall(f".//mesh_value_collection[@dim='{dimension - 1}']/value")
    function = root.find(f".//mesh_function[@dim='{dimension - 1}']")
    if by_cell:  # facet k lies opposite corner k
        owners, opposite, labels = _numbers(by_cell, "cell_index", "local_entity", "value")
        facets = cells[owners][np.arange(dimension + 1) != opposite[:, None]].reshape(-1, dimension)
    elif function is not None and len(function):  # dolfin numbers facets by their sorted corners
        corners = list(combinations(range(dimension + 1), dimension))
        every = np.unique(cells[:, corners].reshape(-1, dimension), axis=0)
        if int(function.get("size", len(every))) != len(every):
            raise ValueError("another number of facets")
        indices, labels = _numbers(list(function), "index", "value")
        facets = every[indices]
    else:
        return {}
    marked = by_label([("line" if dimension == 2 else "triangle", facets)], [labels], dimension)
    return {str(value): each for value, each in marked.items()}


def _numbers(entries: list[Element], *names: str) -> Array:
    return np.array([[int(entry.attrib[name]) for entry in entries] for name in names])
