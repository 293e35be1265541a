"""Load mesh files through meshio.

Each format's reader is called by name, because ``meshio.read`` guesses among formats, prints
and exits. None of these readers evaluates or unpickles what it reads.
"""

import codecs
import io
import math
import re
import tempfile
import warnings
from contextlib import nullcontext, redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import meshio

from .._util.checks import MAX_CELLS, check_size
from .._util.errors import TooLarge, Unsupported
from .content import MeshArrays
from .fenics import add_markers, read_xdmf
from .files import HEAD_BYTES, decode, library, parsing, unpacked
from .gmsh import read_gmsh
from .groups import from_meshio
from .names import MESH
from .options import Options
from .vtu import read_vtu

# Where a file declares its numbers of vertices and of cells.
_COUNTS = {
    "gmsh": (rb"\$(?:Parametric)?Nodes\s+(?:\d+ )?(\d+)", rb"\$Elements\s+(?:\d+ )?(\d+)"),
    "vtk": (rb"\nPOINTS\s+(\d+)", rb"\nCELLS\s+(\d+)"),
    "vtu": (rb"NumberOfPoints=.\s*(\d+)", rb"NumberOfCells=.\s*(\d+)"),
    "dolfin": (rb"<vertices size=.(\d+)", rb"<cells size=.(\d+)"),
    "ply": (rb"element vertex (\d+)", rb"element face (\d+)"),
}
# If a file lacks its ending, meshio returns part of a mesh or never returns.
_ENDINGS = {"gmsh": b"$EndElements", "ply": b"\nend_header", "stl": b"endsolid"}
_ENDINGS |= {"nastran": b"ENDDATA", "permas": b"$END STRUCTURE", "su2": b"NMARK"}
_NUMBER, _TIN = rb"[-+]?[\d.]+(?:[eE][-+]?\d+)?", rb"TIN\((?:\(\((?:0000?,){3}0000?\)\),?)+\)"
_SAVE_GMSH = "Save it from gmsh with Mesh.MshFileVersion = 4.1 or 2.2."
# Valid files that have one of our suffixes but that meshio cannot read, by how they start.
_UNSUPPORTED = (
    ("gmsh", rb"\$NOD\s", f"This is version 1 of the gmsh format. {_SAVE_GMSH}"),
    ("gmsh", rb"\$MeshFormat\s+3", f"This is version 3 of the gmsh format. {_SAVE_GMSH}"),
    ("ansys", rb"(?s)(?!.*\((?:[23]0)?12 ?\(\w+ \w+ \w+ \w+ [1-6]\)\s*\()",
     "This ANSYS Fluent mesh lists faces and no cells. Export it as Nastran or Abaqus."),
    ("abaqus", rb"(?is).*?\n\*(?:Node *[,\n].*\n\*Node *[,\n]|Instance[^\n]*\n *[-.\d])",
     "This Abaqus file has several parts, or moves one. Write it without parts and assemblies."),
    ("vtk", rb"(?:.*\n){3}\s*DATASET\s+POLYDATA",
     "This is VTK polygonal data. Save it as .ply, or as .vtu after ParaView's Append Datasets."),
)  # fmt: skip


