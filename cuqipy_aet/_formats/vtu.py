"""Read the points, cells and labels of a VTU file.

meshio unpacks without a limit, keeps only the last of several pieces, and fails on the binary
files of dolfin.
"""

import base64
import lzma
import re
import zlib
from itertools import pairwise
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from .._util.errors import Unsupported
from .._util.types import Array
from .content import Blocks, MeshArrays, Named
from .files import check_unpacked
from .groups import as_facets, dimension_of, labelled_groups

_TYPES = {
    "vertex": (0, 1, 2),
    "line": (3, 4, 21, 35, 68, 75),
    "triangle": (5, 22, 34, 69, 76),
    "polygon": (7,),
    "pixel": (8,),
    "quad": (9, 23, 28, 30, 70, 77),
    "tetra": (10, 24, 71, 78),
    "hexahedron": (12, 25, 29, 33, 72, 79),
    "voxel": (11,),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 74, 81),
    "polyhedron": (15, 16, 41, 42),
}
_NAMES = {number: name for name, numbers in _TYPES.items() for number in numbers}
_COMPRESSORS = ("", "vtkZLibDataCompressor", "vtkLZMADataCompressor")


def read_vtu(content: bytes, values: bool) -> MeshArrays:
    """All pieces as one mesh, in the file's order. `values` asks for the data that all share."""
    file = _VtuFile(content)
    check_unpacked(sum(map(file.unpacked_size, file.root.iter("DataArray"))))
    points: list[Array] = []
    blocks: Blocks = []
    pieces = file.root.iterfind("UnstructuredGrid/Piece")
    filled = [piece for piece in pieces if int(piece.attrib["NumberOfCells"])]
    for piece in filled:
        size, count = (int(piece.attrib[name]) for name in ("NumberOfPoints", "NumberOfCells"))
        corners, ends, types = (
            file.array(piece, f"Cells/DataArray[@Name='{name}']").astype(np.int64)
            for name in ("connectivity", "offsets", "types")
        )
        if min(len(ends), len(types)) < count:  # dolfin pads them
            raise ValueError("it has fewer cells than it declares")
        corners += sum(map(len, points))
        points.append(file.array(piece, "Points/DataArray").reshape(size, -1))
        starts = np.append(0, ends[:count])
        changes = np.flatnonzero(np.diff(types[:count]) | np.diff(starts, 2)) + 1
        for first, last in pairwise([0, *changes, count]):
            cells = corners[starts[first] : starts[last]].reshape(last - first, -1)
            blocks.append((_NAMES.get(types[first], f"VTK {types[first]}"), cells))

    def joined(path: str, size: str) -> Named:
        parts = [file.rows(piece, path, int(piece.attrib[size])) for piece in filled]
        shared = [name for own in parts[:1] for name in own if all(name in p for p in parts)]
        return {name: np.concatenate([own[name] for own in parts]) for name in shared}

    mesh = MeshArrays(np.vstack(points or [np.empty((0, 3))]), blocks)
    dimension = dimension_of(blocks)
    if values or any(as_facets(kind, cells[:1], dimension) is not None for kind, cells in blocks):
        mesh.cell_data = joined("CellData", "NumberOfCells")
        names = file.rows(file.root, "UnstructuredGrid/FieldData")
        mesh.groups = labelled_groups(blocks, mesh.cell_data, names, dimension)
    mesh.point_data = joined("PointData", "NumberOfPoints") if values else {}
    return mesh


class _VtuFile:
    """The XML of a VTU file, and the encodings of its arrays."""

    def __init__(self, content: bytes) -> None:
        self._appended = memoryview(b"")
        self._raw = False
        if tag := re.search(rb"<AppendedData([^>]*)>\s*_", content):  # raw bytes are not XML
            self._appended, self._raw = memoryview(content)[tag.end() :], b"raw" in tag[1]
            content = content[: tag.start()] + b"</VTKFile>"
        self.root = fromstring(content)
        self._count = self._dtype(self.root.get("header_type", "UInt32"))
        self._compressor = self.root.get("compressor", "")
        if self._compressor not in _COMPRESSORS:
            raise Unsupported(
                f"The file is packed with {self._compressor}, which is not read. "
                "Save it with the compressor ZLib, or with none."
            )

    def unpacked_size(self, item: Element) -> int:
        """The bytes that a compressed array declares."""
        if not self._compressor or item.get("format", "ascii") == "ascii":
            return 0
        count, full, last = self._header(item, 3)
        return count and (count - 1) * full + (last or full)

    def rows(self, parent: Element, path: str, size: int | None = None) -> Named:
        """The numeric arrays below `path`, with a row for each of `size` points or cells."""
        found = {}
        for item in parent.iterfind(f"{path}/DataArray"):
            if item.get("type", "").startswith(("Int", "UInt", "Float")):
                width = int(item.get("NumberOfComponents") or 1)
                values = self._values(item)[: size and size * width]
                found[item.get("Name", "")] = values.reshape(size or -1, width)
        return found

    def array(self, piece: Element, path: str) -> Array:
        """The values of an array, flat."""
        item = piece.find(path)
        if item is None:
            raise ValueError(f"it lacks {path}")
        return self._values(item)

    def _values(self, item: Element) -> Array:
        dtype = self._dtype(item.attrib["type"])
        if item.get("format", "ascii") == "ascii":
            return np.array((item.text or "").split(), dtype=dtype)
        if not self._compressor:
            return np.frombuffer(self._body(item, 1, *self._header(item, 1)), dtype)
        count, full, last, *sizes = self._header(item, 3 + self._header(item, 1)[0])
        packed, blocks = self._body(item, 3 + count, sum(sizes)), []
        for index, (start, stop) in enumerate(pairwise(np.cumsum([0, *sizes], dtype=np.int64))):
            size = last if last and index == count - 1 else full
            stream = lzma.LZMADecompressor() if "LZMA" in self._compressor else zlib.decompressobj()
            blocks.append(stream.decompress(packed[start:stop], size + 1))
            if len(blocks[-1]) != size or not stream.eof:
                raise ValueError("an array does not unpack to the size that it declares")
        return np.frombuffer(b"".join(blocks), dtype)

    def _dtype(self, name: str) -> np.dtype[np.generic]:
        big = self.root.get("byte_order") == "BigEndian"
        return np.dtype(name.lower()).newbyteorder(">" if big else "<")

    def _source(self, item: Element) -> tuple[memoryview, bool]:
        """The bytes from an array's start on, and whether they are raw rather than base64."""
        if item.get("format") == "appended":
            return self._appended[int(item.attrib["offset"]) :], self._raw
        return memoryview("".join((item.text or "").split()).encode()), False

    def _header(self, item: Element, count: int) -> list[int]:
        (source, raw), size = self._source(item), count * self._count.itemsize
        content = source if raw else base64.b64decode(source[: _base64_length(size)])
        return list(map(int, np.frombuffer(content, self._count, count)))

    def _body(self, item: Element, counts: int, size: int) -> bytes:
        """The `size` bytes after a header of `counts` numbers."""
        (source, raw), start = self._source(item), counts * self._count.itemsize
        if not raw:
            if source[_base64_length(start) - 1] == ord("="):  # the header is encoded on its own
                source, start = source[_base64_length(start) :], 0
            source = memoryview(base64.b64decode(source[: _base64_length(start + size)]))
        if len(source) < start + size:
            raise ValueError("an array is shorter than it declares")
        return bytes(source[start : start + size])


def _base64_length(size: int) -> int:
    """The length in base64 of `size` bytes."""
    return 4 * -(-size // 3)
