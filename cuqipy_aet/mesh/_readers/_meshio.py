"""Load mesh files through meshio.

Each format's reader is called by name, because ``meshio.read`` guesses among formats, prints
and exits. None of these readers evaluates or unpickles what it reads.
"""

import codecs
import gzip
import io
import math
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

import meshio

from ... import _reading
from ..._errors import Unsupported
from ..._reading import check_unpacked, decode, parsing
from ..._types import Array
from .._clean import MAX_CELLS, check_size
from ._dolfin import domain_groups
from ._gmsh import facet_groups, split_tags, without_repeats
from ._groups import Blocks, Groups, labelled_groups
from ._vtu import read_vtu
from ._xdmf import read_xdmf

FORMATS = {
    ".msh": "gmsh",
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
    ".vtk": "vtk",
    ".vtu": "vtu",
    ".xml": "dolfin",
    ".xml.gz": "dolfin",
    ".ply": "ply",
    ".stl": "stl",
}
# Where a file declares its numbers of vertices and of cells.
_COUNTS = {
    "gmsh": (rb"\$(?:Parametric)?Nodes\s+(?:\d+ )?(\d+)", rb"\$Elements\s+(?:\d+ )?(\d+)"),
    "vtk": (rb"\nPOINTS\s+(\d+)", rb"\nCELLS\s+(\d+)"),
    "vtu": (rb"NumberOfPoints=.\s*(\d+)", rb"NumberOfCells=.\s*(\d+)"),
    "dolfin": (rb"<vertices size=.(\d+)", rb"<cells size=.(\d+)"),
    "ply": (rb"element vertex (\d+)", rb"element face (\d+)"),
}
# Without these, meshio returns part of a mesh or never returns.
_ENDINGS = {"gmsh": b"$EndElements", "ply": b"\nend_header", "stl": b"endsolid"}
_SAVE_GMSH = "Save it from gmsh with Mesh.MshFileVersion = 4.1 or 2.2."
# How whole files start that have one of our suffixes, but that meshio does not read.
_UNSUPPORTED = (
    ("gmsh", rb"\(\d", f"This is an ANSYS Fluent mesh, not one of gmsh. {_SAVE_GMSH}"),
    ("gmsh", rb"\$NOD\s", f"This is version 1 of the gmsh format. {_SAVE_GMSH}"),
    ("gmsh", rb"\$MeshFormat\s+3", f"This is version 3 of the gmsh format. {_SAVE_GMSH}"),
    (
        "vtk",
        rb"(?:.*\n){3}\s*DATASET\s+POLYDATA",
        "This is VTK polygonal data, not an unstructured grid. Save it as .ply or .stl, or as "
        ".vtu after ParaView's filter Append Datasets.",
    ),
)


def load_blocks(file: Path) -> tuple[Array, Blocks, Groups]:
    """The points, the blocks of cells and the named facets of a file."""
    kind = next((FORMATS[end] for end in FORMATS if file.name.lower().endswith(end)), None)
    if kind is None:
        raise ValueError(
            f"The suffix {file.suffix!r} names no supported mesh format. "
            f"Use {', '.join(FORMATS)}, .mat or .npz."
        )
    with parsing(kind), silence():
        content = checked_content(file, kind)
        if kind == "vtu":
            return read_vtu(content)
        if kind == "xdmf":
            return read_xdmf(file, content)
        if kind == "gmsh":
            content, tags = split_tags(content)
        raw = read_copy(kind, content)
        blocks = [(block.type, block.data) for block in raw.cells]
        if kind == "gmsh":
            return raw.points, without_repeats(blocks), facet_groups(raw, blocks, tags)
        if kind == "dolfin":
            return raw.points, blocks, domain_groups(content, blocks)
        return raw.points, blocks, labelled_groups(blocks, raw.cell_data, raw.field_data)


@contextmanager
def silence() -> Iterator[None]:
    """Keep meshio from printing and warning."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def checked_content(file: Path, kind: str) -> bytes:
    """The file's bytes, unpacked, without a byte-order mark, whole and within the limits."""
    content = file.read_bytes()
    if file.suffix.lower() == ".gz":
        with gzip.open(io.BytesIO(content)) as stream:
            content = stream.read(_reading.MAX_UNPACKED_BYTES + 1)
        check_unpacked(len(content))
    if kind == "stl" and len(content) == 84 + 50 * (n := int.from_bytes(content[80:84], "little")):
        check_size(0, n)
        return content
    if kind in ("gmsh", "ply", "stl", "vtk"):  # XML parsers see to their own text
        content = _plain(content)
    for known, pattern, cause in _UNSUPPORTED:
        if known == kind and re.match(pattern, content):
            raise Unsupported(cause)
    if kind == "gmsh" and b"Nodes" not in content and re.search(rb"\$End\w+Data\s*$", content):
        raise Unsupported("The file holds values but no mesh. Give the file with the nodes.")
    if kind in _ENDINGS and _ENDINGS[kind] not in content:
        raise ValueError(f"it ends before {_ENDINGS[kind].decode().strip()}")
    if kind == "vtk" and (sides := re.search(rb"\nDIMENSIONS((?:\s+\d+){3})", content)):
        check_size(math.prod(map(int, sides[1].split())), 0)  # meshio would make every point
    if kind in _COUNTS:
        found = [re.search(pattern, content) for pattern in _COUNTS[kind]]
        vertices, cells = (int(match[1]) if match else 0 for match in found)
        if max(vertices / 3, cells) > 1.1 * MAX_CELLS:  # the counts include lines and midpoints
            check_size(vertices, cells)
    return content


def _plain(content: bytes) -> bytes:
    """Undo what editors do to a text file; binary content is left alone."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16").encode()
    content = content.removeprefix(codecs.BOM_UTF8).lstrip()
    if b"\0" in content:
        return content
    content = decode(content).encode()
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip() + b"\n"


def read_copy(kind: str, content: bytes) -> meshio.Mesh:
    """Read from a folder of its own, where meshio finds no other files to take for mesh data."""
    if kind in ("ply", "stl") and b"\0" not in content:
        content = re.sub(rb"\n\s*\n", b"\n", content)
    if kind == "ply":  # both spellings are in use
        content = re.sub(rb"(property list \w+ \w+ vertex_ind)ex\b", rb"\1ices", content, count=1)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "mesh")
        copy.write_bytes(content)
        return getattr(meshio, kind).read(str(copy))