def load_mesh(kind: str, file: Path, options: Options) -> MeshArrays:
    """The arrays of a file in the format that meshio calls `kind`."""
    content, values = unpacked(file), options.quantity is not MESH
    kind = "ansys" if kind == "gmsh" and re.match(rb"\s*\(\d", content) else kind
    with (
        parsing(kind),
        library("netCDF4", "Exodus") if kind == "exodus" else nullcontext(),
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        content = _checked(content, kind)
        if kind == "vtu":
            mesh = read_vtu(content, values)
        elif kind == "xdmf":
            mesh = read_xdmf(file, content, values)
        elif kind == "gmsh":
            mesh = read_gmsh(content, partial(_read_with_meshio, kind, file))
        else:
            mesh = _read_with_meshio(kind, file, content)
        if kind == "dolfin":
            add_markers(mesh, file, content)
    stated = re.search(rb"\bSPACE=(LPS|RAS)", content[:HEAD_BYTES])  # by 3D Slicer
    mesh.frame = stated[1].decode() if stated else None
    return mesh


def _checked(content: bytes, kind: str) -> bytes:
    """The file's bytes as meshio needs them, if they are complete and within the size limits."""
    if kind == "stl" and len(content) == 84 + 50 * (n := int.from_bytes(content[80:84], "little")):
        check_size(0, n)
        return content
    if kind not in ("vtu", "xdmf", "dolfin"):  # XML parsers see to their own text
        content = _normalised_text(content)
    for known, pattern, cause in _UNSUPPORTED:
        if known == kind and re.match(pattern, content):
            raise Unsupported(cause)
    if kind == "gmsh" and b"Nodes" not in content and re.search(rb"\$End\w+Data\s*$", content):
        raise Unsupported("The file holds values but no mesh. Give the file with the nodes.")
    if kind in _ENDINGS and _ENDINGS[kind] not in content:
        raise ValueError(f"it ends before {_ENDINGS[kind].decode().strip()}")
    if kind == "vtk" and (sides := re.search(rb"\nDIMENSIONS((?:\s+\d+){3})", content)):
        if (count := math.prod(map(int, sides[1].split()))) > MAX_CELLS:  # meshio makes each cell
            raise TooLarge(
                f"The grid has {count:,} points; the limit in this format is {MAX_CELLS:,}. Save "
                "it as .mha from ParaView, or as .nrrd from 3D Slicer."
            )
        # Version 5.1 changed only the lists of cells, and meshio's reader of it fails on grids.
        content = content.replace(b"Version 5.1", b"Version 4.2", 1)
    if kind in _COUNTS:
        found = [re.search(pattern, content) for pattern in _COUNTS[kind]]
        vertices, cells = (int(match[1]) if match else 0 for match in found)
        if max(vertices / 3, cells) > 1.1 * MAX_CELLS:  # the counts include lines and midpoints
            check_size(vertices, cells)
    return content


def _normalised_text(content: bytes) -> bytes:
    """Undo what editors do to a text file; binary content is left alone."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16").encode()
    content = content.removeprefix(codecs.BOM_UTF8).lstrip()
    if b"\0" in content:
        return content
    content = decode(content).encode()
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip() + b"\n"


class _EndingFile(io.FileIO):
    """A file that raises an error at its end, where some readers of meshio would never stop."""

    def readinto(self, buffer: Any) -> int | None:
        self.ends = getattr(self, "ends", 0) + (not (count := super().readinto(buffer)))
        if self.ends > 100:
            raise EOFError("it ends too soon")
        return count


def _read_with_meshio(kind: str, file: Path, content: bytes) -> MeshArrays:
    """Read a copy in an empty folder, where meshio finds no other files to take for mesh data."""
    if kind in ("ply", "stl") and b"\0" not in content:
        content = re.sub(rb"\n\s*\n", b"\n", content)
    if kind == "wkt":  # meshio's pattern knows no exponents, and takes for ever to fail
        content = re.sub(_NUMBER, lambda number: b"%.30f" % float(number[0]), content)
        if not re.fullmatch(_TIN, re.sub(rb"\s", b"", re.sub(rb"-?\d+\.\d+", b"0", content))):
            raise ValueError("it is no whole TIN")
    if kind == "ply":  # both spellings are in use
        content = re.sub(rb"(property list \w+ \w+ vertex_ind)ex\b", rb"\1ices", content, count=1)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, file.name.lower().removesuffix(".gz"))
        copy.write_bytes(content)
        includes = kind == "abaqus" and re.search(rb"(?im)^\*include", content)
        with io.BufferedReader(_EndingFile(copy)) as stream:
            streams = {"ansys": stream, "mdpa": stream, "tecplot": io.TextIOWrapper(stream)}
            source = streams.get(kind, str(file if includes else copy))
            mesh = from_meshio(getattr(meshio, kind).read(source))
    if kind == "vtk":  # this format escapes the spaces in names
        mesh.point_data = {unquote(name): each for name, each in mesh.point_data.items()}
        mesh.cell_data = {unquote(name): each for name, each in mesh.cell_data.items()}
    return mesh
